/* A call record as bytes, for queues and for Redis. docs/internals/storage.md has the layout. */
#ifndef STORE_PACKED_CALL_H
#define STORE_PACKED_CALL_H

#include "store/call_records.h"
#include "text/writer.h"

enum { PACKED_CALL_MAX = 9 * (2 + CALL_TEXT_MAX) + 3 * 4 + 2 };

void write_packed_call(struct writer *out, const struct call_record *record);

/* The record borrows from `bytes`. What follows the known fields is left for later versions. */
bool read_packed_call(slice bytes, struct call_record *record);

#endif

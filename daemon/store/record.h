/*
 * The bindings of one address as bytes: the same in memory and on disk. docs/internals/storage.md
 * has the layout. Everything that is read borrows from the bytes.
 */
#ifndef STORE_RECORD_H
#define STORE_RECORD_H

#include "base/address.h"

enum { RECORD_SIZE_MAX = 16384 };

/* An address-of-record, and the epoch of the account that owns it. */
struct aor {
    slice realm;
    slice user; /* unescaped */
    uint64_t epoch;
};

struct record {
    struct aor aor;
    slice bindings; /* read with binding_next() */
};

struct binding {
    uint32_t expires; /* Unix time */
    uint32_t cseq;
    struct flow flow;  /* that the REGISTER came on */
    uint16_t via_port; /* where the phone says that it listens; 0 if only the flow reaches it */
    slice uri;
    slice params; /* of the Contact header, each with its semicolon; never `expires` */
    slice call_id;
    slice path; /* the elements of Path, joined by commas */
    slice user_agent;
    slice algorithm;
};

/* A record is its head and then any number of bindings. */
void write_record_head(struct writer *out, const struct aor *aor);
void write_binding(struct writer *out, const struct binding *binding);

/* Reads only the head. */
bool record_parse(slice bytes, struct record *record);

/* Reads all of it, for bytes that come from outside this process. */
bool record_is_sound(slice bytes);

/* Consumes bindings up to and including the next one that expires after `now`. */
bool binding_next(slice *bindings, uint32_t now, struct binding *binding);

#endif

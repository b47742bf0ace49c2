/* Unpredictable bytes, and the keyed hashes for tables that are made from them. */
#ifndef BASE_RANDOM_H
#define BASE_RANDOM_H

#include <stdbool.h>
#include <stddef.h>

/* A source of unpredictable bytes. It is passed in, so that tests can repeat themselves. */
typedef bool random_source(void *bytes, size_t count);

/* OpenSSL's generator. */
bool random_system(void *bytes, size_t count);

/*
 * A SipHash with a new key, for a table whose keys strangers choose. Release it with mac_free().
 * Returns NULL on failure.
 */
struct mac *random_table_hash(random_source *random);

#endif

/* SipHash of a list of fields, for tables whose keys a stranger chooses. For one thread. */
#ifndef BASE_KEYED_HASH_H
#define BASE_KEYED_HASH_H

#include "base/random.h"
#include "text/slice.h"

enum { KEYED_HASH_SIZE = 16, KEYED_FIELDS_MAX = 12 };

struct hash_key;

/* A new random key. Returns NULL on failure. */
struct hash_key *hash_key_new(random_source *random);
/* Accepts NULL. */
void hash_key_free(struct hash_key *key);

/* Takes at most KEYED_FIELDS_MAX. Without the key, no two lists with one hash can be found. */
void keyed_hash(const struct hash_key *key, const slice *fields, size_t count,
                uint8_t hash[KEYED_HASH_SIZE]);

#endif

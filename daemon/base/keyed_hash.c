#include "base/keyed_hash.h"

#include <sodium.h>
#include <stdlib.h>

enum { SHORT_FIELD_MAX = 127, LONG_FIELD = 255 };

_Static_assert(KEYED_HASH_SIZE == crypto_shorthash_siphashx24_BYTES, "a hash is all of SipHash's");

struct hash_key {
    uint8_t for_lists[crypto_shorthash_siphashx24_KEYBYTES];
    uint8_t for_long_fields[crypto_shorthash_siphashx24_KEYBYTES];
};

struct hash_key *hash_key_new(random_source *random)
{
    struct hash_key *key = sodium_init() >= 0 ? malloc(sizeof(*key)) : NULL;

    if (key != NULL && random(key, sizeof(*key)))
        return key;
    hash_key_free(key);
    return NULL;
}

void hash_key_free(struct hash_key *key)
{
    if (key != NULL)
        explicit_bzero(key, sizeof(*key));
    free(key);
}

/*
 * libsodium takes its input in one piece. A short field goes into it after its length, and a long
 * one as a mark and its own hash, under a key whose hashes are never shown.
 */
void keyed_hash(const struct hash_key *key, const slice *fields, size_t count,
                uint8_t hash[KEYED_HASH_SIZE])
{
    uint8_t list[KEYED_FIELDS_MAX * (1 + SHORT_FIELD_MAX)];
    size_t len = 0;

    if (count > KEYED_FIELDS_MAX)
        abort();
    for (const slice *field = fields; field < fields + count; field++) {
        if (field->len > SHORT_FIELD_MAX) {
            list[len++] = LONG_FIELD;
            crypto_shorthash_siphashx24(list + len, (const uint8_t *)field->ptr, field->len,
                                        key->for_long_fields);
            len += KEYED_HASH_SIZE;
            continue;
        }
        list[len++] = (uint8_t)field->len;
        if (field->len > 0)
            memcpy(list + len, field->ptr, field->len);
        len += field->len;
    }
    crypto_shorthash_siphashx24(hash, list, len, key->for_lists);
}

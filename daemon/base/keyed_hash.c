#include "base/keyed_hash.h"

#include <openssl/evp.h>
#include <stdlib.h>

enum { KEY_SIZE = 16, SHORT_FIELD_MAX = 127, LONG_FIELD = 255 };

struct hash_key {
    EVP_MAC_CTX *for_lists;
    EVP_MAC_CTX *for_long_fields;
};

static EVP_MAC_CTX *new_siphash(const uint8_t secret[KEY_SIZE])
{
    EVP_MAC *algorithm = EVP_MAC_fetch(NULL, "SIPHASH", NULL);
    EVP_MAC_CTX *context = algorithm != NULL ? EVP_MAC_CTX_new(algorithm) : NULL;

    EVP_MAC_free(algorithm);
    if (context != NULL && EVP_MAC_init(context, secret, KEY_SIZE, NULL) == 1)
        return context;
    EVP_MAC_CTX_free(context);
    return NULL;
}

struct hash_key *hash_key_new(random_source *random)
{
    struct hash_key *key = calloc(1, sizeof(*key));
    uint8_t secrets[2][KEY_SIZE];

    if (key == NULL || !random(secrets, sizeof(secrets)) ||
        (key->for_lists = new_siphash(secrets[0])) == NULL ||
        (key->for_long_fields = new_siphash(secrets[1])) == NULL) {
        hash_key_free(key);
        key = NULL;
    }
    explicit_bzero(secrets, sizeof(secrets));
    return key;
}

void hash_key_free(struct hash_key *key)
{
    if (key == NULL)
        return;
    EVP_MAC_CTX_free(key->for_lists);
    EVP_MAC_CTX_free(key->for_long_fields);
    free(key);
}

/* With its key set, SipHash allocates nothing, so only a fault in the program can make it fail. */
static void siphash(EVP_MAC_CTX *context, const void *bytes, size_t len,
                    uint8_t hash[KEYED_HASH_SIZE])
{
    size_t size = 0;

    if (EVP_MAC_init(context, NULL, 0, NULL) != 1 || EVP_MAC_update(context, bytes, len) != 1 ||
        EVP_MAC_final(context, hash, &size, KEYED_HASH_SIZE) != 1 || size != KEYED_HASH_SIZE)
        abort();
}

/*
 * The fields are hashed in one piece. A short field goes into it after its length, and a long one
 * as a mark and its own hash, under a key whose hashes are never shown.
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
            siphash(key->for_long_fields, field->ptr, field->len, list + len);
            len += KEYED_HASH_SIZE;
            continue;
        }
        list[len++] = (uint8_t)field->len;
        if (field->len > 0)
            memcpy(list + len, field->ptr, field->len);
        len += field->len;
    }
    siphash(key->for_lists, list, len, hash);
}

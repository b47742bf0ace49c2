#include "digest/hasher.h"

#include <openssl/evp.h>
#include <stdlib.h>

#include "text/writer.h"

struct sipauth_hasher {
    EVP_MD_CTX *contexts[HASH_COUNT + 1]; /* each bound to its hash on first use */
    EVP_CIPHER_CTX *aes;
};

struct sipauth_hasher *sipauth_hasher_new(void)
{
    return calloc(1, sizeof(struct sipauth_hasher));
}

void sipauth_hasher_free(struct sipauth_hasher *hasher)
{
    if (hasher == NULL)
        return;
    for (size_t i = 0; i < COUNT_OF(hasher->contexts); i++)
        EVP_MD_CTX_free(hasher->contexts[i]);
    EVP_CIPHER_CTX_free(hasher->aes);
    free(hasher);
}

/* OpenSSL 3 looks an algorithm up on each one-shot call, which costs more than the hash. */
static EVP_MD_CTX *new_context(enum sipauth_hash hash)
{
    static const char *const NAMES[HASH_COUNT + 1] = {"MD5", "SHA2-256", "SHA2-512/256",
                                                      "SHA2-512"};
    EVP_MD *algorithm = EVP_MD_fetch(NULL, NAMES[hash], NULL);
    EVP_MD_CTX *context = EVP_MD_CTX_new();

    if (algorithm == NULL || context == NULL || EVP_DigestInit_ex2(context, algorithm, NULL) != 1) {
        EVP_MD_CTX_free(context);
        context = NULL;
    }
    EVP_MD_free(algorithm);
    return context;
}

static void write_joined(struct writer *out, const slice *fields, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (i > 0)
            write_char(out, ':');
        write_slice(out, fields[i]);
    }
}

/* A call into OpenSSL costs more than a short field does, so short fields are joined first. */
static bool absorb_fields(EVP_MD_CTX *context, const slice *fields, size_t count)
{
    char space[384];
    struct writer joined = WRITER_ON(space);
    bool absorbed = true;

    write_joined(&joined, fields, count);
    if (!joined.overflowed)
        absorbed = EVP_DigestUpdate(context, space, joined.len) == 1;
    for (size_t i = 0; joined.overflowed && absorbed && i < count; i++) {
        absorbed = (i == 0 || EVP_DigestUpdate(context, ":", 1) == 1) &&
                   EVP_DigestUpdate(context, fields[i].ptr, fields[i].len) == 1;
    }
    explicit_bzero(space, joined.len);
    return absorbed;
}

bool hash_fields(struct sipauth_hasher *hasher, enum sipauth_hash hash, const slice *fields,
                 size_t count, uint8_t result[SIPAUTH_HASH_MAX])
{
    if ((size_t)hash >= COUNT_OF(hasher->contexts))
        return false;
    if (hasher->contexts[hash] == NULL)
        hasher->contexts[hash] = new_context(hash);
    EVP_MD_CTX *context = hasher->contexts[hash];
    if (context == NULL || EVP_DigestInit_ex2(context, NULL, NULL) != 1)
        return false;
    uint8_t whole[EVP_MAX_MD_SIZE];
    bool hashed =
        absorb_fields(context, fields, count) && EVP_DigestFinal_ex(context, whole, NULL) == 1;

    if (hashed)
        memcpy(result, whole, sipauth_hash_size(hash));
    explicit_bzero(whole, sizeof(whole));
    return hashed;
}

static EVP_CIPHER_CTX *new_aes(void)
{
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();

    if (context != NULL && EVP_EncryptInit_ex2(context, EVP_aes_128_ecb(), NULL, NULL, NULL) != 1) {
        EVP_CIPHER_CTX_free(context);
        return NULL;
    }
    return context;
}

bool encrypt_blocks(struct sipauth_hasher *hasher, const uint8_t *key, uint8_t *blocks, int count)
{
    int size = 16 * count;
    int written = 0;

    if (hasher->aes == NULL)
        hasher->aes = new_aes();
    return hasher->aes != NULL && EVP_EncryptInit_ex2(hasher->aes, NULL, key, NULL, NULL) == 1 &&
           EVP_EncryptUpdate(hasher->aes, blocks, &written, blocks, size) == 1 && written == size;
}

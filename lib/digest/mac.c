#include "digest/mac.h"

#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <stdlib.h>

#include "text/writer.h"

struct mac {
    EVP_MAC_CTX *context;
};

struct mac *mac_new(const uint8_t key[MAC_KEY_SIZE])
{
    char digest[] = "SHA2-256";
    const OSSL_PARAM params[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest, 0),
        OSSL_PARAM_construct_end(),
    };
    EVP_MAC *algorithm = EVP_MAC_fetch(NULL, "HMAC", NULL);
    struct mac *mac = calloc(1, sizeof(*mac));

    if (algorithm == NULL || mac == NULL || (mac->context = EVP_MAC_CTX_new(algorithm)) == NULL ||
        EVP_MAC_init(mac->context, key, MAC_KEY_SIZE, params) != 1) {
        mac_free(mac);
        mac = NULL;
    }
    EVP_MAC_free(algorithm);
    return mac;
}

void mac_free(struct mac *mac)
{
    if (mac == NULL)
        return;
    EVP_MAC_CTX_free(mac->context);
    free(mac);
}

static bool absorb(struct mac *mac, slice bytes)
{
    return bytes.len == 0 ||
           EVP_MAC_update(mac->context, (const unsigned char *)bytes.ptr, bytes.len) == 1;
}

/* A call into OpenSSL costs more than a short field does, so short fields are gathered first. */
static bool absorb_fields(struct mac *mac, const slice *fields, size_t count)
{
    char space[256];
    struct writer gathered = WRITER_ON(space);

    for (size_t i = 0; i < count; i++) {
        if (fields[i].len > UINT16_MAX)
            return false;
        write_big_endian(&gathered, fields[i].len, 2);
        if (fields[i].len + 2 <= gathered.capacity - gathered.len) {
            write_slice(&gathered, fields[i]);
            continue;
        }
        if (!absorb(mac, writer_text(&gathered)) || !absorb(mac, fields[i]))
            return false;
        gathered.len = 0;
    }
    return absorb(mac, writer_text(&gathered));
}

bool mac_fields(struct mac *mac, const slice *fields, size_t count, uint8_t tag[MAC_SIZE])
{
    uint8_t full[EVP_MAX_MD_SIZE];
    size_t length = 0;

    if (EVP_MAC_init(mac->context, NULL, 0, NULL) != 1 || !absorb_fields(mac, fields, count) ||
        EVP_MAC_final(mac->context, full, &length, sizeof(full)) != 1 || length < MAC_SIZE)
        return false;
    memcpy(tag, full, MAC_SIZE);
    return true;
}

bool mac_verify(struct mac *mac, const slice *fields, size_t count, const uint8_t tag[MAC_SIZE])
{
    uint8_t expected[MAC_SIZE];

    return mac_fields(mac, fields, count, expected) && CRYPTO_memcmp(expected, tag, MAC_SIZE) == 0;
}

#include "digest/mac.h"

#include <nettle/hmac.h>
#include <nettle/memops.h>
#include <nettle/version.h>
#include <stdlib.h>

#include "text/writer.h"

struct mac {
    struct hmac_sha256_ctx context; /* ready for a message, as each digest leaves it */
};

struct mac *mac_new(const uint8_t key[MAC_KEY_SIZE])
{
    static const uint8_t NO_KEY[MAC_KEY_SIZE];
    struct hmac_sha256_ctx unused;
    struct mac *mac = malloc(sizeof(*mac));

    if (mac == NULL)
        return NULL;
    hmac_sha256_set_key(&mac->context, MAC_KEY_SIZE, key);
    /* Nettle leaves the padded key on its stack. The same call overwrites the same places. */
    hmac_sha256_set_key(&unused, MAC_KEY_SIZE, NO_KEY);
    return mac;
}

void mac_free(struct mac *mac)
{
    if (mac != NULL)
        explicit_bzero(mac, sizeof(*mac));
    free(mac);
}

static void absorb(struct mac *mac, slice bytes)
{
    if (bytes.len > 0)
        hmac_sha256_update(&mac->context, bytes.len, (const uint8_t *)bytes.ptr);
}

/* A call costs more than a short field does, so short fields are gathered first. */
static void absorb_fields(struct mac *mac, const slice *fields, size_t count)
{
    char space[256];
    struct writer gathered = WRITER_ON(space);

    for (size_t i = 0; i < count; i++) {
        write_big_endian(&gathered, fields[i].len, 2);
        if (fields[i].len + 2 <= gathered.capacity - gathered.len) {
            write_slice(&gathered, fields[i]);
            continue;
        }
        absorb(mac, writer_text(&gathered));
        absorb(mac, fields[i]);
        gathered.len = 0;
    }
    absorb(mac, writer_text(&gathered));
}

bool mac_fields(struct mac *mac, const slice *fields, size_t count, uint8_t tag[MAC_SIZE])
{
    uint8_t whole[SHA256_DIGEST_SIZE];

    for (size_t i = 0; i < count; i++) {
        if (fields[i].len > UINT16_MAX)
            return false;
    }
    absorb_fields(mac, fields, count);
#if NETTLE_VERSION_MAJOR >= 4
    hmac_sha256_digest(&mac->context, whole);
#else
    hmac_sha256_digest(&mac->context, sizeof(whole), whole);
#endif
    memcpy(tag, whole, MAC_SIZE);
    return true;
}

bool mac_verify(struct mac *mac, const slice *fields, size_t count, const uint8_t tag[MAC_SIZE])
{
    uint8_t expected[MAC_SIZE];

    return mac_fields(mac, fields, count, expected) && memeql_sec(expected, tag, MAC_SIZE) != 0;
}

/* Keyed hashes of a list of fields, on OpenSSL. Use one `struct mac` from one thread at a time. */
#ifndef AUTH_MAC_H
#define AUTH_MAC_H

#include "text/slice.h"

enum { MAC_KEY_SIZE = 32, MAC_SIZE = 16 };

enum mac_kind {
    MAC_HMAC_SHA256, /* cut to MAC_SIZE */
    MAC_SIPHASH,     /* cheaper: for tables whose keys a stranger chooses */
};

struct mac;

/* Copies the key. Returns NULL if OpenSSL fails. */
struct mac *mac_new(enum mac_kind kind, const uint8_t key[MAC_KEY_SIZE]);
void mac_free(struct mac *mac);

/*
 * Each field is preceded by its length, so no two lists give the same input. False if OpenSSL fails
 * or a field has more than 65535 bytes.
 */
bool mac_fields(struct mac *mac, const slice *fields, size_t count, uint8_t tag[MAC_SIZE]);

/* Compares in constant time. */
bool mac_verify(struct mac *mac, const slice *fields, size_t count, const uint8_t tag[MAC_SIZE]);

#endif

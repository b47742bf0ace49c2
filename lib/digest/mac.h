/* HMAC-SHA-256 of a list of fields, cut to MAC_SIZE. Use each from one thread at a time. */
#ifndef DIGEST_MAC_H
#define DIGEST_MAC_H

#include "text/slice.h"

enum { MAC_KEY_SIZE = 32, MAC_SIZE = 16 };

struct mac;

/* Copies the key. Returns NULL on failure. */
struct mac *mac_new(const uint8_t key[MAC_KEY_SIZE]);
/* Wipes it. Accepts NULL. */
void mac_free(struct mac *mac);

/*
 * Each field is preceded by its length, so no two lists give the same input. False if a field has
 * more than 65535 bytes, or OpenSSL fails.
 */
bool mac_fields(struct mac *mac, const slice *fields, size_t count, uint8_t tag[MAC_SIZE]);

/* Compares in constant time. */
bool mac_verify(struct mac *mac, const slice *fields, size_t count, const uint8_t tag[MAC_SIZE]);

#endif

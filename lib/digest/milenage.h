/* Milenage (3GPP TS 35.206 section 4.1) on OpenSSL's AES. Each is false if OpenSSL fails. */
#ifndef DIGEST_MILENAGE_H
#define DIGEST_MILENAGE_H

#include "sipauth/aka.h"

enum { SQN_SIZE = 6, AMF_SIZE = 2, MILENAGE_MAC_SIZE = 8 };

struct milenage_macs {
    uint8_t f1[MILENAGE_MAC_SIZE];
    uint8_t f1_star[MILENAGE_MAC_SIZE];
};

struct milenage_keys {
    struct sipauth_aka_result result; /* f2, f3 and f4 */
    uint64_t f5;
    uint64_t f5_star;
};

bool milenage_macs(struct sipauth_hasher *hasher, const struct sipauth_aka_keys *keys,
                   const uint8_t rand[SIPAUTH_AKA_BLOCK], uint64_t sqn, uint16_t amf,
                   struct milenage_macs *macs);
bool milenage_keys(struct sipauth_hasher *hasher, const struct sipauth_aka_keys *keys,
                   const uint8_t rand[SIPAUTH_AKA_BLOCK], struct milenage_keys *derived);

#endif

/*
 * Digest AKA (RFC 3310, RFC 4169) with Milenage (3GPP TS 35.206): the network's side and the SIM's.
 * Keys and vectors are secrets: wipe them after use. Each `bool` result is false if OpenSSL fails.
 */
#ifndef SIPAUTH_AKA_H
#define SIPAUTH_AKA_H

#include "sipauth/digest.h"

enum {
    SIPAUTH_AKA_BLOCK = 16,
    SIPAUTH_AKA_RES_SIZE = 8,
    SIPAUTH_AKA_AUTS_SIZE = 14,
    SIPAUTH_AKA_IND_BITS = 5, /* SQN is SEQ and then IND: TS 33.102 Annex C.3 */
};

#define SIPAUTH_AKA_SQN_MAX UINT64_C(0xffffffffffff)

struct sipauth_aka_keys {
    uint8_t k[SIPAUTH_AKA_BLOCK];
    uint8_t opc[SIPAUTH_AKA_BLOCK];
};

/* The start of an AKA nonce. */
struct sipauth_aka_challenge {
    uint8_t rand[SIPAUTH_AKA_BLOCK];
    uint8_t autn[SIPAUTH_AKA_BLOCK];
};

/* What both sides derive from RAND. */
struct sipauth_aka_result {
    uint8_t res[SIPAUTH_AKA_RES_SIZE];
    uint8_t ck[SIPAUTH_AKA_BLOCK];
    uint8_t ik[SIPAUTH_AKA_BLOCK];
};

/* Sets `keys->opc` from `keys->k` and the operator's OP. */
SIPAUTH_API bool sipauth_aka_set_op(struct sipauth_hasher *hasher, struct sipauth_aka_keys *keys,
                                    const uint8_t op[SIPAUTH_AKA_BLOCK]);

SIPAUTH_API bool sipauth_aka_result(struct sipauth_hasher *hasher,
                                    const struct sipauth_aka_keys *keys,
                                    const uint8_t rand[SIPAUTH_AKA_BLOCK],
                                    struct sipauth_aka_result *result);

/* H(A1) for an AKA algorithm, whose password is made from `result`. */
SIPAUTH_API bool sipauth_aka_ha1(struct sipauth_hasher *hasher, enum sipauth_algorithm algorithm,
                                 struct sipauth_text username, struct sipauth_text realm,
                                 const struct sipauth_aka_result *result,
                                 uint8_t ha1[SIPAUTH_HASH_MAX]);

/* The network sets `challenge->autn` for the RAND that is in it, and the SIM checks that. */
SIPAUTH_API bool sipauth_aka_make_autn(struct sipauth_hasher *hasher,
                                       const struct sipauth_aka_keys *keys, uint64_t sqn,
                                       uint16_t amf, struct sipauth_aka_challenge *challenge);
SIPAUTH_API enum sipauth_match sipauth_aka_check_autn(struct sipauth_hasher *hasher,
                                                      const struct sipauth_aka_keys *keys,
                                                      const struct sipauth_aka_challenge *challenge,
                                                      uint64_t *sqn);

/* The SIM reports its own SQN, and the network checks that. */
SIPAUTH_API bool sipauth_aka_make_auts(struct sipauth_hasher *hasher,
                                       const struct sipauth_aka_keys *keys,
                                       const uint8_t rand[SIPAUTH_AKA_BLOCK], uint64_t sqn,
                                       uint8_t auts[SIPAUTH_AKA_AUTS_SIZE]);
SIPAUTH_API enum sipauth_match sipauth_aka_check_auts(struct sipauth_hasher *hasher,
                                                      const struct sipauth_aka_keys *keys,
                                                      const uint8_t rand[SIPAUTH_AKA_BLOCK],
                                                      const uint8_t auts[SIPAUTH_AKA_AUTS_SIZE],
                                                      uint64_t *sqn);

#endif

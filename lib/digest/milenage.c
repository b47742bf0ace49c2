#include "digest/milenage.h"

#include <openssl/crypto.h>

#include "digest/hasher.h"
#include "text/reader.h"
#include "text/writer.h"

enum { BLOCK = SIPAUTH_AKA_BLOCK, OUTPUTS = 5 };

/* r1 to r5 in bytes, and the last byte of c1 to c5. */
static const uint8_t ROTATIONS[OUTPUTS] = {8, 0, 4, 8, 12};
static const uint8_t CONSTANTS[OUTPUTS] = {0, 1, 2, 4, 8};

static void xor_into(uint8_t block[BLOCK], const uint8_t other[BLOCK])
{
    for (size_t i = 0; i < BLOCK; i++)
        block[i] ^= other[i];
}

bool sipauth_aka_set_op(struct sipauth_hasher *hasher, struct sipauth_aka_keys *keys,
                        const uint8_t op[BLOCK])
{
    uint8_t opc[BLOCK];

    memcpy(opc, op, BLOCK);
    bool encrypted = encrypt_blocks(hasher, keys->k, opc, 1);
    xor_into(opc, op);
    memcpy(keys->opc, opc, BLOCK);
    OPENSSL_cleanse(opc, BLOCK);
    return encrypted;
}

/* OUT1 to OUT5. `in1` is SQN and AMF, twice. */
static bool compute(struct sipauth_hasher *hasher, const struct sipauth_aka_keys *keys,
                    const uint8_t rand[BLOCK], const uint8_t in1[BLOCK],
                    uint8_t out[OUTPUTS][BLOCK])
{
    uint8_t temp[BLOCK];

    memcpy(temp, rand, BLOCK);
    xor_into(temp, keys->opc);
    bool encrypted = encrypt_blocks(hasher, keys->k, temp, 1);
    for (size_t n = 0; n < OUTPUTS; n++) {
        for (size_t i = 0; i < BLOCK; i++) {
            size_t from = (i + ROTATIONS[n]) % BLOCK;

            out[n][i] = (n == 0 ? in1[from] : temp[from]) ^ keys->opc[from];
        }
        out[n][BLOCK - 1] ^= CONSTANTS[n];
    }
    xor_into(out[0], temp);
    encrypted = encrypted && encrypt_blocks(hasher, keys->k, (uint8_t *)out, OUTPUTS);
    for (size_t n = 0; n < OUTPUTS; n++)
        xor_into(out[n], keys->opc);
    OPENSSL_cleanse(temp, BLOCK);
    return encrypted;
}

bool milenage_macs(struct sipauth_hasher *hasher, const struct sipauth_aka_keys *keys,
                   const uint8_t rand[BLOCK], uint64_t sqn, uint16_t amf,
                   struct milenage_macs *macs)
{
    char in1[BLOCK];
    struct writer input = WRITER_ON(in1);
    uint8_t out[OUTPUTS][BLOCK];

    while (input.len < BLOCK) {
        write_big_endian(&input, sqn, SQN_SIZE);
        write_big_endian(&input, amf, AMF_SIZE);
    }
    bool computed = compute(hasher, keys, rand, (const uint8_t *)in1, out);
    memcpy(macs->f1, out[0], MILENAGE_MAC_SIZE);
    memcpy(macs->f1_star, out[0] + MILENAGE_MAC_SIZE, MILENAGE_MAC_SIZE);
    OPENSSL_cleanse(out, sizeof(out));
    return computed;
}

bool milenage_keys(struct sipauth_hasher *hasher, const struct sipauth_aka_keys *keys,
                   const uint8_t rand[BLOCK], struct milenage_keys *derived)
{
    static const uint8_t NO_IN1[BLOCK];
    uint8_t out[OUTPUTS][BLOCK];
    bool computed = compute(hasher, keys, rand, NO_IN1, out);

    memcpy(derived->result.res, out[1] + BLOCK - SIPAUTH_AKA_RES_SIZE, SIPAUTH_AKA_RES_SIZE);
    memcpy(derived->result.ck, out[2], BLOCK);
    memcpy(derived->result.ik, out[3], BLOCK);
    derived->f5 = big_endian_at(out[1], SQN_SIZE);
    derived->f5_star = big_endian_at(out[4], SQN_SIZE);
    OPENSSL_cleanse(out, sizeof(out));
    return computed;
}

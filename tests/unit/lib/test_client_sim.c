/* The client as a SIM, with the keys of test set 1 in 3GPP TS 35.207. */
#include "support_client.h"

#include "text/encoding.h"
#include "text/reader.h"

/* The set's RAND, and the AUTN that its SQN, AMF, f1 and f5 make. */
#define NONCE "I1U8vpY3qJ0hiuZNrke/NVXzKLQ1d7m5Sp/6w1Tfr7M="
#define SQN UINT64_C(0xff9bb4d0b607)
#define F5_STAR UINT64_C(0x451e8beca43b)
#define WINDOW (UINT64_C(1) << (28 + SIPAUTH_AKA_IND_BITS))

static struct sipauth_aka_keys keys_of_the_set(void)
{
    struct sipauth_aka_keys keys;

    assert_true(hex_decode(SLICE("465b5ce8b199b49faa5f0a2ee238a6bc"), keys.k, 16));
    assert_true(hex_decode(SLICE("cd63cb71954a9f4e48a5994e37a02baf"), keys.opc, 16));
    return keys;
}

static struct sipauth_client *sim_at(uint64_t sqn)
{
    struct sipauth_aka_keys keys = keys_of_the_set();

    return client_for((struct sipauth_login){.username = SLICE("u"), .sim = &keys, .sqn = sqn});
}

static const char *challenge_with(const char *algorithm, const char *nonce)
{
    return printed("Digest realm=r, qop=auth, algorithm=%s, nonce=\"%s\"", algorithm, nonce);
}

static enum sipauth_choice offer_sqn(struct sipauth_client *client, uint64_t sqn)
{
    struct sipauth_aka_keys keys = keys_of_the_set();
    struct sipauth_aka_challenge vector = {.rand = {(uint8_t)sqn}};
    struct writer nonce = scratch_writer(64);

    assert_true(sipauth_aka_make_autn(hasher(), &keys, sqn, 0x8000, &vector));
    write_base64(&nonce, &vector, sizeof(vector));
    return choose(client, challenge_with("AKAv1-MD5", printed("%.*s", (int)nonce.len, nonce.data)));
}

static void res_is_the_password(void **state UNUSED)
{
    /* H(A1) by Python's hashlib and hmac, from the set's f2, f3 and f4. */
    static const char *const CASES[][2] = {
        {"AKAv1-MD5", "2a1011b73d576b4bbeded1de8a5d050b"},
        {"AKAv1-SHA-256", "9f65076738c2746a86092c24e93d733f7bb41b46ef5bacabfe5392a6056b7ac7"},
        {"AKAv2-MD5", "e6b93c15348c1bb8d84b9ddd0202b5ff"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct sipauth_client *client = sim_at(SQN - 1);

        assert_int_equal(choose(client, challenge_with(CASES[i][0], NONCE)), SIPAUTH_WILL_LOG_IN);
        struct sipauth_answer *given = answer(client, "REGISTER", "sip:r", "c");
        assert_string_equal(given->derived, "a54211d5e3ba50bf");
        assert_string_equal(given->steps.ha1, CASES[i][1]);
        assert_int_equal(sipauth_client_sqn(client), SQN);
        sipauth_client_free(client);
    }
}

static void a_replayed_challenge_gets_auts(void **state UNUSED)
{
    struct sipauth_client *client = sim_at(0);
    struct writer auts = scratch_writer(SIPAUTH_AKA_AUTS_SIZE);
    const char *challenge = challenge_with("AKAv1-MD5", NONCE);
    struct sipauth_steps forged;

    assert_int_equal(choose(client, challenge), SIPAUTH_WILL_LOG_IN);
    assert_int_equal(choose(client, challenge), SIPAUTH_WILL_RESYNCHRONISE);
    struct sipauth_answer *given = answer(client, "REGISTER", "sip:r", "c");
    assert_string_equal(given->derived, "");
    assert_string_equal(given->steps.ha1, "812a8f2a85863e9e1647da6133ea230d"); /* of "u:r:" */
    assert_true(base64_decode(&auts, sent(given)->auts));
    assert_int_equal(big_endian_at((const uint8_t *)auts.data, 6), SQN ^ F5_STAR);

    assert_true(sipauth_digest(hasher(), sent(given), ha1_for(sent(given), ""), SLICE(""),
                               SLICE(""), &forged));
    assert_int_equal(check(client, printed("rspauth=%s", forged.response)), SIPAUTH_PROOF_FALSE);
    sipauth_client_free(client);
}

static void sqn_may_come_out_of_order_but_not_leap(void **state UNUSED)
{
    struct sipauth_client *client = sim_at(64);

    assert_int_equal(offer_sqn(client, 63), SIPAUTH_WILL_RESYNCHRONISE);
    assert_int_equal(offer_sqn(client, 130), SIPAUTH_WILL_LOG_IN);
    assert_int_equal(offer_sqn(client, 97), SIPAUTH_WILL_LOG_IN);
    assert_int_equal(offer_sqn(client, 98), SIPAUTH_WILL_RESYNCHRONISE); /* the IND of 130 */
    assert_int_equal(offer_sqn(client, 130 + WINDOW + 32), SIPAUTH_WILL_RESYNCHRONISE);
    assert_int_equal(sipauth_client_sqn(client), 130);
    assert_int_equal(offer_sqn(client, 130 + WINDOW), SIPAUTH_WILL_LOG_IN);
    sipauth_client_free(client);
}

static void a_false_autn_gets_nothing_of_the_keys(void **state UNUSED)
{
    struct sipauth_client *client = sim_at(7);
    char nonce[] = NONCE;

    nonce[40] = nonce[40] == 'A' ? 'B' : 'A';
    assert_int_equal(choose(client, challenge_with("AKAv1-MD5", nonce)),
                     SIPAUTH_WILL_REJECT_NETWORK);
    struct sipauth_credentials *credentials = sent(answer(client, "REGISTER", "sip:r", "c"));
    assert_text(credentials->response, "");
    assert_text(credentials->auts, NULL);
    assert_int_equal(sipauth_client_sqn(client), 7);
    sipauth_client_free(client);
}

static void a_sim_answers_only_whole_aka_challenges(void **state UNUSED)
{
    struct sipauth_client *client = sim_at(0);

    assert_int_equal(choose(client, challenge_with("MD5", NONCE)), SIPAUTH_NOTHING_USABLE);
    assert_int_equal(choose(client, challenge_with("AKAv1-MD5", "AAAA")), SIPAUTH_NOTHING_USABLE);
    assert_int_equal(choose(client, challenge_with("AKAv1-MD5, pwd-algo=sha", NONCE)),
                     SIPAUTH_NOTHING_USABLE);
    sipauth_client_free(client);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(res_is_the_password),
        TEST(a_replayed_challenge_gets_auts),
        TEST(sqn_may_come_out_of_order_but_not_leap),
        TEST(a_false_autn_gets_nothing_of_the_keys),
        TEST(a_sim_answers_only_whole_aka_challenges),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

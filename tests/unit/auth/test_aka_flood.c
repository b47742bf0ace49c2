/* What a flood of requests without credentials does to a SIM's vectors. */
#include "support_server.h"

#include "digest/params.h"
#include "text/encoding.h"

enum { BURST = 65536 };

static const struct sipauth_aka_keys KEYS = {.k = {1}, .opc = {2}};

static struct harness *start_with_sim(void)
{
    struct harness *harness = harness_start("bans = { allow = [ \"198.51.100.7\" ]; };");
    const struct account account = {.realm = HARNESS_REALM,
                                    .name = "sim",
                                    .aliases = "",
                                    .epoch = HARNESS_EPOCH,
                                    .has_sim = true,
                                    .sim = {.keys = KEYS}};

    harness_put_account(harness, &account);
    harness_restart(harness);
    return harness;
}

static slice request_with(const char *headers)
{
    static unsigned cseq;

    cseq++;
    return sipauth_text(printed("REGISTER sip:example.com SIP/2.0\r\n"
                                "Via: SIP/2.0/UDP 198.51.100.7:5062;branch=z9hG4bK%u\r\n"
                                "From: <sip:sim@example.com>;tag=1\r\nTo: <sip:sim@example.com>\r\n"
                                "Call-ID: c\r\nCSeq: %u REGISTER\r\n%sContent-Length: 0\r\n\r\n",
                                cseq, cseq, headers));
}

static const struct sip_message *ask(struct harness *harness, const char *headers, unsigned status)
{
    const struct sent *answer = harness_ask(harness, request_with(headers));

    expect(answer != NULL, "no answer");
    assert_int_equal(answer->sip.status, status);
    return &answer->sip;
}

static slice next_nonce(struct harness *harness)
{
    slice header = sip_header_value(ask(harness, "", 401), SIP_WWW_AUTHENTICATE);
    struct writer decoded = scratch_writer(header.len);
    slice nonce = SLICE_ABSENT;

    assert_true(scan_digest_scheme(&header));
    assert_null(
        auth_params_parse(header, &(struct auth_param){SLICE("nonce"), &nonce}, 1, &decoded));
    return nonce;
}

static const struct sipauth_aka_challenge *challenge_in(slice nonce)
{
    struct writer bytes = scratch_writer(nonce.len);

    assert_true(base64_decode(&bytes, nonce));
    return (const struct sipauth_aka_challenge *)bytes.data;
}

static uint64_t seq_in(slice nonce)
{
    uint64_t sqn = 0;

    assert_int_equal(sipauth_aka_check_autn(hasher(), &KEYS, challenge_in(nonce), &sqn),
                     SIPAUTH_MATCH);
    return sqn >> SIPAUTH_AKA_IND_BITS;
}

static const char *authorization(slice nonce, unsigned nc)
{
    const char *params =
        printed("Digest username=\"sim\", realm=\"example.com\", uri=\"sip:example.com\", "
                "algorithm=AKAv1-MD5, qop=auth, cnonce=\"c\", nc=%08x, nonce=\"%.*s\"",
                nc, (int)nonce.len, nonce.ptr);
    const struct sipauth_credentials *credentials =
        parsed_credentials(sipauth_text(printed("%s, response=\"%032d\"", params, 0)));
    struct sipauth_aka_result result;
    uint8_t ha1[SIPAUTH_HASH_MAX];
    struct sipauth_steps steps;

    assert_true(sipauth_aka_result(hasher(), &KEYS, challenge_in(nonce)->rand, &result));
    assert_true(sipauth_aka_ha1(hasher(), SIPAUTH_AKAV1_MD5, credentials->username,
                                credentials->realm, &result, ha1));
    assert_true(sipauth_digest(hasher(), credentials, ha1, SLICE("REGISTER"), SLICE(""), &steps));
    return printed("Authorization: %s, response=\"%s\"\r\n", params, steps.response);
}

/* Off the record, which has no room for so many answers. */
static void flood(struct harness *harness, unsigned count)
{
    slice request = request_with("");

    harness->send_fails[TRANSPORT_UDP] = true;
    while (count-- > 0)
        assert_null(harness_ask(harness, request));
    harness->send_fails[TRANSPORT_UDP] = false;
}

static void flood_gets_one_vector_a_second_and_the_sim_still_registers(void **state UNUSED)
{
    struct harness *harness = start_with_sim();

    flood(harness, BURST - 1);
    slice last = next_nonce(harness);
    assert_int_equal(seq_in(last), BURST);
    flood(harness, 100);
    slice repeat = next_nonce(harness);
    assert_slice(repeat, last);

    ask(harness, authorization(repeat, 1), 200);
    ask(harness, authorization(last, 2), 401);
    slice after_answer = next_nonce(harness);
    assert_int_equal(seq_in(after_answer), BURST + 1);
    assert_slice(next_nonce(harness), after_answer);

    clock_advance(&harness->clock, 1000);
    assert_int_equal(seq_in(next_nonce(harness)), BURST + 2);
    assert_int_equal(seq_in(next_nonce(harness)), BURST + 2);
    ask(harness, authorization(after_answer, 1), 200);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(flood_gets_one_vector_a_second_and_the_sim_still_registers),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* What the request path does as time passes: nonces, bindings and retransmissions. */
#include "support_server.h"

#include <openssl/evp.h>

#include "digest/params.h"

#define SECONDS(count) (UINT64_C(1000) * (count))
#define CONTACT "Contact: <sip:alice@198.51.100.7:5062>\r\n"
#define QUERY ""

/* Each is a new transaction, with a higher CSeq. */
static slice request_with(const char *headers)
{
    static unsigned cseq;

    cseq++;
    return sipauth_text(printed("REGISTER sip:example.com SIP/2.0\r\n"
                                "Via: SIP/2.0/UDP 198.51.100.7:5062;branch=z9hG4bK%u\r\n"
                                "From: <sip:alice@example.com>;tag=1\r\n"
                                "To: <sip:alice@example.com>\r\n"
                                "Call-ID: c\r\nCSeq: %u REGISTER\r\n%sContent-Length: 0\r\n\r\n",
                                cseq, cseq, headers));
}

static const struct sent *ask(struct harness *harness, slice request, unsigned status)
{
    const struct sent *answer = harness_ask(harness, request);

    expect(answer != NULL, "no answer");
    expect(answer->sip.status == status && answer->sip.fault == SIP_WELL_FORMED, "wanted %u:\n%.*s",
           status, (int)answer->text.len, answer->text.ptr);
    return answer;
}

static const char *challenge_param(const struct sent *answer, const char *name)
{
    slice header = sip_header_value(&answer->sip, SIP_WWW_AUTHENTICATE);
    struct writer decoded = scratch_writer(header.len);
    slice value = SLICE_ABSENT;

    assert_true(scan_digest_scheme(&header));
    assert_null(
        auth_params_parse(header, &(struct auth_param){sipauth_text(name), &value}, 1, &decoded));
    return value.ptr == NULL ? "" : printed("%.*s", (int)value.len, value.ptr);
}

static const char *new_nonce(struct harness *harness)
{
    return challenge_param(ask(harness, request_with(QUERY), 401), "nonce");
}

static const char *md5(const char *text)
{
    struct writer hex = scratch_writer(33);
    uint8_t hash[16];

    assert_true(EVP_Digest(text, strlen(text), hash, NULL, EVP_md5(), NULL));
    write_hex(&hex, hash, sizeof(hash));
    return hex.data;
}

static slice signed_with(const char *password, const char *nonce, unsigned nc, const char *headers)
{
    const char *response =
        md5(printed("%s:%s:%08x:c:auth:%s", md5(printed("alice:example.com:%s", password)), nonce,
                    nc, md5("REGISTER:sip:example.com")));

    return request_with(printed("Authorization: Digest username=\"alice\", realm=\"example.com\", "
                                "uri=\"sip:example.com\", qop=auth, cnonce=\"c\", nonce=\"%s\", "
                                "nc=%08x, response=\"%s\"\r\n%s",
                                nonce, nc, response, headers));
}

static slice signed_request(struct harness *harness, const char *headers)
{
    return signed_with(HARNESS_PASSWORD, new_nonce(harness), 1, headers);
}

static bool is_stale(struct harness *harness, slice request)
{
    return strcmp(challenge_param(ask(harness, request, 401), "stale"), "true") == 0;
}

/* The `expires` of the only binding, or an absent slice if there is none. */
static slice seconds_left(struct harness *harness)
{
    const struct sip_message *answer = &ask(harness, signed_request(harness, QUERY), 200)->sip;
    size_t count = element_count(answer, SIP_CONTACT);

    assert_in_range(count, 0, 1);
    return count == 0 ? SLICE_ABSENT : param_of(contact_at(answer, 0).params, "expires");
}

static void a_nonce_lasts_its_lifetime_however_it_is_used(void **state UNUSED)
{
    struct harness *harness = harness_start("nonce = { lifetime = 100; };");
    const char *nonce = new_nonce(harness);

    clock_advance(&harness->clock, SECONDS(99));
    ask(harness, signed_with(HARNESS_PASSWORD, nonce, 1, CONTACT), 200);
    clock_advance(&harness->clock, SECONDS(2));
    assert_true(is_stale(harness, signed_with(HARNESS_PASSWORD, nonce, 2, CONTACT)));
    assert_false(is_stale(harness, signed_with("wrong", nonce, 3, CONTACT)));
    ask(harness, signed_request(harness, CONTACT), 200);
}

static void setting_the_clock_back_does_not_prolong_a_nonce(void **state UNUSED)
{
    struct harness *harness = harness_start("");
    slice request = signed_request(harness, CONTACT);

    harness->clock.unix_base -= 3600;
    assert_true(is_stale(harness, request));
}

static void a_restart_does_not_revive_a_used_nonce(void **state UNUSED)
{
    struct harness *harness = harness_start("");
    const char *nonce = new_nonce(harness);
    slice request = signed_with(HARNESS_PASSWORD, nonce, 1, CONTACT);

    ask(harness, request, 200);
    harness_restart(harness);
    assert_true(is_stale(harness, request));
    /* The secret is kept, so the nonce is still known as ours and the guess is judged. */
    assert_false(is_stale(harness, signed_with("wrong", nonce, 2, CONTACT)));
}

static void a_full_replay_table_makes_old_nonces_stale(void **state UNUSED)
{
    struct harness *harness = harness_start("nonce = { replay_entries = 16; };");
    const char *nonce = new_nonce(harness);

    ask(harness, signed_with(HARNESS_PASSWORD, nonce, 1, QUERY), 200);
    for (int i = 0; i < 16; i++)
        ask(harness, signed_request(harness, QUERY), 200);
    assert_true(is_stale(harness, signed_with(HARNESS_PASSWORD, nonce, 1, QUERY)));
}

static void a_binding_counts_down_and_ends(void **state UNUSED)
{
    struct harness *harness = harness_start("");

    ask(harness, signed_request(harness, CONTACT "Expires: 600\r\n"), 200);
    assert_text(seconds_left(harness), "600");
    clock_advance(&harness->clock, SECONDS(599));
    assert_text(seconds_left(harness), "1");
    clock_advance(&harness->clock, SECONDS(1));
    assert_text(seconds_left(harness), NULL);
    harness_restart(harness);
    assert_text(seconds_left(harness), NULL);
}

static void a_refresh_outlives_the_first_expiry_and_a_restart(void **state UNUSED)
{
    struct harness *harness = harness_start("");

    ask(harness, signed_request(harness, CONTACT "Expires: 100\r\n"), 200);
    clock_advance(&harness->clock, SECONDS(90));
    ask(harness, signed_request(harness, CONTACT "Expires: 300\r\n"), 200);
    clock_advance(&harness->clock, SECONDS(200));
    assert_text(seconds_left(harness), "100");
    harness_restart(harness);
    assert_text(seconds_left(harness), "100");
}

/* RFC 3261 section 17.2.2: Timer J is 64 times T1. */
static void a_retransmission_gets_the_same_answer_for_32_seconds(void **state UNUSED)
{
    struct harness *harness = harness_start("");
    slice request = signed_request(harness, CONTACT "Expires: 600\r\n");
    slice first = ask(harness, request, 200)->text;

    clock_advance(&harness->clock, SECONDS(32) - 1);
    assert_slice(ask(harness, request, 200)->text, first);
    clock_advance(&harness->clock, 1);
    assert_true(is_stale(harness, request));
    assert_text(seconds_left(harness), "568");
}

static void a_late_retransmission_does_not_undo_a_removal(void **state UNUSED)
{
    struct harness *harness = harness_start("");
    slice request = signed_request(harness, CONTACT);

    ask(harness, request, 200);
    ask(harness, signed_request(harness, CONTACT "Expires: 0\r\n"), 200);
    ask(harness, request, 200);
    assert_text(seconds_left(harness), NULL);
}

static void a_retransmission_during_the_commit_is_absorbed(void **state UNUSED)
{
    struct harness *harness = harness_start("");
    slice request = signed_request(harness, CONTACT);
    size_t before = harness->sent_count;

    harness_deliver(harness, request);
    assert_int_equal(harness->sent_count, before);
    ask(harness, request, 200);
}

static void a_copy_from_another_address_is_no_retransmission(void **state UNUSED)
{
    struct harness *harness = harness_start("nonce = { bind_address = false; };");
    slice request = signed_request(harness, CONTACT);

    ask(harness, request, 200);
    harness->flow.peer.ip[3]++;
    assert_true(is_stale(harness, request));
}

static void stopping_finishes_what_has_begun_and_refuses_the_rest(void **state UNUSED)
{
    struct harness *harness = harness_start("");
    slice request = signed_request(harness, CONTACT);

    harness_deliver(harness, request);
    server_stop(harness->server);
    ask(harness, request, 200);
    assert_true(has_text(ask(harness, request_with(CONTACT), 503)->text, "\r\nRetry-After: "));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(a_nonce_lasts_its_lifetime_however_it_is_used),
        SERVER_TEST(setting_the_clock_back_does_not_prolong_a_nonce),
        SERVER_TEST(a_restart_does_not_revive_a_used_nonce),
        SERVER_TEST(a_full_replay_table_makes_old_nonces_stale),
        SERVER_TEST(a_binding_counts_down_and_ends),
        SERVER_TEST(a_refresh_outlives_the_first_expiry_and_a_restart),
        SERVER_TEST(a_retransmission_gets_the_same_answer_for_32_seconds),
        SERVER_TEST(a_late_retransmission_does_not_undo_a_removal),
        SERVER_TEST(a_retransmission_during_the_commit_is_absorbed),
        SERVER_TEST(a_copy_from_another_address_is_no_retransmission),
        SERVER_TEST(stopping_finishes_what_has_begun_and_refuses_the_rest),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

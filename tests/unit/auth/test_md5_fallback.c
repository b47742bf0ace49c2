/* When a client that leaves a list of challenges unanswered is offered MD5 alone. */
#include "support_server.h"

#include "base/verdict.h"
#include "digest/params.h"
#include "store/accounts.h"

#define SECONDS(count) (UINT64_C(1000) * (count))
#define ALL "SHA-256 SHA-512-256 MD5 "
#define STRONG "SHA-256 SHA-512-256 "
#define MD5_ALONE "MD5 "

/* Each is a new transaction. */
static slice request_from(const char *user, const char *headers)
{
    static unsigned cseq;

    cseq++;
    return sipauth_text(printed("REGISTER sip:example.com SIP/2.0\r\n"
                                "Via: SIP/2.0/UDP 198.51.100.7:5062;branch=z9hG4bK%u\r\n"
                                "From: <sip:%s@example.com>;tag=1\r\nTo: <sip:%s@example.com>\r\n"
                                "Call-ID: c\r\nCSeq: %u REGISTER\r\n%sContent-Length: 0\r\n\r\n",
                                cseq, user, user, cseq, headers));
}

/* That parameter of each challenge in the answer, each followed by a space. */
static const char *challenged_with(struct harness *harness, slice request, const char *name)
{
    const struct sent *answer = harness_ask(harness, request);
    const char *values = "";
    slice header;

    expect(answer != NULL && answer->sip.status == 401, "no challenge");
    for (struct sip_cursor cursor = sip_cursor(&answer->sip, SIP_WWW_AUTHENTICATE);
         sip_next_value(&cursor, &header);) {
        struct writer decoded = scratch_writer(header.len);
        slice value = SLICE_ABSENT;

        assert_true(scan_digest_scheme(&header));
        assert_null(auth_params_parse(header, &(struct auth_param){sipauth_text(name), &value}, 1,
                                      &decoded));
        values = printed("%s%.*s ", values, SLICE_ARGS(value));
    }
    return values;
}

static const char *offer_after(struct harness *harness, uint64_t milliseconds, slice request)
{
    clock_advance(&harness->clock, milliseconds);
    return challenged_with(harness, request, "algorithm");
}

static const char *attempt_after(struct harness *harness, uint64_t milliseconds)
{
    return offer_after(harness, milliseconds, request_from("alice", ""));
}

/* The harness has one fixed realm, so its settings are changed in place. */
static struct realm *realm_of(struct harness *harness)
{
    return &harness->config->realms.items[0];
}

static void change_alice(struct harness *harness, algorithm_set allowed, uint8_t pinned)
{
    struct error error;
    struct account *alice;
    struct account_db *db = accounts_open(harness->config, &error);

    expect(db != NULL && accounts_begin(db, &error) &&
               account_db_get(db, HARNESS_REALM, SLICE("alice"), &alice, &error) == DB_DONE,
           "%s", error.text);
    alice->algorithms = allowed;
    alice->pinned = pinned;
    expect(account_db_put(db, alice, &error) == DB_DONE && accounts_commit(db, &error), "%s",
           error.text);
    accounts_close(db);
    harness_restart(harness);
}

static void takes_ten_seconds_from_the_first_challenge(UNUSED void **state)
{
    struct harness *harness = harness_start("");

    assert_string_equal(attempt_after(harness, 0), ALL);
    assert_string_equal(attempt_after(harness, SECONDS(10) - 1), ALL);
    assert_string_equal(attempt_after(harness, 1), MD5_ALONE);
}

static void lasts_a_day(UNUSED void **state)
{
    struct harness *harness = harness_start("");

    attempt_after(harness, 0);
    assert_string_equal(attempt_after(harness, SECONDS(10)), MD5_ALONE);
    assert_string_equal(attempt_after(harness, SECONDS(24 * 3600 - 1)), MD5_ALONE);
    assert_string_equal(attempt_after(harness, SECONDS(2)), ALL);
}

static void an_unanswered_challenge_is_forgotten_after_an_hour(UNUSED void **state)
{
    struct harness *harness = harness_start("");

    attempt_after(harness, 0);
    assert_string_equal(attempt_after(harness, SECONDS(3601)), ALL);
}

static void needs_the_same_address_port_and_user(UNUSED void **state)
{
    struct harness *harness = harness_start("");

    attempt_after(harness, 0);
    harness->flow.peer.ip[3]++;
    assert_string_equal(attempt_after(harness, SECONDS(10)), ALL);
    harness->flow.peer.port++;
    assert_string_equal(attempt_after(harness, SECONDS(10)), ALL);
    assert_string_equal(offer_after(harness, SECONDS(10), request_from("bob", "")), ALL);
    assert_string_equal(attempt_after(harness, 0), MD5_ALONE);
    harness->flow.peer.port++;
    assert_string_equal(attempt_after(harness, 0), ALL);
}

static void retransmission_is_no_new_attempt(UNUSED void **state)
{
    struct harness *harness = harness_start("");
    slice request = request_from("alice", "");

    for (int i = 0; i < 8; i++)
        assert_string_equal(offer_after(harness, SECONDS(4), request), ALL);
    assert_string_equal(attempt_after(harness, 0), MD5_ALONE);
}

static void answer_wrongly(struct harness *harness, slice request)
{
    const char *nonces = challenged_with(harness, request, "nonce");
    const char *header = printed("Authorization: Digest username=\"alice\", realm=\"example.com\", "
                                 "uri=\"sip:example.com\", nonce=\"%.*s\", response=\"%s\"\r\n",
                                 (int)strcspn(nonces, " "), nonces, repeated("0", 32));

    assert_string_equal(offer_after(harness, 0, request_from("alice", header)), ALL);
}

static void any_answer_counts(UNUSED void **state)
{
    struct harness *harness = harness_start("");

    answer_wrongly(harness, request_from("alice", ""));
    assert_string_equal(attempt_after(harness, SECONDS(10)), ALL);
}

static void late_copy_of_an_answered_request_is_not_unanswered(UNUSED void **state)
{
    struct harness *harness = harness_start("");
    slice request = request_from("alice", "");

    answer_wrongly(harness, request);
    offer_after(harness, 500, request);
    assert_string_equal(attempt_after(harness, SECONDS(60)), ALL);
    assert_string_equal(attempt_after(harness, SECONDS(10)), MD5_ALONE);
}

static void known_client_keeps_its_rule(UNUSED void **state)
{
    struct harness *harness =
        harness_start("clients = ( { user_agent = \"Known*\"; algorithms = [ ]; } );");

    for (int i = 0; i < 2; i++)
        assert_string_equal(
            offer_after(harness, SECONDS(10), request_from("alice", "User-Agent: Known\r\n")), ALL);
}

static void account_must_allow_md5(UNUSED void **state)
{
    struct harness *harness = harness_start("");

    change_alice(harness, algorithm_bit(SIPAUTH_SHA256) | algorithm_bit(SIPAUTH_SHA512_256), 0);
    attempt_after(harness, 0);
    assert_string_equal(attempt_after(harness, SECONDS(10)), STRONG);
}

static void pin_prevents_it_and_ends_it(UNUSED void **state)
{
    struct harness *harness = harness_start("");

    change_alice(harness, 0, SIPAUTH_SHA256);
    realm_of(harness)->pin_algorithm = true;
    attempt_after(harness, 0);
    assert_string_equal(attempt_after(harness, SECONDS(10)), STRONG);
    realm_of(harness)->pin_algorithm = false;
    assert_string_equal(attempt_after(harness, 0), MD5_ALONE);
    realm_of(harness)->pin_algorithm = true;
    assert_string_equal(attempt_after(harness, 0), STRONG);
}

static void can_be_turned_off(UNUSED void **state)
{
    struct harness *harness = harness_start("");

    realm_of(harness)->md5_fallback = false;
    attempt_after(harness, 0);
    assert_string_equal(attempt_after(harness, SECONDS(10)), ALL);
}

static void does_not_reveal_which_accounts_exist(UNUSED void **state)
{
    struct harness *harness = harness_start("");

    assert_string_equal(offer_after(harness, 0, request_from("nobody", "")), ALL);
    assert_string_equal(offer_after(harness, SECONDS(10), request_from("nobody", "")), MD5_ALONE);
}

static void an_ignored_challenge_to_a_keepalive_does_not_count(void **state UNUSED)
{
    static const char *const METHODS[] = {"OPTIONS", "NOTIFY", "INFO", "PING"};
    struct harness *harness = harness_start("");

    for (size_t i = 0; i < COUNT_OF(METHODS); i++) {
        const char *keepalive =
            printed("%s sip:alice@example.com SIP/2.0\r\nVia: SIP/2.0/UDP "
                    "198.51.100.7:5062;branch=z9hG4bKk%zu"
                    "\r\nFrom: <sip:alice@example.com>;tag=1\r\nTo: <sip:alice@example.com>\r\n"
                    "Call-ID: k\r\nCSeq: 1 %s\r\nContent-Length: 0\r\n\r\n",
                    METHODS[i], i, METHODS[i]);

        assert_int_equal(harness_ask(harness, sipauth_text(keepalive))->sip.status, 407);
        clock_advance(&harness->clock, SECONDS(15));
    }
    assert_string_equal(attempt_after(harness, 0), ALL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(an_ignored_challenge_to_a_keepalive_does_not_count),
        SERVER_TEST(takes_ten_seconds_from_the_first_challenge),
        SERVER_TEST(lasts_a_day),
        SERVER_TEST(an_unanswered_challenge_is_forgotten_after_an_hour),
        SERVER_TEST(needs_the_same_address_port_and_user),
        SERVER_TEST(retransmission_is_no_new_attempt),
        SERVER_TEST(any_answer_counts),
        SERVER_TEST(late_copy_of_an_answered_request_is_not_unanswered),
        SERVER_TEST(known_client_keeps_its_rule),
        SERVER_TEST(account_must_allow_md5),
        SERVER_TEST(pin_prevents_it_and_ends_it),
        SERVER_TEST(can_be_turned_off),
        SERVER_TEST(does_not_reveal_which_accounts_exist),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

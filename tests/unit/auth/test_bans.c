/* Bans and the limit on answers as time passes, and when their tables are full. */
#include "support_server.h"

#include <openssl/evp.h>

#include "auth/bans.h"
#include "base/cache.h"

#define SECONDS(count) (UINT64_C(1000) * (count))
#define DAY SECONDS(86400)
#define PING                                                                                       \
    "OPTIONS sip:example.com SIP/2.0\r\nVia: SIP/2.0/UDP 198.51.100.7:5062;branch=z9hG4bKp\r\n"    \
    "From: <sip:a@example.com>;tag=1\r\nTo: <sip:example.com>\r\nCall-ID: p\r\n"                   \
    "CSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n"

/* As docs/guides/security.md gives them. */
enum { PER_PAIR = 24, PER_SOURCE = 100, PER_ACCOUNT = 100, ANSWERS = 10000, RECORDS = 32768 };
enum { BARESIP_BURST = 16, OFFICE = 2000 };

static slice request_of(const char *user, const char *headers)
{
    static unsigned cseq;

    cseq++;
    return sipauth_text(printed("REGISTER sip:example.com SIP/2.0\r\n"
                                "Via: SIP/2.0/UDP 198.51.100.7:5062;branch=z9hG4bK%u\r\n"
                                "From: <sip:%s@example.com>;tag=1\r\nTo: <sip:%s@example.com>\r\n"
                                "Contact: <sip:%s@198.51.100.7:5062>\r\n"
                                "Call-ID: c\r\nCSeq: %u REGISTER\r\n%sContent-Length: 0\r\n\r\n",
                                cseq, user, user, user, cseq, headers));
}

static const char *new_nonce(struct harness *harness, const char *user)
{
    const struct sent *answer = harness_ask(harness, request_of(user, ""));

    expect(answer != NULL && answer->sip.status == 401, "%s was not challenged", user);
    const char *nonce = strstr(printed("%.*s", (int)answer->text.len, answer->text.ptr), "nonce=");
    expect(nonce != NULL, "no nonce");
    nonce += strlen("nonce=\"");
    return printed("%.*s", (int)strcspn(nonce, "\""), nonce);
}

static const char *md5(const char *text)
{
    struct writer hex = scratch_writer(33);
    uint8_t hash[16];

    assert_true(EVP_Digest(text, strlen(text), hash, NULL, EVP_md5(), NULL));
    write_hex(&hex, hash, sizeof(hash));
    return hex.data;
}

static slice signed_by(const char *user, const char *password, const char *nonce)
{
    const char *response =
        md5(printed("%s:%s:00000001:c:auth:%s", md5(printed("%s:example.com:%s", user, password)),
                    nonce, md5("REGISTER:sip:example.com")));

    return request_of(user, printed("Authorization: Digest username=\"%s\", realm=\"example.com\", "
                                    "uri=\"sip:example.com\", qop=auth, cnonce=\"c\", "
                                    "nonce=\"%s\", nc=00000001, response=\"%s\"\r\n",
                                    user, nonce, response));
}

/* 0 if there is no answer. */
static unsigned status_of(struct harness *harness, slice request)
{
    const struct sent *answer = harness_ask(harness, request);

    return answer == NULL ? 0 : answer->sip.status;
}

static unsigned log_in(struct harness *harness, const char *user)
{
    return status_of(harness, signed_by(user, HARNESS_PASSWORD, new_nonce(harness, user)));
}

/* Returns how many of them were looked at. */
static unsigned guess(struct harness *harness, const char *user, unsigned times)
{
    const char *nonce = new_nonce(harness, user);
    unsigned judged = 0;

    for (unsigned i = 0; i < times; i++)
        judged += status_of(harness, signed_by(user, "wrong", nonce)) == 401;
    return judged;
}

static void pass(struct harness *harness, uint64_t milliseconds)
{
    clock_advance(&harness->clock, milliseconds);
    harness_settle(harness);
}

static void assert_banned_for(struct harness *harness, uint64_t milliseconds)
{
    pass(harness, milliseconds - 1);
    assert_int_equal(log_in(harness, "alice"), 403);
    pass(harness, 1);
    assert_int_equal(log_in(harness, "alice"), 200);
}

static void bans_grow_to_a_day_and_are_forgotten_after_another(void **state UNUSED)
{
    static const unsigned LENGTHS[] = {30, 120, 480, 1920, 7680, 30720, 86400, 86400};
    struct harness *harness = harness_start("");

    for (size_t i = 0; i < COUNT_OF(LENGTHS); i++) {
        assert_int_equal(guess(harness, "alice", 31), PER_PAIR);
        assert_banned_for(harness, SECONDS(LENGTHS[i]));
    }
    pass(harness, DAY);
    assert_int_equal(guess(harness, "alice", 31), PER_PAIR);
    assert_banned_for(harness, SECONDS(30));
}

static void guess_at_many_names(struct harness *harness)
{
    for (unsigned i = 0; i < PER_SOURCE; i++)
        assert_int_equal(guess(harness, printed("name%u", i), 1), 1);
}

static void bans_of_a_source_grow_and_spare_an_account_for_a_day(void **state UNUSED)
{
    struct harness *harness = harness_start("");

    guess_at_many_names(harness);
    assert_banned_for(harness, SECONDS(30));
    pass(harness, DAY - SECONDS(1));
    guess_at_many_names(harness);
    pass(harness, SECONDS(1));
    assert_banned_for(harness, SECONDS(119));
}

static void a_phone_that_stays_broken_never_bans_its_office(void **state UNUSED)
{
    struct harness *harness = harness_start("");

    for (unsigned round = 0; round < 6; round++) {
        assert_int_equal(guess(harness, "broken", PER_PAIR + 1), PER_PAIR);
        assert_int_equal(guess(harness, printed("newcomer%u", round), 1), 1);
        pass(harness, DAY / 2);
    }
}

static void a_mistyped_password_costs_less_than_a_minute(void **state UNUSED)
{
    struct harness *harness = harness_start("");

    assert_int_equal(guess(harness, "alice", BARESIP_BURST), BARESIP_BURST);
    assert_int_equal(log_in(harness, "alice"), 200);
    /* Bursts during the ban do not prolong it. */
    for (unsigned burst = 0; burst < 6; burst++) {
        guess(harness, "alice", BARESIP_BURST);
        pass(harness, SECONDS(5));
    }
    assert_int_equal(log_in(harness, "alice"), 200);
    assert_int_equal(guess(harness, "alice", BARESIP_BURST), BARESIP_BURST);
    assert_int_equal(log_in(harness, "alice"), 200);
}

static unsigned guess_from_new_sources(struct harness *harness, unsigned times)
{
    unsigned judged = 0;

    harness->flow.peer.ip[2]++;
    for (unsigned i = 0; i < times; i++) {
        harness->flow.peer.ip[3] = (uint8_t)i;
        judged += guess(harness, "alice", 1);
    }
    return judged;
}

static void spread_guessing_gets_one_guess_a_minute(void **state UNUSED)
{
    struct harness *harness = harness_start("");
    const struct flow home = harness->flow;

    assert_int_equal(log_in(harness, "alice"), 200);
    assert_int_equal(guess_from_new_sources(harness, PER_ACCOUNT + 10), PER_ACCOUNT);
    for (unsigned minute = 0; minute < 3; minute++) {
        pass(harness, SECONDS(59));
        assert_int_equal(guess_from_new_sources(harness, 5), 0);
        pass(harness, SECONDS(1));
        assert_int_equal(guess_from_new_sources(harness, 5), 1);
    }
    harness->flow = home;
    assert_int_equal(log_in(harness, "alice"), 200);
}

/* The worst order: every phone asks four times, as over a slow link, before any has got in. */
static void an_office_that_restarts_at_once_gets_in(void **state UNUSED)
{
    struct harness *harness = harness_start("");
    const char **names = scratch(OFFICE * sizeof(*names));
    const char **nonces = scratch(OFFICE * sizeof(*nonces));

    for (unsigned i = 0; i < OFFICE; i++)
        names[i] = printed("phone%u", i);
    harness_add_accounts(harness, names, OFFICE);
    harness_restart(harness);
    for (unsigned i = 0; i < 4 * OFFICE; i++)
        nonces[i % OFFICE] = new_nonce(harness, names[i % OFFICE]);
    for (unsigned i = 0; i < OFFICE; i++)
        assert_int_equal(status_of(harness, signed_by(names[i], HARNESS_PASSWORD, nonces[i])), 200);
}

static unsigned ping(struct harness *harness, unsigned times)
{
    harness->sent_count = 0;
    for (unsigned i = 0; i < times; i++)
        harness_deliver(harness, SLICE(PING));
    return (unsigned)harness->sent_count;
}

static void the_limit_on_answers_refills(void **state UNUSED)
{
    struct harness *harness = harness_start("");

    assert_int_equal(ping(harness, ANSWERS + 50), ANSWERS);
    pass(harness, SECONDS(1));
    assert_int_equal(ping(harness, 150), 100);
    pass(harness, DAY);
    assert_int_equal(ping(harness, ANSWERS + 50), ANSWERS);
}

static void guesses_past_the_limit_on_answers_are_counted_but_not_answered(void **state UNUSED)
{
    struct harness *harness = harness_start("nonce = { bind_address = false; };");
    const char *nonce = new_nonce(harness, "alice");

    /* So the nonce proves nothing about this address. */
    harness->flow.peer.ip[3]++;
    assert_int_equal(ping(harness, ANSWERS), ANSWERS);
    for (unsigned i = 0; i < PER_ACCOUNT; i++)
        assert_int_equal(status_of(harness, signed_by("alice", "wrong", nonce)), 0);
    pass(harness, SECONDS(1));
    assert_int_equal(log_in(harness, "alice"), 403);
}

static struct login_attempt login_attempt_at(struct address *address, uint32_t number,
                                             const char *login)
{
    *address = (struct address){
        .ip = {10, (uint8_t)(number >> 16), (uint8_t)(number >> 8), (uint8_t)number}};
    return (struct login_attempt){.address = address,
                                  .is_address_proven = true,
                                  .realm = SLICE(HARNESS_REALM),
                                  .login = sipauth_text(login)};
}

static void note_guesses(struct bans *bans, uint32_t source, const char *login, unsigned times)
{
    struct address address;
    const struct login_attempt login_attempt = login_attempt_at(&address, source, login);

    for (unsigned i = 0; i < times; i++)
        bans_note_guess(bans, &login_attempt);
}

static bool is_banned(struct bans *bans, uint32_t source, const char *login)
{
    struct address address;
    const struct login_attempt login_attempt = login_attempt_at(&address, source, login);
    struct verdict verdict;

    verdict_init(&verdict);
    return bans_admit(bans, &login_attempt, &verdict) == REASON_BANNED;
}

static void a_full_table_keeps_the_bans_in_force(void **state UNUSED)
{
    struct harness *harness = harness_start("");
    struct bans *bans = bans_new(harness->config, &harness->clock, random_system);

    note_guesses(bans, 1, "pair", PER_PAIR);
    for (unsigned i = 0; i < PER_SOURCE; i++)
        note_guesses(bans, 2, printed("name%u", i), 1);
    for (unsigned i = 0; i < PER_ACCOUNT; i++)
        note_guesses(bans, 100 + i, "slowed", 1);
    pass(harness, SECONDS(29));
    /* Each makes three counts. */
    for (unsigned i = 0; i < RECORDS; i++)
        note_guesses(bans, 1000 + i, printed("flood%u", i), 1);
    assert_true(is_banned(bans, 1, "pair"));
    assert_true(is_banned(bans, 2, "any"));
    assert_true(is_banned(bans, 3, "slowed"));
    assert_false(is_banned(bans, 3, "any"));
    note_guesses(bans, 3, "late", PER_PAIR);
    assert_true(is_banned(bans, 3, "late"));
    bans_free(bans);
}

static void other_sources_do_not_push_out_one_that_is_limited(void **state UNUSED)
{
    struct harness *harness = harness_start("");
    struct bans *bans = bans_new(harness->config, &harness->clock, random_system);
    struct flow other = harness->flow;

    for (unsigned i = 0; i < ANSWERS; i++)
        assert_true(bans_may_answer(bans, &harness->flow));
    for (uint32_t i = 0; i < 200000; i++) {
        login_attempt_at(&other.peer, i, "");
        assert_true(bans_may_answer(bans, &other));
    }
    assert_false(bans_may_answer(bans, &harness->flow));
    bans_free(bans);
}

static void a_full_cache_gives_up_what_expires_soonest(void **state UNUSED)
{
    struct clock clock = {0};
    struct cache *cache = cache_new(&clock, random_system, 8, sizeof(uint64_t));

    for (uint64_t key = 1; key <= 8; key++)
        *(uint64_t *)cache_keep(cache, key, key == 5 ? 10 : 100) = key;
    cache_keep(cache, 1, 1); /* which shortens nothing */
    assert_int_equal(*(uint64_t *)cache_keep(cache, 9, 50), 0);
    assert_null(cache_find(cache, 5));
    clock_advance(&clock, 99);
    for (uint64_t key = 1; key <= 9; key++) {
        const uint64_t *value = cache_find(cache, key);

        assert_int_equal(value == NULL ? 0 : *value, key == 5 || key == 9 ? 0 : key);
    }
    assert_false(cache_is_empty(cache));
    clock_advance(&clock, 1);
    assert_true(cache_is_empty(cache));
    assert_int_equal(*(uint64_t *)cache_keep(cache, 1, 1), 0);
    cache_free(cache);
}

static void a_nonce_from_long_ago_bans_nobody(void **state UNUSED)
{
    struct harness *harness = harness_start("");
    const char *nonce = new_nonce(harness, "alice");

    clock_advance(&harness->clock, SECONDS(300 + 3601));
    for (int i = 0; i < 2 * PER_PAIR; i++)
        assert_int_equal(status_of(harness, signed_by("alice", "wrong", nonce)), 401);
    assert_int_equal(log_in(harness, "alice"), 200);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(bans_grow_to_a_day_and_are_forgotten_after_another),
        SERVER_TEST(bans_of_a_source_grow_and_spare_an_account_for_a_day),
        SERVER_TEST(a_phone_that_stays_broken_never_bans_its_office),
        SERVER_TEST(a_mistyped_password_costs_less_than_a_minute),
        SERVER_TEST(a_nonce_from_long_ago_bans_nobody),
        SERVER_TEST(spread_guessing_gets_one_guess_a_minute),
        SERVER_TEST(an_office_that_restarts_at_once_gets_in),
        SERVER_TEST(the_limit_on_answers_refills),
        SERVER_TEST(guesses_past_the_limit_on_answers_are_counted_but_not_answered),
        SERVER_TEST(a_full_table_keeps_the_bans_in_force),
        SERVER_TEST(other_sources_do_not_push_out_one_that_is_limited),
        TEST(a_full_cache_gives_up_what_expires_soonest),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The tables of bans and unanswered challenges, filled far past docs/reference/limits.md. */
#include "support_call.h"
#include "support_limits.h"

#include "auth/bans.h"
#include "monitor/unanswered.h"

#define LIMIT_TEST(function) cmocka_unit_test_setup_teardown(function, start, stop)

/* As docs/guides/security.md gives them. */
enum { GUESSES_PER_ACCOUNT = 100, ANSWERS = 10000, FALLBACK_AFTER_MS = 10000 };

static struct harness *harness;
static struct clock now; /* apart from the harness's, whose timers start threads */
static struct bans *bans;
static struct unanswered unanswered;
static struct message *request;

static int start(void **state UNUSED)
{
    harness = harness_start("");
    now = (struct clock){.now = FALLBACK_AFTER_MS};
    bans = bans_new(harness->config, &now, random_fixed);
    request = message_new(&harness->flow, request_text(&harness->flow, "REGISTER", 1, ""));
    return unanswered_init(&unanswered, &now, random_fixed) && bans != NULL && request != NULL ? 0
                                                                                               : -1;
}

static int stop(void **state)
{
    message_release(request);
    unanswered_release(&unanswered);
    bans_free(bans);
    return harness_release(state);
}

/* Each of these lasts until the next call. */
static const struct flow *source(uint32_t number)
{
    static struct flow flow = {.transport = TRANSPORT_UDP, .peer = {.ip = {10}, .port = 5060}};

    flow.peer.ip[1] = (uint8_t)(number >> 16);
    flow.peer.ip[2] = (uint8_t)(number >> 8);
    flow.peer.ip[3] = (uint8_t)number;
    return &flow;
}

/* Its address is not proven, so a guess or a login makes one entry. */
static struct login_attempt *login_attempt(uint32_t source_number, uint32_t account_number)
{
    static struct login_attempt made = {.realm = SLICE_INIT(HARNESS_REALM)};
    static uint32_t login;

    login = account_number;
    made.address = &source(source_number)->peer;
    made.login = (slice){(const char *)&login, sizeof(login)};
    made.is_address_proven = false;
    return &made;
}

static bool is_admitted(const struct login_attempt *who)
{
    struct verdict verdict;

    verdict_init(&verdict);
    return bans_admit(bans, who, &verdict) == REASON_ACCEPTED;
}

static void guess_at(uint32_t account)
{
    bans_note_guess(bans, login_attempt(0, account));
}

static bool is_guess_counted(uint32_t account)
{
    for (int i = 1; i < GUESSES_PER_ACCOUNT; i++)
        guess_at(account);
    return !is_admitted(login_attempt(0, account));
}

static void counts_of_guesses_have_32768_places(void **state UNUSED)
{
    assert_fixed_table(&(struct fixed_table){32768, &now, guess_at, is_guess_counted, 100, true});
}

static void log_in_from(uint32_t number)
{
    bans_note_success(bans, login_attempt(number, 0));
}

static bool is_known(uint32_t number)
{
    return is_admitted(login_attempt(number, 0));
}

static unsigned answers_left(uint32_t number)
{
    const struct flow *flow = source(number);
    unsigned count = 0;

    while (count <= ANSWERS && bans_may_answer(bans, flow))
        count++;
    return count;
}

static void known_sources_have_262144_places(void **state UNUSED)
{
    enum { PROVEN = 0xffffff };

    /* From now on, only those who are known get in to this account. */
    for (int i = 0; i < GUESSES_PER_ACCOUNT; i++)
        guess_at(0);
    struct login_attempt *proven = login_attempt(PROVEN, 0);
    proven->is_address_proven = true;
    bans_note_success(bans, proven);
    assert_int_equal(answers_left(PROVEN), ANSWERS + 1);

    assert_fixed_table(&(struct fixed_table){262144, &now, log_in_from, is_known, 100, true});
    assert_int_equal(answers_left(PROVEN), ANSWERS);
}

/* An answer is paid for in 10 ms, and only one that is still owed in full shortens the burst. */
static void answer_twice(uint32_t number)
{
    const struct flow *flow = source(number);

    assert_true(bans_may_answer(bans, flow) && bans_may_answer(bans, flow));
}

static bool are_answers_counted(uint32_t number)
{
    return answers_left(number) < ANSWERS;
}

static void flood_sources_have_65536_places(void **state UNUSED)
{
    assert_fixed_table(
        &(struct fixed_table){65536, &now, answer_twice, are_answers_counted, 16, true});
}

static struct unanswered_key client(uint32_t number, uint8_t transaction)
{
    request->flow = *source(number);
    memset(request->txn_id, transaction, TXN_ID_SIZE);
    return unanswered_key_of(&unanswered, request, SLICE(HARNESS_REALM));
}

static void challenge(uint32_t number)
{
    const struct unanswered_key phone = client(number, 1);

    unanswered_note_challenge(&unanswered, &phone,
                              algorithm_bit(SIPAUTH_SHA256) | algorithm_bit(SIPAUTH_MD5));
}

static struct unanswered_challenge *entry_of(uint32_t number)
{
    return cache_find(unanswered.challenges, client(number, 1).hash);
}

static bool is_unanswered(uint32_t number)
{
    return entry_of(number) != NULL;
}

static void unanswered_challenges_have_4096_places(void **state UNUSED)
{
    assert_fixed_table(&(struct fixed_table){4096, &now, challenge, is_unanswered, 100, true});
}

static void challenge_and_answer(uint32_t number)
{
    challenge(number);
    const struct unanswered_key phone = client(number, 2);
    unanswered_note_answer(&unanswered, &phone);
}

static bool is_late_copy_ignored(uint32_t number)
{
    challenge(number);
    return !is_unanswered(number);
}

static void answered_challenges_have_4096_places(void **state UNUSED)
{
    assert_fixed_table(
        &(struct fixed_table){4096, &now, challenge_and_answer, is_late_copy_ignored, 100, false});
}

static bool is_offered_md5(uint32_t number)
{
    const struct unanswered_key phone = client(number, 2);

    return unanswered_wants_md5(&unanswered, &phone);
}

/* The challenge is backdated, since waiting ten seconds for each would outlast the first ones. */
static void fall_back(uint32_t number)
{
    challenge(number);
    entry_of(number)->since -= FALLBACK_AFTER_MS;
    assert_true(is_offered_md5(number));
    cache_forget(unanswered.challenges, client(number, 1).hash);
}

static void phones_on_md5_have_16384_places(void **state UNUSED)
{
    assert_fixed_table(&(struct fixed_table){16384, &now, fall_back, is_offered_md5, 100, false});
}

static void a_guess_at_another_node_counts_for_two_days(void **state UNUSED)
{
    enum { GUESSES_PER_PAIR = 24, TWO_DAYS_S = 2 * 86400 };

    for (uint32_t age = TWO_DAYS_S - 1; age <= TWO_DAYS_S; age++) {
        struct login_attempt who = *login_attempt(age, age);

        who.is_address_proven = who.is_remote = true;
        who.age = age;
        bans_note_guess(bans, &who);
        who.age = 0;
        for (int i = 1; i < GUESSES_PER_PAIR; i++)
            bans_note_guess(bans, &who);
        assert_int_equal(is_admitted(&who), age == TWO_DAYS_S);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LIMIT_TEST(counts_of_guesses_have_32768_places),
        LIMIT_TEST(known_sources_have_262144_places),
        LIMIT_TEST(flood_sources_have_65536_places),
        LIMIT_TEST(unanswered_challenges_have_4096_places),
        LIMIT_TEST(answered_challenges_have_4096_places),
        LIMIT_TEST(phones_on_md5_have_16384_places),
        LIMIT_TEST(a_guess_at_another_node_counts_for_two_days),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

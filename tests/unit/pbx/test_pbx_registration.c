/* When our registration at the PBX is refreshed, and when a login that has failed is tried again.
 */
#include "support_call.h"

#include "sip/response.h"

#define SECOND UINT64_C(1000)
#define MINUTE (60 * SECOND)

static struct harness *harness;
static const struct flow *phone;
static const struct flow *pbx;
static unsigned calls;

static void bind_phone(void)
{
    place(harness, phone, "REGISTER", ++calls);
}

static void start(void)
{
    struct account alice = {
        .realm = HARNESS_REALM, .name = "alice", .aliases = "", .epoch = HARNESS_EPOCH};
    char space[PBX_LOGIN_SIZE];

    harness = harness_start("pbx = { servers = [ \"sip:198.51.100.2\" ]; probe_interval = 0; "
                            "register = \"login\"; realm = \"pbx\"; };");
    phone = peer(TRANSPORT_TCP, 1);
    pbx = peer(TRANSPORT_UDP, 2);
    assert_true(account_set_password(&alice, hasher(), SLICE(HARNESS_PASSWORD)));
    assert_true(account_set_pbx_login(&alice, space, SLICE("201"), SLICE("pbx"),
                                      SLICE("0123456789abcdef")));
    harness_put_account(harness, &alice);
    harness_restart(harness);
    bind_phone();
}

static void answer_register(unsigned status, const char *headers)
{
    const struct sent *request = last_sent(harness, pbx, "REGISTER");
    struct writer out = scratch_writer(2 * request->text.len);

    write_response(&out, &request->sip, &(struct sip_source){0}, SLICE("pbx"),
                   &(struct sip_answer){status, sipauth_text(headers)});
    send_from(harness, pbx, writer_text(&out));
}

static void challenge(void)
{
    answer_register(401, "WWW-Authenticate: Digest realm=\"pbx\", nonce=\"n\", qop=\"auth\"\r\n");
}

static void grant(unsigned seconds)
{
    answer_register(200, printed("Contact: <sip:alice@198.51.100.9>;expires=3000\r\n"
                                 "Contact: <sip:alice@192.0.2.1;realm=example.com>;expires=%u\r\n",
                                 seconds));
}

/* How long it is until our next REGISTER, in whole seconds. The phone stays registered. */
static uint64_t wait_for_register(void)
{
    uint64_t since = harness->clock.now;

    for (uint64_t step = 0; harness->clock.now - since < 120 * MINUTE; step = SECOND) {
        if (step > 0 && harness->clock.now % (10 * MINUTE) == 0)
            bind_phone();
        size_t count = harness->sent_count;
        clock_advance(&harness->clock, step);
        harness_settle(harness);
        if (harness->sent_count > count)
            break;
    }
    return harness->clock.now - since;
}

/* As Asterisk does, with a second challenge. */
static void reject_login(void)
{
    challenge();
    assert_non_null(
        sip_header_value(&last_sent(harness, pbx, "REGISTER")->sip, SIP_AUTHORIZATION).ptr);
    challenge();
}

/* A login that is held is looked at every 15 seconds. */
static void assert_held_for(unsigned minutes)
{
    assert_in_range(wait_for_register(), minutes * MINUTE, minutes * MINUTE + 16 * SECOND);
}

static void it_is_refreshed_at_three_quarters_of_what_was_granted(void **state UNUSED)
{
    static const unsigned granted[] = {3600, 120, 60, 1800};

    start();
    assert_int_equal(wait_for_register(), 0);
    for (size_t i = 0; i < COUNT_OF(granted); i++) {
        challenge();
        grant(granted[i]);
        assert_int_equal(wait_for_register(), granted[i] * SECOND / 4 * 3);
    }
}

static void more_than_was_asked_for_counts_as_an_hour(void **state UNUSED)
{
    start();
    wait_for_register();
    grant(86400);
    assert_int_equal(wait_for_register(), 45 * MINUTE);
}

static void a_wrong_login_is_held_for_1_4_16_and_64_minutes(void **state UNUSED)
{
    static const unsigned minutes[] = {1, 4, 16, 64, 64};

    start();
    wait_for_register();
    for (size_t i = 0; i < COUNT_OF(minutes); i++) {
        reject_login();
        assert_held_for(minutes[i]);
    }
    challenge();
    grant(60);
    wait_for_register();
    reject_login();
    assert_held_for(1);
}

static void a_call_is_refused_without_the_pbx_while_the_login_is_held(void **state UNUSED)
{
    start();
    wait_for_register();
    reject_login();
    run_to(harness, MINUTE - 1);
    place(harness, phone, "INVITE", ++calls);
    last_sent(harness, phone, "403");
    assert_sent(harness, pbx, "REGISTER@0,0");
}

/* fail2ban bans at five. It takes a query to tell a wrong password from a bad Contact. */
static void a_403_costs_at_most_four_failures_in_ten_minutes(void **state UNUSED)
{
    unsigned failures = 0;

    start();
    for (wait_for_register(); harness->clock.now < 10 * MINUTE; wait_for_register()) {
        for (size_t count = 0; count != harness->sent_count; failures++) {
            challenge();
            count = harness->sent_count;
            answer_register(403, "");
        }
    }
    assert_in_range(failures, 2, 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(it_is_refreshed_at_three_quarters_of_what_was_granted),
        SERVER_TEST(more_than_was_asked_for_counts_as_an_hour),
        SERVER_TEST(a_wrong_login_is_held_for_1_4_16_and_64_minutes),
        SERVER_TEST(a_call_is_refused_without_the_pbx_while_the_login_is_held),
        SERVER_TEST(a_403_costs_at_most_four_failures_in_ten_minutes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

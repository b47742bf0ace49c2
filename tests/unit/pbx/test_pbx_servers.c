/* Failover, probes and host names of PBX servers as time passes. */
#include "support_call.h"

#define TWO_SERVERS "\"sip:198.51.100.2\", \"sip:198.51.100.3\""
#define NAMED_SERVER "\"sip:pbx.example\""

static struct harness *harness;
static const struct flow *caller; /* on TCP, so that no response is repeated */
static const struct flow *first;
static const struct flow *second;

static void start(const char *servers, unsigned probe_interval)
{
    harness = harness_start(
        printed("pbx = { servers = [ %s ]; probe_interval = %u; };", servers, probe_interval));
    caller = peer(TRANSPORT_TCP, 1);
    first = peer(TRANSPORT_UDP, 2);
    second = peer(TRANSPORT_UDP, 3);
}

static void a_timeout_leads_to_the_next_server(void **state UNUSED)
{
    start(TWO_SERVERS, 0);
    place(harness, caller, "INVITE", 1);
    run_to(harness, 4100);
    answer(harness, second, "INVITE", 200);
    assert_drains(harness);
    assert_sent(harness, first, "INVITE@0,500,1500,3500");
    assert_sent(harness, second, "INVITE@4000");
    assert_sent(harness, caller, "100@0 200@4100");
}

static void a_503_leads_to_the_next_server_and_the_last_becomes_500(void **state UNUSED)
{
    start(TWO_SERVERS, 0);
    place(harness, caller, "INVITE", 1);
    answer(harness, first, "INVITE", 503);
    run_to(harness, 100);
    answer(harness, second, "INVITE", 503);
    assert_drains(harness);
    assert_sent(harness, second, "INVITE@0 ACK@100");
    assert_sent(harness, caller, "100@0 500@100");
}

static void a_server_that_has_responded_keeps_the_call(void **state UNUSED)
{
    start(TWO_SERVERS, 0);
    place(harness, caller, "INVITE", 1);
    answer(harness, first, "INVITE", 100);
    assert_drains(harness);
    assert_sent(harness, second, "");
    assert_sent(harness, caller, "100@0 408@213000");
}

static void two_silent_servers_give_408(void **state UNUSED)
{
    start(TWO_SERVERS, 0);
    place(harness, caller, "INVITE", 1);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 408@36000");
}

static void late_ringing_is_cancelled_and_not_relayed(void **state UNUSED)
{
    start(TWO_SERVERS, 0);
    place(harness, caller, "INVITE", 1);
    run_to(harness, 4100);
    answer(harness, second, "INVITE", 100);
    answer(harness, first, "INVITE", 180);
    answer(harness, first, "CANCEL", 200);
    answer(harness, first, "INVITE", 487);
    run_to(harness, 5000);
    answer(harness, second, "INVITE", 486);
    assert_drains(harness);
    assert_sent(harness, first, "INVITE@0,500,1500,3500 CANCEL@4100 ACK@4100");
    assert_sent(harness, caller, "100@0 486@5000");
}

static void a_late_2xx_wins_and_cancels_the_next_server(void **state UNUSED)
{
    start(TWO_SERVERS, 0);
    place(harness, caller, "INVITE", 1);
    run_to(harness, 4100);
    answer(harness, second, "INVITE", 100);
    answer(harness, first, "INVITE", 200);
    answer(harness, second, "CANCEL", 200);
    answer(harness, second, "INVITE", 487);
    assert_drains(harness);
    assert_sent(harness, second, "INVITE@4000 CANCEL@4100 ACK@4100");
    assert_sent(harness, caller, "100@0 200@4100");
}

static void a_cancelled_call_does_not_fail_over(void **state UNUSED)
{
    start(TWO_SERVERS, 0);
    place(harness, caller, "INVITE", 1);
    send_from(harness, caller, request_text(caller, "CANCEL", 1, ""));
    assert_drains(harness);
    assert_sent(harness, second, "");
    assert_sent(harness, caller, "100@0 200@0 487@32000");
}

static void probes_mark_a_server_down_and_up(void **state UNUSED)
{
    start(TWO_SERVERS, 10);
    run_to(harness, 0);
    answer(harness, second, "OPTIONS", 200);
    run_to(harness, 4000);
    place(harness, caller, "INVITE", 1);
    answer(harness, second, "INVITE", 200);
    run_to(harness, 6000);
    answer(harness, first, "OPTIONS", 404);
    place(harness, caller, "INVITE", 2);
    assert_sent(harness, first, "OPTIONS@0,500,1500,3500,4500,5000,5500,6000 INVITE@6000");
}

static void a_probe_that_gets_503_marks_a_server_down(void **state UNUSED)
{
    start(TWO_SERVERS, 10);
    run_to(harness, 0);
    answer(harness, first, "OPTIONS", 503);
    answer(harness, second, "OPTIONS", 200);
    place(harness, caller, "INVITE", 1);
    assert_sent(harness, first, "OPTIONS@0");
    assert_sent(harness, second, "OPTIONS@0 INVITE@0");
}

static void a_call_waits_for_the_name(void **state UNUSED)
{
    start(NAMED_SERVER, 0);
    place(harness, caller, "INVITE", 1);
    run_to(harness, 990);
    harness_resolve(harness, "pbx.example", "198.51.100.2");
    run_to(harness, 1000);
    answer(harness, first, "INVITE", 200);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 200@1000");
}

static void a_call_can_be_cancelled_while_it_waits(void **state UNUSED)
{
    start(NAMED_SERVER, 0);
    place(harness, caller, "INVITE", 1);
    send_from(harness, caller, request_text(caller, "CANCEL", 1, ""));
    run_to(harness, 990);
    harness_resolve(harness, "pbx.example", "198.51.100.2");
    assert_drains(harness);
    assert_sent(harness, first, "");
    assert_sent(harness, caller, "100@0 200@0 487@50");
}

static void a_name_that_fails_refuses_the_call_and_is_tried_again(void **state UNUSED)
{
    start(NAMED_SERVER, 0);
    place(harness, caller, "INVITE", 1);
    run_to(harness, 990);
    harness_resolve(harness, "pbx.example", NULL);
    run_to(harness, 6000);
    assert_sent(harness, caller, "100@0 503@1000");
    harness_resolve(harness, "pbx.example", "198.51.100.2");
    place(harness, caller, "INVITE", 2);
    assert_sent(harness, first, "INVITE@6000");
    assert_drains(harness);
}

static void an_address_outlasts_a_failure_but_not_a_new_one(void **state UNUSED)
{
    start(NAMED_SERVER, 0);
    harness_resolve(harness, "pbx.example", "198.51.100.2");
    run_to(harness, 60000);
    harness_resolve(harness, "pbx.example", NULL);
    place(harness, caller, "INVITE", 1);
    answer(harness, first, "INVITE", 200);
    run_to(harness, 120000);
    harness_resolve(harness, "pbx.example", "198.51.100.3");
    place(harness, caller, "INVITE", 2);
    answer(harness, second, "INVITE", 200);
    assert_drains(harness);
    assert_sent(harness, first, "INVITE@60000");
    assert_sent(harness, second, "INVITE@120000");
}

static void shutdown_frees_a_call_that_waits_for_a_name(void **state UNUSED)
{
    start(NAMED_SERVER, 0);
    place(harness, caller, "INVITE", 1);
    assert_int_equal(server_transactions(harness->server), 1);
    harness_restart(harness);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0");
}

static void a_late_2xx_is_relayed_even_after_a_failure(void **state UNUSED)
{
    start(TWO_SERVERS, 0);
    place(harness, caller, "INVITE", 1);
    run_to(harness, 4100);
    answer(harness, second, "INVITE", 486);
    run_to(harness, 5000);
    answer(harness, first, "INVITE", 200);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 486@4100 200@5000");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(a_timeout_leads_to_the_next_server),
        SERVER_TEST(a_503_leads_to_the_next_server_and_the_last_becomes_500),
        SERVER_TEST(a_server_that_has_responded_keeps_the_call),
        SERVER_TEST(two_silent_servers_give_408),
        SERVER_TEST(late_ringing_is_cancelled_and_not_relayed),
        SERVER_TEST(a_late_2xx_wins_and_cancels_the_next_server),
        SERVER_TEST(a_cancelled_call_does_not_fail_over),
        SERVER_TEST(probes_mark_a_server_down_and_up),
        SERVER_TEST(a_probe_that_gets_503_marks_a_server_down),
        SERVER_TEST(a_call_waits_for_the_name),
        SERVER_TEST(a_call_can_be_cancelled_while_it_waits),
        SERVER_TEST(a_name_that_fails_refuses_the_call_and_is_tried_again),
        SERVER_TEST(an_address_outlasts_a_failure_but_not_a_new_one),
        SERVER_TEST(shutdown_frees_a_call_that_waits_for_a_name),
        SERVER_TEST(a_late_2xx_is_relayed_even_after_a_failure),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

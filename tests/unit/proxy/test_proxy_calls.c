/* Calls between phones as time passes: RFC 3261 section 16, RFC 6026 and RFC 4320. */
#include "support_call.h"

static struct harness *harness;
static const struct flow *caller; /* on TCP, so that no response is repeated */
static const struct flow *first;
static const struct flow *second;

static void start(const char *settings, enum transport transport)
{
    harness = harness_start(settings);
    caller = peer(TRANSPORT_TCP, 1);
    first = registered(harness, transport, 2);
}

static void start_forked(void)
{
    start("", TRANSPORT_UDP);
    second = registered(harness, TRANSPORT_UDP, 3);
    place(harness, caller, "INVITE", 1);
}

static void place_large(void)
{
    send_from(
        harness, caller,
        signed_text(harness, caller, "INVITE", 1, printed("Subject: %s\r\n", repeated("x", 1300))));
}

static void a_call_is_set_up_and_ended(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    place(harness, caller, "INVITE", 1);
    answer(harness, first, "INVITE", 100);
    answer(harness, first, "INVITE", 180);
    run_to(harness, 9000);
    answer(harness, first, "INVITE", 200);
    run_to(harness, 9500);
    answer(harness, first, "INVITE", 200);
    send_from(harness, caller, dialog_text(last_sent(harness, caller, "200"), "ACK"));
    run_to(harness, 60000);
    send_from(harness, caller, dialog_text(last_sent(harness, caller, "200"), "BYE"));
    answer(harness, first, "BYE", 200);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 180@0 200@9000,9500,60000");
    assert_sent(harness, first, "INVITE@0 ACK@9500 BYE@60000");
}

static void an_answered_invite_is_let_go_and_its_2xx_still_repeated(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    slice text = signed_text(harness, caller, "INVITE", 1, "");
    struct message *invite =
        message_new(caller, sipauth_text(printed("\r\n%.*spadding", (int)text.len, text.ptr)));
    server_receiver(harness->server).receive(harness->server, &invite, 1);
    assert_true(invite->references > 1);
    answer(harness, first, "INVITE", 200);
    assert_int_equal(invite->references, 1);
    message_release(invite);

    const struct sent *accepted = last_sent(harness, caller, "200");
    assert_true(server_reconfigure(harness->server));
    answer(harness, first, "INVITE", 200);
    assert_ptr_not_equal(last_sent(harness, caller, "200"), accepted);
    assert_true(slice_equal(last_sent(harness, caller, "200")->text, accepted->text));
    assert_drains(harness);
}

static _Thread_local volatile size_t allocation_max = SIZE_MAX;

/* The linker sends the daemon's calls of malloc() to the second of these. */
void *__real_malloc(size_t size);
void *__wrap_malloc(size_t size)
{
    return size <= allocation_max ? __real_malloc(size) : NULL;
}

static void a_late_2xx_is_dropped_while_there_is_no_memory_for_its_invite(void **state UNUSED)
{
    start("", TRANSPORT_TCP);
    place_large(); /* too large for a spare block */
    /* The last one is dropped too, so that the transaction ends after a failure. */
    for (uint64_t time = 0; time <= 1500; time += 500) {
        run_to(harness, time);
        if (time == 500 || time == 1500)
            allocation_max = sizeof(struct message) + 1400;
        answer(harness, first, "INVITE", 200);
        allocation_max = SIZE_MAX;
    }
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 200@0,1000");
    assert_sent(harness, first, "INVITE@0");
}

static void late_long_timers_lose_no_retransmission(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    harness->clock.grain = 100;
    run_to(harness, 1);
    place(harness, caller, "INVITE", 1);
    assert_drains(harness);
    assert_sent(harness, caller, "100@1 408@32100");
    assert_sent(harness, first, "INVITE@1,501,1501,3501,7501,15600,31600");
}

static void a_silent_phone_gives_408(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    place(harness, caller, "INVITE", 1);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 408@32000");
    assert_sent(harness, first, TIMER_A_SCHEDULE);
}

static void a_non_invite_times_out_in_silence(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    place(harness, caller, "MESSAGE", 1);
    assert_drains(harness);
    assert_sent(harness, caller, "100@3500");
    assert_sent(harness, first, "MESSAGE" TIMER_E_TIMES);
}

static void a_non_invite_gets_no_other_provisional_and_no_408(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    place(harness, caller, "MESSAGE", 1);
    answer(harness, first, "MESSAGE", 183);
    answer(harness, first, "MESSAGE", 408);
    assert_drains(harness);
    assert_false(has_text(sipauth_text(timeline(harness, caller)), "183@"));
    assert_false(has_text(sipauth_text(timeline(harness, caller)), "408@"));
}

static void a_response_after_the_timeout_is_not_relayed(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    place(harness, caller, "MESSAGE", 1);
    run_to(harness, 32001);
    answer(harness, first, "MESSAGE", 200);
    assert_drains(harness);
    assert_sent(harness, caller, "100@3500");
}

static void ringing_is_cancelled_after_three_minutes(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    place(harness, caller, "INVITE", 1);
    answer(harness, first, "INVITE", 180);
    run_to(harness, 181000);
    answer(harness, first, "CANCEL", 200);
    answer(harness, first, "INVITE", 487);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 180@0 487@181000");
    assert_sent(harness, first, "INVITE@0 CANCEL@181000 ACK@181000");
}

static void a_phone_that_dies_while_ringing_gives_408(void **state UNUSED)
{
    start("", TRANSPORT_TCP);
    place(harness, caller, "INVITE", 1);
    answer(harness, first, "INVITE", 180);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 180@0 408@213000");
}

static void an_early_cancel_waits_for_the_phone(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    place(harness, caller, "INVITE", 1);
    send_from(harness, caller, request_text(caller, "CANCEL", 1, ""));
    run_to(harness, 600);
    answer(harness, first, "INVITE", 100);
    answer(harness, first, "INVITE", 487);
    answer(harness, first, "CANCEL", 200);
    send_from(harness, caller, request_text(caller, "ACK", 1, ""));
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 200@0 487@600");
    assert_sent(harness, first, "INVITE@0,500 CANCEL@600 ACK@600");
}

static void a_2xx_that_crosses_a_cancel_is_relayed(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    place(harness, caller, "INVITE", 1);
    answer(harness, first, "INVITE", 180);
    send_from(harness, caller, request_text(caller, "CANCEL", 1, ""));
    run_to(harness, 100);
    answer(harness, first, "INVITE", 200);
    answer(harness, first, "CANCEL", 200);
    send_from(harness, caller, dialog_text(last_sent(harness, caller, "200"), "ACK"));
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 180@0 200@0,100");
    assert_sent(harness, first, "INVITE@0 CANCEL@0 ACK@100");
}

static void every_branchs_2xx_is_relayed(void **state UNUSED)
{
    start_forked();
    answer(harness, second, "INVITE", 180);
    run_to(harness, 100);
    answer(harness, first, "INVITE", 200);
    run_to(harness, 200);
    answer(harness, second, "INVITE", 200);
    answer(harness, second, "CANCEL", 200);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 180@0 200@100,200");
    assert_sent(harness, second, "INVITE@0 CANCEL@100");
    assert_text(last_sent(harness, caller, "200")->sip.to.tag, "callee3");
}

static void a_failure_waits_for_a_silent_branch_and_beats_it(void **state UNUSED)
{
    start_forked();
    answer(harness, first, "INVITE", 486);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 486@32000");
    assert_sent(harness, first, "INVITE@0 ACK@0");
    assert_sent(harness, second, TIMER_A_SCHEDULE);
}

static void a_6xx_cancels_the_rest_and_wins(void **state UNUSED)
{
    start_forked();
    answer(harness, second, "INVITE", 100);
    answer(harness, first, "INVITE", 603);
    run_to(harness, 100);
    answer(harness, second, "CANCEL", 200);
    answer(harness, second, "INVITE", 487);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 603@100");
    assert_sent(harness, second, "INVITE@0 CANCEL@0 ACK@100");
}

static void a_closed_connection_gives_480(void **state UNUSED)
{
    start("", TRANSPORT_TCP);
    place(harness, caller, "INVITE", 1);
    run_to(harness, 100);
    harness_close_flow(harness, first);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 480@100");
}

static void a_failed_send_gives_480(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    harness->send_fails[TRANSPORT_UDP] = true;
    place(harness, caller, "INVITE", 1);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 480@0");
}

static void a_large_request_falls_back_to_udp(void **state UNUSED)
{
    start("", TRANSPORT_UDP);
    place_large();
    const struct sent *tried = last_sent(harness, first, "INVITE");
    assert_int_equal(tried->flow.transport, TRANSPORT_TCP);
    run_to(harness, 100);
    harness_close_flow(harness, &tried->flow);
    run_to(harness, 700);
    assert_true(has_text(last_sent(harness, first, "INVITE")->text, "Via: SIP/2.0/UDP 192.0.2.1"));
    answer(harness, first, "INVITE", 200);
    assert_drains(harness);
    assert_sent(harness, first, "INVITE@0,100,600");
    assert_sent(harness, caller, "100@0 200@700");
}

static void full_memory_refuses_calls_but_not_bye(void **state UNUSED)
{
    start("limits = { transaction_memory = 1; };", TRANSPORT_UDP);
    place(harness, caller, "INVITE", 1);
    answer(harness, first, "INVITE", 200);
    const struct sent *accepted = last_sent(harness, caller, "200");
    for (unsigned call = 2; harness->sent[harness->sent_count - 1]->sip.status != 503; call++) {
        assert_in_range(call, 2, 1000);
        place(harness, caller, "INVITE", call);
    }
    send_from(harness, caller, dialog_text(accepted, "BYE"));
    answer(harness, first, "BYE", 200);
    assert_int_equal(last_sent(harness, caller, "200")->sip.method, SIP_BYE);
    assert_drains(harness);
    harness->sent_count = 0;
    place(harness, caller, "INVITE", 1001);
    assert_sent(harness, first, "INVITE@300000");
    assert_drains(harness);
}

static void shutdown_frees_calls_in_every_state(void **state UNUSED)
{
    static const unsigned STATUSES[] = {100, 180, 200, 486};

    start("", TRANSPORT_UDP);
    place(harness, caller, "INVITE", 1);
    answer(harness, first, "INVITE", 180);
    send_from(harness, caller, request_text(caller, "CANCEL", 1, ""));
    place(harness, caller, "INVITE", 2);
    place(harness, caller, "MESSAGE", 3);
    for (unsigned i = 0; i < COUNT_OF(STATUSES); i++) {
        place(harness, caller, "INVITE", 10 + i);
        answer(harness, first, "INVITE", STATUSES[i]);
        place(harness, caller, "MESSAGE", 20 + i);
        answer(harness, first, "MESSAGE", STATUSES[i]);
    }
    harness_deliver(harness, signed_text(harness, caller, "INVITE", 4, ""));
    assert_in_range(server_transactions(harness->server), 20, 30);
    harness_restart(harness);
    harness->sent_count = 0;
    assert_drains(harness);
    assert_int_equal(harness->sent_count, 0);
}

static void the_best_failure_is_chosen_in_either_order(void **state UNUSED)
{
    static const unsigned CASES[][3] = {
        {302, 404, 302}, {486, 500, 486}, {404, 484, 484}, {600, 302, 600}, {503, 503, 500}};

    for (size_t i = 0; i < 2 * COUNT_OF(CASES); i++) {
        start_forked();
        answer(harness, first, "INVITE", CASES[i / 2][i % 2]);
        answer(harness, second, "INVITE", CASES[i / 2][1 - i % 2]);
        assert_drains(harness);
        assert_sent(harness, caller, printed("100@0 %u@0", CASES[i / 2][2]));
        assert_int_equal(harness_release(NULL), 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(a_call_is_set_up_and_ended),
        SERVER_TEST(an_answered_invite_is_let_go_and_its_2xx_still_repeated),
        SERVER_TEST(a_late_2xx_is_dropped_while_there_is_no_memory_for_its_invite),
        SERVER_TEST(late_long_timers_lose_no_retransmission),
        SERVER_TEST(a_silent_phone_gives_408),
        SERVER_TEST(a_non_invite_times_out_in_silence),
        SERVER_TEST(a_non_invite_gets_no_other_provisional_and_no_408),
        SERVER_TEST(a_response_after_the_timeout_is_not_relayed),
        SERVER_TEST(ringing_is_cancelled_after_three_minutes),
        SERVER_TEST(a_phone_that_dies_while_ringing_gives_408),
        SERVER_TEST(an_early_cancel_waits_for_the_phone),
        SERVER_TEST(a_2xx_that_crosses_a_cancel_is_relayed),
        SERVER_TEST(every_branchs_2xx_is_relayed),
        SERVER_TEST(a_failure_waits_for_a_silent_branch_and_beats_it),
        SERVER_TEST(a_6xx_cancels_the_rest_and_wins),
        SERVER_TEST(a_closed_connection_gives_480),
        SERVER_TEST(a_failed_send_gives_480),
        SERVER_TEST(a_large_request_falls_back_to_udp),
        SERVER_TEST(full_memory_refuses_calls_but_not_bye),
        SERVER_TEST(shutdown_frees_calls_in_every_state),
        SERVER_TEST(the_best_failure_is_chosen_in_either_order),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

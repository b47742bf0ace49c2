/* Client transactions: RFC 3261 sections 9.1, 16.8 and 17.1, and RFC 6026 section 7.2. */
#include "support_txn.h"

#include "txn/client.h"

static struct bench *bench;
static struct client_txn *txn;
static const char *heard; /* by the listener */

static void on_response(void *context UNUSED, struct message *response)
{
    heard = printed("%s%u ", heard, response->sip.status);
}

static void on_ended(void *context UNUSED, enum client_end end)
{
    static const char *const NAMES[] = {[CLIENT_ANSWERED] = "answered",
                                        [CLIENT_TIMED_OUT] = "timeout",
                                        [CLIENT_TRANSPORT_FAILED] = "failed"};

    heard = printed("%s%s", heard, NAMES[end]);
}

static void start(enum transport transport, enum sip_method method)
{
    const char *name = method == SIP_INVITE ? "INVITE" : "BYE";
    struct branch_id id;

    bench = bench_start(transport);
    heard = "";
    struct writer branch = scratch_writer(64);
    branch_id_new(bench->layer, &id);
    write_branch(&branch, SLICE(""), &id);
    const char *request = printed(
        "%s sip:b@h SIP/2.0\r\nVia: SIP/2.0/%s 192.0.2.1;branch=%s\r\n"
        "Via: SIP/2.0/UDP a;branch=z9hG4bK1\r\nRoute: <sip:next;lr>\r\nFrom: <sip:a@h>;tag=1\r\n"
        "To: <sip:b@h>\r\nCall-ID: c\r\nCSeq: 7 %s\r\nContent-Length: 0\r\n\r\n",
        name, transport_name(transport), branch.data, name);
    txn = client_txn_start(bench->layer, bench->flow, method, &id, exact(request),
                           &(struct client_listener){on_response, on_ended, NULL});
    assert_non_null(txn);
}

static void receive_at(uint64_t time, const char *method, unsigned status)
{
    run_to(bench->harness, time);
    struct message *response = message_new(
        bench->flow, response_text(last_sent(bench->harness, bench->flow, method), status));
    assert_true(txn_receive_response(bench->layer, response));
    message_release(response);
}

/* Sections 9.1 and 17.1.1.3. */
static void check_follows_invite(const char *method, const char *to_tag)
{
    const struct sip_message *invite = &bench->harness->sent[0]->sip;
    const struct sip_message *request = &last_sent(bench->harness, bench->flow, method)->sip;

    assert_int_equal(element_count(request, SIP_VIA), 1);
    assert_slice(request->via.branch, invite->via.branch);
    assert_true(sip_uri_equal(&request->uri, &invite->uri));
    assert_slice(request->call_id, invite->call_id);
    assert_int_equal(request->cseq, invite->cseq);
    assert_text(sip_header_value(request, SIP_ROUTE), "<sip:next;lr>");
    assert_text(request->to.tag, to_tag);
}

static void timer_a_doubles_until_timer_b(void **state UNUSED)
{
    start(TRANSPORT_UDP, SIP_INVITE);
    assert_ends_at(bench, 32000);
    assert_sent(bench->harness, bench->flow, TIMER_A_SCHEDULE);
    assert_string_equal(heard, "timeout");
}

static void timer_e_stops_growing_at_t2_until_timer_f(void **state UNUSED)
{
    start(TRANSPORT_UDP, SIP_BYE);
    assert_ends_at(bench, 32000);
    assert_sent(bench->harness, bench->flow, "BYE" TIMER_E_TIMES);
    assert_string_equal(heard, "timeout");
}

static void tcp_has_timer_b_but_no_timer_a(void **state UNUSED)
{
    start(TRANSPORT_TCP, SIP_INVITE);
    assert_ends_at(bench, 32000);
    assert_sent(bench->harness, bench->flow, "INVITE@0");
    assert_string_equal(heard, "timeout");
}

static void tcp_has_timer_f_but_no_timer_e(void **state UNUSED)
{
    start(TRANSPORT_TCP, SIP_BYE);
    assert_ends_at(bench, 32000);
    assert_sent(bench->harness, bench->flow, "BYE@0");
    assert_string_equal(heard, "timeout");
}

static void a_provisional_sets_timer_e_to_t2_and_leaves_timer_f(void **state UNUSED)
{
    start(TRANSPORT_UDP, SIP_BYE);
    receive_at(100, "BYE", 100);
    assert_ends_at(bench, 32000);
    assert_sent(bench->harness, bench->flow, "BYE@0,500,4500,8500,12500,16500,20500,24500,28500");
    assert_string_equal(heard, "100 timeout");
}

static void timer_k_absorbs_later_responses(void **state UNUSED)
{
    start(TRANSPORT_UDP, SIP_BYE);
    receive_at(600, "BYE", 200);
    receive_at(700, "BYE", 200);
    receive_at(800, "BYE", 100);
    receive_at(900, "BYE", 500);
    assert_ends_at(bench, 5600);
    assert_sent(bench->harness, bench->flow, "BYE@0,500");
    assert_string_equal(heard, "200 answered");
}

static void timer_k_is_zero_on_tcp(void **state UNUSED)
{
    start(TRANSPORT_TCP, SIP_BYE);
    receive_at(600, "BYE", 200);
    assert_ends_at(bench, 600);
    assert_string_equal(heard, "200 answered");
}

static void each_copy_of_a_failure_is_acknowledged_until_timer_d(void **state UNUSED)
{
    start(TRANSPORT_UDP, SIP_INVITE);
    receive_at(600, "INVITE", 486);
    receive_at(700, "INVITE", 180);
    receive_at(32000, "INVITE", 486);
    assert_ends_at(bench, 32600);
    assert_sent(bench->harness, bench->flow, "INVITE@0,500 ACK@600,32000");
    assert_string_equal(heard, "486 answered");
    check_follows_invite("ACK", "callee2");
}

static void timer_d_is_zero_on_tcp(void **state UNUSED)
{
    start(TRANSPORT_TCP, SIP_INVITE);
    receive_at(600, "INVITE", 486);
    assert_ends_at(bench, 600);
    assert_sent(bench->harness, bench->flow, "INVITE@0 ACK@600");
    assert_string_equal(heard, "486 answered");
}

static void only_2xx_passes_until_timer_m(void **state UNUSED)
{
    for (enum transport transport = 0; transport < TRANSPORT_COUNT; transport++) {
        start(transport, SIP_INVITE);
        receive_at(100, "INVITE", 200);
        receive_at(200, "INVITE", 180);
        receive_at(300, "INVITE", 486);
        receive_at(32000, "INVITE", 200);
        assert_ends_at(bench, 32100);
        assert_sent(bench->harness, bench->flow, "INVITE@0");
        assert_string_equal(heard, "200 200 answered");
    }
}

static void timer_c_restarts_on_any_provisional_but_100(void **state UNUSED)
{
    start(TRANSPORT_UDP, SIP_INVITE);
    receive_at(100, "INVITE", 180);
    receive_at(60000, "INVITE", 183);
    receive_at(90000, "INVITE", 100);
    receive_at(241000, "CANCEL", 200);
    assert_ends_at(bench, 273000);
    assert_sent(bench->harness, bench->flow, "INVITE@0 CANCEL@241000");
    assert_string_equal(heard, "180 183 100 timeout");
}

static void cancel_waits_for_a_provisional(void **state UNUSED)
{
    start(TRANSPORT_UDP, SIP_INVITE);
    client_txn_cancel(txn);
    receive_at(600, "INVITE", 100);
    receive_at(1200, "CANCEL", 200);
    receive_at(1300, "INVITE", 487);
    assert_ends_at(bench, 33300);
    assert_sent(bench->harness, bench->flow, "INVITE@0,500 CANCEL@600,1100 ACK@1300");
    assert_string_equal(heard, "100 487 answered");
    check_follows_invite("CANCEL", NULL);
}

static void cancel_is_sent_once_and_ringing_does_not_prolong_it(void **state UNUSED)
{
    start(TRANSPORT_TCP, SIP_INVITE);
    receive_at(100, "INVITE", 180);
    client_txn_cancel(txn);
    client_txn_cancel(txn);
    receive_at(200, "CANCEL", 200);
    receive_at(20000, "INVITE", 180);
    assert_ends_at(bench, 32100);
    assert_sent(bench->harness, bench->flow, "INVITE@0 CANCEL@100");
    assert_string_equal(heard, "180 180 timeout");
}

static void a_final_response_makes_a_waiting_cancel_needless(void **state UNUSED)
{
    start(TRANSPORT_UDP, SIP_INVITE);
    client_txn_cancel(txn);
    receive_at(100, "INVITE", 200);
    receive_at(200, "INVITE", 180);
    assert_ends_at(bench, 32100);
    assert_sent(bench->harness, bench->flow, "INVITE@0");
    assert_string_equal(heard, "200 answered");
}

static void only_an_invite_is_cancelled(void **state UNUSED)
{
    start(TRANSPORT_TCP, SIP_BYE);
    receive_at(100, "BYE", 100);
    client_txn_cancel(txn);
    assert_ends_at(bench, 32000);
    assert_sent(bench->harness, bench->flow, "BYE@0");
}

static void an_abandoned_invite_is_not_repeated(void **state UNUSED)
{
    start(TRANSPORT_UDP, SIP_INVITE);
    run_to(bench->harness, 600);
    client_txn_abandon(txn);
    assert_ends_at(bench, 32000);
    assert_sent(bench->harness, bench->flow, "INVITE@0,500");
    assert_string_equal(heard, "timeout");
}

static void a_failed_retransmission_ends_it(void **state UNUSED)
{
    start(TRANSPORT_UDP, SIP_INVITE);
    bench->harness->send_fails[TRANSPORT_UDP] = true;
    assert_ends_at(bench, 500);
    assert_string_equal(heard, "failed");
}

static void a_closed_connection_fails_only_its_own_requests(void **state UNUSED)
{
    start(TRANSPORT_TCP, SIP_INVITE);
    txn_flow_closed(bench->layer, peer(TRANSPORT_TCP, 3));
    run_to(bench->harness, 100);
    txn_flow_closed(bench->layer, bench->flow);
    assert_string_equal(heard, "");
    assert_ends_at(bench, 100);
    assert_string_equal(heard, "failed");
}

static void a_response_may_still_come_after_a_ringing_connection_closes(void **state UNUSED)
{
    start(TRANSPORT_TCP, SIP_INVITE);
    receive_at(100, "INVITE", 180);
    txn_flow_closed(bench->layer, bench->flow);
    receive_at(200, "INVITE", 200);
    assert_ends_at(bench, 32200);
    assert_string_equal(heard, "180 200 answered");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TXN_TEST(timer_a_doubles_until_timer_b),
        TXN_TEST(timer_e_stops_growing_at_t2_until_timer_f),
        TXN_TEST(tcp_has_timer_b_but_no_timer_a),
        TXN_TEST(tcp_has_timer_f_but_no_timer_e),
        TXN_TEST(a_provisional_sets_timer_e_to_t2_and_leaves_timer_f),
        TXN_TEST(timer_k_absorbs_later_responses),
        TXN_TEST(timer_k_is_zero_on_tcp),
        TXN_TEST(each_copy_of_a_failure_is_acknowledged_until_timer_d),
        TXN_TEST(timer_d_is_zero_on_tcp),
        TXN_TEST(only_2xx_passes_until_timer_m),
        TXN_TEST(timer_c_restarts_on_any_provisional_but_100),
        TXN_TEST(cancel_waits_for_a_provisional),
        TXN_TEST(cancel_is_sent_once_and_ringing_does_not_prolong_it),
        TXN_TEST(a_final_response_makes_a_waiting_cancel_needless),
        TXN_TEST(only_an_invite_is_cancelled),
        TXN_TEST(an_abandoned_invite_is_not_repeated),
        TXN_TEST(a_failed_retransmission_ends_it),
        TXN_TEST(a_closed_connection_fails_only_its_own_requests),
        TXN_TEST(a_response_may_still_come_after_a_ringing_connection_closes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

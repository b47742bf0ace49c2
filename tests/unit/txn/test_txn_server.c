/* Server transactions: RFC 3261 sections 9.2 and 17.2, RFC 6026 section 7.1, and RFC 4320. */
#include "support_txn.h"

#include "txn/server.h"

static struct bench *bench;
static struct server_txn *txn;
static unsigned cancellations;

static void on_cancelled(void *context UNUSED, const struct sip_message *cancel UNUSED)
{
    cancellations++;
}

static void start(enum transport transport, const char *method)
{
    bench = bench_start(transport);
    cancellations = 0;
    struct message *request = message_new(bench->flow, request_text(bench->flow, method, 1, ""));
    assert_true(txn_receive_request(bench->layer, request));
    txn = server_txn_new(bench->layer, request);
    message_release(request);
    assert_non_null(txn);
    server_txn_proceed(txn, on_cancelled, NULL, 0);
}

static bool is_absorbed_at(uint64_t time, const char *method)
{
    run_to(bench->harness, time);
    struct message *request = message_new(bench->flow, request_text(bench->flow, method, 1, ""));
    bool is_new = txn_receive_request(bench->layer, request);
    message_release(request);
    return !is_new;
}

static void reply_at(uint64_t time, unsigned status)
{
    run_to(bench->harness, time);
    server_txn_reply(txn, &(struct sip_answer){.status = status});
}

static void relay_at(uint64_t time, unsigned status)
{
    struct message *request = message_new(bench->flow, request_text(bench->flow, "INVITE", 1, ""));
    char space[1024];
    struct writer response = WRITER_ON(space);

    write_response(&response, &request->sip, &(struct sip_source){0}, SLICE("callee"),
                   &(struct sip_answer){.status = status});
    message_release(request);
    run_to(bench->harness, time);
    server_txn_send(txn, status, writer_text(&response));
}

static void a_repeated_invite_gets_the_latest_provisional(void **state UNUSED)
{
    start(TRANSPORT_UDP, "INVITE");
    assert_true(is_absorbed_at(500, "INVITE"));
    reply_at(600, 180);
    assert_true(is_absorbed_at(1500, "INVITE"));
    server_txn_release(txn);
    assert_sent(bench->harness, bench->flow, "100@0,500 180@600,1500");
}

static void timer_g_stops_growing_at_t2_until_timer_h(void **state UNUSED)
{
    start(TRANSPORT_UDP, "INVITE");
    reply_at(0, 486);
    server_txn_release(txn);
    assert_ends_at(bench, 32000);
    assert_sent(bench->harness, bench->flow, "100@0 486" TIMER_E_TIMES);
}

static void tcp_has_timer_h_but_no_timer_g(void **state UNUSED)
{
    start(TRANSPORT_TCP, "INVITE");
    reply_at(100, 486);
    server_txn_release(txn);
    assert_ends_at(bench, 32100);
    assert_sent(bench->harness, bench->flow, "100@0 486@100");
}

static void an_ack_stops_timer_g_and_starts_timer_i(void **state UNUSED)
{
    start(TRANSPORT_UDP, "INVITE");
    reply_at(0, 486);
    server_txn_release(txn);
    assert_true(is_absorbed_at(200, "INVITE"));
    assert_true(is_absorbed_at(600, "ACK"));
    assert_true(is_absorbed_at(700, "INVITE"));
    assert_true(is_absorbed_at(5000, "ACK"));
    assert_ends_at(bench, 5600);
    assert_sent(bench->harness, bench->flow, "100@0 486@0,200,500");
}

static void timer_i_is_zero_on_tcp(void **state UNUSED)
{
    start(TRANSPORT_TCP, "INVITE");
    reply_at(0, 486);
    server_txn_release(txn);
    assert_true(is_absorbed_at(600, "ACK"));
    assert_ends_at(bench, 600);
}

static void an_early_ack_changes_nothing(void **state UNUSED)
{
    start(TRANSPORT_UDP, "INVITE");
    assert_true(is_absorbed_at(100, "ACK"));
    reply_at(200, 486);
    server_txn_release(txn);
    assert_true(is_absorbed_at(800, "ACK"));
    assert_ends_at(bench, 5800);
    assert_sent(bench->harness, bench->flow, "100@0 486@200,700");
}

static void an_accepted_invite_absorbs_copies_until_timer_l(void **state UNUSED)
{
    for (enum transport transport = 0; transport < TRANSPORT_COUNT; transport++) {
        start(transport, "INVITE");
        relay_at(100, 200);
        assert_true(is_absorbed_at(500, "INVITE"));
        relay_at(600, 200);
        relay_at(700, 486);
        relay_at(800, 180);
        reply_at(850, 500);
        server_txn_release(txn);
        assert_false(is_absorbed_at(900, "ACK"));
        assert_true(is_absorbed_at(32000, "INVITE"));
        assert_ends_at(bench, 32100);
        assert_sent(bench->harness, bench->flow, "100@0 200@100,600");
    }
}

static void cancel_reaches_the_owner_only_before_the_final_response(void **state UNUSED)
{
    start(TRANSPORT_TCP, "INVITE");
    assert_true(is_absorbed_at(100, "CANCEL"));
    reply_at(200, 487);
    server_txn_release(txn);
    assert_true(is_absorbed_at(300, "CANCEL"));
    assert_int_equal(cancellations, 1);
    assert_sent(bench->harness, bench->flow, "100@0 200@100 487@200 200@300");
}

static void a_non_invite_gets_100_only_when_timer_e_has_reached_t2(void **state UNUSED)
{
    start(TRANSPORT_UDP, "BYE");
    assert_true(is_absorbed_at(500, "BYE"));
    assert_true(is_absorbed_at(1500, "BYE"));
    assert_true(is_absorbed_at(7500, "BYE"));
    server_txn_release(txn);
    assert_sent(bench->harness, bench->flow, "100@3500,7500");
}

static void a_non_invite_gets_100_on_tcp_too(void **state UNUSED)
{
    start(TRANSPORT_TCP, "BYE");
    run_to(bench->harness, 10000);
    server_txn_release(txn);
    assert_sent(bench->harness, bench->flow, "100@3500");
}

static void the_first_final_response_is_repeated_until_timer_j(void **state UNUSED)
{
    start(TRANSPORT_UDP, "BYE");
    reply_at(100, 404);
    reply_at(200, 200);
    server_txn_release(txn);
    assert_true(is_absorbed_at(32000, "BYE"));
    assert_ends_at(bench, 32100);
    assert_sent(bench->harness, bench->flow, "404@100,32000");
}

static void timer_j_is_zero_on_tcp(void **state UNUSED)
{
    start(TRANSPORT_TCP, "BYE");
    reply_at(100, 200);
    server_txn_release(txn);
    assert_ends_at(bench, 100);
    assert_sent(bench->harness, bench->flow, "200@100");
}

static void a_transport_error_does_not_end_it(void **state UNUSED)
{
    start(TRANSPORT_UDP, "INVITE");
    bench->harness->send_fails[TRANSPORT_UDP] = true;
    reply_at(0, 486);
    server_txn_release(txn);
    run_to(bench->harness, 600);
    bench->harness->send_fails[TRANSPORT_UDP] = false;
    assert_true(is_absorbed_at(1600, "ACK"));
    assert_ends_at(bench, 6600);
    assert_sent(bench->harness, bench->flow, "100@0 486@1500");
}

static void a_kept_response_counts_against_its_share(void **state UNUSED)
{
    enum { SHARE = 5 };
    static char response[BENCH_MEMORY / 2];
    const struct txn_quota own = {.share = SHARE};
    const struct txn_quota other = {.share = 0};

    bench = bench_start(TRANSPORT_UDP);
    struct message *request = message_new(bench->flow, request_text(bench->flow, "INVITE", 1, ""));
    txn = server_txn_new(bench->layer, request);
    message_release(request);
    server_txn_proceed(txn, on_cancelled, NULL, SHARE);
    assert_true(txn_has_room(bench->layer, &own));
    bench->harness->send_fails[TRANSPORT_UDP] = true;
    server_txn_send(txn, 180, (slice){response, sizeof(response)});
    assert_false(txn_has_room(bench->layer, &own));
    assert_true(txn_has_room(bench->layer, &other));
    server_txn_release(txn);
    assert_ends_at(bench, 32000);
    assert_true(txn_has_room(bench->layer, &own));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TXN_TEST(a_repeated_invite_gets_the_latest_provisional),
        TXN_TEST(timer_g_stops_growing_at_t2_until_timer_h),
        TXN_TEST(tcp_has_timer_h_but_no_timer_g),
        TXN_TEST(an_ack_stops_timer_g_and_starts_timer_i),
        TXN_TEST(timer_i_is_zero_on_tcp),
        TXN_TEST(an_early_ack_changes_nothing),
        TXN_TEST(an_accepted_invite_absorbs_copies_until_timer_l),
        TXN_TEST(cancel_reaches_the_owner_only_before_the_final_response),
        TXN_TEST(a_non_invite_gets_100_only_when_timer_e_has_reached_t2),
        TXN_TEST(a_non_invite_gets_100_on_tcp_too),
        TXN_TEST(the_first_final_response_is_repeated_until_timer_j),
        TXN_TEST(timer_j_is_zero_on_tcp),
        TXN_TEST(a_transport_error_does_not_end_it),
        TXN_TEST(a_kept_response_counts_against_its_share),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

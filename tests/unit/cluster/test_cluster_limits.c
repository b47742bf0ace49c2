/*
 * The limits in docs/reference/limits.md, on a node with a redis-server of its own. No reply is
 * read while the event loop stands still, and on the fake clock no command times out.
 */
#include "support_call.h"
#include "support_limits.h"
#include "support_redis.h"

#include <unistd.h>

#include "base/container.h"
#include "cluster/forward.h"
#include "store/redis/session.h"

#define CLUSTER_TEST(function) cmocka_unit_test_setup_teardown(function, start, stop)

enum { HELLO_INTERVAL_MS = 250 };

static pid_t redis;
static unsigned redis_port;
static struct harness *harness;
static redisContext *session;
static redisContext *subscriber;
static struct bus *bus;
static struct forwarder *forwarder;
static struct clock forwarder_clock;

static redisContext *open_session(void)
{
    struct error error;
    redisContext *opened = session_open(&harness->config->cluster, &error);

    expect(opened != NULL, "%s", error.text);
    assert_true(session_set_timeout(opened, 20));
    return opened;
}

static int start(void **state UNUSED)
{
    redis = redis_start(&redis_port);
    harness =
        harness_start(printed("cluster = { redis = \"redis://127.0.0.1:%u\"; };", redis_port));
    /* Redis judges the age of a nonce by its own clock. */
    harness->clock.unix_base = (uint32_t)time(NULL);
    session = open_session();
    bus = bus_new(&harness->clock, store_pubsub(harness->store));
    assert_non_null(bus);
    return 0;
}

static int stop(void **state)
{
    forwarder_free(forwarder);
    redisFree(subscriber);
    redisFree(session);
    forwarder = NULL;
    subscriber = session = NULL;
    int result = harness_release(state);
    bus_free(bus);
    child_kill(&redis);
    return result;
}

/* Runs a script that returns a number. */
static uint64_t lua(const char *script)
{
    struct error error;
    redisReply *reply =
        session_ask(session, WORDS(SLICE("EVAL"), sipauth_text(script), SLICE("0")), &error);

    expect(reply != NULL, "%s", error.text);
    uint64_t number = redis_number(reply);
    freeReplyObject(reply);
    return number;
}

/* A request to the store that changes nothing. */
struct errand {
    struct store_request request;
    char user[8];
};

static struct {
    size_t waiting;
    size_t refused;
    bool are_repeated; /* each that is done takes the place that it has left */
} errands;

static void ask_store(struct errand *errand)
{
    const struct aor aor = {SLICE(HARNESS_REALM), sipauth_text(errand->user), HARNESS_EPOCH};

    errands.waiting++;
    store_bindings(harness->store, &aor, &errand->request);
}

static bool leave_alone(struct store_request *request UNUSED, slice bindings UNUSED,
                        struct writer *replacement UNUSED)
{
    return false;
}

static void on_done(struct store_request *request, enum store_result result, slice bindings UNUSED)
{
    errands.waiting--;
    errands.refused += result != STORE_DONE;
    if (errands.are_repeated && result == STORE_DONE)
        ask_store(CONTAINER_OF(request, struct errand, request));
}

/* Changes of one address go to Redis one by one, and so do not crowd the connection. */
static void send_errands(size_t count, bool are_changes)
{
    enum { ADDRESSES = 128 };
    struct errand *all = scratch(count * sizeof(*all));

    for (size_t i = 0; i < count; i++) {
        all[i].request = (struct store_request){are_changes ? leave_alone : NULL, on_done};
        write_number(&WRITER_ON(all[i].user), i % ADDRESSES);
        ask_store(&all[i]);
    }
}

/* Replies keep their order, so all that was sent before has had its reply after this. */
static void catch_up(void)
{
    errands.are_repeated = false;
    run_until(harness, errands.waiting == 0);
    errands.refused = 0;
    send_errands(1, false);
    run_until(harness, errands.waiting == 0);
    assert_int_equal(errands.refused, 0);
}

static const struct sent *await_answer(slice request)
{
    size_t before = harness->sent_count;

    harness_deliver(harness, request);
    run_until(harness, harness->sent_count > before);
    assert_int_equal(harness->sent_count, before + 1);
    return harness->sent[--harness->sent_count];
}

static slice registration(unsigned call)
{
    return signed_text(harness, peer(TRANSPORT_TCP, 1), "REGISTER", call, "");
}

static void assert_unavailable(const struct sent *sent)
{
    assert_int_equal(sent->sip.status, 503);
    assert_true(has_text(sent->text, "\r\nRetry-After: "));
}

static void assert_recovers(void)
{
    catch_up();
    assert_int_equal(await_answer(registration(0))->sip.status, 200);
}

static void at_most_4096_requests_wait_for_their_nonce(void **state UNUSED)
{
    enum { LIMIT = 4096, EXCESS = 200 };
    const struct flow *phone = peer(TRANSPORT_TCP, 1);
    const size_t idle = heap_in_use();
    size_t full = 0;

    for (unsigned call = 1; call <= LIMIT + EXCESS; call++) {
        const struct scratch_item *mark = scratch_mark();

        harness_deliver(harness, signed_text(harness, phone, "MESSAGE", call, ""));
        assert_int_equal(harness->sent_count, call > LIMIT);
        if (call > LIMIT)
            assert_unavailable(harness->sent[--harness->sent_count]);
        scratch_release_to(mark);
        if (call == LIMIT + 1)
            full = heap_in_use();
    }
    assert_in_range(full, 0, idle + (size_t)32 * MIB);
    assert_in_range(heap_in_use(), 0, full + (size_t)16 * KIB);

    /* Those that waited are let in, and find that alice has no phone. */
    run_until(harness, harness->sent_count == LIMIT);
    for (size_t i = 0; i < LIMIT; i++)
        assert_int_equal(harness->sent[i]->sip.status, 480);
    assert_recovers();
}

static void at_most_8192_changes_of_bindings_wait(void **state UNUSED)
{
    enum { LIMIT = 8192 };
    const slice request = registration(1);
    const size_t idle = heap_in_use();

    send_errands(LIMIT, true);
    assert_int_equal(errands.waiting, LIMIT);
    send_errands((size_t)2 * LIMIT, true);
    assert_int_equal(errands.waiting, LIMIT);
    assert_in_range(heap_in_use(), 0, idle + (size_t)8 * MIB);

    /* The queue stays full while the request has its nonce checked. */
    errands.are_repeated = true;
    assert_unavailable(await_answer(request));
    assert_int_equal(errands.waiting, LIMIT);
    assert_int_equal(lua("return #redis.call('KEYS', '" KEY("bindings:*") "')"), 0);
    assert_recovers();
}

static void messages_are_dropped_past_8192_commands_and_requests_past_16384(void **state UNUSED)
{
    enum { LIMIT = 16384 };
    const slice request = registration(1);

    send_errands(LIMIT / 2, false);
    assert_true(bus_send(bus, 1, SLICE("text"), false));
    assert_false(bus_send(bus, 1, SLICE("text"), false));
    send_errands(LIMIT, false);
    assert_int_equal(errands.waiting, LIMIT - 1);
    harness_deliver(harness, request);
    assert_int_equal(harness->sent_count, 1);
    assert_unavailable(harness->sent[0]);
    assert_recovers();
    assert_true(bus_send(bus, 1, SLICE("text"), false));
}

static bool count_sent(void *count, const struct flow *flow UNUSED, slice bytes UNUSED)
{
    ++*(size_t *)count;
    return true;
}

static void start_forwarder(size_t *sent_count)
{
    forwarder_clock = (struct clock){0};
    forwarder = forwarder_new(&forwarder_clock, random_fixed,
                              &(struct sender){.send = count_sent, .context = sent_count}, bus);
    assert_non_null(forwarder);
}

/* The other nodes have the ids 2, 4 and so on, which no real one has. Each listens on its channel.
 */
static void subscribe_nodes(uint32_t count)
{
    struct error error;

    subscriber = open_session();
    for (uint32_t i = 1; i <= count; i++) {
        const slice channel = sipauth_text(printed(KEY("news:0:%u"), 2 * i));

        expect(session_run(subscriber, WORDS(SLICE("SUBSCRIBE"), channel), &error), "%s",
               error.text);
    }
}

#define NODES "'" KEY("nodes") "'"

/* So many others say hello, and then our node does. Returns how many nodes it counts as alive. */
static uint32_t alive_among(uint32_t others)
{
    lua(printed("local time = redis.call('TIME') "
                "redis.call('DEL', " NODES ") "
                "for i = 1, %u do "
                "  redis.call('ZADD', " NODES ", time[1] * 1000 + time[2] / 1000 - 2, 2 * i) "
                "end return 0",
                others));
    clock_advance(&harness->clock, HELLO_INTERVAL_MS);
    catch_up();
    /* A node that misses itself in a list that has room connects again, at once. */
    clock_advance(&harness->clock, 0);
    assert_false(store_is_failing(harness->store));
    uint32_t alive = bus_reaches(bus, store_node(harness->store));
    for (uint32_t i = 1; i <= others; i++)
        alive += bus_reaches(bus, 2 * i);
    return alive;
}

static void nodes_past_64_count_as_dead(void **state UNUSED)
{
    enum { LIMIT = 64, MANY = 200 };
    size_t sent_count = 0;
    uint32_t reachable = 0;

    subscribe_nodes(MANY);
    /* Redis forgets a node after three real seconds, so a round may have to be repeated. */
    run_until(harness, alive_among(LIMIT - 1) == LIMIT);
    run_until(harness, alive_among(LIMIT) == LIMIT);
    run_until(harness, alive_among(MANY) == LIMIT);

    start_forwarder(&sent_count);
    const struct sender sender = forwarder_sender(forwarder);
    for (uint32_t i = 1; i <= MANY; i++)
        reachable += sender.is_usable(sender.context,
                                      &(struct flow){.transport = TRANSPORT_TCP, .node = 2 * i});
    assert_int_equal(reachable, LIMIT);
    assert_recovers();
}

#define HEADERS                                                                                    \
    "v:SIP/2.0/UDP a;branch=z9hG4bK00000000\r\nf:<sip:a>;tag=1\r\nt:<sip:b>\r\ni:c\r\n"            \
    "CSeq:1 BYE\r\n\r\n"

static slice with_branch(char *text, uint32_t number)
{
    char *digits = strstr(text, "z9hG4bK") + strlen("z9hG4bK");

    write_hex(&(struct writer){.data = digits, .capacity = 8}, &number, sizeof(number));
    return sipauth_text(text);
}

static void forward_request(uint32_t number)
{
    static char text[] = "BYE sip:b SIP/2.0\r\n" HEADERS;
    struct flow flow = harness->flow;

    flow.node = store_node(harness->store);
    forwarder_send_for(forwarder, 2, &flow, with_branch(text, number));
}

static bool is_response_returned(uint32_t number)
{
    static char text[] = "SIP/2.0 200 OK\r\n" HEADERS;
    struct message *response = message_new(&harness->flow, with_branch(text, number));
    bool is_returned = forwarder_return(forwarder, response);

    message_release(response);
    return is_returned;
}

static void responses_to_the_oldest_of_65536_forwarded_requests_are_dropped(void **state UNUSED)
{
    enum { LIMIT = 65536 };
    size_t sent_count = 0;

    start_forwarder(&sent_count);
    assert_fixed_table(&(struct fixed_table){LIMIT, &forwarder_clock, forward_request,
                                             is_response_returned, 100, true});
    assert_in_range(sent_count, 3 * LIMIT, 4 * LIMIT);
}

static void a_forwarded_request_is_remembered_for_four_minutes(void **state UNUSED)
{
    size_t sent_count = 0;

    start_forwarder(&sent_count);
    forward_request(1);
    forward_request(2);
    clock_advance(&forwarder_clock, 4 * 60 * 1000 - 1);
    assert_true(is_response_returned(1));
    clock_advance(&forwarder_clock, 1);
    assert_false(is_response_returned(2));
}

static void count_messages(void *count, uint32_t sender UNUSED, uint32_t age UNUSED, slice message)
{
    ++((size_t *)count)[slice_equal(message, SLICE("new"))];
}

#define GUESSES "'" KEY("guesses") "'"

static void the_last_20000_guesses_are_kept_for_two_days(void **state UNUSED)
{
    enum { LIMIT = 20000, NEW = 100, TWO_DAYS_S = 2 * 86400 };
    static size_t replayed[2];

    assert_true(bus_send(bus, 0, SLICE("old"), true));
    catch_up();
    lua("local old = redis.call('LINDEX', " GUESSES ", 0) "
        "for i = 2, 19990 do redis.call('RPUSH', " GUESSES ", old) end "
        "return redis.call('EXPIRE', " GUESSES ", 3600)");
    for (int i = 0; i < NEW; i++)
        assert_true(bus_send(bus, 0, SLICE("new"), true));
    catch_up();
    assert_in_range(lua("return redis.call('TTL', " GUESSES ")"), TWO_DAYS_S - 600, TWO_DAYS_S);

    /* As a node does when it starts. */
    bus_listen(bus, count_messages, replayed);
    assert_int_equal(replayed[0], LIMIT - NEW);
    assert_int_equal(replayed[1], NEW);
}

#define COMMITS "'" KEY("commits") "'"

static void the_last_10000_transactions_on_accounts_are_kept(void **state UNUSED)
{
    lua("for i = 1, 10100 do redis.call('ZADD', " COMMITS ", -i, i) end return 0");
    harness_add_accounts(harness, (const char *[]){"bob"}, 1);
    assert_int_equal(lua("return redis.call('ZCARD', " COMMITS ")"), 10000);
    /* Those that added alice and bob. */
    assert_int_equal(lua("return redis.call('ZCOUNT', " COMMITS ", 1, '+inf')"), 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CLUSTER_TEST(nodes_past_64_count_as_dead),
        CLUSTER_TEST(at_most_4096_requests_wait_for_their_nonce),
        CLUSTER_TEST(at_most_8192_changes_of_bindings_wait),
        CLUSTER_TEST(messages_are_dropped_past_8192_commands_and_requests_past_16384),
        CLUSTER_TEST(responses_to_the_oldest_of_65536_forwarded_requests_are_dropped),
        CLUSTER_TEST(a_forwarded_request_is_remembered_for_four_minutes),
        CLUSTER_TEST(the_last_20000_guesses_are_kept_for_two_days),
        CLUSTER_TEST(the_last_10000_transactions_on_accounts_are_kept),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

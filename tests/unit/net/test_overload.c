/* What a UDP socket hands on when it is offered more than it reads, on the fake clock. */
#include "support.h"

#include <event2/event.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "net/udp.h"

enum kind { FIRST, ANSWER, SHOUTED_ANSWER, CALL, KNOWN_FIRST, KINDS };

static const char *const TEXTS[KINDS] = {
    "REGISTER sip:a SIP/2.0\r\n\r\n",
    "REGISTER sip:a SIP/2.0\r\nauthorization: Digest\r\n\r\n",
    "REGISTER sip:a SIP/2.0\r\nAUTHORIZATION: Digest\r\n\r\n",
    "INVITE sip:a SIP/2.0\r\n\r\n",
    "REGISTER sip:known SIP/2.0\r\n\r\n",
};

static struct rig {
    struct clock clock;
    struct event_base *events;
    struct receiver receiver;
    struct udp_socket *udp;
    int sender;
    int known_sender;
    size_t received[KINDS];
} rig;

static void count_kinds(void *context UNUSED, struct message *const *messages, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        for (enum kind kind = 0; kind < KINDS; kind++)
            rig.received[kind] += slice_equal(messages[i]->sip.text, sipauth_text(TEXTS[kind]));
    }
}

static bool knows(void *context UNUSED, const struct flow *flow)
{
    union socket_address known;

    assert_int_equal(getsockname(rig.known_sender, &known.any, &(socklen_t){sizeof(known)}), 0);
    return flow->peer.port == address_from_socket(&known).port;
}

/* Its buffer, which Linux doubles, holds about 500 of these datagrams. */
static int open_rig(void **state UNUSED)
{
    union socket_address bound;
    struct address address;
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0);

    rig = (struct rig){.events = event_base_new(),
                       .receiver = {.receive = count_kinds, .knows = knows},
                       .known_sender = socket(AF_INET, SOCK_DGRAM, 0),
                       .sender = socket(AF_INET, SOCK_DGRAM, 0)};
    assert_true(address_parse_ip(SLICE("127.0.0.1"), &address));
    socklen_t size = address_to_socket(&address, &bound);
    assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){200 * 1024}, sizeof(int)), 0);
    assert_int_equal(bind(fd, &bound.any, size), 0);
    assert_int_equal(getsockname(fd, &bound.any, &size), 0);
    assert_int_equal(connect(rig.sender, &bound.any, size), 0);
    assert_int_equal(connect(rig.known_sender, &bound.any, size), 0);
    address = address_from_socket(&bound);
    rig.udp = udp_new(rig.events, &rig.clock, fd, &address, 1300, &rig.receiver);
    assert_non_null(rig.udp);
    return 0;
}

static int close_rig(void **state UNUSED)
{
    udp_free(rig.udp);
    event_base_free(rig.events);
    return close(rig.sender) | close(rig.known_sender);
}

static void offer(enum kind kind, size_t count)
{
    int fd = kind == KNOWN_FIRST ? rig.known_sender : rig.sender;

    for (size_t i = 0; i < count; i++)
        assert_true(send(fd, TEXTS[kind], strlen(TEXTS[kind]), 0) > 0);
}

static void read_batches(size_t count, uint64_t milliseconds_each)
{
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(event_base_loop(rig.events, EVLOOP_ONCE | EVLOOP_NONBLOCK), 0);
        clock_advance(&rig.clock, milliseconds_each);
    }
}

/* Offers twice what is read. Returns after the socket has long been full, with nothing counted. */
static void overload(enum kind kind)
{
    for (int i = 0; i < 40; i++) {
        offer(kind, 2 * (size_t)RECEIVE_BATCH_MAX);
        read_batches(1, 10);
    }
    memset(rig.received, 0, sizeof(rig.received));
}

static void overload_drops_only_unchallenged_registers(void **state UNUSED)
{
    overload(FIRST);
    /* Linux gives back room a quarter of the buffer at a time, so it takes a few batches. */
    read_batches(2, 1);
    assert_int_equal(rig.received[FIRST], 2 * 8);
    for (int i = 0; i < 20; i++) {
        offer(ANSWER, 12);
        offer(CALL, 12);
        offer(FIRST, 24);
        read_batches(1, 1);
    }
    read_batches(20, 1);
    assert_int_equal(rig.received[ANSWER], 20 * 12);
    assert_int_equal(rig.received[CALL], 20 * 12);
}

static void nothing_is_dropped_once_it_has_caught_up(void **state UNUSED)
{
    overload(FIRST);
    read_batches(20, 1);
    rig.received[FIRST] = 0;
    offer(FIRST, 300);
    read_batches(20, 50);
    assert_int_equal(rig.received[FIRST], 300);
}

static void flood_of_something_else_leaves_room_for_registers(void **state UNUSED)
{
    overload(CALL);
    for (int i = 0; i < 20; i++) {
        read_batches(3, 1);
        offer(FIRST, 8);
        offer(CALL, 4 * (size_t)RECEIVE_BATCH_MAX);
    }
    read_batches(20, 1);
    assert_int_equal(rig.received[FIRST], 20 * 8);
}

static void junk_crowds_out_neither_known_sources_nor_answers(void **state UNUSED)
{
    overload(FIRST);
    for (int i = 0; i < 20; i++) {
        read_batches(3, 1);
        offer(FIRST, 32);
        offer(KNOWN_FIRST, 8);
        offer(SHOUTED_ANSWER, 16);
        offer(FIRST, 4 * (size_t)RECEIVE_BATCH_MAX);
    }
    read_batches(20, 1);
    assert_int_equal(rig.received[KNOWN_FIRST], 20 * 8);
    assert_int_equal(rig.received[SHOUTED_ANSWER], 20 * 16);
}

static void long_queue_that_loses_nothing_is_served_whole(void **state UNUSED)
{
    offer(FIRST, 5 * (size_t)RECEIVE_BATCH_MAX);
    for (int i = 0; i < 40; i++) {
        read_batches(1, 10);
        offer(FIRST, RECEIVE_BATCH_MAX);
    }
    assert_int_equal(rig.received[FIRST], 40 * RECEIVE_BATCH_MAX);
}

static void short_burst_is_served_as_far_as_it_fits(void **state UNUSED)
{
    /* A full batch that empties the socket is not the start of being behind. */
    offer(CALL, RECEIVE_BATCH_MAX);
    read_batches(1, 1000);
    for (int i = 0; i < 5; i++) {
        offer(FIRST, 600);
        read_batches(1, 10);
    }
    assert_int_equal(rig.received[FIRST], 5 * RECEIVE_BATCH_MAX);
}

/* Reads one batch, and returns what that logged. */
static slice read_logged_batch(uint64_t milliseconds)
{
    int errors = dup(STDERR_FILENO);
    int log = memfd_create("log", 0);

    log_configure(LEVEL_WARNING, false);
    assert_int_equal(dup2(log, STDERR_FILENO), STDERR_FILENO);
    read_batches(1, milliseconds);
    assert_int_equal(dup2(errors, STDERR_FILENO), STDERR_FILENO);
    log_configure(LEVEL_ERROR, false);
    slice text = file_read(printed("/proc/self/fd/%d", log));
    close(log);
    close(errors);
    return text;
}

static void drops_are_all_logged_at_most_once_a_second(void **state UNUSED)
{
    size_t reported = 0;
    size_t dropped = 0;
    size_t lines = 0;
    uint64_t last_line = 0;

    /* Every batch is full: of REGISTERs for 1.5 seconds, and then for 2 of calls, which stay. */
    for (size_t batch = 1; batch <= 350; batch++) {
        uint64_t now = rig.clock.now;

        offer(batch <= 150 ? FIRST : CALL, 2 * (size_t)RECEIVE_BATCH_MAX);
        slice line = read_logged_batch(10);
        if (line.len > 0) {
            slice_split(&line, ' '); /* the time */
            assert_text(line, printed("warning: overloaded detail=\"dropped %zu REGISTERs that had "
                                      "no credentials yet\"\n",
                                      dropped - reported));
            assert_true(lines == 0 || now - last_line == 1000);
            reported = dropped;
            last_line = now;
            lines++;
        }
        dropped = batch * RECEIVE_BATCH_MAX - rig.received[FIRST] - rig.received[CALL];
    }
    assert_int_equal(lines, 3);
    assert_int_equal(reported, dropped);
}

#define RIG_TEST(name) cmocka_unit_test_setup_teardown(name, open_rig, close_rig)

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(overload_drops_only_unchallenged_registers),
        RIG_TEST(nothing_is_dropped_once_it_has_caught_up),
        RIG_TEST(flood_of_something_else_leaves_room_for_registers),
        RIG_TEST(junk_crowds_out_neither_known_sources_nor_answers),
        RIG_TEST(long_queue_that_loses_nothing_is_served_whole),
        RIG_TEST(short_burst_is_served_as_far_as_it_fits),
        RIG_TEST(drops_are_all_logged_at_most_once_a_second),
    };

    log_configure(LEVEL_ERROR, false);
    return cmocka_run_group_tests(tests, NULL, NULL);
}

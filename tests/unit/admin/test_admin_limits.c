/* What sipauthctl gets past a limit, from a daemon on the fake clock, whose bans do not run out. */
#include "support_call.h"
#include "support_limits.h"

#include <errno.h>
#include <event2/event.h>
#include <jansson.h>
#include <sys/socket.h>
#include <unistd.h>

#include "admin/admin.h"
#include "base/control_socket.h"
#include "monitor/monitor.h"

#define ADMIN_TEST(function) cmocka_unit_test_setup_teardown(function, start, stop)

enum { GUESSES_PER_PAIR = 24, BANS_LISTED = 1000 };

static struct harness *harness;
static struct admin_parts parts;
static struct admin *admin;
static pid_t ctl;
static const char *output;
static const char *errors;

static int start(void **state UNUSED)
{
    struct error error;

    harness = harness_start("");
    parts = (struct admin_parts){.config = harness->config,
                                 .events = harness->events,
                                 .clock = &harness->clock,
                                 .store = harness->store};
    server_show(harness->server, &parts);
    admin = admin_open(&parts, &error);
    expect(admin != NULL, "%s", error.text);
    return 0;
}

static int stop(void **state)
{
    child_kill(&ctl);
    admin_close(admin);
    return harness_release(state);
}

/* `operand` may be NULL. */
static void start_ctl(const char *command, const char *operand)
{
    const char *directory = scratch_dir();
    const char *config = printed("%s/sipauthd.conf", directory);

    file_write(config, sipauth_text(printed("state_dir = \"%s\"; listen = [ \"udp:192.0.2.1\" ];\n"
                                            "realms = ( { name = \"" HARNESS_REALM "\"; } );\n",
                                            harness->config->state_dir.ptr)));
    output = printed("%s/output", directory);
    errors = printed("%s/errors", directory);
    ctl = child_start((const char *[]){SIPAUTHCTL, "-c", config, command, "--json", operand, NULL},
                      output, errors);
}

/* Each has a source and a login of its own, which ends in `padding`. */
static void ban(unsigned first, unsigned count, const char *realm, const char *padding)
{
    for (unsigned number = first; number < first + count; number++) {
        const struct address source = {.ip = {10, 0, (uint8_t)(number >> 8), (uint8_t)number}};
        const struct login_attempt login_attempt = {
            .address = &source,
            .realm = sipauth_text(realm),
            .login = sipauth_text(printed("%04u%s", number, padding)),
            .is_address_proven = true};

        for (int i = 0; i < GUESSES_PER_PAIR; i++)
            bans_note_guess(parts.bans, &login_attempt);
    }
}

static size_t bans_listed(void)
{
    start_ctl("bans", NULL);
    run_until(harness, child_has_ended(&ctl));
    json_t *bans = json_load_file(output, 0, NULL);
    size_t count = json_array_size(bans);
    json_decref(bans);
    return count;
}

static void at_most_1000_bans_are_listed(void **state UNUSED)
{
    /* The longest in JSON: each of these bytes takes six. */
    const char *padding = repeated("\x01", USER_NAME_MAX - 4);

    ban(0, BANS_LISTED, HARNESS_REALM, padding);
    assert_int_equal(bans_listed(), BANS_LISTED);
    assert_text(file_read(errors), "");
    ban(BANS_LISTED, 200, HARNESS_REALM, padding);
    assert_int_equal(bans_listed(), BANS_LISTED);
    assert_true(has_text(file_read(errors), "these are 1000 of 1200 bans"));
}

static void fewer_bans_are_listed_if_their_names_fill_the_reply(void **state UNUSED)
{
    ban(0, BANS_LISTED, repeated("é", REALM_NAME_MAX / 2), repeated("\x01", USER_NAME_MAX - 4));
    size_t listed = bans_listed();
    assert_in_range(listed, 800, BANS_LISTED - 1);
    assert_true(has_text(file_read(errors), printed("these are %zu of 1000 bans", listed)));
}

static size_t count_lines(slice text)
{
    size_t count = 0;

    for (; text.len > 0; count++)
        slice_split(&text, '\n');
    return count;
}

static void a_trace_says_how_much_it_left_out_past_256_kib(void **state UNUSED)
{
    enum { MESSAGES = 100, SIZE = 10000 };
    const char *subject = printed("Subject: %s\r\n", repeated("x", SIZE));
    const slice message = request_text(&harness->flow, "ACK", 1, subject);

    start_ctl("trace", "198.51.100.7");
    run_until(harness, has_text(file_read(errors), "Tracing"));
    for (int i = 0; i < MESSAGES; i++)
        traces_note_sent(&parts.monitor->traces, &harness->flow, message);
    run_until(harness, has_text(file_read(errors), "came too fast"));
    traces_note_sent(&parts.monitor->traces, &harness->flow,
                     request_text(&harness->flow, "ACK", 2, "Subject: the last\r\n"));
    run_until(harness, has_text(file_read(output), "the last"));

    const slice shown = file_read(output);
    assert_in_range(shown.len, 256 * KIB - 2 * SIZE, 257 * KIB);
    assert_true(has_text(file_read(errors), printed(" %zu messages came too fast",
                                                    MESSAGES - (count_lines(shown) - 1))));
}

static bool is_closed(int fd)
{
    char byte;

    return recv(fd, &byte, 1, MSG_DONTWAIT) == 0 || errno != EAGAIN;
}

static void the_control_socket_waits_ten_seconds_for_a_request(void **state UNUSED)
{
    struct error error;
    int fd = control_socket_connect(harness->config->state_dir.ptr, &error);

    expect(fd >= 0, "%s", error.text);
    assert_int_equal(event_base_loop(harness->events, EVLOOP_NONBLOCK), 0);
    clock_advance(&harness->clock, 9999);
    /* Progress earns it no more time. */
    assert_int_equal(send(fd, "b", 1, MSG_NOSIGNAL), 1);
    assert_int_equal(event_base_loop(harness->events, EVLOOP_NONBLOCK), 0);
    assert_false(is_closed(fd));
    clock_advance(&harness->clock, 1);
    run_until(harness, is_closed(fd));
    close(fd);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ADMIN_TEST(at_most_1000_bans_are_listed),
        ADMIN_TEST(fewer_bans_are_listed_if_their_names_fill_the_reply),
        ADMIN_TEST(a_trace_says_how_much_it_left_out_past_256_kib),
        ADMIN_TEST(the_control_socket_waits_ten_seconds_for_a_request),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

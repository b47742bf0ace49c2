/* Dialogs as time passes: session timers (RFC 4028), lifetimes, probes and the minute's attempts.
 */
#include "support_call.h"

#include "admin/admin.h"
#include "dialog/change.h"

enum { SECOND = 1000, HOUR = 3600 * SECOND, GRACE = 32 * SECOND };

static struct harness *harness;
static const struct flow *caller;
static const struct flow *callee;

static void start(const char *calls)
{
    harness =
        harness_start(printed("calls = { %s }; registrar = { max_expires = 200000; };", calls));
    caller = peer(TRANSPORT_TCP, 1);
    callee = registered(harness, TRANSPORT_TCP, 2);
}

static struct dialogs *dialogs(void)
{
    struct admin_parts parts;

    server_show(harness->server, &parts);
    return parts.dialogs;
}

static size_t calls_up(void)
{
    return dialogs_counts(dialogs())->up;
}

static slice with_headers(slice text, const char *headers)
{
    size_t first_line = slice_find(text, '\n') + 1;

    return exact(printed("%.*s%s%.*s", SLICE_ARGS(slice_head(text, first_line)), headers,
                         SLICE_ARGS(slice_skip(text, first_line))));
}

static void accept_last(const char *method, const char *headers)
{
    send_from(harness, callee,
              with_headers(response_text(last_sent(harness, callee, method), 200), headers));
}

/* Gives the 200 that the caller got. */
static const struct sent *set_up(const char *method, unsigned call, const char *asked,
                                 const char *granted)
{
    send_from(harness, caller, signed_text(harness, caller, method, call, asked));
    accept_last(method, granted);
    return last_sent(harness, caller, "200");
}

static unsigned last_status(void)
{
    return harness->sent[harness->sent_count - 1]->sip.status;
}

static void assert_call_ends_at(uint64_t time)
{
    run_to(harness, time - SECOND);
    assert_int_equal(calls_up(), 1);
    run_to(harness, time);
    assert_int_equal(calls_up(), 0);
}

static void a_session_timer_is_refreshed_and_runs_out_without_a_bye(void **state UNUSED)
{
    start("");
    const struct sent *accepted =
        set_up("INVITE", 1, "Supported: timer\r\n", "Session-Expires: 1800;refresher=uac\r\n");
    run_to(harness, 900 * (uint64_t)SECOND);
    send_from(harness, caller, with_headers(dialog_text(accepted, "UPDATE"), "x: 1800\r\n"));
    accept_last("UPDATE", "x: 1800;refresher=uac\r\n");
    assert_call_ends_at(2700 * SECOND + GRACE);
    assert_int_equal(dialogs_ended(dialogs(), ENDED_BY_EXPIRY), 1);
    assert_sent(harness, callee, "INVITE@0 UPDATE@900000");
}

static void a_session_timer_is_at_least_90_seconds(void **state UNUSED)
{
    start("");
    set_up("INVITE", 1, "Supported: timer\r\n", "Session-Expires: 1\r\n");
    assert_call_ends_at(90 * SECOND + GRACE);
}

static void without_a_timer_at_both_ends_a_call_lasts_12_hours(void **state UNUSED)
{
    start("");
    set_up("INVITE", 1, "", "Session-Expires: 90\r\n");
    run_to(harness, HOUR);
    harness_restart(harness);
    assert_call_ends_at(12 * (uint64_t)HOUR);
    assert_sent(harness, callee, "INVITE@0");
}

static void a_longer_max_duration_is_still_enforced(void **state UNUSED)
{
    start("max_duration = 50400;");
    set_up("INVITE", 1, "", "");
    assert_call_ends_at(14 * (uint64_t)HOUR);
    assert_sent(harness, callee, "INVITE@0 BYE@50400000");
}

static void a_reload_shortens_calls_that_are_up(void **state UNUSED)
{
    start("");
    set_up("INVITE", 1, "", "");
    run_to(harness, 10 * (uint64_t)SECOND);
    harness->config->calls.max_duration = 60;
    assert_true(server_reconfigure(harness->server));
    assert_call_ends_at(61 * (uint64_t)SECOND - 1);
}

static void ringing_ends_at_max_duration_too(void **state UNUSED)
{
    start("max_duration = 400;");
    place(harness, caller, "INVITE", 1);
    for (uint64_t time = 0; time < 400; time += 100) {
        run_to(harness, time * SECOND);
        answer(harness, callee, "INVITE", 183);
    }
    run_to(harness, 400 * (uint64_t)SECOND);
    assert_sent(harness, callee, "INVITE@0 CANCEL@400000");
    assert_int_equal(last_sent(harness, caller, "487")->time, 400 * SECOND);
}

static void a_subscription_lasts_as_long_as_was_granted(void **state UNUSED)
{
    start("");
    set_up("SUBSCRIBE", 1, "Event: dialog\r\nExpires: 3600\r\n", "Expires: 600\r\n");
    run_to(harness, 599 * SECOND + GRACE);
    assert_int_equal(dialogs_counts(dialogs())->subscriptions, 1);
    run_to(harness, 600 * SECOND + GRACE);
    assert_int_equal(dialogs_counts(dialogs())->memory, 0);
}

static void a_bye_that_times_out_is_followed_by_our_own(void **state UNUSED)
{
    start("");
    send_from(harness, caller, dialog_text(set_up("INVITE", 1, "", ""), "BYE"));
    assert_call_ends_at(GRACE);
    assert_sent(harness, callee, "INVITE@0 BYE@0,32000");
}

static void a_call_in_the_way_is_probed_and_goes_only_if_it_is_lost(void **state UNUSED)
{
    start("max_per_account = 1;");
    set_up("INVITE", 1, "", "");
    for (unsigned minute = 4; minute <= 6; minute++) {
        run_to(harness, (uint64_t)minute * 60 * SECOND);
        assert_int_equal(calls_up(), 1);
        place(harness, caller, "INVITE", minute);
        assert_int_equal(last_status(), 403);
        if (minute > 4)
            answer(harness, callee, "OPTIONS", minute == 5 ? 500 : 481);
    }
    place(harness, caller, "INVITE", 7);
    assert_sent(harness, callee, "INVITE@0 OPTIONS@300000,360000 BYE@360000 INVITE@360000");
}

/* Against a list of the times at which calls were let through. */
static void no_minute_has_more_attempts_than_the_limit(void **state UNUSED)
{
    enum { LIMIT = 5, TRIES = 300 };
    uint64_t passed[TRIES];
    size_t count = 0;
    uint64_t seed = 19;
    uint64_t now = 0;

    start("max_per_minute = 5;");
    for (unsigned call = 1; call <= TRIES; call++) {
        run_to(harness, now += random_below(&seed, call % 50 == 0 ? 200 * SECOND : 15 * SECOND));
        uint64_t age = count < LIMIT ? UINT64_MAX : now - passed[count - LIMIT];
        place(harness, caller, "INVITE", call);
        if (last_status() == 403) {
            assert_true(age < 61 * (uint64_t)SECOND);
            continue;
        }
        assert_true(age > 60 * (uint64_t)SECOND);
        passed[count++] = now;
        answer(harness, callee, "INVITE", 486);
    }
    assert_in_range(count, 100, TRIES - 50);
}

static void one_call_id_has_at_most_256_dialogs(void **state UNUSED)
{
    start("");
    for (unsigned count = 0; count < 256; count++) {
        struct dialog dialog = {.state = DIALOG_CONFIRMED,
                                .call_id = SLICE("1"),
                                .has_call = true,
                                .expires = UINT32_MAX};

        if (count == 255) {
            place(harness, caller, "SUBSCRIBE", 1);
            answer(harness, callee, "SUBSCRIBE", 403);
            run_to(harness, GRACE);
        }
        dialogs_name(dialogs(), &dialog);
        assert_true(dialogs_put(dialogs(), &dialog));
    }
    place(harness, caller, "INVITE", 1);
    assert_int_equal(last_status(), 503);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(a_session_timer_is_refreshed_and_runs_out_without_a_bye),
        SERVER_TEST(a_session_timer_is_at_least_90_seconds),
        SERVER_TEST(without_a_timer_at_both_ends_a_call_lasts_12_hours),
        SERVER_TEST(a_longer_max_duration_is_still_enforced),
        SERVER_TEST(a_reload_shortens_calls_that_are_up),
        SERVER_TEST(ringing_ends_at_max_duration_too),
        SERVER_TEST(a_subscription_lasts_as_long_as_was_granted),
        SERVER_TEST(a_bye_that_times_out_is_followed_by_our_own),
        SERVER_TEST(a_call_in_the_way_is_probed_and_goes_only_if_it_is_lost),
        SERVER_TEST(no_minute_has_more_attempts_than_the_limit),
        SERVER_TEST(one_call_id_has_at_most_256_dialogs),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "ctl/inquiry.h"

#include <time.h>

#include "ctl/advice.h"
#include "ctl/arguments.h"
#include "ctl/control.h"
#include "ctl/output.h"
#include "ctl/user/account_name.h"

enum { TRACE_POLL_NS = 100 * 1000 * 1000, SOURCE_WIDTH = 26, ACCOUNT_WIDTH = 32 };

/* `bans` shows an IPv6 source with its /64. */
static slice without_prefix(const char *text)
{
    return slice_head(sipauth_text(text), slice_find(sipauth_text(text), '/'));
}

bool subject_check(const char *text, struct error *error)
{
    struct address address;

    return address_parse_ip(without_prefix(text), &address) || account_name_check(text, error) ||
           fail(error,
                "give an account, such as alice@example.com, or an IP address without a port");
}

/* An unknown domain matches any realm, since a mistyped one may be what is wrong. */
static json_t *ask_about(const struct call *call, const struct config *config, slice command,
                         slice extra, struct error *error)
{
    slice words[] = {command, without_prefix(call->operand), SLICE(""), extra};
    const char *at = strrchr(call->operand, '@');

    if (at != NULL) {
        const struct realm *realm = account_name_split(config, call->operand, &words[1], error);

        if (realm == NULL) {
            words[1] = slice_between(call->operand, at);
            realm = realm_by_domain(config, sipauth_text(at + 1));
        }
        words[2] = realm != NULL ? realm->name : SLICE("");
    }
    return control_ask(config, words, COUNT_OF(words), error);
}

static void print_time(const json_t *object)
{
    char space[TIME_TEXT_SIZE];

    print_text(time_text(reply_number(object, "time"), false, space));
}

static void print_member(const char *before, const json_t *object, const char *name)
{
    if (reply_text(object, name).len == 0)
        return;
    fputs(before, stdout);
    print_text(reply_text(object, name));
}

static bool is_repeat(const json_t *attempt, const json_t *other)
{
    static const char *const NAMES[] = {"source", "method",    "reason", "realm",
                                        "user",   "algorithm", "client", "detail"};

    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        if (!slice_equal(reply_text(attempt, NAMES[i]), reply_text(other, NAMES[i])))
            return false;
    }
    return true;
}

static void print_attempt(const json_t *attempt, size_t times)
{
    bool is_unanswered = slice_equal(reply_text(attempt, "reason"), SLICE("unanswered"));

    print_time(attempt);
    print_member("  ", attempt, "method");
    print_member(" as ", attempt, "user");
    print_member(" from ", attempt, "source");
    print_member(" over ", attempt, "transport");
    print_member(" with ", attempt, "algorithm");
    printf(": %lld", reply_number(attempt, "status"));
    print_member(" ", attempt, "reason");
    if (times > 1)
        printf(", %zu times", times);
    print_member("\n  ", attempt, "cause");
    print_member(is_unanswered ? "\n  Offered: " : "\n  Detail:  ", attempt, "detail");
    print_member("\n  Client:  ", attempt, "client");
    print_member("\n  Next:    ", attempt, "next_step");
    fputs("\n\n", stdout);
}

static void print_attempts(const json_t *attempts)
{
    size_t count = json_array_size(attempts);

    if (count == 0)
        puts("The daemon remembers no attempt. Check that the phone sends to an address in listen, "
             "that\n"
             "no firewall or bans.deny is in the way, and ask again with the phone's IP address.");
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count &&
               is_repeat(json_array_get(attempts, first), json_array_get(attempts, end)))
            end++;
        print_attempt(json_array_get(attempts, first), end - first);
    }
}

bool inquire_why(const struct call *call, const struct config *config, struct error *error)
{
    json_t *reply = ask_about(call, config, SLICE("why"), SLICE(""), error);
    json_t *attempts = json_object_get(reply, "attempts");
    bool is_done = reply != NULL;

    for (size_t i = 0; is_done && i < json_array_size(attempts); i++) {
        json_t *attempt = json_array_get(attempts, i);
        const struct advice *advice = advice_for(reply_text(attempt, "reason"));

        is_done =
            (json_object_set_new(attempt, "cause", json_string(advice->cause)) == 0 &&
             json_object_set_new(attempt, "next_step",
                                 optional_text_to_json(sipauth_text(advice->next_step))) == 0) ||
            fail(error, "out of memory");
    }
    if (is_done && call_has(call, OPTION_JSON))
        is_done = print_json(json_incref(attempts), error);
    else if (is_done)
        print_attempts(attempts);
    json_decref(reply);
    return is_done;
}

/* Each line of a message is indented, so that none can pass for a heading. */
static void print_event(const json_t *event)
{
    print_time(event);
    print_member("  ", event, "kind");
    print_member("  ", event, "transport");
    print_member(":", event, "peer");
    for (slice text = reply_text(event, "text"); text.len > 0;) {
        fputs("\n    ", stdout);
        print_text(slice_trim(slice_split(&text, '\n')));
    }
    fputs("\n\n", stdout);
}

static bool print_events(const json_t *reply, bool as_json, struct error *error)
{
    const json_t *events = json_object_get(reply, "events");

    for (size_t i = 0; i < json_array_size(events); i++) {
        if (!as_json)
            print_event(json_array_get(events, i));
        else if (json_dumpf(json_array_get(events, i), stdout, JSON_ENSURE_ASCII) == 0)
            putchar('\n');
    }
    if (reply_number(reply, "lost") > 0)
        print_warning("%lld messages came too fast to be shown", reply_number(reply, "lost"));
    return output_flush(error);
}

/* It ends only with a signal, or with the daemon. */
bool inquire_trace(const struct call *call, const struct config *config, struct error *error)
{
    char digits[20];
    struct writer id = WRITER_ON(digits);
    json_t *reply;

    while ((reply = ask_about(call, config, SLICE("trace"), writer_text(&id), error)) != NULL) {
        bool is_printed = print_events(reply, call_has(call, OPTION_JSON), error);

        if (id.len == 0) {
            write_number(&id, (uint64_t)reply_number(reply, "id"));
            fputs("Tracing; Ctrl-C ends it.\n", stderr);
        }
        json_decref(reply);
        if (!is_printed)
            break;
        nanosleep(&(struct timespec){.tv_nsec = TRACE_POLL_NS}, NULL);
    }
    return false;
}

static void print_bans(const json_t *bans)
{
    if (json_array_size(bans) == 0) {
        puts("No bans.");
        return;
    }
    print_padding(print_text(SLICE("SOURCE")), SOURCE_WIDTH);
    print_padding(print_text(SLICE("ACCOUNT")), ACCOUNT_WIDTH);
    puts("SECONDS  STRIKES");
    for (size_t i = 0; i < json_array_size(bans); i++) {
        const json_t *ban = json_array_get(bans, i);
        slice source = reply_text(ban, "source");
        slice user = reply_text(ban, "user");

        print_padding(print_text(source.len > 0 ? source : SLICE("any that is new")), SOURCE_WIDTH);
        print_padding(user.len > 0 ? print_address(user, reply_text(ban, "realm"))
                                   : print_text(SLICE("any that is new")),
                      ACCOUNT_WIDTH);
        printf("%7lld  %7lld\n", reply_number(ban, "seconds"), reply_number(ban, "strikes"));
    }
}

bool inquire_bans(const struct call *call, const struct config *config, struct error *error)
{
    json_t *reply = control_ask(config, &SLICE("bans"), 1, error);
    json_t *bans = json_object_get(reply, "bans");
    bool is_done = reply != NULL;

    if (is_done && call_has(call, OPTION_JSON))
        is_done = print_json(json_incref(bans), error);
    else if (is_done)
        print_bans(bans);
    if (reply_number(reply, "total") > (long long)json_array_size(bans))
        print_warning("these are %zu of %lld bans", json_array_size(bans),
                      reply_number(reply, "total"));
    json_decref(reply);
    return is_done;
}

bool inquire_unban(const struct call *call, const struct config *config, struct error *error)
{
    slice name;

    if (strchr(call->operand, '@') != NULL &&
        account_name_split(config, call->operand, &name, error) == NULL)
        return false;
    return print_removed(ask_about(call, config, SLICE("unban"), SLICE(""), error),
                         call_has(call, OPTION_JSON), error);
}

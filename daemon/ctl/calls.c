#include "ctl/calls.h"

#include <time.h>

#include "ctl/arguments.h"
#include "ctl/call_listing.h"
#include "ctl/control.h"
#include "ctl/output.h"
#include "ctl/time_option.h"
#include "ctl/user/account_name.h"
#include "store/call_records.h"

/* Both are empty for all accounts. */
struct whose {
    char realm[REALM_NAME_MAX + 1];
    char name[USER_NAME_MAX + 1];
};

bool call_id_check(const char *text, struct error *error)
{
    return text[0] != '\0' || fail(error, "CALL-ID is empty");
}

static bool read_period(const struct call *call, struct call_filter *filter, struct error *error)
{
    const char *since = call_value(call, OPTION_SINCE);
    const char *until = call_value(call, OPTION_UNTIL);

    return (since == NULL || time_parse(since, false, &filter->since, error)) &&
           (until == NULL || time_parse(until, true, &filter->until, error));
}

bool calls_check(const struct call *call, struct error *error)
{
    struct call_filter filter = {0};

    if (!read_period(call, &filter, error))
        return false;
    if ((filter.since != 0 || filter.until != 0) && !call_has(call, OPTION_HISTORY))
        return fail(error, "--since and --until need --history");
    return filter.until == 0 || filter.since < filter.until ||
           fail(error, "--since must be earlier than --until");
}

/* An alias stands for its account. */
static bool find_account(struct whose *whose, const struct config *config, const char *text,
                         struct error *error)
{
    struct account_db *db = accounts_open(config, error);
    slice user;
    const struct account *owner =
        db != NULL ? account_find_owner(db, config, text, &user, error) : NULL;
    bool is_found =
        owner != NULL &&
        slice_to_string(sipauth_text(owner->realm), whose->realm, sizeof(whose->realm)) &&
        slice_to_string(sipauth_text(owner->name), whose->name, sizeof(whose->name));

    accounts_close(db);
    return is_found;
}

static void print_counts(long long calls, long long subscriptions, const char *state)
{
    printf("%lld call%s and %lld subscription%s %s\n", calls, calls == 1 ? "" : "s", subscriptions,
           subscriptions == 1 ? "" : "s", state);
}

static bool show_present(struct call_listing *listing, const struct config *config,
                         const struct whose *whose, struct error *error)
{
    const slice words[] = {SLICE("calls"), sipauth_text(whose->realm), sipauth_text(whose->name)};
    json_t *reply = control_ask(config, words, COUNT_OF(words), error);
    const json_t *calls = json_object_get(reply, "calls");
    long long total = reply_number(reply, "total");
    bool is_shown = reply != NULL;

    for (size_t i = 0; is_shown && i < json_array_size(calls); i++)
        is_shown = call_listing_add(listing, json_incref(json_array_get(calls, i)), error);
    if (is_shown) {
        call_listing_end(listing);
        if (listing->style == STYLE_TEXT && (total > 0 || reply_number(reply, "subscriptions") > 0))
            print_counts(total, reply_number(reply, "subscriptions"), "in progress");
        if (total > (long long)listing->count)
            print_warning("these are %zu of %lld calls", listing->count, total);
    }
    json_decref(reply);
    return is_shown;
}

static json_t *account_to_json(slice name, slice realm)
{
    char space[2 * CALL_TEXT_MAX + 1];
    struct writer text = WRITER_ON(space);

    write_slice(&text, name);
    write_char(&text, '@');
    write_slice(&text, realm);
    return name.len > 0 ? text_to_json(writer_text(&text)) : json_null();
}

static bool list_record(const struct call_record *record, void *listing, struct error *error)
{
    const struct field fields[] = {
        {"account", account_to_json(record->account, record->realm)},
        {"callee_account", account_to_json(record->callee_account, record->callee_realm)},
        {"caller", text_to_json(record->caller)},
        {"callee", text_to_json(record->callee)},
        {"source", text_to_json(record->source)},
        {"call_id", text_to_json(record->call_id)},
        {"start", json_integer(record->start)},
        {"answer", record->answer != 0 ? json_integer(record->answer) : json_null()},
        {"end", json_integer(record->end)},
        {"status", json_integer(record->status)},
        {"ended_by", text_to_json(record->ended_by)},
    };

    return call_listing_add(listing, fields_to_json(fields, COUNT_OF(fields)), error);
}

static bool show_history(struct call_listing *listing, const struct call *call,
                         const struct config *config, struct error *error)
{
    struct call_filter filter = {0};
    struct whose whose = {0};

    if (call->operand == NULL || find_account(&whose, config, call->operand, error)) {
        filter.realm = sipauth_text(whose.realm);
        filter.account = sipauth_text(whose.name);
    } else {
        /* Records outlast their account, but the name may as well be mistyped. */
        const struct error cause = *error;
        const struct realm *realm =
            account_name_split(config, call->operand, &filter.account, error);

        if (realm == NULL)
            return false;
        filter.realm = realm->name;
        print_warning("%s", cause.text);
    }
    if (config->calls.history_days == 0)
        print_warning("no records are kept, since calls.history_days is 0");
    if (!read_period(call, &filter, error) ||
        !call_records_read(config, &filter, list_record, listing, error))
        return false;
    call_listing_end(listing);
    return true;
}

bool calls_show(const struct call *call, const struct config *config, struct error *error)
{
    struct whose whose = {0};
    struct call_listing listing = {
        .style = call_has(call, OPTION_JSON)  ? STYLE_JSON
                 : call_has(call, OPTION_CSV) ? STYLE_CSV
                                              : STYLE_TEXT,
        .is_history = call_has(call, OPTION_HISTORY),
    };

    if (listing.is_history)
        return show_history(&listing, call, config, error);
    return (call->operand == NULL || find_account(&whose, config, call->operand, error)) &&
           show_present(&listing, config, &whose, error);
}

bool calls_hang_up(const struct call *call, const struct config *config, struct error *error)
{
    const slice words[] = {SLICE("hangup"), sipauth_text(call->operand)};
    json_t *reply = control_ask(config, words, COUNT_OF(words), error);
    long long calls = reply_number(reply, "calls");
    long long subscriptions = reply_number(reply, "subscriptions");

    if (reply == NULL)
        return false;
    json_decref(reply);
    if (calls == 0 && subscriptions == 0)
        return fail(error, "there is no call with this Call-ID; sipauthctl calls lists them");
    print_counts(calls, subscriptions, "ended");
    return true;
}

bool calls_kick(const struct config *config, slice realm, slice name, struct error *error)
{
    const struct timespec pause = {.tv_nsec = 20000000}; /* for the store to catch up */
    const slice words[] = {SLICE("kick"), realm, name};
    json_int_t calls = 0;
    json_int_t subscriptions = 0;

    for (bool has_more = true; has_more;) {
        json_t *reply = control_ask(config, words, COUNT_OF(words), error);

        if (reply == NULL)
            return false;
        calls += reply_number(reply, "calls");
        subscriptions += reply_number(reply, "subscriptions");
        has_more = reply_number(reply, "more") != 0;
        json_decref(reply);
        if (has_more)
            nanosleep(&pause, NULL);
    }
    print_counts(calls, subscriptions, "ended");
    return true;
}

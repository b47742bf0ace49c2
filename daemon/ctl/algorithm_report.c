#include "ctl/algorithm_report.h"

#include "base/clock.h"
#include "ctl/arguments.h"
#include "ctl/control.h"
#include "ctl/output.h"
#include "ctl/snapshot.h"

enum { NAME_WIDTH = 36, ALGORITHMS_WIDTH = 20 };

/* Objects from a name to the `algorithms` that it uses, as bits, and its number of `bindings`. */
struct usage {
    const struct config *config;
    json_t *accounts;
    json_t *clients;
};

/* Returns the entry, or NULL if memory runs out. Takes over `name`. */
static json_t *count_use(json_t *entries, json_t *name, enum sipauth_algorithm algorithm)
{
    const char *key = json_string_value(name);
    json_t *entry = key != NULL ? json_object_get(entries, key) : NULL;

    if (key != NULL && entry == NULL &&
        json_object_set_new(
            entries, key,
            json_pack("{sI sI}", "algorithms", (json_int_t)0, "bindings", (json_int_t)0)) == 0)
        entry = json_object_get(entries, key);
    json_decref(name);
    json_integer_set(json_object_get(entry, "algorithms"),
                     reply_number(entry, "algorithms") | algorithm_bit(algorithm));
    json_integer_set(json_object_get(entry, "bindings"), reply_number(entry, "bindings") + 1);
    return entry;
}

/* Of those that the realm offers. */
static algorithm_set usable_in(const struct realm *realm, const struct account *account)
{
    return account_usable_algorithms(account, NAME_PLAIN) &
           (realm->algorithms.set | AKA_ALGORITHMS);
}

/* As in the gate, a pin does not count for an account that has nothing but MD5 left. */
static const char *md5_policy(const struct config *config, const struct account *account)
{
    const struct realm *realm = realm_by_name(config, sipauth_text(account->realm));
    algorithm_set usable = realm != NULL ? usable_in(realm, account) : 0;

    if ((usable & ~strong_algorithms()) == 0)
        return "off";
    if ((usable & strong_algorithms()) == 0)
        return "in use";
    return realm->pin_algorithm && account->pinned != 0 ? "off" : "could be dropped";
}

static bool note_binding(const struct account *owner, const struct aor *aor,
                         const struct binding *binding, void *context, struct error *error)
{
    struct usage *usage = context;
    enum sipauth_algorithm algorithm = sipauth_algorithm_find(binding->algorithm);
    char space[USER_NAME_MAX + 1 + REALM_NAME_MAX];
    struct writer name = WRITER_ON(space);

    (void)aor;
    write_login(&name, owner, NAME_WITH_REALM);
    json_t *account = count_use(usage->accounts, text_to_json(writer_text(&name)), algorithm);
    return (json_object_set_new(account, "md5", json_string(md5_policy(usage->config, owner))) ==
                0 &&
            count_use(usage->clients, text_to_json(binding->user_agent), algorithm) != NULL) ||
           fail(error, "out of memory");
}

static const char *md5_state(const json_t *entry)
{
    const char *policy = json_string_value(json_object_get(entry, "md5"));

    if (((algorithm_set)reply_number(entry, "algorithms") & ~strong_algorithms()) != 0)
        return "in use";
    return policy != NULL ? policy : "could be dropped";
}

static json_t *to_rows(json_t *entries)
{
    json_t *rows = json_array();
    const char *name;
    json_t *entry;

    json_object_foreach(entries, name, entry)
    {
        char space[ALGORITHMS_TEXT_MAX];
        struct writer names = WRITER_ON(space);

        write_algorithms(&names, (algorithm_set)reply_number(entry, "algorithms"));
        const struct field fields[] = {
            {"name", json_string(name)},
            {"algorithms", list_to_json(writer_text(&names), ',')},
            {"bindings", json_integer(reply_number(entry, "bindings"))},
            {"md5", json_string(md5_state(entry))},
        };
        if (json_array_append_new(rows, fields_to_json(fields, COUNT_OF(fields))) != 0) {
            json_decref(rows);
            return NULL;
        }
    }
    return rows;
}

static void print_table(slice title, json_t *entries)
{
    const char *name;
    json_t *entry;

    print_padding(print_text(title), NAME_WIDTH);
    print_padding(print_text(SLICE("ALGORITHMS")), ALGORITHMS_WIDTH);
    puts("BINDINGS  MD5");
    json_object_foreach(entries, name, entry)
    {
        char space[ALGORITHMS_TEXT_MAX];
        struct writer names = WRITER_ON(space);

        write_algorithms(&names, (algorithm_set)reply_number(entry, "algorithms"));
        print_padding(print_text(name[0] != '\0' ? sipauth_text(name) : SLICE("-")), NAME_WIDTH);
        print_padding(print_text(writer_text(&names)), ALGORITHMS_WIDTH);
        printf("%8lld  %s\n", reply_number(entry, "bindings"), md5_state(entry));
    }
}

bool report_algorithms(const struct call *call, const struct config *config, struct error *error)
{
    struct usage usage = {config, json_object(), json_object()};
    bool is_done = snapshot_bindings(config, clock_unix(&(struct clock){.is_system = true}),
                                     note_binding, &usage, error);

    if (is_done && call_has(call, OPTION_JSON)) {
        const struct field fields[] = {{"accounts", to_rows(usage.accounts)},
                                       {"clients", to_rows(usage.clients)}};

        is_done = print_json(fields_to_json(fields, COUNT_OF(fields)), error);
    } else if (is_done) {
        print_table(SLICE("ACCOUNT"), usage.accounts);
        putchar('\n');
        print_table(SLICE("CLIENT"), usage.clients);
        puts("\nOnly phones that are registered now are counted.");
    }
    json_decref(usage.accounts);
    json_decref(usage.clients);
    return is_done;
}

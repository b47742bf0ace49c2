#include "ctl/user/show.h"

#include <inttypes.h>

#include "ctl/arguments.h"
#include "ctl/json.h"
#include "ctl/output.h"
#include "ctl/user/account_name.h"

enum { ACCOUNT_WIDTH = 32, STATE_WIDTH = 8, ALGORITHMS_WIDTH = 23 };

struct listing {
    bool as_json;
    size_t count;
};

/* Each returns names joined by commas, in `space`. */
static slice allowed_algorithms(const struct account *account, char space[ALGORITHMS_TEXT_MAX])
{
    struct writer names = {.data = space, .capacity = ALGORITHMS_TEXT_MAX};

    write_algorithms(&names, account->algorithms);
    return writer_text(&names);
}

static slice stored_hashes(const struct account *account, char space[ALGORITHMS_TEXT_MAX])
{
    struct writer names = {.data = space, .capacity = ALGORITHMS_TEXT_MAX};

    for (enum sipauth_hash hash = 0; (size_t)hash < HASH_COUNT; hash++) {
        if (account_ha1(account, NAME_PLAIN, hash) == NULL)
            continue;
        write_string(&names, names.len > 0 ? "," : "");
        write_string(&names, hash_name(hash));
    }
    return writer_text(&names);
}

static json_t *pbx_login_to_json(const struct account *account)
{
    struct pbx_login login;

    if (!account_pbx_login(account, &login))
        return json_null();
    const struct field fields[] = {{"user", text_to_json(login.user)},
                                   {"realm", text_to_json(login.realm)}};
    return fields_to_json(fields, COUNT_OF(fields));
}

static json_t *account_to_json(const struct account *account)
{
    char algorithms[ALGORITHMS_TEXT_MAX];
    char hashes[ALGORITHMS_TEXT_MAX];
    const struct field fields[] = {
        {"name", text_to_json(sipauth_text(account->name))},
        {"realm", text_to_json(sipauth_text(account->realm))},
        {"enabled", json_boolean(!account->disabled)},
        {"algorithms", list_to_json(allowed_algorithms(account, algorithms), ',')},
        {"aliases", list_to_json(sipauth_text(account->aliases), '\n')},
        {"hashes", list_to_json(stored_hashes(account, hashes), ',')},
        {"scheme",
         account->has_sim ? json_null() : json_string(sipauth_scheme_name(account->scheme))},
        {"sim", json_boolean(account->has_sim)},
        {"pinned", optional_text_to_json(account_pin_name(account))},
        {"max_calls", account->has_max_calls ? json_integer(account->max_calls) : json_null()},
        {"networks", list_to_json(sipauth_text(account->networks), ',')},
        {"pbx_login", pbx_login_to_json(account)},
    };

    return fields_to_json(fields, COUNT_OF(fields));
}

static slice state_of(const struct account *account)
{
    return account->disabled ? SLICE("disabled") : SLICE("enabled");
}

static void print_heading(void)
{
    print_padding(print_text(SLICE("ACCOUNT")), ACCOUNT_WIDTH);
    print_padding(print_text(SLICE("STATE")), STATE_WIDTH);
    print_padding(print_text(SLICE("ALGORITHMS")), ALGORITHMS_WIDTH);
    puts("ALIASES");
}

static void print_row(const struct account *account)
{
    char space[ALGORITHMS_TEXT_MAX];

    print_padding(print_address(sipauth_text(account->name), sipauth_text(account->realm)),
                  ACCOUNT_WIDTH);
    print_padding(print_text(state_of(account)), STATE_WIDTH);
    print_padding(print_list(allowed_algorithms(account, space), ',', "default"), ALGORITHMS_WIDTH);
    print_list(sipauth_text(account->aliases), '\n', "-");
    putchar('\n');
}

static bool list_account(const struct account *account, bool removed, void *context,
                         struct error *error)
{
    struct listing *listing = context;

    (void)removed;
    if (listing->as_json)
        return print_json_element(account_to_json(account), listing->count++, error);
    if (listing->count++ == 0)
        print_heading();
    print_row(account);
    return output_check(error);
}

bool user_list(const struct call *call, const struct config *config, struct error *error)
{
    struct listing listing = {.as_json = call_has(call, OPTION_JSON)};
    const char *realm = call_value(call, OPTION_REALM);
    struct account_db *db = accounts_open(config, error);
    bool listed = db != NULL && account_db_list(db, realm, list_account, &listing, error);

    accounts_close(db);
    if (!listed)
        return false;
    /* Checked last, because a realm that has left the config may still have accounts. */
    if (listing.count == 0 && realm != NULL && realm_lookup(config, realm, error) == NULL)
        return false;
    if (listing.as_json)
        print_json_array_end(listing.count);
    else if (listing.count == 0)
        puts("No accounts.");
    return true;
}

static void print_pbx_login(const struct account *account, const struct config *config)
{
    const struct realm *realm = realm_by_name(config, sipauth_text(account->realm));
    struct pbx_login login;

    fputs("\nPBX login:  ", stdout);
    if (!account_pbx_login(account, &login)) {
        putchar('-');
        return;
    }
    print_text(login.user);
    fputs(" in realm ", stdout);
    print_text(login.realm);
    if (!slice_equal(login.realm, realm_pbx(config, realm)->realm))
        fputs(" (not the config's pbx.realm)", stdout);
}

static void print_details(const struct account *account, const struct config *config)
{
    char space[ALGORITHMS_TEXT_MAX];

    fputs("name:       ", stdout);
    print_text(sipauth_text(account->name));
    fputs("\nrealm:      ", stdout);
    print_text(sipauth_text(account->realm));
    if (realm_by_name(config, sipauth_text(account->realm)) == NULL)
        fputs(" (not in the config)", stdout);
    fputs("\nstate:      ", stdout);
    print_text(state_of(account));
    fputs("\nalgorithms: ", stdout);
    print_list(allowed_algorithms(account, space), ',', "default");
    if (account->pinned != 0)
        printf("\npinned:     %s", account_pin_name(account).ptr);
    fputs("\naliases:    ", stdout);
    print_list(sipauth_text(account->aliases), '\n', "-");
    if (account->has_max_calls)
        printf("\nmax calls:  %" PRIu32, account->max_calls);
    else
        fputs("\nmax calls:  default", stdout);
    fputs("\nnetworks:   ", stdout);
    print_list(sipauth_text(account->networks), ',', "any");
    print_pbx_login(account, config);
    fputs("\nhashes:     ", stdout);
    print_list(stored_hashes(account, space), ',', "-");
    if (account->has_sim)
        printf("\nSIM:        AMF %04x, given with SQN %" PRIu64, account->sim.amf,
               account->sim.sqn);
    else
        printf("\nscheme:     %s", sipauth_scheme_name(account->scheme));
    putchar('\n');
}

bool user_show(const struct call *call, const struct config *config, struct error *error)
{
    struct account_db *db = accounts_open(config, error);

    if (db == NULL)
        return false;
    const struct account *account = account_find(db, config, call->operand, error);
    bool shown = account != NULL;
    if (shown && call_has(call, OPTION_JSON))
        shown = print_json(account_to_json(account), error);
    else if (shown)
        print_details(account, config);
    accounts_close(db);
    return shown;
}

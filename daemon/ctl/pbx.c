#include "ctl/pbx.h"

#include "ctl/arguments.h"
#include "ctl/control.h"
#include "ctl/output.h"
#include "ctl/user/account_name.h"

/* NULL if the way to it is good. */
static const char *server_problem(const json_t *result)
{
    if (reply_text(result, "address").len == 0)
        return "its name does not resolve, or no address in listen can reach it";
    if (reply_number(result, "status") == 0)
        return "no answer: check that the PBX runs, its address, port and transport, and that it "
               "has not banned sipauthd";
    return reply_number(result, "status") == 503 ? "it answers 503, and so counts as down" : NULL;
}

static bool is_good(const json_t *result)
{
    slice login = reply_text(result, "login");

    return server_problem(result) == NULL &&
           (login.len == 0 || slice_equal(login, SLICE("accepted")));
}

static void print_result(const json_t *result)
{
    const char *problem = server_problem(result);

    print_text(reply_text(result, "server"));
    printf(": %s\n", problem != NULL ? problem : "it answers");
    if (reply_text(result, "login").len == 0)
        return;
    fputs("  login: ", stdout);
    if (!is_good(result))
        print_text(reply_text(result, "detail"));
    else if (json_is_true(json_object_get(result, "registered")))
        fputs("accepted, and sipauthd is registered there", stdout);
    else
        fputs("accepted, but sipauthd is not registered there; if a phone is online, ask "
              "sipauthctl why",
              stdout);
    putchar('\n');
}

/* Appends a result for each address of the realm's PBX. */
static bool check_realm(const struct config *config, const struct realm *realm, slice user,
                        json_t *results, struct error *error)
{
    for (uint64_t index = 0;; index++) {
        char digits[20];
        struct writer number = WRITER_ON(digits);

        write_number(&number, index);
        const slice words[] = {SLICE("pbx-check"), realm->name, writer_text(&number), user};
        json_t *result = control_ask(config, words, COUNT_OF(words), error);
        if (result == NULL)
            return false;
        if (reply_text(result, "server").len == 0) {
            json_decref(result);
            return true;
        }
        if (json_array_append_new(results, result) != 0)
            return fail(error, "out of memory");
    }
}

static bool check_all(const struct config *config, json_t *results, struct error *error)
{
    bool has_checked_common = false;

    for (size_t i = 0; i < config->realms.count; i++) {
        const struct realm *realm = &config->realms.items[i];
        const struct pbx_config *pbx = realm_pbx(config, realm);

        if (pbx->servers.count == 0 || (pbx == &config->pbx && has_checked_common))
            continue;
        has_checked_common |= pbx == &config->pbx;
        if (!check_realm(config, realm, SLICE(""), results, error))
            return false;
    }
    return json_array_size(results) > 0 || fail(error, "the config has no pbx");
}

static bool check_account(const struct config *config, const char *name, json_t *results,
                          struct error *error)
{
    slice user;
    const struct realm *realm = account_name_split(config, name, &user, error);

    if (realm == NULL)
        return false;
    if (realm_pbx(config, realm)->servers.count == 0)
        return fail(error, "the realm %s has no pbx", realm->name.ptr);
    if (realm_pbx(config, realm)->mode != REGISTER_LOGIN)
        print_note("no login is tried, since pbx.register is not \"login\"");
    return check_realm(config, realm, user, results, error);
}

bool pbx_check(const struct call *call, const struct config *config, struct error *error)
{
    json_t *results = json_array();
    bool is_done = call->operand != NULL ? check_account(config, call->operand, results, error)
                                         : check_all(config, results, error);
    size_t failures = 0;

    for (size_t i = 0; is_done && i < json_array_size(results); i++) {
        failures += !is_good(json_array_get(results, i));
        if (!call_has(call, OPTION_JSON))
            print_result(json_array_get(results, i));
    }
    if (is_done && call_has(call, OPTION_JSON))
        is_done = print_json(json_incref(results), error);
    json_decref(results);
    return is_done && output_flush(error) && (failures == 0 || fail(error, "the check has failed"));
}

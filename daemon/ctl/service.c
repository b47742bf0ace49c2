#include "ctl/service.h"

#include "ctl/arguments.h"
#include "ctl/control.h"
#include "ctl/output.h"
#include "ctl/user/account_name.h"
#include "store/backend.h"

static void print_status(const json_t *status)
{
    static const char *const COUNTS[] = {"accounts", "bindings", "calls", "connections",
                                         "transactions"};
    const json_t *servers = json_object_get(status, "pbx");
    long long uptime = reply_number(status, "uptime");

    printf("%-14s", "version");
    print_text(reply_text(status, "version"));
    printf("\n%-14s%lld\n", "pid", reply_number(status, "pid"));
    printf("%-14s%lld d %02lld:%02lld:%02lld\n", "uptime", uptime / 86400, uptime / 3600 % 24,
           uptime / 60 % 60, uptime % 60);
    for (size_t i = 0; i < COUNT_OF(COUNTS); i++)
        printf("%-14s%lld\n", COUNTS[i], reply_number(status, COUNTS[i]));
    printf("%-14s%s\n", "store",
           json_is_true(json_object_get(status, "store_ok")) ? "ok" : "failing; see the log");
    for (size_t i = 0; i < json_array_size(servers); i++) {
        const json_t *server = json_array_get(servers, i);
        slice address = reply_text(server, "address");

        printf("%-14s", "pbx");
        print_text(reply_text(server, "server"));
        fputs(" (", stdout);
        print_text(address.len > 0 ? address : SLICE("no address"));
        puts(json_is_true(json_object_get(server, "up")) ? ") is up" : ") is down");
    }
}

bool service_status(const struct call *call, const struct config *config, struct error *error)
{
    json_t *status = control_ask(config, &SLICE("status"), 1, error);

    if (status == NULL)
        return false;
    if (call_has(call, OPTION_JSON))
        return print_json(status, error);
    print_status(status);
    json_decref(status);
    return true;
}

bool service_reload(const struct call *call, const struct config *config, struct error *error)
{
    (void)call;
    return control_order(config, SLICE("reload"), error);
}

bool service_rotate_secret(const struct call *call, const struct config *config,
                           struct error *error)
{
    const struct nonce_ops *nonces = backend_for(config)->nonces;

    (void)call;
    return nonces->renew_secret(config, error) &&
           (nonces->watches_secret || !control_is_listening(config) ||
            control_order(config, SLICE("rotate"), error));
}

bool service_unregister(const struct call *call, const struct config *config, struct error *error)
{
    const char *contact = call_value(call, OPTION_CONTACT);
    slice user;
    const struct realm *realm = account_name_split(config, call->operand, &user, error);

    if (realm == NULL)
        return false;
    if (contact != NULL && contact[0] == '\0')
        return fail(error, "--contact is empty");
    const slice words[] = {SLICE("unregister"), realm->name, user, sipauth_text(contact)};
    return print_removed(control_ask(config, words, COUNT_OF(words), error),
                         call_has(call, OPTION_JSON), error);
}

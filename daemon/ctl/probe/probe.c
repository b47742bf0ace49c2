#include "ctl/probe/probe.h"

#include <openssl/crypto.h>

#include "ctl/arguments.h"
#include "ctl/probe/registration.h"
#include "ctl/secret.h"
#include "ctl/user/account_secret.h"
#include "ctl/user/change.h"
#include "sip/scan.h"
#include "text/encoding.h"

/* The default is Timer F of RFC 3261. */
enum { DEFAULT_TIMEOUT = 32, TIMEOUT_MAX = 300, PROBE_NAME_MAX = 256 };

bool probe_server_check(const char *text, struct error *error)
{
    struct target target;

    return target_parse(sipauth_text(text), &target, error);
}

bool probe_timeout_check(const char *text, struct error *error)
{
    uint64_t seconds;

    return (slice_to_number(sipauth_text(text), &seconds) && seconds > 0 &&
            seconds <= TIMEOUT_MAX) ||
           fail(error, "give whole seconds from 1 to %d", TIMEOUT_MAX);
}

static bool check_name(slice name, const char *what, struct error *error)
{
    return name.ptr == NULL ||
           (name.len > 0 && name.len <= PROBE_NAME_MAX && utf8_is_printable(name)) ||
           fail(error, "%s must be 1 to %d bytes of printable UTF-8", what, PROBE_NAME_MAX);
}

static bool read_address(const char *text, struct probe_plan *plan, struct error *error)
{
    const char *at = strrchr(text, '@');
    slice rest = sipauth_text(at != NULL ? at + 1 : "");

    if (at == NULL || !scan_host(&rest, &plan->domain) || rest.len > 0 ||
        plan->domain.len > HOST_NAME_LENGTH_MAX || slice_contains(slice_between(text, at), ':'))
        return fail(error, "an address is written USER@DOMAIN; a port goes in --server");
    plan->user = slice_between(text, at);
    return check_name(plan->user, "USER", error);
}

static bool read_server(const struct call *call, struct probe_plan *plan, struct error *error)
{
    const char *server = call_value(call, OPTION_SERVER);

    if (!target_parse(server != NULL ? sipauth_text(server) : plan->domain, &plan->server, error))
        return false;
    plan->server.domain = plan->domain.ptr; /* it ends the operand, so it has a NUL */
    plan->server.ca_file = call_value(call, OPTION_CA_FILE);
    return plan->server.ca_file == NULL || plan->server.transport == TRANSPORT_TLS ||
           fail(error, "--ca-file needs --server tls:HOST[:PORT]");
}

/* All but the secret. */
static bool read_plan(const struct call *call, struct probe_plan *plan, struct error *error)
{
    const char *algorithms = call_value(call, OPTION_ALGORITHMS);
    struct sipauth_login *login = &plan->login;
    uint64_t seconds = DEFAULT_TIMEOUT;
    slice unknown;

    *plan = (struct probe_plan){0};
    if (!read_address(call->operand, plan, error))
        return false;
    if (call_has(call, OPTION_TIMEOUT))
        slice_to_number(sipauth_text(call_value(call, OPTION_TIMEOUT)), &seconds);
    plan->timeout = 1000 * seconds;
    login->username =
        call_has(call, OPTION_LOGIN) ? sipauth_text(call_value(call, OPTION_LOGIN)) : plan->user;
    login->realm = sipauth_text(call_value(call, OPTION_REALM));
    login->prefers_auth_int = call_has(call, OPTION_AUTH_INT);
    login->allows_des_truncation = call_has(call, OPTION_ALLOW_DES);
    if (algorithms != NULL && !slice_equal_nocase(sipauth_text(algorithms), SLICE("default")) &&
        !algorithms_parse(sipauth_text(algorithms), &login->algorithms, &unknown))
        return fail(error, "--algorithms has an unknown algorithm");
    return check_name(login->username, "--login", error) &&
           check_name(login->realm, "--realm", error) && read_server(call, plan, error);
}

bool probe_check(const struct call *call, struct error *error)
{
    struct probe_plan plan;

    return read_plan(call, &plan, error) && user_check_secret_source(call, error);
}

static bool read_sim(struct secret *input, struct sim *sim, struct error *error)
{
    struct sipauth_hasher *hasher = sipauth_hasher_new();
    struct sim_text text;
    bool is_read = (hasher != NULL || fail(error, "out of memory")) &&
                   secret_read_lines(input, "k=HEX opc=HEX, then Ctrl-D: ", error) &&
                   sim_split(secret_text(input), &text, error) &&
                   sim_parse(hasher, &text, sim, error);

    sipauth_hasher_free(hasher);
    return is_read;
}

/* The login then borrows from `input` or `sim`. */
static bool read_secret(const struct call *call, struct secret *input, struct sim *sim,
                        struct sipauth_login *login, struct error *error)
{
    if (call_has(call, OPTION_AKA_STDIN)) {
        if (!read_sim(input, sim, error))
            return false;
        login->sim = &sim->keys;
        login->sqn = sim->sqn;
        return true;
    }
    if (!secret_read_known_password(input, error))
        return false;
    login->password = secret_text(input);
    return true;
}

bool probe_run(const struct call *call, const struct config *config, struct error *error)
{
    struct probe_plan plan;
    struct report report;
    struct secret input;
    struct sim sim;

    (void)config;
    report_start(&report, call_has(call, OPTION_JSON), call_has(call, OPTION_SHOW_SECRETS));
    bool done = read_plan(call, &plan, error) &&
                read_secret(call, &input, &sim, &plan.login, error) &&
                registration_probe(&plan, &report, error);
    secret_wipe(&input);
    OPENSSL_cleanse(&sim, sizeof(sim));
    return report_finish(&report, done ? NULL : error->text, error) && done;
}

#include "admin/pbx_check.h"

#include <stdlib.h>

#include "base/container.h"
#include "base/escape.h"
#include "pbx/register.h"

enum { CHECK_TIMEOUT_MS = 4000 };

/* First an OPTIONS and then, with a login, a REGISTER that only asks. */
struct pbx_check {
    struct admin *admin;
    struct admin_connection *connection;
    char server[SERVER_TEXT_MAX + 1];
    struct flow flow;
    slice user; /* in the connection's request */
    char domain[256];
    struct login *login; /* until the REGISTER takes it; NULL if none is to be tried */

    struct client_txn *probe;
    struct timer timer;
    unsigned status; /* of the OPTIONS; 0 without a response */
    struct own_register *request;
};

static const struct registration_parts *parts_of(const struct admin *admin)
{
    return registrations_parts(admin->parts.registrations);
}

static void free_check(struct pbx_check *check)
{
    if (check->probe != NULL)
        client_txn_drop(check->probe);
    timer_stop(check->admin->parts.clock, &check->timer);
    register_drop(check->request);
    login_free(check->login);
    check->admin->check = NULL;
    free(check);
}

void pbx_check_abort(struct admin *admin)
{
    if (admin->check == NULL)
        return;
    control_reply_error(admin->check->connection, "the daemon is stopping, or out of memory");
    free_check(admin->check);
}

/* `result` is NULL if no login was tried. */
static void finish(struct pbx_check *check, const struct register_result *result)
{
    struct writer out = WRITER_ON(check->admin->reply);
    char address[ADDRESS_TEXT_SIZE];

    write_literal(&out, "{\"server\": ");
    write_json_string(&out, sipauth_text(check->server));
    write_literal(&out, ", \"address\": ");
    if (check->flow.peer.port != 0)
        write_json_string(&out, sipauth_text(address_text(&check->flow.peer, address)));
    else
        write_literal(&out, "null");
    write_json_number(&out, "status", check->status);
    if (result != NULL) {
        write_literal(&out, ", \"login\": ");
        write_json_string(&out, sipauth_text(reason_info(result->verdict.reason)->name));
        write_literal(&out, ", \"detail\": ");
        write_json_string(&out, result->verdict.detail.len > 0
                                    ? verdict_text(&result->verdict.detail)
                                    : SLICE(""));
        write_string(&out,
                     result->is_listed ? ", \"registered\": true" : ", \"registered\": false");
    }
    write_char(&out, '}');
    control_reply(check->connection, &out);
    free_check(check);
}

static void on_registered(void *context, const struct register_result *result)
{
    struct pbx_check *check = context;

    check->request = NULL;
    /* The login is no longer held back, so its registration need not wait. */
    if (result->verdict.reason == REASON_ACCEPTED)
        registrations_review(check->admin->parts.registrations);
    finish(check, result);
}

static void after_probe(struct timer *timer)
{
    struct pbx_check *check = CONTAINER_OF(timer, struct pbx_check, timer);
    const struct register_order order = {.action = REGISTER_QUERY,
                                         .server = {.flow = check->flow},
                                         .timeout = CHECK_TIMEOUT_MS,
                                         .user = check->user,
                                         .domain = sipauth_text(check->domain),
                                         .login = check->login,
                                         .done = on_registered,
                                         .context = check};

    if (check->login == NULL || check->status == 0) {
        finish(check, NULL);
        return;
    }
    check->login = NULL;
    check->request = register_start(&parts_of(check->admin)->network, &order);
    if (check->request == NULL)
        pbx_check_abort(check->admin);
}

static void on_probe_response(void *context, struct message *response)
{
    struct pbx_check *check = context;

    if (response->sip.status >= 200)
        check->status = response->sip.status;
}

static void on_probe_ended(void *context, enum client_end end)
{
    struct pbx_check *check = context;

    (void)end;
    check->probe = NULL;
    timer_start(check->admin->parts.clock, &check->timer, 0);
}

struct choice {
    uint64_t index;
    struct server_health server; /* its name is absent until it is found */
};

static void choose_server(const struct server_health *server, void *context)
{
    struct choice *choice = context;

    if (choice->index-- == 0)
        choice->server = *server;
}

/* False if memory runs out. */
static bool prepare_login(struct pbx_check *check, const struct pbx *pbx,
                          const struct account *account)
{
    if (account == NULL || pbx->config->mode != REGISTER_LOGIN)
        return true;
    check->login = login_new_for(parts_of(check->admin)->logins, pbx->config, account, check->user);
    if (check->login != NULL)
        login_insist(check->login);
    return check->login != NULL;
}

static void start(struct pbx_check *check, const struct server_health *server)
{
    slice_to_string(server->name, check->server, sizeof(check->server));
    if (server->peer != NULL) {
        check->flow = server->peer->flow;
        check->probe = peer_send_probe(
            server->peer, &(struct client_listener){on_probe_response, on_probe_ended, check});
    }
    timer_start(check->admin->parts.clock, &check->timer,
                check->probe != NULL ? CHECK_TIMEOUT_MS : 0);
}

void serve_pbx_check(struct admin *admin, struct admin_connection *connection, slice arguments)
{
    const struct realm *realm =
        realm_by_name(admin->parts.config, control_next_argument(&arguments));
    const struct pbx *pbx = realm != NULL ? servers_pbx(admin->parts.servers, realm) : NULL;
    struct choice choice = {0};

    if (pbx == NULL || admin->check != NULL ||
        !slice_to_number(control_next_argument(&arguments), &choice.index)) {
        control_reply_error(connection, pbx == NULL ? "the daemon has no PBX for this realm; run "
                                                      "sipauthctl reload"
                                                    : "another check is under way");
        return;
    }
    slice user = control_next_argument(&arguments);
    const struct account *account =
        account_by_name_or_alias(store_accounts(admin->parts.store), realm->name, user);
    upstream_visit(pbx->upstream, choose_server, &choice);
    if (choice.server.name.ptr == NULL) {
        admin_reply(connection, SLICE("ok\n"), SLICE("{}"));
        return;
    }
    if ((user.len > 0 && account == NULL) ||
        (admin->check = malloc(sizeof(*admin->check))) == NULL) {
        control_reply_error(connection, user.len > 0 && account == NULL
                                            ? "the daemon knows no such name or alias"
                                            : "out of memory");
        return;
    }
    *admin->check = (struct pbx_check){
        .admin = admin, .connection = connection, .user = user, .timer.fire = after_probe};
    slice_to_string(realm_domain(realm), admin->check->domain, sizeof(admin->check->domain));
    if (prepare_login(admin->check, pbx, account))
        start(admin->check, &choice.server);
    else
        pbx_check_abort(admin);
}

/*
 * The control socket. Its protocol is private to sipauthctl of the same version. A request is a
 * command, a line for each argument that starts with `=`, and an empty line; lines end in CRLF. The
 * reply is `ok`, LF and a JSON object, or `error`, LF and a sentence.
 */
#include <stdlib.h>
#include <unistd.h>

#include "admin/calls.h"
#include "admin/control.h"
#include "admin/pbx_check.h"
#include "base/container.h"
#include "base/escape.h"
#include "sip/uri.h"

bool control_admit(int fd)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);

    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == geteuid() || peer.uid == 0);
}

slice control_next_argument(slice *arguments)
{
    slice line = slice_split(arguments, '\n');

    line = slice_head(line, slice_find(line, '\r'));
    return slice_starts_with(line, SLICE("=")) ? slice_skip(line, 1) : line;
}

void control_reply_error(struct admin_connection *connection, const char *text)
{
    admin_reply(connection, SLICE("error\n"), sipauth_text(text));
}

void control_reply(struct admin_connection *connection, const struct writer *json)
{
    if (json->overflowed)
        control_reply_error(connection, "the reply is too large");
    else
        admin_reply(connection, SLICE("ok\n"), writer_text(json));
}

void control_reply_removed(struct admin_connection *connection, size_t count)
{
    char space[64];
    struct writer out = WRITER_ON(space);

    write_literal(&out, "{\"removed\": ");
    write_number(&out, count);
    write_char(&out, '}');
    control_reply(connection, &out);
}

static void reply_outcome(struct admin_connection *connection, bool is_done,
                          const struct error *error)
{
    if (is_done)
        admin_reply(connection, SLICE("ok\n"), SLICE("{}"));
    else
        control_reply_error(connection, error->text);
}

static void write_server(const struct server_health *server, void *context)
{
    struct writer *out = context;
    char address[ADDRESS_TEXT_SIZE];

    write_string(out, out->data[out->len - 1] == '[' ? "{\"server\": " : ", {\"server\": ");
    write_json_string(out, server->name);
    write_literal(out, ", \"address\": ");
    if (server->address != NULL)
        write_json_string(out, sipauth_text(address_text(server->address, address)));
    else
        write_literal(out, "null");
    write_string(out, server->is_up ? ", \"up\": true}" : ", \"up\": false}");
}

static void send_status(void *context, struct admin_connection *connection,
                        const struct binding_scan *scan)
{
    struct admin *admin = context;
    const struct admin_parts *parts = &admin->parts;
    struct writer out = WRITER_ON(admin->reply);

    write_literal(&out, "{\"version\": \"" SIPAUTH_VERSION "\"");
    write_json_number(&out, "pid", (uint64_t)getpid());
    write_json_number(&out, "uptime", scan->now > admin->started ? scan->now - admin->started : 0);
    write_json_number(&out, "accounts", store_accounts(parts->store)->count);
    write_json_number(&out, "bindings", scan->binding_count);
    write_json_number(&out, "calls",
                      dialogs_counts(parts->dialogs)->ringing + dialogs_counts(parts->dialogs)->up);
    write_json_number(&out, "connections", net_connection_count(parts->net));
    write_json_number(&out, "transactions", txn_count(parts->txns));
    write_string(&out,
                 store_is_failing(parts->store) ? ", \"store_ok\": false" : ", \"store_ok\": true");
    write_literal(&out, ", \"pbx\": [");
    servers_visit_pbx(parts->servers, write_server, &out);
    write_literal(&out, "]}");
    control_reply(connection, &out);
}

static void serve_status(struct admin *admin, struct admin_connection *connection, slice arguments)
{
    (void)arguments;
    if (!binding_scans_start(&admin->scans, &(struct binding_scan_query){0}, connection,
                             send_status, admin))
        control_reply_error(connection, "out of memory");
}

static void serve_reload(struct admin *admin, struct admin_connection *connection, slice arguments)
{
    struct error error;

    (void)arguments;
    reply_outcome(connection, admin->parts.reload(admin->parts.context, &error), &error);
}

/* sipauthctl has written the new secret, since that means waiting for the disk. */
static void serve_rotate(struct admin *admin, struct admin_connection *connection, slice arguments)
{
    struct error error;

    (void)arguments;
    reply_outcome(connection, auth_reread_secret(admin->parts.auth, &error), &error);
}

struct removal {
    struct store_request request;
    struct admin_connection *connection;
    struct registrations *registrations;
    struct aor aor; /* its texts are in the connection's request, as is the next */
    slice contact;  /* empty for all */
    uint32_t now;
    size_t removed;
};

static bool is_same_contact(slice stored, slice given)
{
    struct sip_uri a;
    struct sip_uri b;

    return given.len == 0 ||
           (sip_uri_parse(stored, &a) && sip_uri_parse(given, &b) && sip_uri_equal(&a, &b));
}

static bool remove_bindings(struct store_request *request, slice bindings,
                            struct writer *replacement)
{
    struct removal *removal = CONTAINER_OF(request, struct removal, request);
    struct binding binding;

    removal->removed = 0;
    while (binding_next(&bindings, removal->now, &binding)) {
        if (is_same_contact(binding.uri, removal->contact))
            removal->removed++;
        else
            write_binding(replacement, &binding);
    }
    return removal->removed > 0;
}

static void on_removed(struct store_request *request, enum store_result result, slice bindings)
{
    struct removal *removal = CONTAINER_OF(request, struct removal, request);

    (void)bindings;
    registrations_note(removal->registrations, &removal->aor, 0);
    if (result == STORE_DONE)
        control_reply_removed(removal->connection, removal->removed);
    else
        control_reply_error(removal->connection,
                            "the store is unavailable, and nothing has changed");
    free(removal);
}

/* The arguments are the realm, the user and, if only one is to go, its Contact. */
static void serve_unregister(struct admin *admin, struct admin_connection *connection,
                             slice arguments)
{
    slice realm = control_next_argument(&arguments);
    slice user = control_next_argument(&arguments);
    const struct account *owner =
        account_by_name_or_alias(store_accounts(admin->parts.store), realm, user);
    struct removal *removal = owner == NULL ? NULL : malloc(sizeof(*removal));

    if (removal == NULL) {
        control_reply_error(connection, owner == NULL ? "the daemon knows no such name or alias"
                                                      : "out of memory");
        return;
    }
    *removal = (struct removal){{remove_bindings, on_removed},
                                connection,
                                admin->parts.registrations,
                                {realm, user, owner->epoch},
                                control_next_argument(&arguments),
                                clock_unix(admin->parts.clock),
                                0};
    store_bindings(admin->parts.store, &removal->aor, &removal->request);
}

void control_serve(void *admin, struct admin_connection *connection, slice request)
{
    static const struct {
        const char *name;
        control_command *serve;
    } COMMANDS[] = {
        {"status", serve_status},         {"reload", serve_reload}, {"rotate", serve_rotate},
        {"unregister", serve_unregister}, {"why", serve_why},       {"bans", serve_bans},
        {"unban", serve_unban},           {"trace", serve_trace},   {"calls", serve_calls},
        {"hangup", serve_hangup},         {"kick", serve_kick},     {"pbx-check", serve_pbx_check},
    };
    slice name = control_next_argument(&request);

    for (size_t i = 0; i < COUNT_OF(COMMANDS); i++) {
        if (slice_equal(name, sipauth_text(COMMANDS[i].name))) {
            COMMANDS[i].serve(admin, connection, request);
            return;
        }
    }
    control_reply_error(connection,
                        "the daemon does not know this command; is it an older version?");
}

#include "pbx/health.h"

#include "base/container.h"
#include "sip/request.h"

enum { DOWN_PROBE_MS = 500 };

static void set_health(struct peer *peer, const char *why_down)
{
    bool is_down = why_down != NULL;
    char text[ADDRESS_TEXT_SIZE];

    if (is_down == peer->is_down)
        return;
    peer->is_down = is_down;
    const struct log_field fields[] = {
        {"server", peer->server->text},
        {"address", sipauth_text(address_text(&peer->flow.peer, text))},
        {"detail", sipauth_text(why_down)},
    };
    if (log_admit(LEVEL_WARNING))
        log_fields(LEVEL_WARNING, is_down ? "server_down" : "server_up", fields, COUNT_OF(fields));
    peer->probing->changed(peer->probing);
}

static void on_probe_response(void *context, struct message *response)
{
    if (response->sip.status >= 200)
        set_health(context, response->sip.status == 503 ? "it answers 503" : NULL);
}

static void on_probe_ended(void *context, enum client_end end)
{
    struct peer *peer = context;

    if (end != CLIENT_ANSWERED)
        set_health(peer, end == CLIENT_TIMED_OUT ? "it does not answer" : "cannot connect or send");
    peer->probe = NULL;
    if (peer->is_down)
        timer_start(peer->parts->clock, &peer->timer, DOWN_PROBE_MS);
    else if (peer->probing->needs_user && peer->probing->user[0] == '\0')
        timer_stop(peer->parts->clock, &peer->timer);
    else
        timer_start(peer->parts->clock, &peer->timer, peer->probing->interval);
}

static void write_probe(struct writer *out, const struct peer *peer, const struct branch_id *id)
{
    const struct config *config = peer->parts->config;
    const char *user = peer->probing->user;
    const struct sip_uri target = {
        .scheme = SIP_SCHEME_SIP, .host = peer->server->host, .port = peer->server->port};

    write_request_line(out, SLICE("OPTIONS"), &target);
    write_via_start(out, config, &peer->flow);
    write_branch(out, SLICE(""), id);
    write_literal(out, "\r\nFrom: <sip:");
    write_uri_user(out, sipauth_text(user[0] != '\0' ? user : "sipauthd"));
    write_char(out, '@');
    write_own_address(out, config, &peer->flow);
    write_literal(out, ">;tag=");
    write_hex(out, id->bytes, 4);
    write_literal(out, "\r\nTo: <");
    write_request_uri(out, &target);
    write_literal(out, ">\r\nCall-ID: ");
    write_hex(out, id->bytes, sizeof(id->bytes));
    write_literal(out, "\r\nCSeq: 1 OPTIONS\r\n");
    write_number_header(out, "Max-Forwards", SIP_INITIAL_MAX_FORWARDS);
    write_body(out, SLICE(""));
}

struct client_txn *peer_send_probe(const struct peer *peer, const struct client_listener *listener)
{
    char space[2048];
    struct writer probe = WRITER_ON(space);
    struct branch_id id;

    branch_id_new(peer->parts->txns, &id);
    write_probe(&probe, peer, &id);
    return probe.overflowed ? NULL
                            : client_txn_start(peer->parts->txns, &peer->flow, SIP_OPTIONS, &id,
                                               writer_text(&probe), listener);
}

static void on_peer_timer(struct timer *timer)
{
    struct peer *peer = CONTAINER_OF(timer, struct peer, timer);
    const struct upstream_parts *parts = peer->parts;

    if (peer->probe != NULL) {
        client_txn_drop(peer->probe);
        on_probe_ended(peer, CLIENT_TIMED_OUT);
        return;
    }
    peer->probe =
        peer_send_probe(peer, &(struct client_listener){on_probe_response, on_probe_ended, peer});
    if (peer->probe != NULL && peer->is_down)
        client_txn_keep_interval(peer->probe);
    timer_start(parts->clock, timer, peer->probing->timeout);
}

void peer_init(struct peer *peer, const struct upstream_parts *parts,
               const struct server_uri *server, const struct flow *flow, struct probing *probing)
{
    *peer = (struct peer){.server = server,
                          .flow = *flow,
                          .parts = parts,
                          .probing = probing,
                          .timer.fire = on_peer_timer};
    peer_probe_now(peer);
}

void peer_probe_now(struct peer *peer)
{
    if (peer->probing != NULL && peer->probing->interval > 0 && peer->probe == NULL)
        timer_start(peer->parts->clock, &peer->timer, 0);
}

void peer_stop_probing(struct peer *peer)
{
    if (peer->server == NULL)
        return;
    if (peer->probe != NULL)
        client_txn_drop(peer->probe);
    timer_stop(peer->parts->clock, &peer->timer);
    peer->probe = NULL;
    peer->probing = NULL;
}

/* A REGISTER, from its realm to its answer. */
#include <stdlib.h>

#include "base/container.h"
#include "registrar/registrar.h"
#include "request/report.h"
#include "request/request.h"
#include "txn/server.h"

struct pending_register {
    struct registration registration;
    struct server *server;
    struct server_txn *txn;
    STAILQ_ENTRY(pending_register) queue; /* in the server's `admitted`, until it is started */
    struct identity identity;
    size_t proof_len;
    char proof[]; /* Authentication-Info, if the realm sends it */
};

/* RFC 3261 section 10.3, step 1. A phone may know us only by address, and the domain only in To. */
static const struct realm *find_realm(const struct config *config, const struct message *request)
{
    const struct realm *realm = realm_by_domain(config, request->sip.uri.host);

    if (realm == NULL && config_has_address(config, &request->flow, request->sip.uri.host))
        realm = realm_by_domain(config, request->sip.to.uri.host);
    return realm;
}

static enum reason check_extensions(struct exchange *exchange)
{
    const struct sip_message *sip = &exchange->request->sip;
    const slice path = SLICE("path");

    /* RFC 3327 section 5.3: a phone that did not ask for Path should learn that one was added. */
    if (sip_header_value(sip, SIP_PATH).ptr != NULL && !sip_lists_tag(sip, SIP_SUPPORTED, path) &&
        !sip_lists_tag(sip, SIP_REQUIRE, path)) {
        write_header(&exchange->headers, "Unsupported", path);
        return verdict_explain(&exchange->verdict, REASON_UNSUPPORTED_EXTENSION,
                               "Path without Supported: path");
    }
    return exchange_check_extensions(exchange, SIP_REQUIRE, SLICE(KNOWN_EXTENSIONS));
}

static void on_registered(struct registration *registration, slice registrar_headers)
{
    struct pending_register *pending =
        CONTAINER_OF(registration, struct pending_register, registration);
    const struct sender *sender = &pending->server->parts.sender;
    const struct message *request = registration->request;
    char space[REGISTRAR_HEADERS_MAX + AUTH_HEADERS_MAX];
    struct writer headers = WRITER_ON(space);

    write_slice(&headers, registrar_headers);
    unsigned status = reason_info(registration->verdict.reason)->status;
    if (status == 503)
        write_literal(&headers, RETRY_AFTER_HEADER);
    if (registration->verdict.reason == REASON_ACCEPTED) {
        write_slice(&headers, (slice){pending->proof, pending->proof_len});
        report_registration(pending->server->monitor, request, &registration->verdict,
                            &registration->summary);
        sender->keep_open(sender->context, &request->flow, pending->identity.aor.epoch,
                          registration->summary.longest);
    } else {
        report_refusal(pending->server->monitor, request, &registration->verdict, status);
    }
    server_txn_answer(pending->txn, &(struct sip_answer){status, writer_text(&headers)});
    free(pending);
}

static void queue_registration(struct exchange *exchange)
{
    const struct aor *aor = &exchange->identity.aor;
    struct server *server = exchange->server;
    slice proof = writer_text(&exchange->headers);
    struct pending_register *pending = malloc(sizeof(*pending) + proof.len);

    if (pending == NULL ||
        (pending->txn = server_txn_new(server->txns, exchange->request)) == NULL) {
        free(pending);
        exchange_refuse(exchange, REASON_OVERLOADED);
        return;
    }
    pending->server = server;
    memcpy(pending->identity.user, aor->user.ptr, aor->user.len);
    pending->identity.aor =
        (struct aor){aor->realm, {pending->identity.user, aor->user.len}, aor->epoch};
    pending->proof_len = proof.len;
    memcpy(pending->proof, proof.ptr, proof.len);
    pending->registration.request = exchange->request;
    verdict_copy(&pending->registration.verdict, &exchange->verdict);
    pending->registration.config = server->parts.config->registrar;
    pending->registration.done = on_registered;
    STAILQ_INSERT_TAIL(&server->admitted, pending, queue);
}

void server_start_registrations(struct server *server)
{
    struct pending_register *pending;

    while ((pending = STAILQ_FIRST(&server->admitted)) != NULL) {
        STAILQ_REMOVE_HEAD(&server->admitted, queue);
        registrar_handle(&pending->registration, server->parts.store, &pending->identity.aor,
                         clock_unix(server->parts.clock));
    }
}

/* With `route_auth`, the PBX is the registrar, and Require and Path are for it to judge. */
static enum reason admit(struct exchange *exchange, const struct route_auth *route_auth)
{
    const struct sip_message *sip = &exchange->request->sip;
    const struct realm *realm = find_realm(exchange->server->parts.config, exchange->request);

    if (sip->to.uri.scheme == SIP_SCHEME_OTHER)
        return verdict_explain(&exchange->verdict, REASON_MALFORMED_REQUEST, "To is not a SIP URI");
    if (realm == NULL)
        return verdict_explain(&exchange->verdict, REASON_DOMAIN_NOT_SERVED,
                               "no realm has %.*s in its domains", SLICE_ARGS(sip->uri.host));
    enum reason reason = route_auth != NULL ? exchange_check_proxying(exchange, route_auth)
                                            : check_extensions(exchange);
    return exchange_authenticate(
        exchange,
        &(struct auth_request){exchange->request, realm, false,
                               proxy_is_pbx(exchange->server->proxy, &exchange->request->flow)},
        reason, false);
}

void exchange_register(struct exchange *exchange)
{
    /* Neither a token nor the PBX's address counts for a REGISTER. */
    static const struct route_auth AS_A_PHONE;
    bool is_forwarded = exchange->server->parts.config->pbx.forwards_register;
    enum reason reason = admit(exchange, is_forwarded ? &AS_A_PHONE : NULL);

    if (reason == REASON_ACCEPTED && is_forwarded)
        reason = exchange_hand_to_proxy(exchange, &AS_A_PHONE);
    else if (reason == REASON_ACCEPTED)
        queue_registration(exchange);
    if (reason != REASON_ACCEPTED)
        exchange_refuse(exchange, reason);
}

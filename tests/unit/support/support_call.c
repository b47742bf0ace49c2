#include "support_call.h"

#include <openssl/evp.h>

#include "base/verdict.h"
#include "digest/params.h"
#include "sip/response.h"

enum { REGISTER_CALLS = 1000000, CHALLENGE_CALLS = 2000000, LONGEST_TRANSACTION_MS = 300000 };

const struct flow *peer(enum transport transport, uint8_t host)
{
    struct flow *flow = scratch(sizeof(*flow));

    *flow = (struct flow){.transport = transport,
                          .local = {.ip = {192, 0, 2, 1}, .port = 5060},
                          .peer = {.ip = {198, 51, 100, host}, .port = 5060}};
    return flow;
}

void run_to(struct harness *harness, uint64_t time)
{
    assert_true(time >= harness->clock.now);
    clock_advance(&harness->clock, time - harness->clock.now);
}

static const char *label_of(const struct sent *sent)
{
    expect(sent->sip.fault == SIP_WELL_FORMED, "malformed:\n%.*s", SLICE_ARGS(sent->text));
    return sent->sip.is_request ? printed("%.*s", SLICE_ARGS(sent->sip.method_name))
                                : printed("%u", sent->sip.status);
}

const char *timeline(const struct harness *harness, const struct flow *flow)
{
    const char *text = "";
    const char *previous = "";

    for (size_t i = 0; i < harness->sent_count; i++) {
        const struct sent *sent = harness->sent[i];

        if (!address_same_ip(&sent->flow.peer, &flow->peer))
            continue;
        const char *label = label_of(sent);
        if (strcmp(label, previous) == 0)
            text = printed("%s,%u", text, (unsigned)sent->time);
        else
            text =
                printed("%s%s%s@%u", text, *text != '\0' ? " " : "", label, (unsigned)sent->time);
        previous = label;
    }
    return text;
}

const struct sent *last_sent(const struct harness *harness, const struct flow *flow,
                             const char *what)
{
    for (size_t i = harness->sent_count;; i--) {
        expect(i > 0, "no %s in: %s", what, timeline(harness, flow));
        const struct sent *sent = harness->sent[i - 1];

        if (address_same_ip(&sent->flow.peer, &flow->peer) && strcmp(label_of(sent), what) == 0)
            return sent;
    }
}

static const char *via_of(const struct flow *flow)
{
    return printed("Via: SIP/2.0/%s 198.51.100.%u:5060;branch=z9hG4bK",
                   flow->transport == TRANSPORT_UDP ? "UDP" : "TCP", flow->peer.ip[3]);
}

static const char *contact_of(const struct flow *flow)
{
    return printed("Contact: <sip:alice@198.51.100.%u;transport=%s>\r\n", flow->peer.ip[3],
                   transport_name(flow->transport));
}

static const char *uri_for(const char *method)
{
    return slice_equal(exact(method), SLICE("REGISTER")) ? "sip:example.com"
                                                         : "sip:alice@example.com";
}

slice request_text(const struct flow *flow, const char *method, unsigned call, const char *headers)
{
    return sipauth_text(printed(
        "%s %s SIP/2.0\r\n%s%u\r\nMax-Forwards: 70\r\n"
        "From: <sip:alice@example.com>;tag=caller\r\nTo: <sip:alice@example.com>\r\n"
        "Call-ID: %u\r\nCSeq: 1 %s\r\n%s%sContent-Length: 0\r\n\r\n",
        method, uri_for(method), via_of(flow), call, call, method, contact_of(flow), headers));
}

slice response_text(const struct sent *request, unsigned status)
{
    struct sip_cursor cursor = sip_cursor(&request->sip, SIP_RECORD_ROUTE);
    const char *headers = contact_of(&request->flow);
    struct writer out = scratch_writer(2 * request->text.len + 256);
    slice route;

    while (sip_next_value(&cursor, &route))
        headers = printed("%sRecord-Route: %.*s\r\n", headers, SLICE_ARGS(route));
    write_response(&out, &request->sip, &(struct sip_source){0},
                   sipauth_text(printed("callee%u", request->flow.peer.ip[3])),
                   &(struct sip_answer){status, sipauth_text(headers)});
    assert_false(out.overflowed);
    return writer_text(&out);
}

slice dialog_text(const struct sent *accepted, const char *method)
{
    const struct sip_message *sip = &accepted->sip;
    slice contact = slice_skip(sip_header_value(sip, SIP_CONTACT), 1);
    const char *routes = "";

    for (size_t i = element_count(sip, SIP_RECORD_ROUTE); i > 0; i--) {
        slice route = element_at(sip, SIP_RECORD_ROUTE, i - 1);

        routes = printed("%sRoute: %.*s\r\n", routes, SLICE_ARGS(route));
    }
    slice target = slice_split(&contact, '>');
    return sipauth_text(printed(
        "%s %.*s SIP/2.0\r\n%s%s%.*s%.*s\r\nMax-Forwards: 70\r\n%s"
        "From: <sip:alice@example.com>;tag=caller\r\nTo: <sip:alice@example.com>;tag=%.*s\r\n"
        "Call-ID: %.*s\r\nCSeq: %d %s\r\nContent-Length: 0\r\n\r\n",
        method, SLICE_ARGS(target), via_of(&accepted->flow), method, SLICE_ARGS(sip->call_id),
        SLICE_ARGS(sip->to.tag), routes, SLICE_ARGS(sip->to.tag), SLICE_ARGS(sip->call_id),
        slice_equal(exact(method), SLICE("ACK")) ? 1 : 2, method));
}

void send_from(struct harness *harness, const struct flow *flow, slice text)
{
    harness->flow = *flow;
    harness_deliver(harness, text);
    harness_settle(harness);
}

void respond(struct harness *harness, const struct sent *request, unsigned status)
{
    send_from(harness, &request->flow, response_text(request, status));
}

void answer(struct harness *harness, const struct flow *flow, const char *method, unsigned status)
{
    respond(harness, last_sent(harness, flow, method), status);
}

static const char *md5(const char *text)
{
    struct writer hex = scratch_writer(33);
    uint8_t hash[16];

    assert_true(EVP_Digest(text, strlen(text), hash, NULL, EVP_md5(), NULL));
    write_hex(&hex, hash, sizeof(hash));
    return printed("%.*s", SLICE_ARGS(writer_text(&hex)));
}

static const char *fetch_nonce(struct harness *harness, slice request, enum sip_header_id id)
{
    const struct sent *challenge = harness_ask(harness, request);
    slice nonce = SLICE_ABSENT;

    expect(challenge != NULL, "no challenge");
    harness->sent_count--;
    slice header = sip_header_value(&challenge->sip, id);
    struct writer decoded = scratch_writer(header.len);
    assert_true(scan_digest_scheme(&header));
    assert_null(
        auth_params_parse(header, &(struct auth_param){SLICE("nonce"), &nonce}, 1, &decoded));
    return printed("%.*s", SLICE_ARGS(nonce));
}

slice signed_text(struct harness *harness, const struct flow *flow, const char *method,
                  unsigned call, const char *headers)
{
    bool is_register = slice_equal(exact(method), SLICE("REGISTER"));

    harness->flow = *flow;
    const char *nonce = fetch_nonce(harness, request_text(flow, method, CHALLENGE_CALLS + call, ""),
                                    is_register ? SIP_WWW_AUTHENTICATE : SIP_PROXY_AUTHENTICATE);
    const char *response =
        md5(printed("%s:%s:00000001:c:auth:%s", md5("alice:" HARNESS_REALM ":" HARNESS_PASSWORD),
                    nonce, md5(printed("%s:%s", method, uri_for(method)))));
    return request_text(
        flow, method, call,
        printed(
            "%sAuthorization: Digest username=\"alice\", realm=\"example.com\", "
            "uri=\"%s\", qop=auth, cnonce=\"c\", nonce=\"%s\", nc=00000001, response=\"%s\"\r\n%s",
            is_register ? "" : "Proxy-", uri_for(method), nonce, response, headers));
}

slice place(struct harness *harness, const struct flow *flow, const char *method, unsigned call)
{
    slice text = signed_text(harness, flow, method, call, "");

    send_from(harness, flow, text);
    return text;
}

const struct flow *registered(struct harness *harness, enum transport transport, uint8_t host)
{
    const struct flow *flow = peer(transport, host);

    place(harness, flow, "REGISTER", REGISTER_CALLS + host);
    assert_int_equal(harness->sent[--harness->sent_count]->sip.status, 200);
    return flow;
}

void assert_drains(struct harness *harness)
{
    clock_advance(&harness->clock, LONGEST_TRANSACTION_MS);
    assert_int_equal(server_transactions(harness->server), 0);
}

#include "exchange.h"

#include <err.h>
#include <stdio.h>
#include <string.h>

#include "messages.h"

static enum outcome expect(bool is_right)
{
    return is_right ? EXPECTED : UNEXPECTED;
}

static enum outcome go_on(struct exchange *exchange, enum step step)
{
    exchange->step = step;
    return ++exchange->request < MOST_REQUESTS ? GOING_ON : UNEXPECTED;
}

static enum outcome answer(struct exchange *exchange, const char *challenge)
{
    if (!copy_field(exchange->nonce, challenge, "nonce=\"", "\"") || exchange->nonce[0] == '\0')
        return UNEXPECTED;
    if (exchange->kind == ABANDONED_CHALLENGE)
        return EXPECTED;
    if (exchange->kind == FORGED_NONCE) {
        char *digit = &exchange->nonce[exchange->variant % strlen(exchange->nonce)];
        *digit = *digit == '0' ? '1' : '0';
    }
    compute_response(exchange);
    return go_on(exchange, ANSWERING);
}

static enum outcome hang_up(struct exchange *exchange, const char *response)
{
    const char *route = find_header(response, "Record-Route");

    if (route == NULL)
        return UNEXPECTED;
    if (asprintf(&exchange->route, "Route: %.*s\r\n", line_length(route), route) < 0)
        err(1, "cannot keep a route");
    send_ack(exchange);
    return go_on(exchange, HANGING_UP);
}

static enum outcome on_accepted(struct exchange *exchange, const char *response)
{
    switch (exchange->kind) {
    case REMOVAL:
        return expect(find_header(response, "Contact") == NULL);
    case REPLAY:
        return go_on(exchange, REPLAYING);
    case CALL:
        return hang_up(exchange, response);
    case MESSAGE:
        return EXPECTED;
    default:
        return expect(find_header(response, "Contact") != NULL && !is_proxied(exchange->kind));
    }
}

static enum outcome on_verdict(struct exchange *exchange, int status, bool is_challenge,
                               const char *response)
{
    bool is_stale = is_challenge && strstr(response, "stale=true") != NULL;

    if (exchange->step == REPLAYING || exchange->kind == FORGED_NONCE)
        return expect(is_stale);
    if (is_stranger(exchange->kind))
        return expect((is_challenge && !is_stale) || status == 403); /* 403 is a ban */
    /* Under overload an answer can be so late that its nonce is no longer remembered. */
    if (is_stale)
        return answer(exchange, response);
    return status == 200 ? on_accepted(exchange, response) : UNEXPECTED;
}

enum outcome exchange_advance(struct exchange *exchange, int status, const char *response)
{
    bool is_challenge = status == (is_proxied(exchange->kind) ? 407 : 401);
    bool must_be_refused =
        is_stranger(exchange->kind) || exchange->step == ASKING || exchange->step == REPLAYING;

    if (status < 300 && must_be_refused)
        return WRONGLY_ACCEPTED;
    if (is_call(exchange->kind) && exchange->step != HANGING_UP) {
        const char *to = find_header(response, "To");
        if (to == NULL || !copy_field(exchange->to_tag, to, ";tag=", ";\r"))
            return UNEXPECTED;
        if (status >= 300)
            send_ack(exchange);
    }
    if (status == 503)
        return SHED;
    if (exchange->kind == MALFORMED)
        return expect(status == malformed_status(exchange));
    if (exchange->step == ASKING)
        return is_challenge ? answer(exchange, response) : UNEXPECTED;
    if (exchange->step == HANGING_UP)
        return expect(status == 200);
    return on_verdict(exchange, status, is_challenge, response);
}

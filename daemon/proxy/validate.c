#include "proxy/validate.h"

#include "base/keyed_hash.h"
#include "dialog/uac.h"
#include "proxy/state.h"
#include "text/encoding.h"
#include "txn/client.h"

/* Who sent it counts, because the PBX may hand a request straight back to be delivered. */
slice proxy_loop_mark(struct proxy *proxy, const struct message *request,
                      const struct route_auth *route_auth, char mark[LOOP_MARK_LENGTH])
{
    const struct sip_message *sip = &request->sip;
    uint8_t hash[KEYED_HASH_SIZE];
    const slice fields[] = {
        route_auth->is_from_pbx ? SLICE("pbx") : SLICE("phone"),
        sip->uri.text,
        {(const char *)route_auth->token.tag, route_auth->has_token ? TOKEN_TAG_SIZE : 0},
        sip->call_id,
    };

    keyed_hash(proxy->hash_key, fields, COUNT_OF(fields), hash);
    hex_encode(mark, hash, LOOP_MARK_LENGTH / 2);
    return (slice){mark, LOOP_MARK_LENGTH};
}

static bool has_looped(struct proxy *proxy, const struct message *request,
                       const struct route_auth *route_auth)
{
    struct sip_cursor vias = sip_cursor(&request->sip, SIP_VIA);
    char space[LOOP_MARK_LENGTH];
    slice mark = proxy_loop_mark(proxy, request, route_auth, space);
    struct sip_via via;
    slice element;

    while (sip_next_element(&vias, &element)) {
        if (sip_via_parse(element, &via) && branch_has_mark(via.branch, mark))
            return true;
    }
    return false;
}

uint32_t request_breadth(const struct sip_message *request)
{
    slice value = sip_header_value(request, SIP_MAX_BREADTH);
    uint64_t breadth = BREADTH_MAX;

    if (value.ptr != NULL && !slice_to_number(value, &breadth))
        return 0;
    return breadth < BREADTH_MAX ? (uint32_t)breadth : BREADTH_MAX;
}

enum reason proxy_validate(struct proxy *proxy, const struct message *request,
                           const struct route_auth *route_auth, struct verdict *verdict)
{
    struct sip_name_addr route;

    if (route_auth->has_token && !route_auth->is_from_pbx &&
        !transport_is_secure(request->flow.transport) &&
        sip_first_address(&request->sip, SIP_ROUTE, &route) && route.uri.scheme == SIP_SCHEME_SIPS)
        return verdict_explain(verdict, REASON_TLS_REQUIRED, "its dialog began with a sips: URI");
    if (request_breadth(&request->sip) == 0)
        return verdict_explain(verdict, REASON_MALFORMED_REQUEST, "bad Max-Breadth");
    /* Or its sender could keep us from hanging up the call. */
    if (!route_auth->is_from_pbx && request->sip.method != SIP_REGISTER &&
        cseq_leaves_no_room(request->sip.cseq))
        return verdict_explain(verdict, REASON_MALFORMED_REQUEST, "CSeq is too close to its limit");
    if (request->sip.max_forwards == 0)
        return REASON_TOO_MANY_HOPS;
    return has_looped(proxy, request, route_auth) ? REASON_LOOP_DETECTED : REASON_ACCEPTED;
}

#include "dialog/uac.h"

#include <stdlib.h>

#include "base/verdict.h"
#include "sip/request.h"
#include "txn/client.h"

enum { CSEQ_TOP = INT32_MAX, CSEQ_ROOM = 256, REQUEST_SIZE_MAX = DIALOG_SIZE_MAX + 1024 };

struct outline {
    enum sip_method method;
    enum side to;
    uint32_t cseq;
    size_t subscription; /* for SUBSCRIBE and NOTIFY */
    struct login *login; /* owned; NULL until the PBX has challenged it */
};

struct uac_request {
    LIST_ENTRY(uac_request) link;
    struct uac *uac;
    struct client_txn *txn;
    struct outline outline;
    size_t size;
    char dialog[];
};

bool cseq_leaves_no_room(uint32_t cseq)
{
    return (cseq & CSEQ_TOP) > CSEQ_TOP - CSEQ_ROOM;
}

static void write_party(struct writer *out, const char *name, const struct dialog_end *end)
{
    write_string(out, name);
    write_literal(out, ": <");
    write_slice(out, end->uri);
    write_string(out, end->tag.len > 0 ? ">;tag=" : ">");
    write_slice(out, end->tag);
    write_literal(out, "\r\n");
}

static void write_end_of_subscription(struct writer *out, const struct dialog *dialog,
                                      const struct outline *outline)
{
    const struct subscription *subscription = &dialog->subscriptions[outline->subscription];

    write_literal(out, "Contact: <");
    write_slice(out, dialog->ends[other_side(outline->to)].target);
    write_literal(out, ">\r\nEvent: ");
    write_slice(out, subscription->package);
    write_string(out, subscription->id.len > 0 ? ";id=" : "");
    if (outline->method == SIP_SUBSCRIBE && subscription->pbx_id != 0)
        write_number(out, subscription->pbx_id);
    else
        write_slice(out, subscription->id);
    write_string(out, outline->method == SIP_SUBSCRIBE
                          ? "\r\nExpires: 0\r\n"
                          : "\r\nSubscription-State: terminated;reason=rejected\r\n");
}

/* RFC 3261 section 12.2.1.1. Also picks the flow and the branch. False if it cannot be written. */
static bool write_request(struct writer *out, const struct uac *uac, const struct dialog *dialog,
                          const struct outline *outline, struct flow *flow, struct branch_id *id)
{
    const struct dialog_end *to = &dialog->ends[outline->to];
    struct hop hop = to->hop;
    struct sip_uri target;

    if (!sip_uri_parse(to->target, &target) || target.scheme == SIP_SCHEME_OTHER)
        return false;
    if (uac->sender.take_over != NULL)
        uac->sender.take_over(uac->sender.context, &hop.flow);
    *flow = hop_flow(&hop, &uac->sender);
    branch_id_new(uac->txns, id);
    write_request_line(out, sip_method_name(outline->method), &target);
    write_via_start(out, uac->config, flow);
    write_branch(out, SLICE(""), id);
    write_literal(out, "\r\n");
    write_party(out, "From", &dialog->ends[other_side(outline->to)]);
    write_party(out, "To", to);
    write_header(out, "Call-ID", dialog->call_id);
    write_literal(out, "CSeq: ");
    write_number(out, outline->cseq);
    write_char(out, ' ');
    write_slice(out, sip_method_name(outline->method));
    write_literal(out, "\r\n");
    if (to->routes.len > 0)
        write_header(out, "Route", to->routes);
    write_number_header(out, "Max-Forwards", SIP_INITIAL_MAX_FORWARDS);
    if (outline->method == SIP_SUBSCRIBE || outline->method == SIP_NOTIFY)
        write_end_of_subscription(out, dialog, outline);
    if (outline->login != NULL)
        write_login_header(out, outline->login, sip_method_name(outline->method), &target,
                           SLICE(""));
    write_body(out, SLICE(""));
    return !out->overflowed;
}

static void send_request(struct uac *uac, const struct dialog *dialog,
                         const struct outline *outline);

/* For a challenge from a PBX that we log in to. False if it cannot be answered. */
static bool take_challenge(struct uac_request *request, const struct dialog *dialog,
                           const struct message *response)
{
    struct outline *outline = &request->outline;
    const struct dialog_account *phone = &dialog->ends[other_side(outline->to)].account;
    const struct uac *uac = request->uac;
    const struct realm *realm = realm_by_name(uac->config, phone->realm);
    struct verdict unused;

    if (realm == NULL || realm_pbx(uac->config, realm)->mode != REGISTER_LOGIN ||
        !dialog->ends[outline->to].is_pbx ||
        !servers_is_pbx_of(uac->servers, realm, &response->flow))
        return false;
    if (outline->login == NULL)
        outline->login = login_new_for(
            uac->logins, realm_pbx(uac->config, realm),
            account_by_name(store_accounts(uac->store), phone->realm, phone->name), phone->name);
    return outline->login != NULL &&
           login_take_response(outline->login, &response->sip, &unused) == LOGIN_RETRY;
}

static void on_response(void *context, struct message *response)
{
    struct uac_request *request = context;
    unsigned status = response->sip.status;
    struct outline again = request->outline;
    struct dialog dialog;

    if (!read_dialog((slice){request->dialog, request->size}, &dialog))
        return;
    if (again.method == SIP_OPTIONS && status == 481)
        request->uac->on_lost(request->uac, &dialog);
    if (again.method == SIP_OPTIONS || again.cseq == UINT32_MAX)
        return;
    /* Section 12.2.2: it has seen a higher CSeq than we have. A thief could have seen to that. */
    if (status == 500)
        again.cseq = again.cseq < CSEQ_TOP ? CSEQ_TOP : UINT32_MAX;
    else if (sip_is_challenge(status) && take_challenge(request, &dialog, response))
        again.cseq++;
    else
        return;
    again.login = request->outline.login;
    request->outline.login = NULL;
    send_request(request->uac, &dialog, &again);
}

static void on_ended(void *context, enum client_end end)
{
    struct uac_request *request = context;

    (void)end;
    LIST_REMOVE(request, link);
    login_free(request->outline.login);
    free(request);
}

static void send_request(struct uac *uac, const struct dialog *dialog,
                         const struct outline *outline)
{
    char copy_space[2 * DIALOG_SIZE_MAX];
    char space[2 * REQUEST_SIZE_MAX];
    struct writer copy = WRITER_ON(copy_space);
    struct writer out = WRITER_ON(space);
    struct uac_request *request = NULL;
    struct branch_id id;
    struct flow flow;

    write_dialog(&copy, dialog);
    if (!write_request(&out, uac, dialog, outline, &flow, &id) ||
        (request = malloc(sizeof(*request) + copy.len)) == NULL ||
        (request->txn =
             client_txn_start(uac->txns, &flow, outline->method, &id, writer_text(&out),
                              &(struct client_listener){on_response, on_ended, request})) == NULL) {
        log_detail(LEVEL_ERROR, "send_failed", "cannot make a %.*s for the call %.*s",
                   SLICE_ARGS(sip_method_name(outline->method)), SLICE_ARGS(dialog->call_id));
        login_free(outline->login);
        free(request);
        return;
    }
    request->uac = uac;
    request->outline = *outline;
    request->size = copy.len;
    memcpy(request->dialog, copy_space, copy.len);
    LIST_INSERT_HEAD(&uac->requests, request, link);
    if (flow.is_dialed)
        uac->sender.keep_open(uac->sender.context, &flow, 0, DIALED_KEEP_S);
}

void uac_send_bye(struct uac *uac, struct dialog *dialog, enum side to)
{
    send_request(uac, dialog,
                 &(struct outline){SIP_BYE, to, ++dialog->ends[other_side(to)].cseq, 0, NULL});
}

void uac_end_subscription(struct uac *uac, struct dialog *dialog, size_t index, enum side to)
{
    enum sip_method method =
        dialog->subscriptions[index].subscriber == to ? SIP_NOTIFY : SIP_SUBSCRIBE;

    send_request(uac, dialog,
                 &(struct outline){method, to, ++dialog->ends[other_side(to)].cseq, index, NULL});
}

/* A new CSeq would clash with the caller's next. An old one gets 500, but only in a live dialog. */
void uac_probe(struct uac *uac, const struct dialog *dialog)
{
    send_request(uac, dialog, &(struct outline){.method = SIP_OPTIONS, .to = CALLEE});
}

void uac_send_ack(struct uac *uac, const struct dialog *dialog, uint32_t cseq)
{
    char space[2 * REQUEST_SIZE_MAX];
    struct writer out = WRITER_ON(space);
    struct branch_id id;
    struct flow flow;

    if (write_request(&out, uac, dialog, &(struct outline){SIP_ACK, CALLEE, cseq, 0, NULL}, &flow,
                      &id))
        uac->sender.send(uac->sender.context, &flow, writer_text(&out));
}

void uac_release(struct uac *uac)
{
    for (struct uac_request *request = LIST_FIRST(&uac->requests), *next; request != NULL;
         request = next) {
        next = LIST_NEXT(request, link);
        client_txn_drop(request->txn);
        login_free(request->outline.login);
        free(request);
    }
}

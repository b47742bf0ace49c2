#include "ctl/probe/registration.h"

#include <inttypes.h>

#include "base/random.h"
#include "base/verdict.h"
#include "ctl/probe/realms.h"
#include "ctl/probe/transaction.h"
#include "sip/request.h"
#include "sip/scan.h"

/* The binding is brief, since it stays if the probe is interrupted. */
enum { ROUNDS_MAX = 8, FIRST_EXPIRES = 60, EXPIRES_MAX = 86400, ID_BYTES = 12 };

struct registration {
    const struct probe_plan *plan;
    struct report *report;
    struct link *link;
    struct realms realms;
    uint8_t id[ID_BYTES]; /* makes the Call-ID, tag, branches and Contact our own */
    uint32_t cseq;
    uint32_t expires;
    struct sip_uri contact; /* points into `contact_text` */
    char contact_text[128];
    struct sip_message response;
};

static bool make_contact(struct registration *registration, struct error *error)
{
    const struct flow *flow = link_flow(registration->link);
    struct writer out = WRITER_ON(registration->contact_text);

    if (!random_system(registration->id, sizeof(registration->id)))
        return fail(error, "OpenSSL has no random numbers");
    write_literal(&out, "sip:probe-");
    write_hex(&out, registration->id, ID_BYTES / 2);
    write_char(&out, '@');
    write_address(&out, &flow->local);
    if (flow->transport != TRANSPORT_UDP) {
        write_literal(&out, ";transport=");
        write_string(&out, transport_name(flow->transport));
    }
    return (!out.overflowed && sip_uri_parse(writer_text(&out), &registration->contact)) ||
           fail(error, "our own address cannot be written as a Contact");
}

static void write_aor(struct writer *out, const struct probe_plan *plan)
{
    write_literal(out, "<sip:");
    write_uri_user(out, plan->user);
    write_char(out, '@');
    write_slice(out, plan->domain);
    write_char(out, '>');
}

/* Returns the branch, which is a part of what it wrote. */
static slice write_via(struct writer *out, const struct registration *registration)
{
    const struct flow *flow = link_flow(registration->link);

    write_literal(out, "Via: SIP/2.0/");
    for (const char *letter = transport_name(flow->transport); *letter != '\0'; letter++)
        write_char(out, (char)(*letter - 'a' + 'A'));
    write_char(out, ' ');
    write_address(out, &flow->local);
    write_literal(out, ";rport;branch=");
    size_t start = out->len;
    write_literal(out, "z9hG4bK");
    write_hex(out, registration->id, ID_BYTES);
    write_number(out, registration->cseq);
    return slice_skip(writer_text(out), start);
}

static void write_headers(struct writer *out, const struct registration *registration)
{
    write_literal(out, "\r\nMax-Forwards: ");
    write_number(out, SIP_INITIAL_MAX_FORWARDS);
    write_literal(out, "\r\nFrom: ");
    write_aor(out, registration->plan);
    write_literal(out, ";tag=");
    write_hex(out, registration->id + ID_BYTES / 2, ID_BYTES / 2);
    write_literal(out, "\r\nTo: ");
    write_aor(out, registration->plan);
    write_literal(out, "\r\nCall-ID: ");
    write_hex(out, registration->id, ID_BYTES);
    write_literal(out, "\r\nCSeq: ");
    write_number(out, registration->cseq);
    write_literal(out, " REGISTER\r\nContact: <");
    write_slice(out, registration->contact.text);
    write_literal(out, ">\r\nExpires: ");
    write_number(out, registration->expires);
    write_literal(out, "\r\nUser-Agent: sipauthctl/" SIPAUTH_VERSION "\r\n");
}

static bool exchange(struct registration *registration, struct error *error)
{
    char space[SIP_MESSAGE_MAX];
    struct writer out = WRITER_ON(space);

    report_request(registration->report, link_flow(registration->link), ++registration->cseq,
                   registration->expires);
    write_literal(&out, "REGISTER sip:");
    write_slice(&out, registration->plan->domain);
    slice uri = slice_skip(writer_text(&out), strlen("REGISTER "));
    write_literal(&out, " SIP/2.0\r\n");
    slice branch = write_via(&out, registration);
    write_headers(&out, registration);
    if (!realms_write_answers(&registration->realms, uri, &out, error))
        return false;
    write_literal(&out, "Content-Length: 0\r\n\r\n");
    if (out.overflowed)
        return fail(error, "the request is too large");
    if (!transaction_run(registration->link, writer_text(&out), branch, registration->plan->timeout,
                         &registration->response, error))
        return false;
    report_response(registration->report, &registration->response);
    return true;
}

static bool take_min_expires(struct registration *registration, struct error *error)
{
    size_t index = 0;
    uint64_t seconds;
    slice value;

    if (!next_header_named(&registration->response, SLICE("Min-Expires"), &index, &value) ||
        !slice_to_number(value, &seconds) || seconds <= registration->expires ||
        seconds > EXPIRES_MAX)
        return fail(error, "the 423 has no Min-Expires from %" PRIu32 " to %d",
                    registration->expires + 1, EXPIRES_MAX);
    registration->expires = (uint32_t)seconds;
    realms_forget(&registration->realms);
    return true;
}

static bool prepare_retry(struct registration *registration, struct error *error)
{
    const struct sip_message *response = &registration->response;

    if (sip_is_challenge(response->status))
        return realms_take_challenges(&registration->realms, response, error);
    if (response->status == 423 && registration->expires > 0)
        return take_min_expires(registration, error);
    return fail(error, "the server answered %u %.*s", response->status,
                SLICE_ARGS(response->phrase));
}

static bool request_until_accepted(struct registration *registration, struct error *error)
{
    realms_forget(&registration->realms);
    for (int round = 1;; round++) {
        bool is_answered = exchange(registration, error);

        if (is_answered && registration->response.status < 300)
            return true;
        if (!realms_check_network(&registration->realms, error))
            return false;
        if (!is_answered && round > 1 && registration->expires > 0)
            return fail(error,
                        "%s. If the server took the request, %.*s is bound for %" PRIu32 " seconds",
                        error->text, SLICE_ARGS(registration->contact.text), registration->expires);
        if (!is_answered)
            return false;
        if (round == ROUNDS_MAX)
            return fail(error, "the server has accepted none of %d requests", ROUNDS_MAX);
        if (!prepare_retry(registration, error))
            return false;
    }
}

static bool lists_our_contact(const struct registration *registration)
{
    struct sip_cursor cursor = sip_cursor(&registration->response, SIP_CONTACT);
    struct sip_name_addr contact;
    slice element;
    slice expires;

    while (sip_next_element(&cursor, &element)) {
        /* By the random user alone, since a server may rewrite the address of one behind NAT. */
        if (sip_name_addr_parse(element, &contact) &&
            sip_user_equal(contact.uri.user, registration->contact.user) &&
            !(sip_param_find(contact.params, SLICE("expires"), &expires) &&
              slice_equal(expires, SLICE("0"))))
            return true;
    }
    return false;
}

static bool remove_binding(struct registration *registration, struct error *error)
{
    registration->expires = 0;
    if (!request_until_accepted(registration, error))
        return fail(error, "the binding was not removed: %s", error->text);
    return !lists_our_contact(registration) ||
           fail(error, "the binding was not removed: the server still lists it");
}

static bool add_and_remove(struct registration *registration, struct error *error)
{
    struct report *report = registration->report;
    struct error distrust;

    report->registered = request_until_accepted(registration, error);
    if (!report->registered)
        return false;
    realms_note_acceptance(&registration->realms, &registration->response);
    bool is_trusted = realms_check_network(&registration->realms, &distrust) &&
                      realms_check_freshness(&registration->realms, &distrust) &&
                      (report->proof != SIPAUTH_PROOF_FALSE ||
                       fail(&distrust, "rspauth is false: the server may not know the secret"));
    report->removed = remove_binding(registration, error);
    return is_trusted ? report->removed : fail(error, "%s", distrust.text);
}

bool registration_probe(const struct probe_plan *plan, struct report *report, struct error *error)
{
    struct registration registration = {.plan = plan, .report = report, .expires = FIRST_EXPIRES};

    registration.link = link_open(&plan->server, plan->timeout, error);
    if (registration.link != NULL)
        report_tls(report, link_tls_version(registration.link));
    bool done = registration.link != NULL &&
                realms_open(&registration.realms, &plan->login, report, error) &&
                make_contact(&registration, error) && add_and_remove(&registration, error);
    realms_close(&registration.realms);
    link_close(registration.link);
    return done;
}

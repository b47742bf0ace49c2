#include "request/stages.h"

#include "request/authenticate.h"
#include "request/check.h"
#include "request/forward.h"
#include "request/realm.h"
#include "request/refuse.h"
#include "request/register.h"

/* clang-format off */
static stage *const REGISTER[] = {
    check_register_domain, check_register_extensions,
    verify_digest, consume_nonce, authorize,
    store_registration, answer_registration,
};

static stage *const REGISTER_AT_PBX[] = {
    check_register_domain, check_proxying,
    verify_digest, consume_nonce, authorize,
    hand_to_proxy,
};

static stage *const PROXIED[] = {
    read_route, check_proxying,
    verify_digest, consume_nonce, read_route_after_wait, authorize,
    hand_to_proxy,
};
/* clang-format on */

static stage *const ACK[] = {read_route, forward_ack};
static stage *const CANCEL[] = {refuse_cancel};
static stage *const PING[] = {answer_ping};

static stage *const REFUSAL[] = {limit_answers, send_challenge, send_refusal};

static enum step choose_stages(struct request *request)
{
    switch (request->message->sip.method) {
    case SIP_REGISTER:
        request->next = forwards_register(request) ? REGISTER_AT_PBX : REGISTER;
        break;
    case SIP_ACK:
        request->next = ACK;
        break;
    case SIP_CANCEL:
        request->next = CANCEL;
        break;
    default:
        request->next = is_ping(request) ? PING : PROXIED;
    }
    return STEP_NEXT;
}

static stage *const FIRST[] = {check_syntax, check_not_stopping, choose_stages};

void requests_handle(struct requests *shared, struct message *message)
{
    if (request_is_waiting(shared, message))
        return;
    stats_count_request(&shared->monitor->stats, message->sip.method);
    request_start(shared, message, FIRST, REFUSAL);
}

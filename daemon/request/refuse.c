#include "request/refuse.h"

#include "auth/challenge.h"
#include "base/container.h"
#include "request/report.h"

/* Anyone can make a challenge wait, so this is memory that strangers can hold for a moment. */
enum { SIM_WAITS_MAX = 1024 };

static unsigned status_of(const struct request *request)
{
    unsigned status = reason_info(request->verdict.reason)->status;

    return status == 401 && request->message->sip.method != SIP_REGISTER ? 407 : status;
}

/* The ACK of an INVITE with a token has it too, and must be known as ours to go no further. */
static bool is_answer_kept(const struct request *request)
{
    return request->verdict.is_proven ||
           (request->route_auth.has_token && request->message->sip.method == SIP_INVITE);
}

bool may_answer_stranger(struct request *request)
{
    struct requests *shared = request->shared;
    const struct flow *flow = &request->message->flow;

    if (bans_may_answer(shared->bans, flow) || servers_is_pbx(shared->servers, flow))
        return true;
    shared->monitor->stats.withheld++;
    report_dropped(request->message, LEVEL_NOTICE, "this unproven source has had too many answers");
    return false;
}

enum step limit_answers(struct request *request)
{
    if (request->message->sip.method == SIP_ACK)
        return STEP_DONE;
    if (is_answer_kept(request) || may_answer_stranger(request))
        return STEP_NEXT;
    /* A guess has been judged, and must be reported even though it gets no answer. */
    if (request->verdict.is_guess)
        report_refusal(request->shared->monitor, request->message, &request->verdict,
                       status_of(request));
    return STEP_DONE;
}

static enum step answer(struct request *request, slice headers)
{
    unsigned status = status_of(request);
    const struct sip_answer answer = {status, status == 503 ? SLICE(RETRY_AFTER_HEADER) : headers};

    report_refusal(request->shared->monitor, request->message, &request->verdict, status);
    if (is_answer_kept(request))
        txn_answer(request->shared->txns, request->message, &answer);
    else
        txn_answer_statelessly(request->shared->txns, request->message, &answer);
    return STEP_DONE;
}

static enum step fail_challenge(struct request *request, enum reason reason)
{
    struct verdict *verdict = &request->verdict;

    verdict->reason = verdict_explain(verdict, reason, "no challenge could be made after %s",
                                      reason_info(verdict->reason)->name);
    return answer(request, SLICE(""));
}

static void on_sequence_numbers(struct auc_waiter *waiter, bool has_numbers)
{
    struct request *request = CONTAINER_OF(waiter, struct request, sim_waiter);

    request->shared->sim_waits--;
    request->sim_has_failed = !has_numbers;
    request_resume(request);
}

enum step send_challenge(struct request *request)
{
    struct requests *shared = request->shared;
    char space[AUTH_HEADERS_MAX];
    struct writer headers = WRITER_ON(space);
    const struct account *sim;

    if (reason_info(request->verdict.reason)->status != 401)
        return STEP_NEXT;
    if (request->sim_has_failed)
        return fail_challenge(request, REASON_STORE_UNAVAILABLE);
    enum auc_result result =
        auth_challenge(shared->auth, request->message, &request->verdict, &headers, &sim);
    if (result == AUC_ISSUED)
        return answer(request, writer_text(&headers));
    if (result == AUC_FAILED)
        return fail_challenge(request, REASON_INTERNAL_ERROR);
    if (shared->sim_waits == SIM_WAITS_MAX)
        return fail_challenge(request, REASON_OVERLOADED);
    /* Nothing has been made yet, and others may use up the new numbers: this stage is next again.
     */
    request->next--;
    shared->sim_waits++;
    request->sim_waiter.resume = on_sequence_numbers;
    auth_wait_for_sim(shared->auth, sim, &request->sim_waiter);
    return STEP_WAIT;
}

enum step send_refusal(struct request *request)
{
    return answer(request, request->headers.len > 0 ? writer_text(&request->headers) : SLICE(""));
}

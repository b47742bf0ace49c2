#include "request/request.h"

#include <stdlib.h>

#include "base/container.h"
#include "txn/id.h"

static void run(struct request *request)
{
    enum step step;

    do {
        request->state = REQUEST_RUNNING;
        step = (*request->next++)(request);
        if (step == STEP_REFUSE)
            request->next = request->refusal;
        if (step == STEP_WAIT && request->state != REQUEST_RESUMED) {
            request->state = REQUEST_WAITING;
            table_insert(&request->shared->waiting, &request->link,
                         txn_id_hash(request->message->txn_id));
            return;
        }
    } while (step != STEP_DONE);
    message_release(request->message);
    free(request->headers.data);
    free(request);
}

void request_start(struct requests *shared, struct message *message, stage *const *stages,
                   stage *const *refusal)
{
    struct request *request = calloc(1, sizeof(*request));

    if (request == NULL) {
        log_detail(LEVEL_ERROR, "dropped", "out of memory");
        return;
    }
    request->shared = shared;
    request->message = message_hold(message);
    request->next = stages;
    request->refusal = refusal;
    request->deferred = REASON_ACCEPTED;
    verdict_init(&request->verdict);
    run(request);
}

void request_resume(struct request *request)
{
    if (request->state != REQUEST_WAITING) {
        request->state = REQUEST_RESUMED;
        return;
    }
    table_remove(&request->shared->waiting, &request->link);
    request->has_waited = true;
    run(request);
}

bool request_is_waiting(const struct requests *shared, const struct message *message)
{
    struct table_link *link = NULL;

    while ((link = table_find(&shared->waiting, txn_id_hash(message->txn_id), link)) != NULL) {
        const struct request *request = CONTAINER_OF(link, struct request, link);
        const struct message *waiting = request->message;

        /* Each copy gets a challenge, or their number would tell a SIM from an unknown name. */
        if (request->sim_waiter.resume == NULL &&
            memcmp(waiting->txn_id, message->txn_id, TXN_ID_SIZE) == 0 &&
            waiting->sip.method == message->sip.method)
            return true;
    }
    return false;
}

enum step request_require(struct request *request, enum reason reason)
{
    if (reason == REASON_ACCEPTED)
        return STEP_NEXT;
    request->verdict.reason = reason;
    return STEP_REFUSE;
}

bool request_add_headers(struct request *request, slice lines)
{
    struct writer *headers = &request->headers;

    if (lines.len == 0)
        return true;
    char *grown = realloc(headers->data, headers->len + lines.len);
    if (grown == NULL)
        return false;
    headers->data = grown;
    headers->capacity = headers->len + lines.len;
    write_slice(headers, lines);
    return true;
}

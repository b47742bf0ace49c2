#include "ctl/probe/transaction.h"

#include <inttypes.h>

#include "sip/scan.h"

enum { T1 = 500, T2 = 4000 };

struct transaction {
    struct link *link;
    slice branch;
    uint64_t interval; /* between retransmissions */
    const char *fault; /* of the last message that did not parse */
};

static enum link_result await_final(struct transaction *transaction, uint64_t deadline,
                                    struct sip_message *response, struct error *error)
{
    enum link_result result;
    slice text;

    while ((result = link_receive(transaction->link, deadline, &text, error)) == LINK_READY) {
        if (sip_parse(text, response) != SIP_WELL_FORMED) {
            transaction->fault = response->fault_detail;
        } else if (!response->is_request && response->method == SIP_REGISTER &&
                   slice_equal(response->via.branch, transaction->branch)) {
            if (response->status >= 200)
                break;
            transaction->interval = T2;
        }
    }
    return result;
}

bool transaction_run(struct link *link, slice request, slice branch, uint64_t timeout,
                     struct sip_message *response, struct error *error)
{
    struct transaction transaction = {.link = link, .branch = branch, .interval = T1};
    bool is_reliable = link_flow(link)->transport != TRANSPORT_UDP;
    uint64_t deadline = link_now() + timeout;

    do {
        uint64_t again = link_now() + transaction.interval;

        if (!link_send(link, request, deadline, error))
            return false;
        enum link_result result = await_final(
            &transaction, is_reliable || again > deadline ? deadline : again, response, error);
        if (result != LINK_TIMED_OUT)
            return result == LINK_READY;
        transaction.interval = transaction.interval < T2 / 2 ? 2 * transaction.interval : T2;
    } while (link_now() < deadline);
    error_set(error, "no final response within %" PRIu64 " s", timeout / 1000);
    return transaction.fault != NULL &&
           fail(error, "%s, but a malformed message: %s", error->text, transaction.fault);
}

bool next_header_named(const struct sip_message *message, slice name, size_t *index, slice *value)
{
    while (*index < message->header_count) {
        struct sip_header header = sip_header_at(message, (*index)++);

        if (slice_equal_nocase(scan_run(&header.line, SIP_CHAR_TOKEN), name)) {
            *value = header.value;
            return true;
        }
    }
    return false;
}

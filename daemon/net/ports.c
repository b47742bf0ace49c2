#include "net/ports.h"

#include "base/log.h"

struct message *message_received(const struct flow *flow, slice bytes, enum sip_fault fault)
{
    struct message *message = message_new(flow, bytes);

    if (message == NULL) {
        log_detail(LEVEL_ERROR, "dropped", "out of memory");
    } else if (fault != SIP_WELL_FORMED) {
        message->sip.fault = fault;
        message->sip.fault_detail = fault == SIP_TOO_LARGE
                                        ? "larger than limits.message_size"
                                        : "on a stream it needs one valid Content-Length";
    }
    return message;
}

void receiver_deliver(const struct receiver *receiver, const struct flow *flow, slice bytes,
                      enum sip_fault fault)
{
    struct message *message = message_received(flow, bytes, fault);

    if (message != NULL)
        receiver->receive(receiver->context, &message, 1);
    message_release(message);
}

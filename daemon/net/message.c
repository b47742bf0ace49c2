#include "net/message.h"

#include <stdlib.h>

struct message *message_new(const struct flow *flow, slice bytes)
{
    struct message *message = malloc(sizeof(*message) + bytes.len);

    if (message == NULL)
        return NULL;
    message->references = 1;
    message->flow = *flow;
    memset(message->txn_id, 0, sizeof(message->txn_id));
    memcpy(message->bytes, bytes.ptr, bytes.len);
    sip_parse((slice){message->bytes, bytes.len}, &message->sip);
    return message;
}

struct message *message_hold(struct message *message)
{
    message->references++;
    return message;
}

void message_release(struct message *message)
{
    if (message != NULL && --message->references == 0)
        free(message);
}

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

struct packed_message {
    struct flow flow;
    size_t len;
    char bytes[];
};

struct packed_message *message_pack(const struct message *message)
{
    slice text = message->sip.text;
    struct packed_message *packed = malloc(sizeof(*packed) + text.len);

    if (packed == NULL)
        return NULL;
    packed->flow = message->flow;
    packed->len = text.len;
    memcpy(packed->bytes, text.ptr, text.len);
    return packed;
}

struct message *message_unpack(const struct packed_message *packed)
{
    return message_new(&packed->flow, (slice){packed->bytes, packed->len});
}

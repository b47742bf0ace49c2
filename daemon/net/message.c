#include "net/message.h"

#include <stdlib.h>

/*
 * A message is too large for malloc's fast path, so those of the usual size are reused. Under
 * AddressSanitizer none is, so that it sees the exact end of the bytes and any use after release.
 */
#ifdef __SANITIZE_ADDRESS__
enum { USUAL_SIZE = 0, SPARES_MAX = 1 };
#else
enum { USUAL_SIZE = 1400, SPARES_MAX = 256 };
#endif

static struct message *spares[SPARES_MAX];
static size_t spare_count;

static struct message *allocate(size_t size)
{
    bool is_usual_size = size <= USUAL_SIZE;

    if (is_usual_size && spare_count > 0)
        return spares[--spare_count];
    struct message *message = malloc(sizeof(*message) + (is_usual_size ? USUAL_SIZE : size));
    if (message != NULL)
        message->is_usual_size = is_usual_size;
    return message;
}

struct message *message_new(const struct flow *flow, slice bytes)
{
    struct message *message = allocate(bytes.len);

    if (message == NULL)
        return NULL;
    message->references = 1;
    message->flow = *flow;
    message->has_txn_id = false;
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
    if (message == NULL || --message->references > 0)
        return;
    if (message->is_usual_size && spare_count < SPARES_MAX)
        spares[spare_count++] = message;
    else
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

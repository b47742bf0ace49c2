#include "net/websocket.h"

#include <event2/buffer.h>
#include <stdlib.h>
#include <wslay/wslay.h>

#include "text/encoding.h"

struct websocket {
    wslay_event_context_ptr frames;
    struct evbuffer *output;
    /* wslay would keep each fragment apart, at many times the cost of a small one. */
    struct evbuffer *message;
    size_t message_size;
    websocket_listener *listener;
    void *context;
    slice unread;
    /* wslay tells of a frame only once its payload begins, so a stalled header shows only here. */
    uint64_t bytes_given;
    uint64_t frame_end; /* counted like bytes_given, for the last frame that it told of */
    bool is_data_frame;
    enum websocket_state state;
};

static bool is_over(const struct websocket *websocket)
{
    return websocket->state != WEBSOCKET_IDLE && websocket->state != WEBSOCKET_IN_MESSAGE;
}

static void end_with(struct websocket *websocket, enum websocket_state state, uint16_t code)
{
    websocket->state = state;
    wslay_event_shutdown_read(websocket->frames);
    wslay_event_queue_close(websocket->frames, code, NULL, 0);
}

static ssize_t give_bytes(wslay_event_context_ptr frames, uint8_t *bytes, size_t size, int flags,
                          void *context)
{
    struct websocket *websocket = context;
    slice part = slice_head(websocket->unread, size);

    (void)flags;
    if (part.len == 0) {
        wslay_event_set_error(frames, WSLAY_ERR_WOULDBLOCK);
        return -1;
    }
    memcpy(bytes, part.ptr, part.len);
    websocket->unread = slice_skip(websocket->unread, part.len);
    websocket->bytes_given += part.len;
    return (ssize_t)part.len;
}

static ssize_t take_bytes(wslay_event_context_ptr frames, const uint8_t *bytes, size_t size,
                          int flags, void *context)
{
    (void)flags;
    if (evbuffer_add(((struct websocket *)context)->output, bytes, size) == 0)
        return (ssize_t)size;
    wslay_event_set_error(frames, WSLAY_ERR_CALLBACK_FAILURE);
    return -1;
}

/* RFC 6455 section 5.2. wslay insists on a mask, and on the shortest form of the length. */
static uint64_t frame_size(uint64_t payload_length)
{
    enum { START_AND_MASK = 6, SHORT_LENGTH_MAX = 125 };
    uint64_t size = START_AND_MASK + payload_length;

    if (payload_length <= SHORT_LENGTH_MAX)
        return size;
    return size + (payload_length <= UINT16_MAX ? sizeof(uint16_t) : sizeof(uint64_t));
}

static void on_frame_start(wslay_event_context_ptr frames,
                           const struct wslay_event_on_frame_recv_start_arg *frame, void *context)
{
    struct websocket *websocket = context;

    (void)frames;
    websocket->frame_end += frame_size(frame->payload_length);
    websocket->is_data_frame = !wslay_is_ctrl_frame(frame->opcode);
    if (!websocket->is_data_frame || is_over(websocket))
        return;
    websocket->state = WEBSOCKET_IN_MESSAGE;
    if (frame->payload_length > websocket->message_size - evbuffer_get_length(websocket->message))
        end_with(websocket, WEBSOCKET_TOO_LARGE, WSLAY_CODE_MESSAGE_TOO_BIG);
}

static void on_chunk(wslay_event_context_ptr frames,
                     const struct wslay_event_on_frame_recv_chunk_arg *chunk, void *context)
{
    struct websocket *websocket = context;

    (void)frames;
    if (websocket->is_data_frame && !is_over(websocket) && chunk->data_length > 0 &&
        evbuffer_add(websocket->message, chunk->data, chunk->data_length) != 0)
        end_with(websocket, WEBSOCKET_BROKEN, WSLAY_CODE_INTERNAL_SERVER_ERROR);
}

static void on_message(wslay_event_context_ptr frames,
                       const struct wslay_event_on_msg_recv_arg *message, void *context)
{
    struct websocket *websocket = context;

    (void)frames;
    if (message->opcode == WSLAY_CONNECTION_CLOSE)
        websocket->state = WEBSOCKET_CLOSED;
    if (is_over(websocket) ||
        (wslay_is_ctrl_frame(message->opcode) && websocket->state == WEBSOCKET_IN_MESSAGE))
        return;
    size_t size = evbuffer_get_length(websocket->message);
    const char *bytes = (const char *)evbuffer_pullup(websocket->message, -1);
    websocket->state = WEBSOCKET_IDLE;
    websocket->listener(websocket->context, (slice){bytes, bytes != NULL ? size : 0});
    evbuffer_drain(websocket->message, size);
}

struct websocket *websocket_new(struct evbuffer *output, size_t message_size,
                                websocket_listener *listener, void *context)
{
    static const struct wslay_event_callbacks CALLBACKS = {
        .recv_callback = give_bytes,
        .send_callback = take_bytes,
        .on_frame_recv_start_callback = on_frame_start,
        .on_frame_recv_chunk_callback = on_chunk,
        .on_msg_recv_callback = on_message,
    };
    struct websocket *websocket = malloc(sizeof(*websocket));
    wslay_event_context_ptr frames;

    if (websocket == NULL)
        return NULL;
    *websocket = (struct websocket){.output = output,
                                    .message = evbuffer_new(),
                                    .message_size = message_size,
                                    .listener = listener,
                                    .context = context};
    if (websocket->message == NULL ||
        wslay_event_context_server_init(&frames, &CALLBACKS, websocket) != 0) {
        websocket_free(websocket);
        return NULL;
    }
    websocket->frames = frames;
    wslay_event_config_set_no_buffering(frames, 1);
    /* Ours is the only limit, or a frame beyond wslay's would be logged as not valid. */
    wslay_event_config_set_max_recv_msg_length(frames, UINT64_MAX);
    return websocket;
}

void websocket_free(struct websocket *websocket)
{
    if (websocket == NULL)
        return;
    if (websocket->frames != NULL)
        wslay_event_context_free(websocket->frames);
    if (websocket->message != NULL)
        evbuffer_free(websocket->message);
    free(websocket);
}

enum websocket_state websocket_receive(struct websocket *websocket, slice bytes)
{
    websocket->unread = bytes;
    bool is_read = wslay_event_recv(websocket->frames) == 0;
    /* Even after a failure, which leaves a Close to be sent. */
    bool is_sent = wslay_event_send(websocket->frames) == 0;
    bool is_sound = is_read && is_sent && wslay_event_get_read_enabled(websocket->frames);

    websocket->unread = SLICE_ABSENT;
    if (!is_sound && !is_over(websocket))
        websocket->state = WEBSOCKET_BROKEN;
    if (websocket->state == WEBSOCKET_IDLE && websocket->bytes_given != websocket->frame_end)
        return WEBSOCKET_IN_MESSAGE;
    return websocket->state;
}

/* RFC 7118 section 4.2: a browser drops the connection at a text frame that is not UTF-8. */
static bool is_utf8(slice text)
{
    size_t length = 1;

    while (text.len > 0 && (length = utf8_char_length(text)) > 0)
        text = slice_skip(text, length);
    return length > 0;
}

bool websocket_send(struct websocket *websocket, slice message)
{
    const struct wslay_event_msg frame = {is_utf8(message) ? WSLAY_TEXT_FRAME : WSLAY_BINARY_FRAME,
                                          (const uint8_t *)message.ptr, message.len};

    return wslay_event_queue_msg(websocket->frames, &frame) == 0 &&
           wslay_event_send(websocket->frames) == 0;
}

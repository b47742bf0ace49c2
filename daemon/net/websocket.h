/* The frames of an open WebSocket, on wslay. Each of its messages is one of SIP's (RFC 7118). */
#ifndef NET_WEBSOCKET_H
#define NET_WEBSOCKET_H

#include "text/slice.h"

struct evbuffer;
struct websocket;

/*
 * `message` lasts for the call, in which websocket_send() may be used. A ping or pong between
 * messages comes as an empty one, so that whatever was unfinished ends with a call.
 */
typedef void websocket_listener(void *context, slice message);

/* `output` gets all that is to be sent, and must outlive it. Returns NULL without memory. */
struct websocket *websocket_new(struct evbuffer *output, size_t message_size,
                                websocket_listener *listener, void *context);
void websocket_free(struct websocket *websocket);

enum websocket_state {
    WEBSOCKET_IDLE,
    WEBSOCKET_IN_MESSAGE, /* or in any frame */
    WEBSOCKET_CLOSED,
    WEBSOCKET_TOO_LARGE,
    WEBSOCKET_BROKEN
};

/* Takes all the bytes. After any of the last three results, only the output is left to flush. */
enum websocket_state websocket_receive(struct websocket *websocket, slice bytes);
bool websocket_send(struct websocket *websocket, slice message);

#endif

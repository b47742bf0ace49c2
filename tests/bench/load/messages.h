/* The SIP that the load writes, and just enough reading for what the daemon writes. */
#ifndef LOAD_MESSAGES_H
#define LOAD_MESSAGES_H

#include "exchange.h"

/* Names one request. It is in our branch, so it comes back in responses and to the callee. */
struct mark {
    uint32_t slot, serial, request, kind;
};

void messages_init(unsigned own_port);

/* Account uN has the password pwN, and uses SHA-256 if N is odd and otherwise MD5. */
void compute_response(struct exchange *exchange);

void send_request(const struct exchange *exchange);
void send_ack(const struct exchange *exchange);
void send_callee_ok(const char *request);

/* What a MALFORMED exchange must get, or 0 if it cannot be answered. */
int malformed_status(const struct exchange *exchange);

/* Fails for a message that is not about a request of this process. */
bool read_mark(const char *message, struct mark *mark);

/* Points into `message` at the header's value, or is NULL. */
const char *find_header(const char *message, const char *name);
int line_length(const char *text);

/* Copies what is between the first `start` in `text` and the next of the characters in `ends`. */
bool copy_field(char out[FIELD_SIZE], const char *text, const char *start, const char *ends);

#endif

/* Peers that talk to a harness, and the record of what they were sent and when. */
#ifndef TESTS_SUPPORT_CALL_H
#define TESTS_SUPPORT_CALL_H

#include "support_server.h"

/* RFC 3261 section 17.1: when a request that gets no response is sent over UDP. */
#define TIMER_A_SCHEDULE "INVITE@0,500,1500,3500,7500,15500,31500"
#define TIMER_E_TIMES "@0,500,1500,3500,7500,11500,15500,19500,23500,27500,31500"

/* From 198.51.100.HOST:5060, in scratch memory. */
const struct flow *peer(enum transport transport, uint8_t host);

/* Moves the clock to this many milliseconds after the start, and fires what is due then. */
void run_to(struct harness *harness, uint64_t time);

/* All that went to a peer's IP address, such as "100@0 486@10,510 BYE@900". */
const char *timeline(const struct harness *harness, const struct flow *flow);
#define assert_sent(harness, flow, expected) assert_string_equal(timeline(harness, flow), expected)

/* The last request with this method, or response with this status, that went to a peer. */
const struct sent *last_sent(const struct harness *harness, const struct flow *flow,
                             const char *what);

/* From alice to alice. `call` is the Call-ID and decides the branch. */
slice request_text(const struct flow *flow, const char *method, unsigned call, const char *headers);
/* Echoes Record-Route, and has a Contact and a To tag that depend on the recipient. */
slice response_text(const struct sent *request, unsigned status);
/* The caller's request in the dialog that a 2xx began. */
slice dialog_text(const struct sent *accepted, const char *method);

/* Delivers and settles. */
void send_from(struct harness *harness, const struct flow *flow, slice text);
void respond(struct harness *harness, const struct sent *request, unsigned status);
/* Responds to the last such request that went to the peer. */
void answer(struct harness *harness, const struct flow *flow, const char *method, unsigned status);

/* request_text() with credentials. The challenge that it takes is left out of the record. */
slice signed_text(struct harness *harness, const struct flow *flow, const char *method,
                  unsigned call, const char *headers);
/* Sends a signed_text(), and returns it. */
slice place(struct harness *harness, const struct flow *flow, const char *method, unsigned call);
/* Binds a peer to alice, off the record. */
const struct flow *registered(struct harness *harness, enum transport transport, uint8_t host);

/* Lets every timer run out, and checks that no transaction is left. */
void assert_drains(struct harness *harness);

#endif

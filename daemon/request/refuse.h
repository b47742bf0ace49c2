/* The stages of a refusal. Each leaves the verdict in the log, and a stranger leaves no state. */
#ifndef REQUEST_REFUSE_H
#define REQUEST_REFUSE_H

#include "request/request.h"

/* Counts an answer to a request that may be forged. False, and logged, if it must not be sent. */
bool may_answer_stranger(struct request *request);

/* Ends a request that gets no answer: an ACK, or one of too many from a source that is unproven. */
stage limit_answers;
/* Sends the challenge, if the reason calls for one. It waits while a SIM has no sequence number. */
stage send_challenge;
stage send_refusal;

#endif

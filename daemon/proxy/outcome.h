/* What a final response means for its dialog or registration. Private to proxy/. */
#ifndef PROXY_OUTCOME_H
#define PROXY_OUTCOME_H

#include "proxy/state.h"

/* For a branch's first final response. */
void note_outcome(const struct branch *branch, const struct sip_message *response);

#endif

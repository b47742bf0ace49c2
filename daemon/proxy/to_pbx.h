/* What only a request for a PBX needs: its turn in the queue, and its login. Private to proxy/. */
#ifndef PROXY_TO_PBX_H
#define PROXY_TO_PBX_H

#include "proxy/admission.h"

/* The PBX that a phone's request goes to, or NULL. */
const struct pbx *find_pbx(const struct proxy *proxy, const struct proxy_request *incoming,
                           const struct admission *admission);

/*
 * With REASON_ACCEPTED the request may go now or, if `is_locating` is set, when `retry` fires. That
 * also fires if the request is refused or cancelled while it waits.
 */
enum reason context_queue_for_pbx(struct response_context *context, const struct pbx *pbx,
                                  const struct admission *admission);

/* For each response on a pending branch. With LOGIN_FAILED the verdict has the reason. */
enum login_step branch_take_pbx_response(struct branch *branch, const struct message *response);

#endif

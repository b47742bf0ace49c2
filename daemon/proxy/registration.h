/*
 * A REGISTER that goes on to the PBX: the Path that leads back to its phone, and our own copy of
 * its bindings. Private to proxy/.
 */
#ifndef PROXY_REGISTRATION_H
#define PROXY_REGISTRATION_H

#include "proxy/state.h"

/* Path and Supported, for the copy on this branch. */
void write_path(struct writer *out, const struct branch *branch);

/* For the PBX's 2xx. The store finishes by itself. */
void keep_registration(const struct response_context *context, const struct sip_message *response);

/*
 * For a request that came along a Path: refuses it if the account has since been removed, disabled
 * or kicked. `owner` is NULL for a Path of release 0.1, which names none.
 */
enum reason find_path_owner(const struct proxy *proxy, const struct proxy_request *incoming,
                            const struct account **owner);

#endif

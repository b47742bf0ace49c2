/* What we make of a REGISTER that the PBX has accepted. Private to proxy/. */
#ifndef PROXY_REGISTRATION_H
#define PROXY_REGISTRATION_H

#include "proxy/state.h"

/* Keeps the phone's connection open for as long as its bindings last. */
void keep_registered_flow(const struct response_context *context,
                          const struct sip_message *response);

#endif

/* Client rules: which algorithms to offer to clients that cannot read a list. Private to auth/. */
#ifndef AUTH_CLIENT_RULES_H
#define AUTH_CLIENT_RULES_H

#include "config/config.h"
#include "sip/message.h"

/* A subset of `allowed`, and empty only if that is. `has_rule` says whether any matched. */
algorithm_set clients_narrow(const struct config *config, const struct sip_message *request,
                             algorithm_set allowed, bool *has_rule);

#endif

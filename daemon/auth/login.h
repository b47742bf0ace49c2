/* Who the credentials say they are. */
#ifndef AUTH_LOGIN_H
#define AUTH_LOGIN_H

#include "auth/attempt.h"

/* The header that holds a request's credentials for us. */
enum sip_header_id auth_credentials_header(const struct sip_message *request);

/* Picks the credentials for our realm and looks up their account. */
enum reason attempt_read_login(struct attempt *attempt);
/* Adds to the verdict what a mistyped login may have meant. */
void attempt_suggest_login(struct attempt *attempt);

#endif

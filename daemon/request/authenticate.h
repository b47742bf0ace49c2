/*
 * The three stages of authentication. Credentials are judged even when the outcome does not hang on
 * them: left unused, they would serve whoever overheard them. And then a wrong password must be
 * what is reported, or it could be guessed at unseen.
 */
#ifndef REQUEST_AUTHENTICATE_H
#define REQUEST_AUTHENTICATE_H

#include "request/request.h"

stage verify_digest;
/* Waits for the store, which in a cluster has to ask Redis. */
stage consume_nonce;
/* Sets `caller`, if there is one. Only a request that has a caller, or is exempt, gets past it. */
stage authorize;

#endif

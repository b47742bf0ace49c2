/* The text of a challenge before and after the algorithm's name, which a list of them repeats. */
#ifndef DIGEST_CHALLENGE_H
#define DIGEST_CHALLENGE_H

#include "sipauth/digest.h"
#include "text/writer.h"

void write_challenge_head(struct writer *out, const struct sipauth_challenge *challenge);
void write_challenge_tail(struct writer *out, const struct sipauth_challenge *challenge);

#endif

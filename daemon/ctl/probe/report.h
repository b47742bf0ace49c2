/* What the probe shows: text as it happens, or one JSON object at the end. */
#ifndef CTL_PROBE_REPORT_H
#define CTL_PROBE_REPORT_H

#include <jansson.h>

#include "base/address.h"
#include "base/error.h"
#include "sip/message.h"
#include "sipauth/client.h"

struct report {
    bool as_json;
    bool shows_secrets;
    bool is_incomplete; /* memory ran out */
    json_t *requests;
    const char *tls_version;

    /* The outcome, which the probe sets. */
    bool registered;
    bool removed;
    enum sipauth_algorithm algorithm; /* the unknown one if nothing was answered */
    enum sipauth_proof proof;
    uint64_t sqn; /* 0 without a SIM */
};

void report_start(struct report *report, bool as_json, bool shows_secrets);

/* `version` is static text, or NULL without TLS. */
void report_tls(struct report *report, const char *version);

/* Each request comes first, and the others add to it. */
void report_request(struct report *report, const struct flow *flow, uint32_t cseq,
                    uint32_t expires);
void report_answer(struct report *report, enum sipauth_choice choice,
                   const struct sipauth_answer *answer);
void report_response(struct report *report, const struct sip_message *response);
/* `objection` is NULL for the challenge that was chosen. */
void report_challenge(struct report *report, slice challenge, const char *objection);

/* `failure` is NULL if all went well. Releases the report. */
bool report_finish(struct report *report, const char *failure, struct error *error);

#endif

#include "ctl/probe/report.h"

#include <inttypes.h>

#include "ctl/json.h"
#include "ctl/output.h"
#include "digest/algorithm.h"

enum { LABEL_WIDTH = 12 };

static const char *const PROOFS[] = {
    [SIPAUTH_PROOF_FALSE] = "false",
    [SIPAUTH_PROOF_ABSENT] = "absent",
    [SIPAUTH_PROOF_HELD] = "held",
};

void report_start(struct report *report, bool as_json, bool shows_secrets)
{
    *report = (struct report){.as_json = as_json,
                              .shows_secrets = shows_secrets,
                              .requests = as_json ? json_array() : NULL,
                              .proof = SIPAUTH_PROOF_ABSENT};
}

/* Both take over `value`, and put up with NULL for either. */
static void append(struct report *report, json_t *array, json_t *value)
{
    report->is_incomplete |= json_array_append_new(array, value) != 0;
}

static void set(struct report *report, json_t *object, const char *name, json_t *value)
{
    report->is_incomplete |= json_object_set_new(object, name, value) != 0;
}

static json_t *last_request(const struct report *report)
{
    return json_array_get(report->requests, json_array_size(report->requests) - 1);
}

static void print_row(const char *label, slice value)
{
    printf("  %-*s ", LABEL_WIDTH, label);
    print_text(value);
    putchar('\n');
}

void report_tls(struct report *report, const char *version)
{
    report->tls_version = version;
    if (version != NULL && !report->as_json)
        printf("Connected with %s. The certificate is verified.\n", version);
}

void report_request(struct report *report, const struct flow *flow, uint32_t cseq, uint32_t expires)
{
    char peer[ADDRESS_TEXT_SIZE];

    if (report->as_json) {
        append(report, report->requests,
               json_pack("{sI s[] sn sn s[]}", "expires", (json_int_t)expires, "answers", "status",
                         "phrase", "challenges"));
        return;
    }
    printf("REGISTER %" PRIu32 " to %s:%s, ", cseq, transport_name(flow->transport),
           address_text(&flow->peer, peer));
    if (expires > 0)
        printf("for %" PRIu32 " s\n", expires);
    else
        puts("to remove the binding");
    fflush(stdout);
}

static slice purpose_of(enum sipauth_choice choice)
{
    if (choice == SIPAUTH_WILL_RESYNCHRONISE)
        return SLICE("resynchronise");
    return choice == SIPAUTH_WILL_REJECT_NETWORK ? SLICE("reject_network") : SLICE("log_in");
}

void report_answer(struct report *report, enum sipauth_choice choice,
                   const struct sipauth_answer *answer)
{
    struct sipauth_credentials sent;
    const char *problem;

    /* Read back from the header, so that what is shown is what the server gets. */
    sipauth_credentials_parse(sipauth_text(answer->value), &sent, &problem);
    const struct {
        const char *name;
        slice value;
        bool is_secret;
    } steps[] = {
        {"purpose", purpose_of(choice), false},
        {"algorithm", algorithm_name(sent.algorithm), false},
        {"username", sent.username, false},
        {"realm", sent.realm, false},
        {algorithm_is_aka(sent.algorithm) ? "res" : "a3", sipauth_text(answer->derived), true},
        {"ha1", sipauth_text(answer->steps.ha1), true},
        {"uri", sent.uri, false},
        {"body_hash", sipauth_text(answer->steps.body_hash), false},
        {"ha2", sipauth_text(answer->steps.ha2), false},
        {"nonce", sent.nonce, false},
        {"nc", sent.nc, false},
        {"cnonce", sent.cnonce, false},
        {"qop", sent.qop_name, false},
        {"response", sent.response, false},
        {"auts", sent.auts, false},
    };
    json_t *object = report->as_json ? json_object() : NULL;

    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        bool is_hidden = steps[i].is_secret && !report->shows_secrets;

        if (steps[i].value.len == 0)
            continue;
        if (!report->as_json)
            print_row(steps[i].name, is_hidden ? SLICE("(secret)") : steps[i].value);
        else if (!is_hidden)
            set(report, object, steps[i].name, text_to_json(steps[i].value));
    }
    if (report->as_json)
        append(report, json_object_get(last_request(report), "answers"), object);
    fflush(stdout);
}

void report_response(struct report *report, const struct sip_message *response)
{
    if (report->as_json) {
        set(report, last_request(report), "status", json_integer(response->status));
        set(report, last_request(report), "phrase", text_to_json(response->phrase));
        return;
    }
    printf("%u ", response->status);
    print_text(response->phrase);
    putchar('\n');
}

void report_challenge(struct report *report, slice challenge, const char *objection)
{
    if (!report->as_json) {
        print_row(objection == NULL ? "chosen" : "passed over", challenge);
        if (objection != NULL)
            print_row("  because", sipauth_text(objection));
        return;
    }
    const struct field fields[] = {
        {"value", text_to_json(challenge)},
        {"objection", optional_text_to_json(sipauth_text(objection))},
    };
    append(report, json_object_get(last_request(report), "challenges"),
           fields_to_json(fields, COUNT_OF(fields)));
}

static const char *algorithm_of(const struct report *report)
{
    return report->registered && report->algorithm != SIPAUTH_UNKNOWN_ALGORITHM
               ? sipauth_algorithm_name(report->algorithm)
               : NULL;
}

static void print_outcome(const struct report *report)
{
    if (report->sqn > 0)
        printf("The SIM's highest SQN is %" PRIu64 ".\n", report->sqn);
    if (!report->registered)
        return;
    if (algorithm_of(report) != NULL)
        printf("Registered with %s.", algorithm_of(report));
    else
        fputs("Registered without a challenge.", stdout);
    printf(" rspauth: %s. The binding is %s.\n", PROOFS[report->proof],
           report->removed ? "removed" : "left to expire");
}

bool report_finish(struct report *report, const char *failure, struct error *error)
{
    if (!report->as_json) {
        print_outcome(report);
        return output_flush(error);
    }
    const struct field fields[] = {
        {"registered", json_boolean(report->registered)},
        {"algorithm", optional_text_to_json(sipauth_text(algorithm_of(report)))},
        {"rspauth", json_string(PROOFS[report->proof])},
        {"removed", json_boolean(report->removed)},
        {"sqn", report->sqn > 0 ? json_integer((json_int_t)report->sqn) : json_null()},
        {"tls", optional_text_to_json(sipauth_text(report->tls_version))},
        {"error", optional_text_to_json(sipauth_text(failure))},
        {"requests", report->requests},
    };
    return print_json(fields_to_json(fields, COUNT_OF(fields)), error) &&
           (!report->is_incomplete || fail(error, "out of memory"));
}

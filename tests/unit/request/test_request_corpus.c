/* The status that the request path gives each message of RFC 4475 and RFC 5118. */
#include "support_corpus.h"
#include "support_server.h"

enum { NO_ANSWER = 0 };

/* Where the RFC's outcome is not a plain status, or we have a reason to give another. */
static const struct {
    const char *name;
    unsigned status;
} CHOSEN[] = {
    /* The RFC allows several. */
    {"mismatch02", 400},
    {"novelsc", 416},
    /* Contact is read only after authentication. */
    {"regbadct", 401},
    /* No realm has the domain in the Request-URI, nor is it our address. */
    {"port-ambiguous", 403},
    /* An OPTIONS for the server itself. */
    {"via-received-param-no-delim", 200},
    /* A proxy does not look at these faults. */
    {"badbranch", 407},
    {"baddate", 407},
    {"sdp01", 407},
    /* As a proxy (RFC 3261 section 16.3). */
    {"bext01", 420},
    {"zeromf", 483},
};

/* A stranger's request is challenged if it names our domain, and otherwise forbidden. */
static unsigned refusal_of(slice text)
{
    const struct sip_message *request = parsed_message(text);
    const slice hosts[] = {request->from.uri.host, request->uri.host, request->to.uri.host};

    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        if (slice_equal(hosts[i], SLICE(HARNESS_REALM)))
            return 407;
    }
    return 403;
}

static unsigned expected_status(const struct torture_case *message)
{
    uint64_t status;

    for (size_t i = 0; i < COUNT_OF(CHOSEN); i++) {
        if (strcmp(CHOSEN[i].name, message->name) == 0)
            return CHOSEN[i].status;
    }
    if (!message->is_request)
        return NO_ANSWER;
    if (strcmp(message->outcome, "error") == 0)
        return 400;
    if (strcmp(message->outcome, "accept") == 0)
        return slice_starts_with(message->text, SLICE("REGISTER ")) ? 401
                                                                    : refusal_of(message->text);
    expect(slice_to_number(sipauth_text(message->outcome), &status), "%s: choose from %s",
           message->name, message->outcome);
    return (unsigned)status;
}

static void every_message_gets_its_status(void **state UNUSED)
{
    struct torture_cases cases = torture_cases();
    struct harness *harness = harness_start("");
    size_t wrong = 0;

    for (const struct torture_case *at = cases.items; at < cases.items + cases.count; at++) {
        const struct sent *answer = harness_ask(harness, at->text);
        unsigned status = answer == NULL ? NO_ANSWER : answer->sip.status;

        if (status != expected_status(at)) {
            print_error("%s got %u, not %u\n", at->name, status, expected_status(at));
            wrong++;
        }
        /* The messages name other hosts in Via, received and maddr, and none may be believed. */
        assert_true(answer == NULL || address_same_ip(&answer->flow.peer, &harness->flow.peer));
        assert_true(status != 420 || has_text(answer->text, "\r\nUnsupported: "));
    }
    assert_int_equal(wrong, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(every_message_gets_its_status),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

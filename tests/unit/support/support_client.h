/* Driving a client through the library's public interface. Results are scratch memory. */
#ifndef TESTS_SUPPORT_CLIENT_H
#define TESTS_SUPPORT_CLIENT_H

#include "support_sip.h"

#include "sipauth/client.h"

static inline struct sipauth_client *client_for(struct sipauth_login login)
{
    struct sipauth_client *client = sipauth_client_new(&login);

    expect(client != NULL, "the login was refused");
    return client;
}

static inline enum sipauth_choice choose(struct sipauth_client *client, const char *challenge)
{
    slice value = exact(challenge);

    return sipauth_client_choose(client, &value, 1, NULL);
}

static inline struct sipauth_answer *answer(struct sipauth_client *client, const char *method,
                                            const char *uri, const char *cnonce)
{
    struct sipauth_request request = {exact(method), exact(uri), SLICE_ABSENT, exact(cnonce)};
    struct sipauth_answer *result = scratch(sizeof(*result));

    assert_true(sipauth_client_answer(client, &request, result));
    return result;
}

static inline struct sipauth_credentials *sent(const struct sipauth_answer *given)
{
    return parsed_credentials(sipauth_text(given->value));
}

static inline enum sipauth_proof check(struct sipauth_client *client, const char *info)
{
    return sipauth_client_check(client, exact(info), SLICE_ABSENT);
}

#endif

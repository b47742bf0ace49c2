#include "auth/client_rules.h"

#define ONLY_MD5 .algorithms.set = UINT32_C(1) << SIPAUTH_MD5

/* Pattern matching is quadratic at worst, so only the start of a long value is looked at. */
enum { MATCHED_MAX = 256 };

/* SIPp and sipsak read only the first challenge; baresip gives up if any is not MD5. */
static const struct client_rule BUILT_IN[] = {
    {.user_agent = SLICE_INIT("baresip v0.*"), ONLY_MD5},
    {.user_agent = SLICE_INIT("baresip v1.*"), ONLY_MD5},
    {.user_agent = SLICE_INIT("sipsak*"), ONLY_MD5},
    {.user_agent = SLICE_INIT("SIPp*"), ONLY_MD5},
    {.branch = SLICE_INIT("z9hG4bK-#-#-#"), ONLY_MD5},
};

static bool matches(slice value, slice pattern)
{
    return pattern.ptr == NULL || slice_matches(slice_head(value, MATCHED_MAX), pattern);
}

static const struct client_rule *first_match(const struct client_rule *rules, size_t count,
                                             const struct sip_message *request)
{
    slice user_agent = sip_header_value(request, SIP_USER_AGENT);

    for (size_t i = 0; i < count; i++) {
        if (matches(user_agent, rules[i].user_agent) &&
            matches(request->via.branch, rules[i].branch))
            return &rules[i];
    }
    return NULL;
}

algorithm_set clients_narrow(const struct config *config, const struct sip_message *request,
                             algorithm_set allowed, bool *has_rule)
{
    const struct client_rule *rule =
        first_match(config->clients.items, config->clients.count, request);

    if (rule == NULL)
        rule = first_match(BUILT_IN, COUNT_OF(BUILT_IN), request);
    *has_rule = rule != NULL;
    if (rule == NULL || (rule->algorithms.set & allowed) == 0)
        return allowed;
    return rule->algorithms.set & allowed;
}

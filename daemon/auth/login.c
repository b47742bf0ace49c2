#include "auth/login.h"

#include "text/encoding.h"

enum sip_header_id auth_credentials_header(const struct sip_message *request)
{
    return request->method == SIP_REGISTER ? SIP_AUTHORIZATION : SIP_PROXY_AUTHORIZATION;
}

/* RFC 8760 section 2.7: before any challenge a client may only say who it is, in any realm. */
static bool is_announcement(const struct sipauth_credentials *credentials)
{
    return credentials->nonce.len == 0 && credentials->response.len == 0;
}

static void look_up_login(struct attempt *attempt)
{
    const struct sipauth_credentials *credentials = &attempt->credentials;
    size_t hash_size = sipauth_hash_size(sipauth_algorithm_hash(credentials->algorithm));
    uint8_t userhash[SIPAUTH_HASH_MAX];

    attempt->login = credentials->username;
    attempt->account = NULL;
    if (!credentials->userhash) {
        attempt->form = login_split(&attempt->login, attempt->realm->name);
        attempt->account =
            account_by_name(attempt->auth->accounts, attempt->realm->name, attempt->login);
    } else if (attempt->realm->userhash && hex_decode(credentials->username, userhash, hash_size)) {
        attempt->account = account_by_userhash(attempt->auth->accounts, attempt->realm->name,
                                               userhash, &attempt->form);
        if (attempt->account != NULL)
            attempt->login = sipauth_text(attempt->account->name);
    }
    verdict_text_set(&attempt->verdict->user, attempt->login);
    /* A challenge that followed a hashed name only when it exists would show that it does. */
    attempt->verdict->user_is_login = !credentials->userhash;
}

/* Why none of the headers was an answer for us, in rising order of what it tells. */
static enum reason note_unusable(struct attempt *attempt, enum reason so_far,
                                 enum sipauth_parse_result parsed, const char *problem)
{
    if (parsed == SIPAUTH_MALFORMED)
        return verdict_explain(attempt->verdict, REASON_MALFORMED_CREDENTIALS, "%s", problem);
    if (so_far == REASON_MALFORMED_CREDENTIALS)
        return so_far;
    if (parsed == SIPAUTH_NOT_DIGEST)
        return so_far == REASON_NO_CREDENTIALS ? REASON_NOT_DIGEST : so_far;
    return verdict_explain(attempt->verdict, REASON_WRONG_REALM,
                           "the credentials are for realm %.*s",
                           SLICE_ARGS(attempt->credentials.realm));
}

/* Only the first answer for our realm is judged, so that one request is one guess at most. */
enum reason attempt_read_login(struct attempt *attempt)
{
    struct sip_cursor cursor =
        sip_cursor(&attempt->request->sip, auth_credentials_header(&attempt->request->sip));
    struct sipauth_credentials *credentials = &attempt->credentials;
    enum reason reason = REASON_NO_CREDENTIALS;
    const char *problem;
    slice value;

    while (sip_next_value(&cursor, &value)) {
        enum sipauth_parse_result parsed = sipauth_credentials_parse(value, credentials, &problem);

        if (parsed == SIPAUTH_PARSED && is_announcement(credentials)) {
            look_up_login(attempt);
        } else if (parsed == SIPAUTH_PARSED &&
                   slice_equal(credentials->realm, attempt->realm->name)) {
            look_up_login(attempt);
            attempt->verdict->detail.len = 0;
            attempt->verdict->algorithm = credentials->algorithm;
            return REASON_ACCEPTED;
        } else {
            reason = note_unusable(attempt, reason, parsed, problem);
        }
    }
    return reason;
}

/* It looks in all of them, so that the time taken does not tell where the name is. */
static const struct account *find_in_other_realms(const struct attempt *attempt, slice name)
{
    const struct config *config = attempt->auth->parts.config;
    const struct account *found = NULL;

    for (size_t i = 0; i < config->realms.count; i++) {
        const struct realm *realm = &config->realms.items[i];
        const struct account *account =
            realm == attempt->realm
                ? NULL
                : account_resembling(attempt->auth->accounts, realm->name, name);

        found = found != NULL ? found : account;
    }
    return found;
}

void attempt_suggest_login(struct attempt *attempt)
{
    slice name = slice_head(attempt->login, slice_find(attempt->login, '@'));
    const struct account *similar =
        account_resembling(attempt->auth->accounts, attempt->realm->name, name);
    const struct account *elsewhere = find_in_other_realms(attempt, name);
    const char *hint = "That is an alias, and not the login";

    if (attempt->account != NULL)
        return;
    if (attempt->credentials.userhash && !attempt->realm->userhash)
        verdict_explain(attempt->verdict, REASON_UNKNOWN_ACCOUNT,
                        "the name is hashed, but userhash is off");
    if (similar == NULL && elsewhere != NULL)
        verdict_explain(attempt->verdict, REASON_UNKNOWN_ACCOUNT,
                        "did you mean %s@%s? The phone's domain belongs to another realm",
                        elsewhere->name, elsewhere->realm);
    if (similar == NULL)
        return;
    if (name.len < attempt->login.len)
        hint = "Only the realm's name may follow the @";
    else if (slice_equal_nocase(name, sipauth_text(similar->name)))
        hint = "Names are case-sensitive";
    verdict_explain(attempt->verdict, REASON_UNKNOWN_ACCOUNT, "did you mean %s? %s", similar->name,
                    hint);
}

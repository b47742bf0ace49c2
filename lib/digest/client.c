#include "digest/client.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#include "digest/algorithm.h"
#include "digest/scheme.h"

enum { DES_READS = 8 };

struct sipauth_client *sipauth_client_new(const struct sipauth_login *login)
{
    if (login->username.len == 0 || login->username.len > SIPAUTH_LOGIN_MAX ||
        login->realm.len > SIPAUTH_LOGIN_MAX || login->password.len > SIPAUTH_LOGIN_MAX ||
        login->sqn > SIPAUTH_AKA_SQN_MAX)
        return NULL;
    struct sipauth_client *client = calloc(1, sizeof(*client));
    if (client == NULL)
        return NULL;
    client->hasher = sipauth_hasher_new();
    if (client->hasher == NULL) {
        free(client);
        return NULL;
    }
    client->login = *login;
    client->login.username = keep_text(client->username, login->username);
    client->login.realm = keep_text(client->realm, login->realm);
    client->login.password = keep_text(client->password, login->password);
    if (login->sim != NULL) {
        soft_sim_init(&client->sim, login->sim, login->sqn);
        client->login.sim = &client->sim.keys;
    }
    return client;
}

void sipauth_client_free(struct sipauth_client *client)
{
    if (client == NULL)
        return;
    sipauth_hasher_free(client->hasher);
    OPENSSL_cleanse(client, sizeof(*client));
    free(client);
}

uint64_t sipauth_client_sqn(const struct sipauth_client *client)
{
    return client->sim.highest;
}

static const char *object_to_aka(const struct sipauth_login *login,
                                 const struct sipauth_challenge *challenge)
{
    struct sipauth_aka_challenge vector;

    if (login->sim == NULL)
        return "it needs a SIM";
    if (challenge->scheme != SIPAUTH_SCHEME_PLAIN)
        return "AKA comes with a password scheme";
    return aka_nonce_read(challenge->nonce, &vector) ? NULL : "the nonce holds no RAND and AUTN";
}

static const char *object_to_password(const struct sipauth_login *login,
                                      const struct sipauth_challenge *challenge)
{
    if (login->password.ptr == NULL)
        return "it needs a password";
    if (challenge->scheme == SIPAUTH_SCHEME_PLAIN)
        return NULL;
    if (challenge->scheme == SIPAUTH_SCHEME_UNKNOWN)
        return "the password scheme is unknown";
    if (!scheme_param_is_valid(challenge->scheme, challenge->scheme_param))
        return "the password scheme's parameter is not valid";
    if (!sipauth_scheme_is_affordable(challenge->scheme, challenge->scheme_param))
        return "the password scheme costs too much";
    if (challenge->scheme == SIPAUTH_SCHEME_CRYPT_DES && login->password.len > DES_READS &&
        !login->allows_des_truncation)
        return "crypt-des would expose the first 8 bytes of the password";
    return NULL;
}

const char *sipauth_client_objection(const struct sipauth_client *client, slice challenge)
{
    const struct sipauth_login *login = &client->login;
    struct sipauth_offer offer;
    const char *problem;

    if (sipauth_challenge_parse(challenge, &offer, &problem) != SIPAUTH_PARSED)
        return problem != NULL ? problem : "it is not Digest";
    enum sipauth_algorithm algorithm = offer.challenge.algorithm;
    if (login->realm.ptr != NULL && !slice_equal(login->realm, offer.challenge.realm))
        return "it is for another realm";
    if (algorithm == SIPAUTH_UNKNOWN_ALGORITHM)
        return "the algorithm is unknown";
    if (login->algorithms != 0 && (login->algorithms & algorithm_bit(algorithm)) == 0)
        return "the algorithm is not allowed";
    if (offer.has_qop && offer.challenge.qops == 0)
        return "every qop is unknown";
    return algorithm_is_aka(algorithm) ? object_to_aka(login, &offer.challenge)
                                       : object_to_password(login, &offer.challenge);
}

bool client_must_prefer(const struct sipauth_client *client, slice other, slice challenge)
{
    struct sipauth_offer v1;
    struct sipauth_offer v2;
    const char *problem;

    return sipauth_challenge_parse(challenge, &v1, &problem) == SIPAUTH_PARSED &&
           algorithm_is_aka(v1.challenge.algorithm) &&
           v1.challenge.algorithm != SIPAUTH_AKAV2_MD5 &&
           sipauth_challenge_parse(other, &v2, &problem) == SIPAUTH_PARSED &&
           v2.challenge.algorithm == SIPAUTH_AKAV2_MD5 &&
           slice_equal(v1.challenge.realm, v2.challenge.realm) &&
           sipauth_client_objection(client, other) == NULL;
}

static bool set_ha1(struct sipauth_client *client, slice password)
{
    const struct sipauth_challenge *challenge = &client->offer.challenge;

    return sipauth_ha1(client->hasher, sipauth_algorithm_hash(challenge->algorithm),
                       client->login.username, challenge->realm, password, client->ha1);
}

static bool prepare_password(struct sipauth_client *client)
{
    const struct sipauth_challenge *challenge = &client->offer.challenge;
    struct sipauth_derived *derived = &client->derived;

    if (challenge->scheme == SIPAUTH_SCHEME_PLAIN)
        return set_ha1(client, client->login.password);
    bool is_known = derived->scheme == challenge->scheme &&
                    slice_equal(sipauth_text(derived->param), challenge->scheme_param);
    if (!is_known && !sipauth_scheme_derive(challenge->scheme, challenge->scheme_param,
                                            client->login.password, derived)) {
        OPENSSL_cleanse(derived, sizeof(*derived));
        return false;
    }
    return set_ha1(client, sipauth_text(derived->a3));
}

static enum sipauth_choice prepare_aka(struct sipauth_client *client)
{
    const struct sipauth_challenge *challenge = &client->offer.challenge;
    enum sipauth_choice choice = soft_sim_run(&client->sim, client->hasher, challenge->nonce);
    /* RFC 3310 section 3.4: without RES, the password is empty. */
    bool hashed =
        choice == SIPAUTH_WILL_LOG_IN
            ? sipauth_aka_ha1(client->hasher, challenge->algorithm, client->login.username,
                              challenge->realm, &client->sim.result, client->ha1)
            : set_ha1(client, SLICE(""));

    return hashed ? choice : SIPAUTH_CHOICE_FAILED;
}

static enum sipauth_choice take(struct sipauth_client *client, slice value)
{
    const struct sipauth_challenge *challenge = &client->offer.challenge;
    const char *problem;

    if (sipauth_challenge_parse(keep_text(client->challenge, value), &client->offer, &problem) !=
        SIPAUTH_PARSED)
        return SIPAUTH_CHOICE_FAILED;
    /* A server may send the same nonce again, and `nc` must then go on. */
    if (!slice_equal(challenge->nonce, client->sent.nonce)) {
        client->sent.nonce = keep_text(client->nonce, challenge->nonce);
        client->sent.nonce_count = 0;
    }
    if (algorithm_is_aka(challenge->algorithm))
        return prepare_aka(client);
    return prepare_password(client) ? SIPAUTH_WILL_LOG_IN : SIPAUTH_CHOICE_FAILED;
}

enum sipauth_choice sipauth_client_choose(struct sipauth_client *client, const slice *challenges,
                                          size_t count, size_t *index)
{
    size_t at = 0;

    client->has_answered = false;
    client->next_nonce[0] = '\0';
    while (at < count && sipauth_client_objection(client, challenges[at]) != NULL)
        at++;
    for (size_t later = at + 1; later < count; later++) {
        if (client_must_prefer(client, challenges[later], challenges[at]))
            at = later;
    }
    if (index != NULL)
        *index = at;
    /* A failure is final, or a server could have a slow hash run for each of its challenges. */
    client->choice = at < count ? take(client, challenges[at]) : SIPAUTH_NOTHING_USABLE;
    return client->choice;
}

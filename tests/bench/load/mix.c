#include "mix.h"

#include <err.h>
#include <stdlib.h>
#include <time.h>

enum {
    FIRST_PHONE_HOST = 0x010000,
    FIRST_STRANGER_HOST = 0x800000,
    STRANGER_HOSTS = 1 << 22,
    PERSISTENT_HOSTS = 16, /* one stranger in eight comes from these, and earns a ban */
    LONG_EXPIRES = 3600,
    LONGEST_SHORT_EXPIRES = 5,
};

/* The shares are in thousandths, for each mix. */
static const struct {
    const char *name;
    unsigned shares[MIX_COUNT];
} KINDS[KIND_COUNT] = {
    [REGISTRATION] = {"registration", {1000, 0, 500}},
    [REMOVAL] = {"removal", {0, 0, 50}},
    [SHORT_REGISTRATION] = {"short_registration", {0, 0, 50}},
    [REPLAY] = {"replay", {0, 0, 80}},
    [MESSAGE] = {"message", {0, 0, 8}},
    [IGNORED_MESSAGE] = {"ignored_message", {0, 0, 2}},
    [CALL] = {"call", {0, 0, 8}},
    [IGNORED_CALL] = {"ignored_call", {0, 0, 2}},
    [WRONG_PASSWORD] = {"wrong_password", {0, 150, 60}},
    [UNKNOWN_USER] = {"unknown_user", {0, 150, 60}},
    [FORGED_NONCE] = {"forged_nonce", {0, 50, 20}},
    [FORBIDDEN_MESSAGE] = {"forbidden_message", {0, 50, 10}},
    [ABANDONED_CHALLENGE] = {"abandoned_challenge", {0, 500, 100}},
    [MALFORMED] = {"malformed", {0, 100, 50}},
};

static const struct options *settings;
static unsigned short random_state[3];
static bool *is_taken;
static uint32_t next_user;

void mix_init(const struct options *options)
{
    settings = options;
    random_state[1] = options->seed & 0xffff;
    random_state[2] = options->seed >> 16;
    is_taken = calloc(options->users, sizeof(*is_taken));
    if (is_taken == NULL)
        err(1, "no room for the users");
}

static uint32_t below(uint32_t limit)
{
    return (uint32_t)(erand48(random_state) * limit);
}

static enum kind draw_kind(void)
{
    enum kind kind = 0;

    for (unsigned left = below(1000); left >= KINDS[kind].shares[settings->mix]; kind++)
        left -= KINDS[kind].shares[settings->mix];
    return kind;
}

/* One is free, since the window is no larger than the number of users. */
static uint32_t take_user(uint32_t user)
{
    while (is_taken[user])
        user = (user + 1) % settings->users;
    is_taken[user] = true;
    next_user = (user + 1) % settings->users;
    return user;
}

static uint32_t draw_expires(enum kind kind)
{
    if (kind == REMOVAL)
        return 0;
    if (kind == SHORT_REGISTRATION)
        return 1 + below(LONGEST_SHORT_EXPIRES);
    if (settings->expire_at == 0)
        return LONG_EXPIRES;
    int64_t left = settings->expire_at - time(NULL);
    if (left < 1)
        errx(1, "expire_at has passed");
    return left;
}

void mix_draw(struct exchange *exchange)
{
    if (exchange->is_callee) {
        exchange->kind = REGISTRATION;
        exchange->host = CALLEE_HOST;
        exchange->expires = LONG_EXPIRES;
        return;
    }
    exchange->kind = draw_kind();
    exchange->variant = below(UINT32_MAX);
    exchange->expires = draw_expires(exchange->kind);
    exchange->user = below(settings->users);
    if (is_stranger(exchange->kind)) {
        uint32_t hosts = below(8) == 0 ? PERSISTENT_HOSTS : STRANGER_HOSTS;
        exchange->host = FIRST_STRANGER_HOST + below(hosts);
    } else {
        exchange->user = take_user(settings->shuffle ? exchange->user : next_user);
        exchange->host = FIRST_PHONE_HOST + exchange->user;
    }
}

void mix_release(const struct exchange *exchange)
{
    if (!exchange->is_callee && !is_stranger(exchange->kind))
        is_taken[exchange->user] = false;
}

const char *kind_name(enum kind kind)
{
    return KINDS[kind].name;
}

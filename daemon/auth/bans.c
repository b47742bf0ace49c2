#include "auth/bans.h"

#include <stdlib.h>

#include "base/cache.h"
#include "net/ports.h"

#define SECOND UINT64_C(1000)
#define DAY (SECOND * 24 * 3600)

enum {
    /* Above baresip's burst of 16, and the first ban is short: a mistyped password costs little. */
    GUESSES_PER_PAIR = 24,
    FIRST_BAN_S = 30,
    BAN_GROWTH = 4,
    GUESSES_PER_SOURCE = 100,
    ACCOUNT_BURST = 100,
    ACCOUNT_GUESS_EVERY_S = 60,
    /* An office of 2,000 phones that all restart needs a few answers for each. */
    ANSWER_BURST = 10000,
    ANSWER_EVERY_MS = 10,

    RECORDS = 32768,
    KNOWN = 262144,
    ANSWERED_SOURCES = 65536,
};

struct record {
    struct ban ban;
    uint32_t guesses;    /* since its last ban */
    uint64_t busy_until; /* of an account: when the guesses so far will have been paid for */
};

struct guard {
    const struct config *config;
    const struct clock *clock;
    struct cache *records;
    struct cache *known;      /* who has got in from where, and the sources themselves */
    struct cache *answers;    /* for each source, when the answers so far will have been paid for */
    guard_listener *listener; /* may be NULL */
    void *listener_context;
};

enum scope { SCOPE_SOURCE = 1, SCOPE_ACCOUNT = 2, SCOPE_PAIR = SCOPE_SOURCE | SCOPE_ACCOUNT };

struct guard *guard_new(const struct config *config, const struct clock *clock,
                        random_source *random)
{
    struct guard *guard = malloc(sizeof(*guard));

    if (guard == NULL)
        return NULL;
    *guard = (struct guard){
        .config = config,
        .clock = clock,
        .records = cache_new(clock, random, RECORDS, sizeof(struct record)),
        .known = cache_new(clock, random, KNOWN, config_is_cluster(config) ? sizeof(uint64_t) : 0),
        .answers = cache_new(clock, random, ANSWERED_SOURCES, sizeof(uint64_t))};
    if (guard->records != NULL && guard->known != NULL && guard->answers != NULL)
        return guard;
    guard_free(guard);
    return NULL;
}

void guard_free(struct guard *guard)
{
    if (guard == NULL)
        return;
    cache_free(guard->records);
    cache_free(guard->known);
    cache_free(guard->answers);
    free(guard);
}

void guard_listen(struct guard *guard, guard_listener *listener, void *context)
{
    guard->listener = listener;
    guard->listener_context = context;
}

static void tell(const struct guard *guard, enum guard_event event, const struct guesser *guesser)
{
    if (guard->listener != NULL && !guesser->is_hearsay)
        guard->listener(guard->listener_context, event, guesser);
}

/* What is left of a time that began with the guess. */
static uint64_t left_of(uint64_t duration, const struct guesser *guesser)
{
    return duration > SECOND * guesser->age ? duration - SECOND * guesser->age : 0;
}

/* Whoever has one IPv6 address has its whole /64. */
enum { SOURCE_SIZE = 8 };

static struct address source_of(const struct address *address)
{
    struct address source = {.is_ipv6 = address->is_ipv6};

    memcpy(source.ip, address->ip, SOURCE_SIZE);
    return source;
}

static uint64_t key_of(struct cache *cache, const struct guesser *guesser, enum scope scope)
{
    slice source = slice_head(address_ip(guesser->address), SOURCE_SIZE);
    const slice fields[] = {(scope & SCOPE_SOURCE) != 0 ? source : SLICE(""), guesser->realm,
                            guesser->login};

    return cache_key(cache, fields, (scope & SCOPE_ACCOUNT) != 0 ? COUNT_OF(fields) : 1);
}

void guard_expect(struct guard *guard, const struct guesser *guessers, size_t count)
{
    uint64_t keys[RECEIVE_BATCH_MAX];

    for (size_t i = 0; i < count; i++)
        keys[i] = key_of(guard->known, &guessers[i], SCOPE_PAIR);
    for (size_t i = 0; i < count; i++)
        cache_expect(guard->known, keys[i]);
}

static bool is_allowed(const struct guard *guard, const struct address *address)
{
    return networks_contain(guard->config->bans.allow.items, guard->config->bans.allow.count,
                            address);
}

bool guard_denies(const struct guard *guard, const struct address *address)
{
    return networks_contain(guard->config->bans.deny.items, guard->config->bans.deny.count,
                            address) &&
           !is_allowed(guard, address);
}

static bool is_exempt(const struct guard *guard, const struct guesser *guesser)
{
    return !guard->config->bans.enabled ||
           (guesser->is_address_proven && is_allowed(guard, guesser->address));
}

/* Seconds, rounded up; 0 if there is no ban. */
static uint32_t time_left(struct guard *guard, const struct guesser *guesser, enum scope scope)
{
    const struct record *record =
        cache_find(guard->records, key_of(guard->records, guesser, scope));
    uint64_t now = clock_now(guard->clock);

    return record == NULL || record->ban.until <= now
               ? 0
               : (uint32_t)((record->ban.until - now + SECOND - 1) / SECOND);
}

enum reason guard_admit(struct guard *guard, const struct guesser *guesser, struct verdict *verdict)
{
    if (cache_is_empty(guard->records) || is_exempt(guard, guesser))
        return REASON_ACCEPTED;
    uint32_t seconds = time_left(guard, guesser, SCOPE_PAIR);
    if (seconds > 0)
        return verdict_explain(verdict, REASON_BANNED,
                               "this source has guessed at this account too often; %u s left",
                               seconds);
    if (cache_find(guard->known, key_of(guard->known, guesser, SCOPE_PAIR)) != NULL)
        return REASON_ACCEPTED;
    if ((seconds = time_left(guard, guesser, SCOPE_SOURCE)) > 0)
        return verdict_explain(verdict, REASON_BANNED,
                               "this source has guessed at too many accounts; %u s left", seconds);
    if ((seconds = time_left(guard, guesser, SCOPE_ACCOUNT)) > 0)
        return verdict_explain(
            verdict, REASON_BANNED,
            "the account is being guessed at, and this source is new to it; %u s left", seconds);
    return REASON_ACCEPTED;
}

static struct record *record_of(struct guard *guard, const struct guesser *guesser,
                                enum scope scope, uint64_t lifetime)
{
    struct record *record =
        cache_keep(guard->records, key_of(guard->records, guesser, scope), lifetime);

    record->ban.has_source = (scope & SCOPE_SOURCE) != 0;
    record->ban.source = source_of(guesser->address);
    if ((scope & SCOPE_ACCOUNT) != 0) {
        slice_to_string(guesser->realm, record->ban.realm, sizeof(record->ban.realm));
        if (guesser->login.len == 0 ||
            !slice_to_string(guesser->login, record->ban.login, sizeof(record->ban.login)))
            slice_to_string(SLICE("?"), record->ban.login, sizeof(record->ban.login));
    }
    return record;
}

static void log_ban(const struct guesser *guesser, enum scope scope, uint64_t milliseconds)
{
    char address[ADDRESS_TEXT_SIZE];
    char digits[20];
    struct writer seconds = WRITER_ON(digits);

    /* fail2ban acts on the ban of a source, so lines about guesses must not crowd it out. */
    if (!(scope == SCOPE_SOURCE ? log_admit(LEVEL_WARNING) : log_admit_guess(LEVEL_WARNING)))
        return;
    write_number(&seconds, milliseconds / SECOND);
    const struct log_field fields[] = {
        {"source", sipauth_text(address_text(guesser->address, address))},
        {"seconds", writer_text(&seconds)},
        {"realm", scope == SCOPE_PAIR ? guesser->realm : SLICE_ABSENT},
        {"user", scope == SCOPE_PAIR ? guesser->login : SLICE_ABSENT},
    };
    log_fields(LEVEL_WARNING, "banned", fields, COUNT_OF(fields));
}

/* Returns how often it was banned before. A record is forgotten a day after its ban or guess. */
static uint32_t count_guess(struct guard *guard, const struct guesser *guesser, enum scope scope,
                            uint32_t limit)
{
    struct record *record = record_of(guard, guesser, scope, DAY);
    uint64_t duration = SECOND * FIRST_BAN_S;

    if (++record->guesses < limit)
        return record->ban.strikes;
    for (uint32_t i = 0; i < record->ban.strikes && duration < DAY; i++)
        duration = BAN_GROWTH * duration < DAY ? BAN_GROWTH * duration : DAY;
    record = record_of(guard, guesser, scope, duration + DAY);
    record->guesses = 0;
    record->ban.until = clock_now(guard->clock) + left_of(duration, guesser);
    if (left_of(duration, guesser) > 0)
        log_ban(guesser, scope, left_of(duration, guesser));
    return record->ban.strikes++;
}

static void slow_account(struct guard *guard, const struct guesser *guesser)
{
    const uint64_t cost = SECOND * ACCOUNT_GUESS_EVERY_S;
    const uint64_t credit = (ACCOUNT_BURST - 1) * cost;
    struct record *record = record_of(guard, guesser, SCOPE_ACCOUNT, DAY);
    uint64_t now = clock_now(guard->clock);

    record->busy_until = (record->busy_until > now ? record->busy_until : now) + cost;
    /* Guesses from known addresses still come in, and must not push the end out of sight. */
    if (record->busy_until > now + credit + cost)
        record->busy_until = now + credit + cost;
    if (record->busy_until <= now + credit)
        return;
    record->ban.until = record->busy_until - credit;
    /* Like any ban it must outlast mere counts, or a flood of those would push it out. */
    record_of(guard, guesser, SCOPE_ACCOUNT, record->ban.until - now + DAY);
}

void guard_note_guess(struct guard *guard, const struct guesser *guesser)
{
    if (is_exempt(guard, guesser) || left_of(2 * DAY, guesser) == 0)
        return;
    tell(guard, GUARD_GUESS, guesser);
    if (guesser->age < ACCOUNT_BURST * ACCOUNT_GUESS_EVERY_S)
        slow_account(guard, guesser);
    if (!guesser->is_address_proven) {
        /* It may be forged, so it bans nobody. But nor may it guess freely as a known address. */
        cache_forget(guard->known, key_of(guard->known, guesser, SCOPE_PAIR));
        return;
    }
    /* Only its first round counts against the source, so one broken phone cannot ban its office. */
    if (count_guess(guard, guesser, SCOPE_PAIR, GUESSES_PER_PAIR) == 0)
        count_guess(guard, guesser, SCOPE_SOURCE, GUESSES_PER_SOURCE);
}

void guard_note_success(struct guard *guard, const struct guesser *guesser)
{
    uint64_t *next_telling =
        cache_keep(guard->known, key_of(guard->known, guesser, SCOPE_PAIR), DAY);

    /* Only a cluster's entries have a value. The other nodes need not hear of every refresh. */
    if (guard->listener != NULL && *next_telling <= clock_now(guard->clock)) {
        *next_telling = guesser->is_hearsay ? 0 : clock_now(guard->clock) + DAY / 4;
        tell(guard, GUARD_SUCCESS, guesser);
    }
    if (guesser->is_address_proven && !address_is_loopback(guesser->address))
        cache_keep(guard->known, key_of(guard->known, guesser, SCOPE_SOURCE), DAY);
}

bool guard_knows(struct guard *guard, const struct address *address)
{
    const struct guesser source = {.address = address};

    return address_is_loopback(address) || is_allowed(guard, address) ||
           cache_find(guard->known, key_of(guard->known, &source, SCOPE_SOURCE)) != NULL;
}

bool guard_may_answer(struct guard *guard, const struct flow *flow)
{
    const struct guesser source = {.address = &flow->peer};

    if (flow->transport != TRANSPORT_UDP || guard_knows(guard, &flow->peer))
        return true;
    uint64_t key = key_of(guard->answers, &source, SCOPE_SOURCE);
    const uint64_t *busy_until = cache_find(guard->answers, key);
    uint64_t now = clock_now(guard->clock);
    uint64_t debt = busy_until != NULL && *busy_until > now ? *busy_until - now : 0;

    if (debt >= (uint64_t)ANSWER_BURST * ANSWER_EVERY_MS)
        return false;
    /* It lasts as long as its debt, so other forged sources cannot push a victim's out. */
    *(uint64_t *)cache_keep(guard->answers, key, debt + ANSWER_EVERY_MS) =
        now + debt + ANSWER_EVERY_MS;
    return true;
}

struct ban_walk {
    uint64_t now;
    void (*visit)(const struct ban *ban, void *context);
    void *context;
};

static bool visit_record(void *value, void *context)
{
    const struct ban_walk *walk = context;
    const struct record *record = value;

    if (record->ban.until > walk->now)
        walk->visit(&record->ban, walk->context);
    return true;
}

void guard_visit_bans(struct guard *guard, void (*visit)(const struct ban *ban, void *context),
                      void *context)
{
    cache_visit(guard->records, visit_record,
                &(struct ban_walk){clock_now(guard->clock), visit, context});
}

struct pardon {
    uint64_t now;
    const struct address *source;
    slice realm;
    slice login;
    size_t ended;
};

static bool keeps_record(void *value, void *context)
{
    struct pardon *pardon = context;
    const struct ban *ban = &((const struct record *)value)->ban;
    bool is_pardoned = pardon->source != NULL
                           ? ban->has_source && address_same_ip(&ban->source, pardon->source)
                           : slice_equal(sipauth_text(ban->login), pardon->login) &&
                                 slice_equal(sipauth_text(ban->realm), pardon->realm);

    pardon->ended += is_pardoned && ban->until > pardon->now;
    return !is_pardoned;
}

size_t guard_pardon(struct guard *guard, const struct guesser *guesser)
{
    struct address network =
        guesser->address != NULL ? source_of(guesser->address) : (struct address){0};
    struct pardon pardon = {clock_now(guard->clock), guesser->address != NULL ? &network : NULL,
                            guesser->realm, guesser->login, 0};

    cache_visit(guard->records, keeps_record, &pardon);
    tell(guard, GUARD_PARDON, guesser);
    return pardon.ended;
}

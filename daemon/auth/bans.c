#include "auth/bans.h"

#include <stdlib.h>

#include "base/cache.h"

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

struct bans {
    const struct config *config;
    const struct clock *clock;
    struct cache *records;
    struct cache *known;     /* who has got in from where, and the sources themselves */
    struct cache *answers;   /* for each source, when the answers so far will have been paid for */
    bans_listener *listener; /* may be NULL */
    void *listener_context;
};

enum scope { SCOPE_SOURCE = 1, SCOPE_ACCOUNT = 2, SCOPE_PAIR = SCOPE_SOURCE | SCOPE_ACCOUNT };

struct bans *bans_new(const struct config *config, const struct clock *clock, random_source *random)
{
    struct bans *bans = malloc(sizeof(*bans));

    if (bans == NULL)
        return NULL;
    *bans = (struct bans){
        .config = config,
        .clock = clock,
        .records = cache_new(clock, random, RECORDS, sizeof(struct record)),
        .known = cache_new(clock, random, KNOWN, config_is_cluster(config) ? sizeof(uint64_t) : 0),
        .answers = cache_new(clock, random, ANSWERED_SOURCES, sizeof(uint64_t))};
    if (bans->records != NULL && bans->known != NULL && bans->answers != NULL)
        return bans;
    bans_free(bans);
    return NULL;
}

void bans_free(struct bans *bans)
{
    if (bans == NULL)
        return;
    cache_free(bans->records);
    cache_free(bans->known);
    cache_free(bans->answers);
    free(bans);
}

void bans_listen(struct bans *bans, bans_listener *listener, void *context)
{
    bans->listener = listener;
    bans->listener_context = context;
}

static void notify(const struct bans *bans, enum ban_event event,
                   const struct login_attempt *login_attempt)
{
    if (bans->listener != NULL && !login_attempt->is_remote)
        bans->listener(bans->listener_context, event, login_attempt);
}

/* What is left of a time that began with the guess. */
static uint64_t left_of(uint64_t duration, const struct login_attempt *login_attempt)
{
    return duration > SECOND * login_attempt->age ? duration - SECOND * login_attempt->age : 0;
}

/* Whoever has one IPv6 address has its whole /64. */
enum { SOURCE_SIZE = 8 };

static struct address source_of(const struct address *address)
{
    struct address source = {.is_ipv6 = address->is_ipv6};

    memcpy(source.ip, address->ip, SOURCE_SIZE);
    return source;
}

static uint64_t key_of(struct cache *cache, const struct login_attempt *login_attempt,
                       enum scope scope)
{
    slice source = slice_head(address_ip(login_attempt->address), SOURCE_SIZE);
    const slice fields[] = {(scope & SCOPE_SOURCE) != 0 ? source : SLICE(""), login_attempt->realm,
                            login_attempt->login};

    return cache_key(cache, fields, (scope & SCOPE_ACCOUNT) != 0 ? COUNT_OF(fields) : 1);
}

static bool is_allowed(const struct bans *bans, const struct address *address)
{
    return networks_contain(bans->config->bans.allow.items, bans->config->bans.allow.count,
                            address);
}

bool bans_denies(const struct bans *bans, const struct address *address)
{
    return networks_contain(bans->config->bans.deny.items, bans->config->bans.deny.count,
                            address) &&
           !is_allowed(bans, address);
}

static bool is_exempt(const struct bans *bans, const struct login_attempt *login_attempt)
{
    return !bans->config->bans.enabled ||
           (login_attempt->is_address_proven && is_allowed(bans, login_attempt->address));
}

/* Seconds, rounded up; 0 if there is no ban. */
static uint32_t time_left(struct bans *bans, const struct login_attempt *login_attempt,
                          enum scope scope)
{
    const struct record *record =
        cache_find(bans->records, key_of(bans->records, login_attempt, scope));
    uint64_t now = clock_now(bans->clock);

    return record == NULL || record->ban.until <= now
               ? 0
               : (uint32_t)((record->ban.until - now + SECOND - 1) / SECOND);
}

enum reason bans_admit(struct bans *bans, const struct login_attempt *login_attempt,
                       struct verdict *verdict)
{
    if (cache_is_empty(bans->records) || is_exempt(bans, login_attempt))
        return REASON_ACCEPTED;
    uint32_t seconds = time_left(bans, login_attempt, SCOPE_PAIR);
    if (seconds > 0)
        return verdict_explain(verdict, REASON_BANNED,
                               "this source has guessed at this account too often; %u s left",
                               seconds);
    if (cache_find(bans->known, key_of(bans->known, login_attempt, SCOPE_PAIR)) != NULL)
        return REASON_ACCEPTED;
    if ((seconds = time_left(bans, login_attempt, SCOPE_SOURCE)) > 0)
        return verdict_explain(verdict, REASON_BANNED,
                               "this source has guessed at too many accounts; %u s left", seconds);
    if ((seconds = time_left(bans, login_attempt, SCOPE_ACCOUNT)) > 0)
        return verdict_explain(
            verdict, REASON_BANNED,
            "the account is being guessed at, and this source is new to it; %u s left", seconds);
    return REASON_ACCEPTED;
}

static struct record *record_of(struct bans *bans, const struct login_attempt *login_attempt,
                                enum scope scope, uint64_t lifetime)
{
    struct record *record =
        cache_keep(bans->records, key_of(bans->records, login_attempt, scope), lifetime);

    record->ban.has_source = (scope & SCOPE_SOURCE) != 0;
    record->ban.source = source_of(login_attempt->address);
    if ((scope & SCOPE_ACCOUNT) != 0) {
        slice_to_string(login_attempt->realm, record->ban.realm, sizeof(record->ban.realm));
        if (login_attempt->login.len == 0 ||
            !slice_to_string(login_attempt->login, record->ban.login, sizeof(record->ban.login)))
            slice_to_string(SLICE("?"), record->ban.login, sizeof(record->ban.login));
    }
    return record;
}

static void log_ban(const struct login_attempt *login_attempt, enum scope scope,
                    uint64_t milliseconds)
{
    char address[ADDRESS_TEXT_SIZE];
    char digits[20];
    struct writer seconds = WRITER_ON(digits);

    /* fail2ban acts on the ban of a source, so lines about guesses must not crowd it out. */
    if (!(scope == SCOPE_SOURCE ? log_admit(LEVEL_WARNING) : log_admit_guess(LEVEL_WARNING)))
        return;
    write_number(&seconds, milliseconds / SECOND);
    const struct log_field fields[] = {
        {"source", sipauth_text(address_text(login_attempt->address, address))},
        {"seconds", writer_text(&seconds)},
        {"realm", scope == SCOPE_PAIR ? login_attempt->realm : SLICE_ABSENT},
        {"user", scope == SCOPE_PAIR ? login_attempt->login : SLICE_ABSENT},
    };
    log_fields(LEVEL_WARNING, "banned", fields, COUNT_OF(fields));
}

/* Returns how often it was banned before. A record is forgotten a day after its ban or guess. */
static uint32_t count_guess(struct bans *bans, const struct login_attempt *login_attempt,
                            enum scope scope, uint32_t limit)
{
    struct record *record = record_of(bans, login_attempt, scope, DAY);
    uint64_t duration = SECOND * FIRST_BAN_S;

    if (++record->guesses < limit)
        return record->ban.strikes;
    for (uint32_t i = 0; i < record->ban.strikes && duration < DAY; i++)
        duration = BAN_GROWTH * duration < DAY ? BAN_GROWTH * duration : DAY;
    record = record_of(bans, login_attempt, scope, duration + DAY);
    record->guesses = 0;
    record->ban.until = clock_now(bans->clock) + left_of(duration, login_attempt);
    if (left_of(duration, login_attempt) > 0)
        log_ban(login_attempt, scope, left_of(duration, login_attempt));
    return record->ban.strikes++;
}

static void slow_account(struct bans *bans, const struct login_attempt *login_attempt)
{
    const uint64_t cost = SECOND * ACCOUNT_GUESS_EVERY_S;
    const uint64_t credit = (ACCOUNT_BURST - 1) * cost;
    struct record *record = record_of(bans, login_attempt, SCOPE_ACCOUNT, DAY);
    uint64_t now = clock_now(bans->clock);

    record->busy_until = (record->busy_until > now ? record->busy_until : now) + cost;
    /* Guesses from known addresses still come in, and must not push the end out of sight. */
    if (record->busy_until > now + credit + cost)
        record->busy_until = now + credit + cost;
    if (record->busy_until <= now + credit)
        return;
    record->ban.until = record->busy_until - credit;
    /* Like any ban it must outlast mere counts, or a flood of those would push it out. */
    record_of(bans, login_attempt, SCOPE_ACCOUNT, record->ban.until - now + DAY);
}

void bans_note_guess(struct bans *bans, const struct login_attempt *login_attempt)
{
    if (is_exempt(bans, login_attempt) || left_of(2 * DAY, login_attempt) == 0)
        return;
    notify(bans, BAN_EVENT_GUESS, login_attempt);
    if (login_attempt->age < ACCOUNT_BURST * ACCOUNT_GUESS_EVERY_S)
        slow_account(bans, login_attempt);
    if (!login_attempt->is_address_proven) {
        /* It may be forged, so it bans nobody. But nor may it guess freely as a known address. */
        cache_forget(bans->known, key_of(bans->known, login_attempt, SCOPE_PAIR));
        return;
    }
    /* Only its first round counts against the source, so one broken phone cannot ban its office. */
    if (count_guess(bans, login_attempt, SCOPE_PAIR, GUESSES_PER_PAIR) == 0)
        count_guess(bans, login_attempt, SCOPE_SOURCE, GUESSES_PER_SOURCE);
}

void bans_note_success(struct bans *bans, const struct login_attempt *login_attempt)
{
    uint64_t *next_notice =
        cache_keep(bans->known, key_of(bans->known, login_attempt, SCOPE_PAIR), DAY);

    /* Only a cluster's entries have a value. The other nodes need no notice of every refresh. */
    if (bans->listener != NULL && *next_notice <= clock_now(bans->clock)) {
        *next_notice = login_attempt->is_remote ? 0 : clock_now(bans->clock) + DAY / 4;
        notify(bans, BAN_EVENT_SUCCESS, login_attempt);
    }
    if (login_attempt->is_address_proven && !address_is_loopback(login_attempt->address))
        cache_keep(bans->known, key_of(bans->known, login_attempt, SCOPE_SOURCE), DAY);
}

bool bans_knows(struct bans *bans, const struct address *address)
{
    const struct login_attempt source = {.address = address};

    return address_is_loopback(address) || is_allowed(bans, address) ||
           cache_find(bans->known, key_of(bans->known, &source, SCOPE_SOURCE)) != NULL;
}

bool bans_may_answer(struct bans *bans, const struct flow *flow)
{
    const struct login_attempt source = {.address = &flow->peer};

    if (flow->transport != TRANSPORT_UDP || bans_knows(bans, &flow->peer))
        return true;
    uint64_t key = key_of(bans->answers, &source, SCOPE_SOURCE);
    const uint64_t *busy_until = cache_find(bans->answers, key);
    uint64_t now = clock_now(bans->clock);
    uint64_t debt = busy_until != NULL && *busy_until > now ? *busy_until - now : 0;

    if (debt >= (uint64_t)ANSWER_BURST * ANSWER_EVERY_MS)
        return false;
    /* It lasts as long as its debt, so other forged sources cannot push a victim's out. */
    *(uint64_t *)cache_keep(bans->answers, key, debt + ANSWER_EVERY_MS) =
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

void bans_visit(struct bans *bans, void (*visit)(const struct ban *ban, void *context),
                void *context)
{
    cache_visit(bans->records, visit_record,
                &(struct ban_walk){clock_now(bans->clock), visit, context});
}

struct unban {
    uint64_t now;
    const struct address *source;
    slice realm;
    slice login;
    size_t ended;
};

static bool keeps_record(void *value, void *context)
{
    struct unban *unban = context;
    const struct ban *ban = &((const struct record *)value)->ban;
    bool is_unbanned = unban->source != NULL
                           ? ban->has_source && address_same_ip(&ban->source, unban->source)
                           : slice_equal(sipauth_text(ban->login), unban->login) &&
                                 slice_equal(sipauth_text(ban->realm), unban->realm);

    unban->ended += is_unbanned && ban->until > unban->now;
    return !is_unbanned;
}

size_t bans_unban(struct bans *bans, const struct login_attempt *login_attempt)
{
    struct address network =
        login_attempt->address != NULL ? source_of(login_attempt->address) : (struct address){0};
    struct unban unban = {clock_now(bans->clock), login_attempt->address != NULL ? &network : NULL,
                          login_attempt->realm, login_attempt->login, 0};

    cache_visit(bans->records, keeps_record, &unban);
    notify(bans, BAN_EVENT_UNBAN, login_attempt);
    return unban.ended;
}

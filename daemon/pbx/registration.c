#include "pbx/registration.h"

#include <stdlib.h>

#include "base/container.h"

enum {
    /* Another node may have changed the bindings, or died. */
    CLUSTER_LOOKUP_MS = 30 * 1000,
    STANDBY_LOOKUP_MS = 2 * 1000, /* while another node registers for a phone of ours */
    STORE_RETRY_MS = 5 * 1000,
    SILENCE_RETRY_MS = 1000,
    REFUSAL_RETRY_MS = 15 * 1000,
    BACKOFF_STEPS = 6,
    QUERY_CANDIDATES = 16,
    MISSES_MAX = 10,
};

static struct clock *clock_of(const struct pbx_registration *registration)
{
    return registration->set->parts.network.clock;
}

static const struct realm *realm_of(const struct pbx_registration *registration)
{
    return realm_by_name(registration->set->parts.network.config, registration->aor.realm);
}

/* NULL unless its realm logs in to one. */
static const struct pbx *pbx_of(const struct pbx_registration *registration)
{
    const struct realm *realm = realm_of(registration);
    const struct pbx *pbx =
        realm != NULL ? servers_pbx(registration->set->parts.servers, realm) : NULL;

    return pbx != NULL && pbx->config->mode == REGISTER_LOGIN ? pbx : NULL;
}

/* NULL unless it is enabled. */
static const struct account *account_of(const struct pbx_registration *registration)
{
    const struct account *account =
        account_by_name_or_alias(store_accounts(registration->set->parts.store),
                                 registration->aor.realm, registration->aor.user);

    return account != NULL && !account->disabled ? account : NULL;
}

static void read_secret(const struct pbx_registration *registration, const struct pbx *pbx,
                        const struct account *account, struct login_secret *secret)
{
    login_secret_init(secret, registration->set->parts.logins, pbx->config, account,
                      registration->aor.user);
}

/* Of the settings that go into our Contact. Its realm must exist. */
static uint32_t hash_contact(const struct pbx_registration *registration)
{
    const struct advertised *advertised = &registration->set->parts.network.config->proxy.advertise;

    return table_hash_bytes(realm_domain(realm_of(registration)),
                            advertised->host.ptr != NULL ? advertised->host : SLICE("")) ^
           advertised->port;
}

bool registration_is_outdated(const struct pbx_registration *registration)
{
    const struct account *account = account_of(registration);
    const struct pbx *pbx = pbx_of(registration);
    struct login_secret secret;

    if (account == NULL || pbx == NULL || account->epoch != registration->aor.epoch ||
        registration->registrar == NULL || registration->registrar->upstream != pbx->upstream ||
        registration->contact_hash != hash_contact(registration))
        return true;
    read_secret(registration, pbx, account, &secret);
    bool has_changed = secret.key != registration->secret.key;
    explicit_bzero(&secret, sizeof(secret));
    return has_changed;
}

static void set_state(struct pbx_registration *registration, enum registration_state state)
{
    struct registrations *set = registration->set;

    set->registered -= registration->state == REGISTERED;
    set->failing -= registration->state == FAILING;
    registration->state = state;
    set->registered += state == REGISTERED;
    set->failing += state == FAILING;
}

void registration_look_soon(struct pbx_registration *registration)
{
    registration->is_outdated = true;
    timer_start(clock_of(registration), &registration->timer, 0);
}

/*
 * A PBX that restarts, or another that takes over, may not have our registrations, and says
 * nothing. So we keep asking for one of them after another.
 */
static void on_query_timer(struct timer *timer)
{
    struct registrar *registrar = CONTAINER_OF(timer, struct registrar, query_timer);
    struct pbx_registration *first = TAILQ_FIRST(&registrar->registrations);
    const struct pbx *pbx = pbx_of(first);

    if (pbx == NULL || pbx->config->probe_interval == 0)
        return;
    /* Ever more rarely while all are missed, in case the PBX lists nothing for a query. */
    timer_start(clock_of(first), timer,
                UINT64_C(1000) * pbx->config->probe_interval << registrar->misses / 2);
    for (unsigned i = 0; registrar->queried == NULL && i < QUERY_CANDIDATES; i++) {
        first = TAILQ_FIRST(&registrar->registrations);
        TAILQ_REMOVE(&registrar->registrations, first, at_registrar);
        TAILQ_INSERT_TAIL(&registrar->registrations, first, at_registrar);
        if (first->state == REGISTERED && first->request == NULL) {
            registrar->queried = first;
            registration_look_soon(first);
        }
    }
}

/* One may have been replaced by a phone that goes to the PBX directly. Two mean all. */
static void note_missing(struct pbx_registration *missing)
{
    struct registrar *registrar = missing->registrar;
    struct pbx_registration *each;

    missing->due = 0;
    registrar->misses = registrar->misses < MISSES_MAX ? registrar->misses + 1 : MISSES_MAX - 1;
    if (registrar->misses % 2 == 1) {
        timer_start(clock_of(missing), &registrar->query_timer, 0);
        return;
    }
    log_detail(LEVEL_WARNING, "pbx_registrations_lost",
               "the PBX of %.*s lacks our registrations, so all are made again",
               SLICE_ARGS(missing->aor.realm));
    TAILQ_FOREACH (each, &registrar->registrations, at_registrar) {
        each->due = 0;
        registration_look_soon(each);
    }
}

static void leave_registrar(struct pbx_registration *registration)
{
    struct registrar *registrar = registration->registrar;

    register_drop(registration->request);
    registration->request = NULL;
    queue_leave(&registration->entry);
    set_state(registration, UNREGISTERED);
    registration->registrar = NULL;
    registration->may_be_bound = registration->was_bound = registration->suspects_login = false;
    registration->due = registration->tried = registration->failures = 0;
    if (registrar == NULL)
        return;
    if (registrar->queried == registration)
        registrar->queried = NULL;
    TAILQ_REMOVE(&registrar->registrations, registration, at_registrar);
    if (!TAILQ_EMPTY(&registrar->registrations))
        return;
    timer_stop(clock_of(registration), &registrar->query_timer);
    upstream_release(registrar->upstream);
    LIST_REMOVE(registrar, link);
    free(registrar);
}

/* At a PBX that a reload has replaced, it is left to expire. False if memory runs out. */
static bool join_registrar(struct pbx_registration *registration, const struct pbx *pbx)
{
    struct registrar *registrar = registration->registrar;

    if (registrar != NULL && registrar->upstream == pbx->upstream)
        return true;
    leave_registrar(registration);
    registrar = LIST_FIRST(&registration->set->registrars);
    while (registrar != NULL && registrar->upstream != pbx->upstream)
        registrar = LIST_NEXT(registrar, link);
    if (registrar == NULL) {
        if ((registrar = malloc(sizeof(*registrar))) == NULL)
            return false;
        *registrar = (struct registrar){.upstream = upstream_hold(pbx->upstream),
                                        .query_timer.fire = on_query_timer};
        TAILQ_INIT(&registrar->registrations);
        LIST_INSERT_HEAD(&registration->set->registrars, registrar, link);
    }
    if (!timer_is_running(&registrar->query_timer))
        timer_start(clock_of(registration), &registrar->query_timer,
                    UINT64_C(1000) * pbx->config->probe_interval);
    TAILQ_INSERT_TAIL(&registrar->registrations, registration, at_registrar);
    registration->registrar = registrar;
    return true;
}

static void report(const struct pbx_registration *registration,
                   const struct register_result *result)
{
    bool is_failure = result->verdict.reason != REASON_ACCEPTED;
    enum log_level level = is_failure ? LEVEL_WARNING : LEVEL_INFO;
    struct verdict verdict = result->verdict;
    const struct log_field fields[] = {
        {"realm", registration->aor.realm},
        {"user", registration->aor.user},
        {"reason", is_failure ? sipauth_text(reason_info(verdict.reason)->name) : SLICE_ABSENT},
        {"detail", verdict_text(&verdict.detail)},
    };

    verdict.is_proven = true;
    verdict_text_set(&verdict.realm, registration->aor.realm);
    verdict_text_set(&verdict.user, registration->aor.user);
    monitor_note_own(registration->set->parts.monitor, &result->flow, &verdict, result->status);
    if (log_admit(level))
        log_fields(level, is_failure ? "pbx_register_failed" : "pbx_registered", fields,
                   COUNT_OF(fields));
}

static void retry_later(struct pbx_registration *registration, uint64_t first_wait)
{
    registration->due = clock_now(clock_of(registration)) + (first_wait << registration->failures);
    if (registration->failures < BACKOFF_STEPS)
        registration->failures++;
}

static void take_binding_result(struct pbx_registration *registration,
                                const struct register_result *result)
{
    enum reason reason = result->verdict.reason;

    /* A 403 may be for the password or for the Contact, and a query has only the password. */
    registration->suspects_login = result->status == 403;
    if (reason != REASON_ACCEPTED || registration->state == FAILING)
        report(registration, result);
    registration->was_bound |= reason == REASON_ACCEPTED || result->status == 0;
    registration->may_be_bound = registration->was_bound;
    set_state(registration, reason == REASON_ACCEPTED ? REGISTERED : FAILING);
    if (reason == REASON_ACCEPTED) {
        registration->due = clock_now(clock_of(registration)) + UINT64_C(750) * result->expires;
        registration->failures = 0;
    } else {
        retry_later(registration, reason == REASON_PBX_DOWN ? SILENCE_RETRY_MS : REFUSAL_RETRY_MS);
    }
}

static void take_query_result(struct pbx_registration *registration,
                              const struct register_result *result)
{
    struct registrar *registrar = registration->registrar;

    registration->suspects_login = false;
    registration->has_failed_query = result->verdict.reason == REASON_PBX_LOGIN_FAILED;
    if (registration->has_failed_query) {
        report(registration, result);
        set_state(registration, FAILING);
        retry_later(registration, REFUSAL_RETRY_MS);
    }
    if (registrar->queried != registration)
        return;
    registrar->queried = NULL;
    if (result->is_listed)
        registrar->misses = 0;
    else if (result->verdict.reason == REASON_ACCEPTED)
        note_missing(registration);
}

static void advance(struct pbx_registration *registration);

static void on_result(void *context, const struct register_result *result)
{
    struct pbx_registration *registration = context;

    registration->request = NULL;
    registration->cseq = result->cseq;
    queue_leave(&registration->entry);
    if (result->status == 0)
        upstream_note_timeout(registration->registrar->upstream, &result->flow.peer);
    if (result->verdict.reason == REASON_ACCEPTED)
        upstream_probe_as(registration->registrar->upstream, registration->aor.user);
    if (result->status != 0 && result->status != 503)
        registration->tried = 0;
    if (registration->action == REGISTER_BIND)
        take_binding_result(registration, result);
    else if (registration->action == REGISTER_QUERY && !registration->is_superseded)
        take_query_result(registration, result);
    else if (registration->action == REGISTER_QUERY && result->is_listed_twice)
        registration->is_superseded = false; /* so that ours is removed next */
    else
        leave_registrar(registration); /* if it has failed, the binding will expire */
    advance(registration);
}

static bool is_due(const struct pbx_registration *registration)
{
    return registration->due <= clock_now(clock_of(registration));
}

/* False if there is nothing to send now. */
static bool choose_action(const struct pbx_registration *registration, enum register_action *action)
{
    if (registration->registrar == NULL || realm_of(registration) == NULL)
        return false;
    if (!registration->is_wanted) {
        *action = registration->is_superseded ? REGISTER_QUERY : REGISTER_UNBIND;
        return registration->may_be_bound;
    }
    *action =
        is_due(registration) && !registration->has_failed_query ? REGISTER_BIND : REGISTER_QUERY;
    return is_due(registration) || registration->suspects_login ||
           registration->registrar->queried == registration;
}

static bool choose_server(struct pbx_registration *registration, struct hop *server)
{
    const struct upstream *upstream = registration->registrar->upstream;

    if (!upstream_has_next(upstream, registration->tried))
        registration->tried = 0;
    return upstream_next(upstream, &registration->tried, server);
}

/* False if it cannot be sent, with the time to try again in `due`. */
static bool send_request(struct pbx_registration *registration)
{
    const struct registration_parts *parts = &registration->set->parts;
    struct verdict unused;
    struct register_order order = {
        .action = registration->action,
        .timeout = upstream_queue(registration->registrar->upstream)->timeout,
        .user = registration->aor.user,
        .domain = realm_domain(realm_of(registration)),
        .cseq = registration->cseq,
        .login = login_new(parts->logins, &registration->secret),
        .done = on_result,
        .context = registration,
    };
    bool is_held = order.login != NULL && login_check_hold(order.login, &unused) != REASON_ACCEPTED;

    if (is_held || !choose_server(registration, &order.server))
        login_free(order.login);
    else
        registration->request = register_start(&parts->network, &order);
    if (registration->request == NULL && is_due(registration))
        registration->due =
            clock_now(clock_of(registration)) + (is_held ? REFUSAL_RETRY_MS : SILENCE_RETRY_MS);
    return registration->request != NULL;
}

static void on_turn(struct queue_entry *entry)
{
    struct pbx_registration *registration = CONTAINER_OF(entry, struct pbx_registration, entry);
    bool has_action = choose_action(registration, &registration->action);

    if (has_action && send_request(registration))
        return;
    queue_leave(entry);
    registration->suspects_login = false;
    registration->may_be_bound &= registration->is_wanted;
    if (registration->registrar->queried == registration)
        registration->registrar->queried = NULL;
    registration_look_soon(registration);
}

static void schedule_lookup(struct pbx_registration *registration, bool has_action)
{
    struct clock *clock = clock_of(registration);
    uint32_t unix_now = clock_unix(clock);
    uint64_t now = clock_now(clock);
    uint64_t wait = CLUSTER_LOOKUP_MS;

    if (registration->last_expiry != 0)
        wait = registration->last_expiry > unix_now
                   ? UINT64_C(1000) * (registration->last_expiry - unix_now)
                   : 0;
    if (store_node(registration->set->parts.store) != 0 && wait > CLUSTER_LOOKUP_MS)
        wait = CLUSTER_LOOKUP_MS;
    if (!registration->is_wanted && wait > STANDBY_LOOKUP_MS)
        wait = STANDBY_LOOKUP_MS;
    if (registration->is_wanted && !has_action && registration->due < now + wait)
        wait = registration->due > now ? registration->due - now : 0;
    timer_start(clock, &registration->timer, registration->is_outdated ? 0 : wait);
}

/* Call it last: it may free. */
static void advance(struct pbx_registration *registration)
{
    enum register_action action;

    if (registration->is_looking_up || registration->request != NULL)
        return;
    bool has_action = choose_action(registration, &action);
    if (!has_action && registration->last_expiry == 0 && !registration->is_outdated) {
        registration_free(registration);
        return;
    }
    schedule_lookup(registration, has_action);
    if (!has_action || registration->entry.owner != NULL)
        return;
    registration->entry.account = registration->aor.epoch;
    if (queue_enter(upstream_queue(registration->registrar->upstream), &registration->entry) ==
        QUEUE_PENDING)
        on_turn(&registration->entry);
}

/* Of the nodes that have one of its phones, the lowest registers. A dead node's count as ours. */
static void read_bindings(struct pbx_registration *registration, slice bindings)
{
    const struct registration_parts *parts = &registration->set->parts;
    const struct sender *sender = &parts->network.sender;
    uint32_t own = store_node(parts->store);
    uint32_t last_expiry = 0;
    bool has_own = false;
    struct binding binding;

    registration->is_superseded = false;
    while (binding_next(&bindings, clock_unix(clock_of(registration)), &binding)) {
        if (sender->take_over != NULL)
            sender->take_over(sender->context, &binding.flow);
        has_own |= sender->take_over == NULL || binding.flow.node == own;
        registration->is_superseded |= binding.flow.node < own;
        if (binding.expires > last_expiry)
            last_expiry = binding.expires;
    }
    registration->last_expiry = has_own ? last_expiry : 0;
    registration->is_wanted = has_own && !registration->is_superseded;
}

static void on_bindings(struct store_request *lookup, enum store_result result, slice bindings)
{
    struct pbx_registration *registration = CONTAINER_OF(lookup, struct pbx_registration, lookup);

    registration->is_looking_up = false;
    if (result != STORE_DONE) {
        timer_start(clock_of(registration), &registration->timer, STORE_RETRY_MS);
        return;
    }
    const struct account *account = account_of(registration);
    const struct pbx *pbx = pbx_of(registration);
    uint32_t old_contact_hash = registration->contact_hash;
    uint64_t old_key = registration->secret.key;
    read_bindings(registration, account != NULL && pbx != NULL ? bindings : SLICE(""));
    if (registration->is_wanted && !join_registrar(registration, pbx)) {
        timer_start(clock_of(registration), &registration->timer, STORE_RETRY_MS);
        return;
    }
    if (registration->is_wanted) {
        read_secret(registration, pbx, account, &registration->secret);
        registration->contact_hash = hash_contact(registration);
    }
    if (registration->secret.key != old_key || registration->contact_hash != old_contact_hash)
        registration->due = registration->failures = 0;
    advance(registration);
}

static void on_timer(struct timer *timer)
{
    struct pbx_registration *registration = CONTAINER_OF(timer, struct pbx_registration, timer);
    const struct account *account = account_of(registration);

    if (registration->is_looking_up)
        return;
    registration->is_outdated = false;
    registration->is_looking_up = true;
    if (account == NULL) {
        on_bindings(&registration->lookup, STORE_DONE, SLICE(""));
        return;
    }
    registration->aor.epoch = account->epoch;
    store_bindings(registration->set->parts.store, &registration->aor, &registration->lookup);
}

bool registration_add(struct registrations *set, const struct aor *aor, uint32_t hash)
{
    struct pbx_registration *registration =
        malloc(sizeof(*registration) + aor->realm.len + aor->user.len);

    if (registration == NULL)
        return false;
    *registration = (struct pbx_registration){
        .set = set,
        .lookup.done = on_bindings,
        .timer.fire = on_timer,
        .entry = {.start = on_turn, .priority = PRIORITY_REGISTRATION},
    };
    char *space = registration->text;
    registration->aor.realm = slice_copy(&space, aor->realm);
    registration->aor.user = slice_copy(&space, aor->user);
    table_insert(&set->table, &registration->link, hash);
    registration_look_soon(registration);
    return true;
}

void registration_free(struct pbx_registration *registration)
{
    leave_registrar(registration);
    timer_stop(clock_of(registration), &registration->timer);
    table_remove(&registration->set->table, &registration->link);
    explicit_bzero(&registration->secret, sizeof(registration->secret));
    free(registration);
}

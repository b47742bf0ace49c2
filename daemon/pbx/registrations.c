#include "pbx/registrations.h"

#include <stdlib.h>

#include "base/container.h"
#include "pbx/registration.h"
#include "store/backend.h"

enum { POLL_MS = 200, STEP_MS = 10, STEP_BUCKETS = 512 };

static bool logs_in(const struct config *config, const struct realm *realm)
{
    return realm != NULL && realm_pbx(config, realm)->mode == REGISTER_LOGIN;
}

static bool any_realm_logs_in(const struct config *config)
{
    for (size_t i = 0; i < config->realms.count; i++) {
        if (logs_in(config, &config->realms.items[i]))
            return true;
    }
    return false;
}

/* NULL if it is new, or its realm does not log in. */
static struct pbx_registration *find_or_add(struct registrations *set, const struct aor *aor)
{
    const struct config *config = set->parts.network.config;
    struct table_link *link = NULL;

    if (!logs_in(config, realm_by_name(config, aor->realm)))
        return NULL;
    uint32_t hash = table_hash_name(aor->realm, aor->user);
    while ((link = table_find(&set->table, hash, link)) != NULL) {
        struct pbx_registration *each = CONTAINER_OF(link, struct pbx_registration, link);

        if (slice_equal(each->aor.user, aor->user) && slice_equal(each->aor.realm, aor->realm))
            return each;
    }
    if (!registration_add(set, aor, hash))
        log_detail(LEVEL_ERROR, "dropped", "out of memory for a registration at the PBX");
    return NULL;
}

void registrations_note(struct registrations *registrations, const struct aor *aor,
                        uint32_t seconds)
{
    struct pbx_registration *known = find_or_add(registrations, aor);

    /* Most are refreshes, which the lookup at the old expiry will find. */
    if (known != NULL &&
        (seconds == 0 || !known->is_wanted || known->is_looking_up || known->is_outdated ||
         clock_unix(registrations->parts.network.clock) + seconds < known->last_expiry))
        registration_look_soon(known);
}

static void add_stored(const struct record *record, void *set)
{
    find_or_add(set, &record->aor);
}

/* The second test is for a listener on every address. */
static bool came_here(const struct upstream_parts *network, const struct flow *flow)
{
    const struct endpoint phone = {flow->transport, flow->peer};
    struct flow ours;

    return config_listens_at(network->config, NULL, &flow->local) ||
           (network->sender.route(network->sender.context, &phone, NULL, &ours) &&
            address_equal(&ours.local, &flow->local));
}

static void add_if_it_came_here(struct table_link *link, void *context)
{
    struct registrations *set = context;
    const struct upstream_parts *network = &set->parts.network;
    struct record record =
        stored_record_read(CONTAINER_OF(link, struct binding_entry, link)->committed);
    struct binding binding;

    while (binding_next(&record.bindings, clock_unix(network->clock), &binding)) {
        if (came_here(network, &binding.flow))
            find_or_add(set, &record.aor);
    }
}

/* A node's store_scan() has nothing from before its start. This blocks. */
static void add_from_cluster(struct registrations *set)
{
    const struct config *config = set->parts.network.config;
    struct binding_table table;
    struct error error;

    if (!binding_table_init(&table))
        return;
    if (backend_for(config)->bindings->read_all(config, &table, &error))
        table_visit(&table.index, 0, SIZE_MAX, add_if_it_came_here, set);
    else
        log_detail(LEVEL_ERROR, "store_failed", "%s", error.text);
    binding_table_release(&table);
}

static void sweep_one(struct table_link *link, void *context)
{
    struct pbx_registration *registration = CONTAINER_OF(link, struct pbx_registration, link);
    const struct registrations *set = context;
    bool is_retried = set->retries_failed && registration->state == FAILING;

    if (is_retried)
        registration->due = 0;
    if (is_retried || registration_is_outdated(registration))
        registration_look_soon(registration);
}

static void on_tick(struct timer *timer)
{
    struct registrations *set = CONTAINER_OF(timer, struct registrations, tick);
    uint64_t changes = store_accounts(set->parts.store)->changes;

    if (set->is_scanning) {
        set->is_scanning =
            store_scan(set->parts.store, &set->cursor, STEP_BUCKETS, add_stored, set);
        set->cursor = set->is_scanning ? set->cursor : 0;
    } else if (set->is_sweeping) {
        table_visit(&set->table, set->cursor, STEP_BUCKETS, sweep_one, set);
        set->cursor += STEP_BUCKETS;
        set->is_sweeping = set->cursor < set->table.bucket_count;
    } else if (changes != set->swept_changes) {
        set->swept_changes = changes;
        set->is_sweeping = true;
        set->retries_failed = false;
        set->cursor = 0;
    }
    if (set->is_scanning || set->is_sweeping)
        timer_start(set->parts.network.clock, timer, STEP_MS);
    else if (any_realm_logs_in(set->parts.network.config))
        timer_start(set->parts.network.clock, timer, POLL_MS);
}

void registrations_review(struct registrations *registrations)
{
    registrations->is_scanning = any_realm_logs_in(registrations->parts.network.config);
    registrations->is_sweeping = registrations->retries_failed = true;
    registrations->cursor = 0;
    timer_start(registrations->parts.network.clock, &registrations->tick, 0);
}

struct registrations *registrations_new(const struct registration_parts *parts)
{
    struct registrations *set = calloc(1, sizeof(*set));

    if (set == NULL || !table_init(&set->table)) {
        free(set);
        return NULL;
    }
    set->parts = *parts;
    set->tick.fire = on_tick;
    if (store_node(parts->store) != 0 && any_realm_logs_in(parts->network.config))
        add_from_cluster(set);
    registrations_review(set);
    return set;
}

static void free_one(struct table_link *link, void *unused)
{
    (void)unused;
    registration_free(CONTAINER_OF(link, struct pbx_registration, link));
}

void registrations_free(struct registrations *registrations)
{
    if (registrations == NULL)
        return;
    timer_stop(registrations->parts.network.clock, &registrations->tick);
    table_visit(&registrations->table, 0, SIZE_MAX, free_one, NULL);
    table_release(&registrations->table);
    free(registrations);
}

const struct registration_parts *registrations_parts(const struct registrations *registrations)
{
    return &registrations->parts;
}

void registrations_count(const struct registrations *registrations, size_t *registered,
                         size_t *failing)
{
    *registered = registrations->registered;
    *failing = registrations->failing;
}

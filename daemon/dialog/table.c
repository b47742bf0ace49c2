#include "dialog/table.h"

#include <stdlib.h>

#include "base/container.h"

enum { LINGER_MS = ATTEMPT_SECONDS * 1000 };

static void free_usage(struct table_link *link, void *unused)
{
    struct account_usage *usage = CONTAINER_OF(link, struct account_usage, link);

    (void)unused;
    timer_stop(usage->table->clock, &usage->linger);
    table_remove(&usage->table->accounts, link);
    free(usage);
}

static void on_lingered(struct timer *timer)
{
    struct account_usage *usage = CONTAINER_OF(timer, struct account_usage, linger);

    if (usage->link.holds == 0)
        free_usage(&usage->link, NULL);
}

struct account_usage *account_usage_of(struct dialog_table *table,
                                       const struct dialog_account *account)
{
    uint32_t hash = table_hash_name(account->realm, account->name);
    struct table_link *link = NULL;
    struct account_usage *usage;

    if (account->name.len == 0)
        return NULL;
    while ((link = table_find(&table->accounts, hash, link)) != NULL) {
        usage = CONTAINER_OF(link, struct account_usage, link);
        if (dialog_account_is(&usage->account, account->realm, account->name))
            return usage;
    }
    usage = calloc(1, sizeof(*usage) + account->realm.len + account->name.len);
    if (usage == NULL)
        return NULL;
    char *space = usage->names;
    usage->account.realm = slice_copy(&space, account->realm);
    usage->account.name = slice_copy(&space, account->name);
    usage->table = table;
    usage->linger.fire = on_lingered;
    table_insert(&table->accounts, &usage->link, hash);
    timer_start(table->clock, &usage->linger, LINGER_MS);
    return usage;
}

/* Clears the seconds that have passed since the last call. */
static uint32_t *present_attempts(struct account_usage *usage)
{
    uint64_t second = clock_now(usage->table->clock) / 1000;

    for (uint64_t age = 0; age < second - usage->latest_second && age < ATTEMPT_SECONDS; age++)
        usage->attempts[(second - age) % ATTEMPT_SECONDS] = 0;
    usage->latest_second = second;
    return &usage->attempts[second % ATTEMPT_SECONDS];
}

size_t account_usage_attempts(struct account_usage *usage)
{
    size_t attempts = 0;

    present_attempts(usage);
    for (size_t i = 0; i < ATTEMPT_SECONDS; i++)
        attempts += usage->attempts[i];
    return attempts;
}

static void adjust(size_t *count, bool is_added, size_t amount)
{
    *count = is_added ? *count + amount : *count - amount;
}

/* Adds the entry to every count and list, or takes it out. */
static void count_entry(struct dialog_table *table, struct dialog_entry *entry,
                        const struct dialog *dialog, bool is_added)
{
    struct dialog_counts *counts = &table->counts;
    struct account_usage *caller = entry->accounts[CALLER];
    struct account_usage *payer = caller != NULL ? caller : entry->accounts[CALLEE];
    size_t size = sizeof(*entry) + entry->bytes.len;

    adjust(dialog->state == DIALOG_EARLY ? &counts->ringing : &counts->up, is_added,
           dialog->has_call);
    adjust(&counts->subscriptions, is_added, dialog->subscription_count);
    adjust(&counts->memory, is_added, size);
    if (payer != NULL)
        adjust(&payer->memory, is_added, size);
    if (caller != NULL && is_added)
        LIST_INSERT_HEAD(&caller->placed, entry, by_caller);
    else if (caller != NULL)
        LIST_REMOVE(entry, by_caller);
    for (enum side side = CALLER; side < SIDES; side++) {
        struct account_usage *usage = entry->accounts[side];

        if (usage == NULL)
            continue;
        adjust(&usage->calls, is_added, dialog_calls_of(dialog, side));
        if (is_added)
            usage->link.holds++;
        else if (--usage->link.holds == 0)
            timer_start(table->clock, &usage->linger, LINGER_MS);
    }
}

static uint32_t hash_call_id(const struct dialog_table *table, slice call_id)
{
    uint8_t hash[KEYED_HASH_SIZE];

    keyed_hash(table->key, &call_id, 1, hash);
    return (uint32_t)big_endian_at(hash, 4);
}

struct dialog_entry *dialog_table_next(const struct dialog_table *table, slice call_id,
                                       const struct dialog_entry *previous, struct dialog *dialog)
{
    uint32_t hash = previous != NULL ? previous->link.hash : hash_call_id(table, call_id);
    struct table_link *link = table_find(&table->entries, hash, previous ? &previous->link : NULL);

    for (; link != NULL; link = table_find(&table->entries, hash, link)) {
        struct dialog_entry *entry = CONTAINER_OF(link, struct dialog_entry, link);

        if (read_dialog(entry->bytes, dialog) && slice_equal(dialog->call_id, call_id))
            return entry;
    }
    return NULL;
}

struct dialog_entry *dialog_table_find(const struct dialog_table *table, slice call_id,
                                       const uint8_t id[DIALOG_ID_SIZE], struct dialog *dialog)
{
    struct dialog_entry *entry = NULL;

    while ((entry = dialog_table_next(table, call_id, entry, dialog)) != NULL &&
           memcmp(dialog->id, id, DIALOG_ID_SIZE) != 0) {
    }
    return entry;
}

static bool find_accounts(struct dialog_table *table, const struct dialog *dialog,
                          struct account_usage *accounts[SIDES])
{
    for (enum side side = CALLER; side < SIDES; side++) {
        accounts[side] = account_usage_of(table, &dialog->ends[side].account);
        if (accounts[side] == NULL && dialog->ends[side].account.name.len > 0)
            return false;
    }
    return true;
}

/* Gives the calls that each side had in it. */
static void clear_entry(struct dialog_table *table, struct dialog_entry *entry,
                        unsigned calls[SIDES])
{
    struct dialog old;

    read_dialog(entry->bytes, &old);
    calls[CALLER] = dialog_calls_of(&old, CALLER);
    calls[CALLEE] = dialog_calls_of(&old, CALLEE);
    count_entry(table, entry, &old, false);
    free((void *)entry->bytes.ptr);
}

struct dialog_entry *dialog_table_set(struct dialog_table *table, struct dialog_entry *entry,
                                      slice bytes, struct dialog *dialog)
{
    struct account_usage *accounts[SIDES];
    unsigned calls_before[SIDES] = {0};
    bool is_new = entry == NULL;
    char *copy = malloc(bytes.len);

    if (copy == NULL || !find_accounts(table, dialog, accounts) ||
        (is_new && (entry = calloc(1, sizeof(*entry))) == NULL)) {
        free(copy);
        return NULL;
    }
    memcpy(copy, bytes.ptr, bytes.len);
    if (!is_new)
        clear_entry(table, entry, calls_before);
    entry->bytes = (slice){copy, bytes.len};
    read_dialog(entry->bytes, dialog);
    if (is_new)
        table_insert(&table->entries, &entry->link, hash_call_id(table, dialog->call_id));
    for (enum side side = CALLER; side < SIDES; side++) {
        entry->accounts[side] = accounts[side];
        /* One that is confirmed when we first see it was started earlier. */
        if (accounts[side] != NULL && (!is_new || dialog->state == DIALOG_EARLY) &&
            dialog_calls_of(dialog, side) > calls_before[side])
            ++*present_attempts(accounts[side]);
    }
    count_entry(table, entry, dialog, true);
    return entry;
}

void dialog_table_remove(struct dialog_table *table, struct dialog_entry *entry)
{
    clear_entry(table, entry, (unsigned[SIDES]){0});
    timer_stop(table->clock, &entry->timer);
    table_remove(&table->entries, &entry->link);
    free(entry);
}

bool dialog_table_init(struct dialog_table *table, struct clock *clock, random_source *random)
{
    *table = (struct dialog_table){.clock = clock, .key = hash_key_new(random)};
    return table->key != NULL && table_init(&table->entries) && table_init(&table->accounts);
}

static void remove_link(struct table_link *link, void *table)
{
    dialog_table_remove(table, CONTAINER_OF(link, struct dialog_entry, link));
}

void dialog_table_release(struct dialog_table *table)
{
    table_visit(&table->entries, 0, SIZE_MAX, remove_link, table);
    table_visit(&table->accounts, 0, SIZE_MAX, free_usage, NULL);
    table_release(&table->entries);
    table_release(&table->accounts);
    hash_key_free(table->key);
}

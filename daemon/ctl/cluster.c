#include "ctl/cluster.h"

#include <openssl/crypto.h>
#include <unistd.h>

#include "ctl/arguments.h"
#include "ctl/json.h"
#include "store/packed_call.h"
#include "store/redis/bindings.h"
#include "store/redis/calls.h"
#include "store/redis/membership.h"
#include "store/sqlite/accounts.h"
#include "store/sqlite/bindings.h"
#include "store/sqlite/calls_file.h"
#include "store/sqlite/sequences.h"
#include "store/state_dir.h"

enum { UNANSWERED_MAX = 256 };

struct copied {
    size_t accounts;
    size_t skipped; /* accounts whose name or alias the cluster has already */
    size_t addresses;
    size_t calls;
};

struct copy {
    const struct config *config;
    struct copied *copied;
    redisContext *session;
    struct account_db *cluster;
    struct sequence_reader *sequences;
    uint32_t node;
    uint32_t history_start;
    size_t unanswered; /* call records that have been sent */
};

/* A SIM takes its count along as the SQN that it is given with. */
static bool copy_account(const struct account *account, bool removed, void *context,
                         struct error *error)
{
    struct copy *copy = context;
    struct account moved = *account;
    enum db_result result =
        account_db_has_had(copy->cluster, account->realm, sipauth_text(account->name), error);

    (void)removed;
    if (result == DB_REFUSED && account->has_sim &&
        !sequence_reader_raise(copy->sequences, account->realm, account->name, &moved.sim.sqn,
                               error))
        result = DB_FAILED;
    if (result != DB_FAILED)
        result = result == DB_DONE ? DB_REFUSED : account_db_put(copy->cluster, &moved, error);
    copy->copied->accounts += result == DB_DONE;
    copy->copied->skipped += result == DB_REFUSED;
    account_clear_secrets(&moved);
    account_clear_pbx_login(&moved);
    return result != DB_FAILED;
}

static bool copy_accounts(struct copy *copy, struct error *error)
{
    struct account_db *own = ACCOUNTS_IN_SQLITE.open(copy->config, ACCOUNTS_FOR_COMMAND, error);
    bool is_copied =
        own != NULL && account_db_check_for_copy(own, error) &&
        (copy->sequences = SEQUENCES_IN_SQLITE.open_reader(copy->config, error)) != NULL &&
        (copy->cluster = accounts_open(copy->config, error)) != NULL &&
        accounts_begin(copy->cluster, error) &&
        account_db_list(own, NULL, copy_account, copy, error) &&
        accounts_commit(copy->cluster, error);

    accounts_close(copy->cluster);
    sequence_reader_close(copy->sequences);
    accounts_close(own);
    return is_copied;
}

/* Its phones are behind this node's address, so their flows are this node's. */
static bool copy_record(struct copy *copy, struct record record, struct error *error)
{
    uint32_t end = bindings_end(record.bindings);
    char key[KEY_SIZE];
    char space[RECORD_SIZE_MAX];
    struct writer value = WRITER_ON(space);
    struct binding binding;

    write_record_head(&value, &record.aor);
    while (binding_next(&record.bindings, 0, &binding)) {
        binding.flow.node = copy->node;
        write_binding(&value, &binding);
    }
    if (value.overflowed || end <= clock_unix(&(struct clock){.is_system = true}))
        return true;
    slice name = key_of_name(key, KEY("bindings:"), record.aor.realm, record.aor.user);
    redisReply *reply = session_ask(
        copy->session,
        WORDS(SLICE("SET"), name, writer_text(&value), SLICE("NX"), SLICE("EXAT"), DECIMAL(end)),
        error);
    bool is_done = reply != NULL;
    copy->copied->addresses += is_done && reply->type == REDIS_REPLY_STATUS;
    freeReplyObject(reply);
    return is_done;
}

static bool copy_bindings(struct copy *copy, struct error *error)
{
    const struct binding_entry *entry;
    struct binding_table table;

    if (!binding_table_init(&table))
        return fail(error, "out of memory");
    bool is_copied = BINDINGS_IN_SQLITE.read_all(copy->config, &table, error);
    TAILQ_FOREACH (entry, &table.by_position, by_position)
        is_copied = is_copied && copy_record(copy, stored_record_read(entry->committed), error);
    binding_table_release(&table);
    return is_copied;
}

static bool await_calls(struct copy *copy, struct error *error)
{
    for (; copy->unanswered > 0; copy->unanswered--) {
        redisReply *reply = session_reply(copy->session, error);

        if (reply == NULL)
            return false;
        copy->copied->calls += redis_number(reply);
        freeReplyObject(reply);
    }
    return true;
}

static bool copy_call(uint64_t id, slice packed, void *context, struct error *error)
{
    struct copy *copy = context;
    struct call_record record;

    if (!read_packed_call(packed, &record) || record.end < copy->history_start)
        return true;
    return redis_calls_copy(copy->session, copy->config, copy->node, id, packed, error) &&
           (++copy->unanswered < UNANSWERED_MAX || await_calls(copy, error));
}

static bool copy_calls(struct copy *copy, struct error *error)
{
    copy->history_start = history_start(copy->config, &(struct clock){.is_system = true});
    return calls_file_read_records(copy->config->state_dir.ptr, copy_call, copy, error) &&
           await_calls(copy, error);
}

/* So that calls in progress can hang up, and made-up salts stay, unless the cluster has its own. */
static bool copy_secret(struct copy *copy, enum shared_secret which, struct error *error)
{
    char secret[MAC_KEY_SIZE];
    bool is_copied = state_secret(copy->config->state_dir.ptr, SECRET_NAMES[which], secret,
                                  sizeof(secret), error) &&
                     session_run(copy->session,
                                 WORDS(SLICE("HSETNX"), SLICE(KEY("state")),
                                       sipauth_text(SECRET_NAMES[which]), {secret, sizeof(secret)}),
                                 error);

    OPENSSL_cleanse(secret, sizeof(secret));
    return is_copied;
}

/* Hold the state directory's lock. */
static bool cluster_copy(const struct config *config, struct copied *copied, struct error *error)
{
    struct copy copy = {.config = config, .copied = copied};
    bool is_copied =
        ACCOUNTS_IN_SQLITE.check_present(config, error) &&
        node_id_read(config->state_dir.ptr, &copy.node, error) && copy_accounts(&copy, error) &&
        (copy.session = session_open(&config->cluster, error)) != NULL &&
        copy_secret(&copy, SECRET_ROUTE, error) && copy_secret(&copy, SECRET_DECOY, error) &&
        copy_bindings(&copy, error) && copy_calls(&copy, error);

    redisFree(copy.session);
    return is_copied;
}

static bool check_cluster(const struct config *config, struct error *error)
{
    return config_is_cluster(config) || fail(error, "the config has no cluster; add that first");
}

bool cluster_take_files(const struct call *call, const struct config *config, struct error *error)
{
    struct copied copied = {0};

    if (!check_cluster(config, error))
        return false;
    int lock = state_dir_lock(config->state_dir.ptr, error);
    if (lock < 0)
        return fail(error, "%s; stop this node's daemon first", error->text);
    bool is_copied = cluster_copy(config, &copied, error);
    close(lock);
    if (!is_copied)
        return false;
    if (call_has(call, OPTION_JSON))
        return print_json(json_pack("{sI sI sI sI}", "accounts", (json_int_t)copied.accounts,
                                    "skipped", (json_int_t)copied.skipped, "addresses",
                                    (json_int_t)copied.addresses, "calls",
                                    (json_int_t)copied.calls),
                          error);
    printf("Copied %zu accounts, the bindings of %zu addresses and %zu call records. "
           "Skipped %zu accounts whose name or alias the cluster has or had.\n",
           copied.accounts, copied.addresses, copied.calls, copied.skipped);
    return true;
}

bool cluster_take_remembered(const struct call *call, const struct config *config,
                             struct error *error)
{
    struct account_db *db =
        check_cluster(config, error) ? accounts_open_as(config, ACCOUNTS_FOR_RESTORE, error) : NULL;
    bool is_restored = db != NULL;

    (void)call;
    accounts_close(db);
    return is_restored;
}

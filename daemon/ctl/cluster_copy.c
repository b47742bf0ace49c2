/* From a single node's files into the cluster. */
#include <openssl/crypto.h>

#include "ctl/backup/backup.h"
#include "ctl/snapshot.h"
#include "store/account_db.h"
#include "store/redis/requests.h"
#include "store/redis/tools.h"
#include "store/sequence_file.h"
#include "store/state_dir.h"

struct copy {
    const struct config *config;
    struct copied *copied;
    redisContext *session;
    struct account_db *cluster;
    struct sequence_reader *sequences;
    uint32_t node;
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
    return result != DB_FAILED;
}

static bool copy_accounts(struct copy *copy, struct error *error)
{
    struct account_db *own = account_db_open_as(copy->config, FROM_FILE, error);
    bool is_copied = own != NULL && account_db_check_for_copy(own, error) &&
                     (copy->sequences = sequence_reader_open(copy->config, true, error)) != NULL &&
                     (copy->cluster = account_db_open(copy->config, error)) != NULL &&
                     account_db_begin(copy->cluster, error) &&
                     account_db_list(own, NULL, copy_account, copy, error) &&
                     account_db_commit(copy->cluster, error);

    account_db_close(copy->cluster);
    sequence_reader_close(copy->sequences);
    account_db_close(own);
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
    bool is_copied = snapshot_load_file(copy->config->state_dir.ptr, &table, error);
    TAILQ_FOREACH (entry, &table.by_position, by_position)
        is_copied = is_copied && copy_record(copy, stored_record_read(entry->committed), error);
    binding_table_release(&table);
    return is_copied;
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

bool cluster_copy(const struct config *config, struct copied *copied, struct error *error)
{
    struct copy copy = {.config = config, .copied = copied};
    bool is_copied = backup_check_source(config->state_dir.ptr, error) &&
                     node_id_read(config->state_dir.ptr, &copy.node, error) &&
                     copy_accounts(&copy, error) &&
                     (copy.session = session_open(&config->cluster, error)) != NULL &&
                     copy_secret(&copy, SECRET_ROUTE, error) &&
                     copy_secret(&copy, SECRET_DECOY, error) && copy_bindings(&copy, error);

    redisFree(copy.session);
    return is_copied;
}

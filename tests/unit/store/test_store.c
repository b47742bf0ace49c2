/* The store's bindings against an array of versions: order, failure, compaction and reopening. */
#include "support_server.h"

#include "base/container.h"
#include "store/sqlite/bindings.h"

enum { USERS = 60, BUSY_USERS = 10, PADDING = 4000, MIB = 1024 * 1024, NO_BINDING = 0 };

/* An address has at most one binding, whose CSeq serves as its version. */
struct edit {
    struct store_request request;
    uint32_t version; /* to write */
    uint32_t found;   /* by the edit */
    uint32_t outcome; /* that `done` was given */
    enum store_result result;
    size_t place; /* in the order of finishing; 0 until then */
};

static uint32_t version_in(slice bindings)
{
    struct binding binding;

    return binding_next(&bindings, 0, &binding) ? binding.cseq : NO_BINDING;
}

static bool on_edit(struct store_request *request, slice bindings, struct writer *replacement)
{
    static const char padding[PADDING];
    struct edit *edit = CONTAINER_OF(request, struct edit, request);

    edit->found = version_in(bindings);
    if (edit->version != NO_BINDING)
        write_binding(replacement, &(struct binding){.expires = UINT32_MAX,
                                                     .cseq = edit->version,
                                                     .path = {padding, PADDING}});
    return true;
}

static void on_done(struct store_request *request, enum store_result result, slice bindings)
{
    static size_t finished;
    struct edit *edit = CONTAINER_OF(request, struct edit, request);

    assert_int_equal(edit->place, 0);
    edit->place = ++finished;
    edit->result = result;
    edit->outcome = version_in(bindings);
}

static const char *name_of(size_t user)
{
    return printed("user%zu", user);
}

static struct aor aor_of(size_t user, uint64_t epoch)
{
    return (struct aor){SLICE(HARNESS_REALM), exact(name_of(user)), epoch};
}

static const struct edit *start_edit(struct harness *harness, size_t user, uint32_t version)
{
    struct aor aor = aor_of(user, HARNESS_EPOCH);
    struct edit *edit = scratch(sizeof(*edit));

    *edit = (struct edit){.request = {.edit = on_edit, .done = on_done}, .version = version};
    store_bindings(harness->store, &aor, &edit->request);
    return edit;
}

static uint32_t committed_version(struct harness *harness, size_t user, uint64_t epoch)
{
    struct aor aor = aor_of(user, epoch);
    struct edit *read = scratch(sizeof(*read));

    read->request.done = on_done;
    store_bindings(harness->store, &aor, &read->request);
    assert_true(read->place != 0 && read->result == STORE_DONE);
    return read->outcome;
}

static struct harness *start_with_users(void)
{
    struct harness *harness = harness_start("");
    const char *names[USERS];

    for (size_t user = 0; user < USERS; user++)
        names[user] = name_of(user);
    harness_add_accounts(harness, names, USERS);
    harness_restart(harness);
    return harness;
}

static sqlite3 *open_journal(const struct harness *harness)
{
    struct error error;
    sqlite3 *db = database_open(harness->config->state_dir.ptr, &BINDINGS_JOURNAL.database, &error);

    expect(db != NULL, "%s", error.text);
    return db;
}

static int journal_bytes(const struct harness *harness)
{
    sqlite3 *db = open_journal(harness);
    sqlite3_stmt *sum;

    assert_int_equal(
        sqlite3_prepare_v2(db, "SELECT sum(length(records)) FROM journal", -1, &sum, NULL),
        SQLITE_OK);
    assert_int_equal(sqlite3_step(sum), SQLITE_ROW);
    int bytes = sqlite3_column_int(sum, 0);
    sqlite3_finalize(sum);
    sqlite3_close(db);
    return bytes;
}

static void edits_build_on_each_other_but_reads_see_only_commits(void **state UNUSED)
{
    struct harness *harness = start_with_users();
    const struct edit *first = start_edit(harness, 0, 1);
    const struct edit *second = start_edit(harness, 0, 2);

    assert_int_equal(second->found, 1);
    assert_int_equal(first->place, 0);
    assert_int_equal(committed_version(harness, 0, HARNESS_EPOCH), NO_BINDING);
    harness_settle(harness);
    assert_int_equal(second->place, first->place + 1);
    assert_int_equal(first->outcome, 1);
    assert_int_equal(second->outcome, 2);
    assert_int_equal(committed_version(harness, 0, HARNESS_EPOCH), 2);
    assert_int_equal(committed_version(harness, 0, HARNESS_EPOCH + 1), NO_BINDING);
}

static void a_failed_commit_changes_nothing_and_the_next_one_works(void **state UNUSED)
{
    struct harness *harness = start_with_users();
    sqlite3 *rival = open_journal(harness);

    start_edit(harness, 0, 1);
    harness_settle(harness);
    assert_int_equal(sqlite3_exec(rival, "BEGIN IMMEDIATE", NULL, NULL, NULL), SQLITE_OK);
    const struct edit *doomed[] = {start_edit(harness, 0, 2), start_edit(harness, 0, 3),
                                   start_edit(harness, 1, 4)};
    harness_settle(harness);
    sqlite3_close(rival);
    for (size_t i = 0; i < 3; i++)
        assert_int_equal(doomed[i]->result, STORE_UNAVAILABLE);
    assert_int_equal(start_edit(harness, 0, 5)->found, 1);
    harness_settle(harness);
    harness_restart(harness);
    assert_int_equal(committed_version(harness, 0, HARNESS_EPOCH), 5);
    assert_int_equal(committed_version(harness, 1, HARNESS_EPOCH), NO_BINDING);
}

static sqlite3 *committing_db;

/* SQLite calls it for each new connection. The journal commits on the first to its file. */
static int note_connection(sqlite3 *db, char **message UNUSED,
                           const sqlite3_api_routines *api UNUSED)
{
    if (strstr(sqlite3_db_filename(db, "main"), "/bindings.db") != NULL && committing_db == NULL)
        committing_db = db;
    return SQLITE_OK;
}

static void an_edit_in_a_transaction_left_open_is_not_acknowledged(void **state UNUSED)
{
    assert_int_equal(sqlite3_auto_extension((void (*)(void))note_connection), SQLITE_OK);
    struct harness *harness = harness_start("");
    sqlite3_reset_auto_extension();

    /* As a failed rollback leaves it. */
    assert_int_equal(sqlite3_exec(committing_db, "BEGIN IMMEDIATE", NULL, NULL, NULL), SQLITE_OK);
    const struct edit *doomed = start_edit(harness, 0, 1);
    harness_settle(harness);
    assert_int_equal(doomed->result, STORE_UNAVAILABLE);
    assert_int_equal(journal_bytes(harness), 0);

    const struct edit *next = start_edit(harness, 0, 2);
    harness_settle(harness);
    assert_int_equal(next->result, STORE_DONE);
    assert_in_range(journal_bytes(harness), PADDING, 2 * PADDING - 1);
}

static void rewrite(struct harness *harness, uint32_t model[USERS], size_t user, uint32_t version)
{
    assert_int_equal(start_edit(harness, user, version)->found, model[user]);
    model[user] = version;
}

/*
 * A few addresses write 16 MB. The rest change seldom, so compaction has to carry their records
 * along, and must not bring back a binding that was removed.
 */
static void the_journal_stays_bounded_and_loses_nothing(void **state UNUSED)
{
    struct harness *harness = start_with_users();
    uint32_t model[USERS] = {0};
    uint32_t version = 0;
    uint64_t seed = 1;

    for (size_t user = 0; user < USERS; user++)
        rewrite(harness, model, user, ++version);
    for (int round = 1; round <= 100; round++) {
        for (int i = 0; i < 40; i++)
            rewrite(harness, model, random_below(&seed, BUSY_USERS), ++version);
        rewrite(harness, model, random_below(&seed, USERS),
                round % 2 == 0 ? NO_BINDING : ++version);
        harness_settle(harness);
        if (round % 25 != 0)
            continue;
        assert_in_range(journal_bytes(harness), PADDING, 2 * USERS * PADDING + 2 * MIB);
        harness_restart(harness);
        for (size_t user = 0; user < USERS; user++)
            assert_int_equal(committed_version(harness, user, HARNESS_EPOCH), model[user]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(edits_build_on_each_other_but_reads_see_only_commits),
        SERVER_TEST(a_failed_commit_changes_nothing_and_the_next_one_works),
        SERVER_TEST(an_edit_in_a_transaction_left_open_is_not_acknowledged),
        SERVER_TEST(the_journal_stays_bounded_and_loses_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Batched commits, against SQLite's own way of writing and against what other connections see. */
#include "support.h"

#include "store/wal_batch.h"

/* A connection whose WAL counts what really reaches it. */
struct watched_db {
    sqlite3_io_methods methods;
    const sqlite3_io_methods *own_methods;
    const char *path;
    sqlite3 *db;
    struct wal_batch *batch; /* NULL to leave SQLite to itself */
    unsigned writes, syncs;
    unsigned failing_write; /* its number, or 0 */
};

static struct watched_db *current;

static int count_write(sqlite3_file *wal, const void *bytes, int size, sqlite3_int64 offset)
{
    if (++current->writes != current->failing_write)
        return current->own_methods->xWrite(wal, bytes, size, offset);
    current->own_methods->xWrite(wal, bytes, size / 2, offset);
    return SQLITE_FULL;
}

static int count_sync(sqlite3_file *wal UNUSED, int flags UNUSED)
{
    current->syncs++;
    return SQLITE_OK;
}

static void run(sqlite3 *db, const char *sql)
{
    expect(sqlite3_exec(db, sql, NULL, NULL, NULL) == SQLITE_OK, "%s", sqlite3_errmsg(db));
}

/* The cache is small, so that long rows spill out of it before their commit. */
static void open_watched(bool is_batched)
{
    current = scratch(sizeof(*current));
    current->path = printed("%s/rows.db", scratch_dir());
    assert_int_equal(sqlite3_open(current->path, &current->db), SQLITE_OK);
    run(current->db, "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                     "PRAGMA cache_size = 20; PRAGMA wal_autocheckpoint = 0;"
                     "PRAGMA journal_size_limit = 100000;"
                     "CREATE TABLE rows (number INTEGER PRIMARY KEY, text)");
    if (is_batched) {
        run(current->db, WAL_BATCH_SETTINGS);
        current->batch = scratch(sizeof(*current->batch));
    }
    sqlite3_file *wal = wal_of(current->db);
    expect(wal != NULL, "there is no WAL");
    current->own_methods = wal->pMethods;
    current->methods = *wal->pMethods;
    current->methods.xWrite = count_write;
    current->methods.xSync = count_sync;
    wal->pMethods = &current->methods;
}

static int transact(const char *sql)
{
    if (current->batch != NULL)
        wal_batch_begin(current->batch, current->db);
    int code = sqlite3_exec(current->db, sql, NULL, NULL, NULL);
    bool is_open = sqlite3_get_autocommit(current->db) == 0;
    if (is_open)
        run(current->db, "ROLLBACK");
    if (current->batch != NULL)
        wal_batch_end(current->batch, code == SQLITE_OK && !is_open);
    assert_ptr_equal(wal_of(current->db)->pMethods, &current->methods);
    return code;
}

static const char *insertion(uint32_t number, uint32_t size)
{
    return printed("REPLACE INTO rows VALUES (%u, printf('%%.%uc', '%c'));", number, size,
                   (char)('a' + number % 26));
}

/* The length of all rows, as a new connection finds them. */
static int length_in(const char *path)
{
    sqlite3_stmt *row;
    sqlite3 *db;

    assert_int_equal(sqlite3_open(path, &db), SQLITE_OK);
    assert_int_equal(sqlite3_prepare_v2(db,
                                        "SELECT (SELECT * FROM pragma_integrity_check),"
                                        " total(length(text)),"
                                        " total(trim(text, char(97 + number % 26)) != '')"
                                        " FROM rows",
                                        -1, &row, NULL),
                     SQLITE_OK);
    assert_int_equal(sqlite3_step(row), SQLITE_ROW);
    assert_string_equal((const char *)sqlite3_column_text(row, 0), "ok");
    assert_int_equal(sqlite3_column_int(row, 2), 0);
    int length = sqlite3_column_int(row, 1);
    sqlite3_finalize(row);
    sqlite3_close(db);
    return length;
}

/* From the files alone, without the shared memory. */
static int length_after_a_crash(void)
{
    const char *copy = printed("%s/rows.db", scratch_dir());

    file_write(copy, file_read(current->path));
    file_write(printed("%s-wal", copy), file_read(printed("%s-wal", current->path)));
    return length_in(copy);
}

static void a_commit_of_several_pages_is_one_write_and_no_sync(void **state UNUSED)
{
    open_watched(true);
    /* What a rollback leaves in the batch must not be written later. */
    assert_int_equal(transact(printed("BEGIN; %s", insertion(2, 200000))), SQLITE_OK);
    current->writes = 0;
    assert_int_equal(transact(insertion(1, 30000)), SQLITE_OK);
    assert_int_equal(current->writes, 1);
    assert_int_equal(current->syncs, 0);
    assert_int_equal(length_in(current->path), 30000);
    sqlite3_close(current->db);
}

static void a_write_that_fails_undoes_its_commit_and_no_other(void **state UNUSED)
{
    open_watched(true);
    assert_int_equal(transact(insertion(1, 100)), SQLITE_OK);
    int code = SQLITE_FULL;
    unsigned failures = 0;

    for (; code != SQLITE_OK; failures += code != SQLITE_OK) {
        assert_int_equal(code, SQLITE_FULL);
        assert_int_equal(length_in(current->path), 100);
        assert_int_equal(length_after_a_crash(), 100);
        current->failing_write = current->writes + failures + 1;
        code = transact(insertion(2, 200000));
    }
    assert_true(failures > 200000 / WAL_BATCH_SIZE);
    assert_int_equal(length_after_a_crash(), 200100);
    sqlite3_close(current->db);
}

/* Commits, rollbacks and checkpoints, after which the WAL starts over. Returns the syncs. */
static unsigned run_random_transactions(bool is_batched)
{
    enum { ROWS = 4, STEPS = 80 };
    uint32_t sizes[ROWS] = {0};
    uint64_t seed = 7;

    open_watched(is_batched);
    for (int step = 0; step < STEPS; step++) {
        const struct scratch_item *mark = scratch_mark();
        uint32_t number = random_below(&seed, ROWS);
        uint32_t size = 1 + random_below(&seed, step % 2 == 0 ? 300000 : 9000);
        bool is_kept = random_below(&seed, 4) > 0;
        uint32_t total = 0;

        /* Twice, so that pages which have spilled are written again in their places. */
        assert_int_equal(transact(printed("BEGIN; %s%s%s", insertion(number, size + 1),
                                          insertion(number, size), is_kept ? "COMMIT" : "")),
                         SQLITE_OK);
        if (is_kept)
            sizes[number] = size;
        for (size_t i = 0; i < ROWS; i++)
            total += sizes[i];
        assert_int_equal(length_in(current->path), total);
        assert_int_equal(length_after_a_crash(), total);
        if (random_below(&seed, 6) == 0)
            run(current->db, "PRAGMA wal_checkpoint");
        scratch_release_to(mark);
    }
    sqlite3_close(current->db);
    return current->syncs;
}

static void commits_are_whole_and_synced_as_often_as_without_batches(void **state UNUSED)
{
    unsigned syncs = run_random_transactions(false);

    assert_true(syncs > 10);
    assert_int_equal(run_random_transactions(true), syncs);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_commit_of_several_pages_is_one_write_and_no_sync),
        TEST(a_write_that_fails_undoes_its_commit_and_no_other),
        TEST(commits_are_whole_and_synced_as_often_as_without_batches),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

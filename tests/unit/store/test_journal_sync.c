/* Syncing bindings.db beside its commits. */
#include "support.h"

#include "store/database.h"
#include "store/sqlite/bindings.h"
#include "store/sqlite/journal_sync.h"

static struct {
    sqlite3 *committer;
    int rows;
    const sqlite3_io_methods *own_methods;
    sqlite3_io_methods methods;
    int unsynced_writes;
} rig;

static void commit_rows(int count)
{
    struct error error;

    for (int end = rig.rows + count; rig.rows < end; rig.rows++) {
        const char *sql = printed("INSERT INTO journal VALUES (%d, zeroblob(9000))", rig.rows);

        expect(database_run(rig.committer, sql, &error), "%s", error.text);
    }
}

static void checkpoint(void)
{
    struct error error;

    expect(journal_file_checkpoint(rig.committer, &error), "%s", error.text);
}

/* A checkpoint calls this between reading the WAL's header and acting on it. */
static int commit_meanwhile(sqlite3_file *file, sqlite3_int64 offset, void *page)
{
    file->pMethods = rig.own_methods;
    commit_rows(1);
    return rig.own_methods->xUnfetch(file, offset, page);
}

/* Commits go on while a checkpoint copies, so it never reaches the WAL's end. */
static int write_and_commit(sqlite3_file *file, const void *bytes, int count, sqlite3_int64 offset)
{
    commit_rows(1);
    rig.unsynced_writes++;
    return rig.own_methods->xWrite(file, bytes, count, offset);
}

static int note_sync(sqlite3_file *file, int flags)
{
    rig.unsynced_writes = 0;
    return rig.own_methods->xSync(file, flags);
}

static int fail_sync(sqlite3_file *file UNUSED, int flags UNUSED)
{
    return SQLITE_IOERR_FSYNC;
}

/* Returns the methods of the database's file, for the caller to replace some. */
static sqlite3_io_methods *intercept(sqlite3 *db)
{
    sqlite3_file *file;

    assert_int_equal(sqlite3_file_control(db, "main", SQLITE_FCNTL_FILE_POINTER, &file), SQLITE_OK);
    rig.own_methods = file->pMethods;
    rig.methods = *file->pMethods;
    file->pMethods = &rig.methods;
    return &rig.methods;
}

static const char *open_with_ten_rows(struct journal_sync *sync)
{
    const char *directory = scratch_dir();
    struct error error;

    rig.rows = 0;
    rig.committer = database_open(directory, &BINDINGS_JOURNAL.database, &error);
    expect(rig.committer != NULL &&
               journal_sync_open(sync, directory, &BINDINGS_JOURNAL.database, &error),
           "%s", error.text);
    commit_rows(10);
    return directory;
}

static void check_all_rows_are_in(const char *directory)
{
    struct error error;
    sqlite3 *db = database_open(directory, &BINDINGS_JOURNAL.database, &error);
    sqlite3_stmt *count;

    expect(db != NULL && database_check(db, &error) &&
               database_prepare(db, "SELECT count(*) FROM journal", &count, &error),
           "%s", error.text);
    assert_int_equal(sqlite3_step(count), SQLITE_ROW);
    assert_int_equal(sqlite3_column_int(count, 0), rig.rows);
    sqlite3_finalize(count);
    sqlite3_close(db);
}

static void a_commit_that_starts_the_wal_over_during_a_sync_is_kept(void **state UNUSED)
{
    struct journal_sync sync = {0};
    const char *directory = open_with_ten_rows(&sync);
    struct error error;

    checkpoint();
    intercept(sync.db)->xUnfetch = commit_meanwhile;
    expect(journal_sync_run(&sync, &error), "%s", error.text);
    assert_int_equal(rig.rows, 11);
    commit_rows(20);
    checkpoint();
    journal_sync_close(&sync);
    sqlite3_close(rig.committer);
    check_all_rows_are_in(directory);
}

static void a_sync_copies_the_wal_into_the_file_and_lets_it_start_over(void **state UNUSED)
{
    struct journal_sync sync = {0};
    const char *directory = open_with_ten_rows(&sync);
    const char *wal = printed("%s/bindings.db-wal", directory);
    size_t wal_size = file_read(wal).len;
    struct error error;

    expect(journal_sync_run(&sync, &error), "%s", error.text);
    assert_true(file_read(printed("%s/bindings.db", directory)).len > 90000);
    commit_rows(5);
    assert_int_equal(file_read(wal).len, wal_size);
    journal_sync_close(&sync);
    sqlite3_close(rig.committer);
}

static void a_sync_under_load_leaves_the_committer_none_of_its_pages_to_flush(void **state UNUSED)
{
    struct journal_sync sync = {0};
    const char *directory = open_with_ten_rows(&sync);
    sqlite3_io_methods *methods = intercept(sync.db);
    struct error error;

    methods->xWrite = write_and_commit;
    methods->xSync = note_sync;
    expect(journal_sync_run(&sync, &error), "%s", error.text);
    assert_true(rig.rows > 10);
    assert_int_equal(rig.unsynced_writes, 0);

    methods->xSync = fail_sync;
    assert_false(journal_sync_run(&sync, &error));
    assert_non_null(strstr(error.text, "bindings.db: cannot sync it"));
    journal_sync_close(&sync);
    sqlite3_close(rig.committer);
    check_all_rows_are_in(directory);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_commit_that_starts_the_wal_over_during_a_sync_is_kept),
        TEST(a_sync_copies_the_wal_into_the_file_and_lets_it_start_over),
        TEST(a_sync_under_load_leaves_the_committer_none_of_its_pages_to_flush),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

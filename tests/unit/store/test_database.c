/* Opening databases: migrations, and the files that must be refused. */
#include "support.h"

#include <sys/stat.h>

#include "store/accounts.h"
#include "store/database.h"

#define CREATE "CREATE TABLE notes (number INTEGER)"
#define EXTEND "ALTER TABLE notes ADD COLUMN twice INTEGER; UPDATE notes SET twice = 2 * number"

static const char *const ONE[] = {CREATE, NULL};
static const char *const TWO[] = {CREATE, EXTEND, NULL};
static const char *const FAILING[] = {CREATE, EXTEND, "DELETE FROM notes; DELETE FROM absent",
                                      NULL};

static sqlite3 *try_open(const char *directory, const char *const *migrations, struct error *error)
{
    return database_open(directory, &(struct database_kind){"notes.db", 4711, migrations, ""},
                         error);
}

static int number_from(sqlite3 *db, const char *sql)
{
    sqlite3_stmt *statement;

    expect(sqlite3_prepare_v2(db, sql, -1, &statement, NULL) == SQLITE_OK, "%s",
           sqlite3_errmsg(db));
    assert_int_equal(sqlite3_step(statement), SQLITE_ROW);
    int number = sqlite3_column_int(statement, 0);
    sqlite3_finalize(statement);
    return number;
}

static int query(const char *directory, const char *const *migrations, const char *sql)
{
    struct error error;
    sqlite3 *db = try_open(directory, migrations, &error);

    expect(db != NULL, "%s", error.text);
    int number = number_from(db, sql);
    assert_int_equal(sqlite3_close(db), SQLITE_OK);
    return number;
}

static const char *path_in(const char *directory)
{
    return printed("%s/notes.db", directory);
}

static const char *first_version_with_a_note(void)
{
    const char *directory = scratch_dir();

    assert_int_equal(query(directory, ONE, "INSERT INTO notes VALUES (21) RETURNING number"), 21);
    return directory;
}

static void check_refused_untouched(const char *directory, const char *const *migrations,
                                    const char *words)
{
    slice before = file_read(path_in(directory));
    struct error error;

    assert_null(try_open(directory, migrations, &error));
    expect(strstr(error.text, "notes.db") != NULL && strstr(error.text, words) != NULL, "%s",
           error.text);
    assert_true(slice_equal(file_read(path_in(directory)), before));
}

static void a_new_file_is_current_and_private(void **state UNUSED)
{
    const char *directory = printed("%s/state", scratch_dir());
    const char *const made[] = {directory, path_in(directory),
                                printed("%s-wal", path_in(directory))};
    struct error error;
    struct stat status;

    umask(0);
    sqlite3 *db = try_open(directory, TWO, &error);
    expect(db != NULL, "%s", error.text);
    assert_int_equal(number_from(db, "PRAGMA user_version"), 2);
    assert_int_equal(number_from(db, "PRAGMA application_id"), 4711);
    for (size_t i = 0; i < COUNT_OF(made); i++) {
        assert_int_equal(stat(made[i], &status), 0);
        assert_int_equal(status.st_mode & 077, 0);
    }
    sqlite3_close(db);
}

static void data_survives_a_migration_which_runs_once(void **state UNUSED)
{
    const char *directory = first_version_with_a_note();

    assert_int_equal(query(directory, TWO, "SELECT twice FROM notes"), 42);
    assert_int_equal(query(directory, TWO, "PRAGMA user_version"), 2);
}

static void a_failing_migration_undoes_those_before_it_too(void **state UNUSED)
{
    const char *directory = first_version_with_a_note();

    check_refused_untouched(directory, FAILING, "absent");
    assert_int_equal(query(directory, ONE, "SELECT number FROM notes"), 21);
}

static void a_newer_file_is_refused(void **state UNUSED)
{
    const char *directory = first_version_with_a_note();

    assert_int_equal(query(directory, TWO, "PRAGMA user_version"), 2);
    check_refused_untouched(directory, ONE, "newer");
}

static void foreign_databases_are_refused(void **state UNUSED)
{
    static const char *const MAKERS[] = {
        CREATE,
        CREATE "; PRAGMA user_version = 1",
        CREATE "; PRAGMA user_version = 1; PRAGMA application_id = 4712",
        CREATE "; PRAGMA user_version = -1; PRAGMA application_id = 4711",
    };

    for (size_t i = 0; i < COUNT_OF(MAKERS); i++) {
        const char *directory = scratch_dir();
        sqlite3 *db;

        assert_int_equal(sqlite3_open(path_in(directory), &db), SQLITE_OK);
        assert_int_equal(sqlite3_exec(db, MAKERS[i], NULL, NULL, NULL), SQLITE_OK);
        sqlite3_close(db);
        check_refused_untouched(directory, TWO, "not a sipauthd");
    }
}

static void a_file_that_is_no_database_is_refused(void **state UNUSED)
{
    const char *directory = scratch_dir();

    file_write(path_in(directory), sipauth_text(repeated("not a database\n", 100)));
    check_refused_untouched(directory, ONE, "damaged");
}

static void damage_the_notes(const char *directory)
{
    enum { PAGE = 4096 };
    slice content = file_read(path_in(directory));

    assert_int_equal(content.len, 2 * PAGE);
    memset((char *)content.ptr + PAGE, 0xff, PAGE);
    file_write(path_in(directory), content);
}

static void a_check_finds_a_damaged_page_and_leaves_the_wal_out_of_the_file(void **state UNUSED)
{
    const char *directory = first_version_with_a_note();
    struct error error;
    sqlite3 *db = try_open(directory, ONE, &error);

    /* As a crash leaves it. */
    assert_true(db != NULL && database_run(db, "CREATE TABLE later (number)", &error));
    sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    sqlite3_close(db);
    damage_the_notes(directory);

    slice before = file_read(path_in(directory));
    db = try_open(directory, ONE, &error);
    expect(db != NULL, "%s", error.text);
    assert_false(database_check(db, &error));
    assert_non_null(strstr(error.text, "damaged"));
    sqlite3_close(db);
    assert_true(slice_equal(file_read(path_in(directory)), before));
}

static void a_damaged_file_is_not_migrated(void **state UNUSED)
{
    static const char *const PAST_THE_DAMAGE[] = {CREATE, "CREATE TABLE later (number)", NULL};
    const char *directory = first_version_with_a_note();

    damage_the_notes(directory);
    check_refused_untouched(directory, PAST_THE_DAMAGE, "damaged");
}

static bool count_account(const struct account *account UNUSED, bool removed UNUSED, void *count,
                          struct error *error UNUSED)
{
    ++*(size_t *)count;
    return true;
}

static bool never_left(void *context UNUSED, slice realm UNUSED, slice name UNUSED)
{
    return false;
}

static void a_revision_that_goes_back_ends_the_reading(void **state UNUSED)
{
    const char *directory = scratch_dir();
    const char *path = printed("%s/accounts.db", directory);
    struct error error;
    sqlite3 *sqlite = database_open(directory, &ACCOUNTS_DATABASE, &error);

    assert_true(sqlite != NULL && database_run(sqlite,
                                               "INSERT INTO accounts (revision, realm, name)"
                                               " VALUES (5, 'r', 'a'), (0x1234567, 'r', 'b')",
                                               &error));
    sqlite3_close(sqlite);
    /* The second revision as SQLite stores it, and 5 in as many bytes. */
    slice content = file_read(path);
    char *stored = memmem(content.ptr, content.len, "\x89\x8d\x8a\x67", 4);
    assert_non_null(stored);
    memcpy(stored, (const uint8_t[]){0x80, 0x80, 0x80, 5}, 4);
    file_write(path, content);

    const struct config config = {.state_dir = sipauth_text(directory)};
    struct account_db *db = accounts_open(&config, &error);
    int64_t revision = 0;
    size_t count = 0;
    assert_false(account_db_changes(db, &revision, 2, count_account, &count, &error));
    assert_non_null(strstr(error.text, "out of order"));
    assert_int_equal(count, 1);
    error.text[0] = '\0';
    assert_false(account_db_remove_from(db, 0, never_left, NULL, &error));
    assert_non_null(strstr(error.text, "out of order"));
    accounts_close(db);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_new_file_is_current_and_private),
        TEST(data_survives_a_migration_which_runs_once),
        TEST(a_failing_migration_undoes_those_before_it_too),
        TEST(a_newer_file_is_refused),
        TEST(foreign_databases_are_refused),
        TEST(a_file_that_is_no_database_is_refused),
        TEST(a_check_finds_a_damaged_page_and_leaves_the_wal_out_of_the_file),
        TEST(a_damaged_file_is_not_migrated),
        TEST(a_revision_that_goes_back_ends_the_reading),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "ctl/import/subscriber_db.h"

#include <errno.h>
#include <limits.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "ctl/owner.h"

enum { LOCK_WAIT_MS = 5000, VALUE_MAX = 1 << 20 };

struct database {
    const struct text_source *input;
    sqlite3 *db;
    sqlite3_stmt *rows;
    struct stat status;
    bool is_unlocked;
};

/* Of a damaged schema SQLite would quote a piece, and anything in the file may be a password. */
static bool fail_sqlite(const struct database *database, struct error *error)
{
    bool is_damaged = sqlite3_errcode(database->db) == SQLITE_CORRUPT;

    return fail(error, "%s: %s", database->input->name,
                is_damaged ? sqlite3_errstr(SQLITE_CORRUPT) : sqlite3_errmsg(database->db));
}

/*
 * SQLite needs the path, to find rows that are still in a write-ahead log. Where there is no log it
 * would make one, even to read, unless it is told that the file cannot change.
 */
static bool write_uri(struct database *database, bool uses_wal, struct writer *uri,
                      struct error *error)
{
    const struct text_source *input = database->input;
    char path[PATH_MAX];
    char log[PATH_MAX + sizeof("-wal")];
    struct stat named;

    if (input->path == NULL || fstat(input->fd, &database->status) != 0 ||
        realpath(input->path, path) == NULL || stat(path, &named) != 0 ||
        named.st_dev != database->status.st_dev || named.st_ino != database->status.st_ino)
        return fail(error,
                    "%s: an SQLite database cannot come through a pipe or standard input; give "
                    "the path of its file",
                    input->name);
    snprintf(log, sizeof(log), "%s-wal", path);
    database->is_unlocked = uses_wal && stat(log, &named) != 0 && errno == ENOENT;
    write_literal(uri, "file:");
    for (const char *c = path; *c != '\0'; c++) {
        write_char(uri, '%');
        write_hex(uri, c, 1);
    }
    write_string(uri, database->is_unlocked ? "?immutable=1" : "");
    write_char(uri, '\0');
    return true;
}

/* The file is someone else's, so nothing in its schema may run. Gives the first step's result. */
static bool open_database(struct database *database, bool uses_wal, int *step, struct error *error)
{
    char uri[3 * (size_t)PATH_MAX + sizeof("file:?immutable=1")];

    if (!write_uri(database, uses_wal, &WRITER_ON(uri), error))
        return false;
    if (sqlite3_open_v2(uri, &database->db, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI, NULL) !=
        SQLITE_OK)
        return fail_sqlite(database, error);
    sqlite3 *db = database->db;
    sqlite3_busy_timeout(db, LOCK_WAIT_MS);
    sqlite3_limit(db, SQLITE_LIMIT_LENGTH, VALUE_MAX);
    sqlite3_db_config(db, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL);
    sqlite3_db_config(db, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
    sqlite3_db_config(db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    sqlite3_drop_modules(db, NULL);
    if (sqlite3_exec(db, "PRAGMA cell_size_check = ON", NULL, NULL, NULL) != SQLITE_OK ||
        sqlite3_prepare_v2(db, "SELECT * FROM subscriber", -1, &database->rows, NULL) != SQLITE_OK)
        return fail_sqlite(database, error);
    *step = sqlite3_step(database->rows);
    return true;
}

static bool read_cell(sqlite3_stmt *rows, int position, slice *cell)
{
    bool is_null = sqlite3_column_type(rows, position) == SQLITE_NULL;

    cell->ptr = (const char *)sqlite3_column_text(rows, position);
    cell->len = (size_t)sqlite3_column_bytes(rows, position);
    return is_null || cell->ptr != NULL || sqlite3_errcode(sqlite3_db_handle(rows)) != SQLITE_NOMEM;
}

/* A row's number, counted from 1, stands for its line. */
static bool read_rows(const struct database *database, int step, const struct import_source *source,
                      const struct sheet_kind *kind, void *context, struct error *error)
{
    struct sheet_row row = {.source = source, .place = {source->input.name, 0}};
    int position[COLUMN_COUNT + 1] = {0};

    for (int i = 0; i < sqlite3_column_count(database->rows); i++) {
        enum column column = column_titled(sipauth_text(sqlite3_column_name(database->rows, i)));

        position[column] = i;
        row.columns |= (column_set)1 << column;
    }
    row.columns = kind->choose(row.columns);
    if (row.columns == 0)
        return fail(error, "%s: the table subscriber lacks %s", row.place.file,
                    kind->header_needed);
    for (; step == SQLITE_ROW; step = sqlite3_step(database->rows)) {
        row.place.line++;
        for (enum column column = 0; column < COLUMN_COUNT; column++) {
            if ((row.columns >> column & 1) != 0 &&
                !read_cell(database->rows, position[column], &row.cells[column]))
                return fail(error, "out of memory");
        }
        if (!kind->take(&row, context, error))
            return false;
    }
    return step == SQLITE_DONE || fail_sqlite(database, error);
}

static bool check_unchanged(const struct database *database, struct error *error)
{
    struct stat now;

    return !database->is_unlocked ||
           (fstat(database->input->fd, &now) == 0 &&
            now.st_mtim.tv_sec == database->status.st_mtim.tv_sec &&
            now.st_mtim.tv_nsec == database->status.st_mtim.tv_nsec) ||
           fail(error, "%s: it changed while it was read; try again", database->input->name);
}

/* SQLite has opened all its files by the end of the first step. */
bool subscriber_db_read(const struct sheet_kind *kind, const struct import_source *source,
                        bool uses_wal, void *context, struct error *error)
{
    struct database database = {.input = &source->input};
    int step = SQLITE_DONE;

    owner_leave();
    bool is_open = open_database(&database, uses_wal, &step, error);
    owner_resume();
    bool is_read = is_open && read_rows(&database, step, source, kind, context, error) &&
                   check_unchanged(&database, error);
    owner_leave();
    sqlite3_finalize(database.rows);
    sqlite3_close(database.db);
    owner_resume();
    return is_read;
}

/* Tables with a header, as spreadsheets, psql and mysql write them. */
#ifndef CTL_IMPORT_SHEET_H
#define CTL_IMPORT_SHEET_H

#include "ctl/import/csv_rows.h"
#include "ctl/import/format.h"

/* Those of all the formats, so that each can tell its own files from the others'. */
enum column {
    COLUMN_USERNAME,
    COLUMN_PASSWORD,
    COLUMN_REALM,
    COLUMN_DOMAIN,
    COLUMN_ALIAS,
    COLUMN_ALGORITHMS,
    COLUMN_PINNED,
    COLUMN_DISABLED,
    COLUMN_MAX_CALLS,
    COLUMN_NETWORKS,
    COLUMN_PBX_USER,
    COLUMN_PBX_REALM,
    COLUMN_PBX_HA1,
    COLUMN_HASH,
    COLUMN_HA1,
    COLUMN_HA1B,
    COLUMN_HA1_SHA256,
    COLUMN_HA1_SHA512T256,
    COLUMN_SCHEME,
    COLUMN_SCHEME_PARAM,
    COLUMN_EXTENSION,
    COLUMN_SECRET,
    COLUMN_MD5_CRED,
    COLUMN_TECH,
    COLUMN_DENY,
    COLUMN_PERMIT,
    COLUMN_SIM,
    COLUMN_IMSI,
    COLUMN_K,
    COLUMN_OP,
    COLUMN_OPC,
    COLUMN_AMF,
    COLUMN_SQN,
    COLUMN_COUNT
};

typedef uint64_t column_set;
_Static_assert(COLUMN_COUNT < 64, "a column_set has a bit for each, and one for no column");

#define WITH(name) ((column_set)1 << COLUMN_##name)

static inline bool has_all(column_set columns, column_set wanted)
{
    return (columns & wanted) == wanted;
}

/* COLUMN_COUNT for a title that is none of ours. */
enum column column_titled(slice title);

/* Lasts only for the visit. A password is as written; other cells are trimmed. */
struct sheet_row {
    const struct sheet *sheet;
    const struct import_source *source;
    struct place place;
    column_set columns;
    slice cells[COLUMN_COUNT]; /* absent for a column that is not read */
};

struct sheet_kind {
    /* Which of these columns it reads; none if they are not its header. */
    column_set (*choose)(column_set titled);
    /* Returns false to fail the import, and sets the error. */
    bool (*take)(const struct sheet_row *row, void *context, struct error *error);
    const char *header_needed; /* ends "no header with ..." */
    column_set warns_with;     /* with one of these, unread columns get a warning */
    bool is_dump;              /* a database writes it, so tabs come without quotes */
    bool splits_at_spaces;
};

/* All that the header names, or none if the first 100 lines have no header of this kind. */
column_set sheet_header(const struct sheet_kind *kind, slice text);
bool sheet_read(const struct sheet_kind *kind, const struct import_source *source, void *context,
                struct error *error);

/* Each fails, with no place in the error, if the cell may not be what its owner once typed. */
bool sheet_check_name(const struct sheet_row *row, slice name, struct error *error);
bool sheet_password(const struct sheet_row *row, enum column column, slice *password,
                    struct error *error);

/* The Nth way to read a doubtful password, for a caller with a hash to try it on. */
enum { PASSWORD_READINGS = 4 };
void sheet_write_reading(struct writer *out, slice cell, int number);

/* Puts the algorithm before 64 bare digits, with `space` for the result. */
bool sheet_name_hash(const struct import_hints *hints, slice *hash, struct writer *space,
                     struct error *error);

#endif

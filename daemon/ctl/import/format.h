/* Between the import and its formats. A format only reads; the import checks and stores. */
#ifndef CTL_IMPORT_FORMAT_H
#define CTL_IMPORT_FORMAT_H

#include "base/error.h"
#include "text/slice.h"

/* One account as a file gives it. What the file does not say is empty. */
struct import_entry {
    const char *file;
    size_t line;
    slice name;
    slice realm;
    slice password;
    slice hashes;     /* for edit_set_hashes() */
    slice aliases;    /* for edit_add_aliases() */
    slice algorithms; /* for edit_set_algorithms() */
};

/* Keeps no pointer into the entry. Its error names the file and the line. */
typedef bool entry_visitor(const struct import_entry *entry, void *context, struct error *error);

/*
 * Visits each entry of `path`, which is `-` for standard input, and stops at the first failure. It
 * wipes what it has read, and no error quotes the file: any field may be a misplaced secret.
 */
typedef bool format_reader(const char *path, entry_visitor *visit, void *context,
                           struct error *error);

format_reader import_read_csv;

#endif

/* Finding and opening the files that a configuration includes, within limits. */
#ifndef CTL_IMPORT_INCLUDES_H
#define CTL_IMPORT_INCLUDES_H

#include <glob.h>
#include <sys/stat.h>

#include "ctl/import/text_file.h"

enum { INCLUDE_TEXT_MIB = 256 }; /* of all files together */

/* What the files of one reading share. Set the first three, and zero the rest. */
struct include_tree {
    const char *encoding; /* from --encoding; may be NULL */
    size_t depth_max;
    bool has_braces; /* whether {a,b} is a pattern */
    size_t files;
    size_t steps;
    size_t text_size;
};

/* A file that is being read. */
struct include_link {
    struct include_tree *tree;
    const struct include_link *includer; /* NULL for the first file */
    struct stat status;
};

struct include_matches {
    glob_t paths;
    bool lacks_directory; /* the pattern leads through one that does not exist */
};

enum include_result {
    INCLUDE_OPENED,
    INCLUDE_ABSENT,
    INCLUDE_DANGLING,  /* a symbolic link to nothing */
    INCLUDE_IRREGULAR, /* a directory, a pipe or a device */
    INCLUDE_FAILED
};

/* No error of these functions has a place. */

bool include_start(struct include_link *first, struct include_tree *tree,
                   const struct text_source *input, struct error *error);

/* With its last slash, and borrowed from `input`. Absent for a pipe. */
slice include_directory(const struct include_link *file, const struct text_source *input);

/* A relative pattern starts in `directory`. If this succeeds, globfree() the paths. */
bool include_find(struct include_tree *tree, slice directory, slice pattern,
                  struct include_matches *matches, struct error *error);

/* After INCLUDE_OPENED, close `input->fd`. `input` borrows `path`. */
enum include_result include_open(struct include_link *file, const struct include_link *includer,
                                 const char *path, struct text_source *input, struct error *error);

bool include_count_line(struct include_tree *tree, size_t length, struct error *error);

#endif

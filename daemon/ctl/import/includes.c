#include "ctl/import/includes.h"

#include <dirent.h>
#include <errno.h>
#include <limits.h>

#include "ctl/owner.h"

enum {
    FILES_MAX = 200000,
    /* A step is a pattern, a directory entry, or a byte in the path of a directory to search. */
    STEPS_MAX = 1000000,
    ALTERNATIVES_MAX = 1024,
};

/* The search that is under way, since glob() passes no context to its callbacks. */
static struct {
    size_t steps;
    bool lacks_directory;
} search;

bool include_start(struct include_link *first, struct include_tree *tree,
                   const struct text_source *input, struct error *error)
{
    *first = (struct include_link){.tree = tree};
    return fstat(input->fd, &first->status) == 0 || fail(error, "%s", strerror(errno));
}

slice include_directory(const struct include_link *file, const struct text_source *input)
{
    /* The copy that was made of a pipe has no links. */
    if (input->path == NULL || file->status.st_nlink == 0)
        return SLICE_ABSENT;
    const char *slash = strrchr(input->path, '/');
    return slash != NULL ? slice_between(input->path, slash + 1) : SLICE("./");
}

static bool means_absent(int cause)
{
    return cause == ENOENT || cause == ENOTDIR;
}

static int stops_search(const char *path, int cause)
{
    (void)path;
    return !means_absent(cause);
}

static void *open_directory(const char *path)
{
    search.steps += 1 + strlen(path);
    if (search.steps > STEPS_MAX) {
        errno = E2BIG;
        return NULL;
    }
    DIR *directory = opendir(path);
    search.lacks_directory |= directory == NULL && means_absent(errno);
    return directory;
}

static struct dirent *read_directory(void *directory)
{
    return ++search.steps > STEPS_MAX ? NULL : readdir(directory);
}

static void close_directory(void *directory)
{
    closedir(directory);
}

/* No fewer than its braces expand to, up to the first count that is over the limit. */
static size_t count_alternatives(slice pattern)
{
    size_t product = 1;

    slice_split(&pattern, '{');
    while (pattern.len > 0 && product <= ALTERNATIVES_MAX) {
        slice group = slice_split(&pattern, '{');
        size_t count = 1;

        for (size_t i = 0; i < group.len; i++)
            count += group.ptr[i] == ',';
        product *= count;
    }
    return product;
}

/* The directory's own name is no pattern. */
static void write_pattern(struct writer *out, slice directory, slice pattern)
{
    for (size_t i = 0; i < directory.len; i++) {
        if (slice_contains(SLICE("\\*?[]{}"), directory.ptr[i]))
            write_char(out, '\\');
        write_char(out, directory.ptr[i]);
    }
    write_slice(out, pattern);
    write_char(out, '\0');
}

bool include_find(struct include_tree *tree, slice directory, slice pattern,
                  struct include_matches *matches, struct error *error)
{
    char path[PATH_MAX];
    struct writer out = WRITER_ON(path);
    bool is_absolute = slice_starts_with(pattern, SLICE("/"));
    size_t alternatives = tree->has_braces ? count_alternatives(pattern) : 1;

    if (!is_absolute && directory.ptr == NULL)
        return fail(error, "a pipe has no directory to include from; give the file by its name");
    write_pattern(&out, is_absolute ? SLICE("") : directory, pattern);
    if (out.overflowed)
        return fail(error, "the path to include is too long");
    if (alternatives > ALTERNATIVES_MAX)
        return fail(error, "the braces give more than %d paths to include", ALTERNATIVES_MAX);
    matches->paths = (glob_t){.gl_opendir = open_directory,
                              .gl_readdir = read_directory,
                              .gl_closedir = close_directory,
                              .gl_stat = stat,
                              .gl_lstat = lstat};
    search.steps = tree->steps + alternatives;
    search.lacks_directory = false;
    owner_leave();
    /* With GLOB_NOMAGIC, a plain name that cannot be looked at is not taken for an absent one. */
    int result = glob(path, GLOB_ALTDIRFUNC | GLOB_NOMAGIC | (tree->has_braces ? GLOB_BRACE : 0),
                      stops_search, &matches->paths);
    owner_resume();
    tree->steps = search.steps;
    matches->lacks_directory = search.lacks_directory;
    if (tree->steps <= STEPS_MAX && (result == 0 || result == GLOB_NOMATCH))
        return true;
    globfree(&matches->paths);
    if (tree->steps > STEPS_MAX)
        return fail(error, "the search for includes takes more than %d steps", STEPS_MAX);
    return fail(error, "a directory to include from cannot be read");
}

static bool may_include(const struct include_link *file, struct error *error)
{
    size_t depth = 0;

    for (const struct include_link *each = file->includer; each != NULL; each = each->includer) {
        if (each->status.st_dev == file->status.st_dev &&
            each->status.st_ino == file->status.st_ino)
            return fail(error, "the includes form a loop");
        if (++depth > file->tree->depth_max)
            return fail(error, "includes are nested more than %zu deep", file->tree->depth_max);
    }
    return ++file->tree->files <= FILES_MAX ||
           fail(error, "more than %d files are included", FILES_MAX);
}

enum include_result include_open(struct include_link *file, const struct include_link *includer,
                                 const char *path, struct text_source *input, struct error *error)
{
    *file = (struct include_link){.tree = includer->tree, .includer = includer};
    owner_leave();
    int cause = stat(path, &file->status) == 0 ? 0 : errno;
    bool is_dangling = means_absent(cause) && lstat(path, &file->status) == 0;
    owner_resume();
    if (means_absent(cause))
        return is_dangling ? INCLUDE_DANGLING : INCLUDE_ABSENT;
    if (cause != 0) {
        error_set(error, "a file to include cannot be read: %s", strerror(cause));
        return INCLUDE_FAILED;
    }
    /* Opening a pipe or a device could wait for ever. */
    if (!S_ISREG(file->status.st_mode))
        return INCLUDE_IRREGULAR;
    return may_include(file, error) && text_source_open(input, path, file->tree->encoding, error)
               ? INCLUDE_OPENED
               : INCLUDE_FAILED;
}

bool include_count_line(struct include_tree *tree, size_t length, struct error *error)
{
    tree->text_size += length + 1;
    return tree->text_size <= (size_t)INCLUDE_TEXT_MIB << 20 ||
           fail(error, "the files come to more than %d MiB of text together", INCLUDE_TEXT_MIB);
}

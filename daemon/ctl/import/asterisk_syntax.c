#include "ctl/import/asterisk_syntax.h"

#include <openssl/crypto.h>
#include <unistd.h>

#include "ctl/import/asterisk_line.h"
#include "ctl/import/includes.h"

enum { INCLUDE_DEPTH_MAX = 10 };

/* What all the files of one reading share. */
struct reading {
    struct asterisk_config *config;
    const struct import_source *source;
    struct asterisk_section *latest; /* where an included file's first settings go */
    slice directory;                 /* of the first file; absent if that is a pipe */
    struct include_tree tree;
    char line[TEXT_LINE_MAX]; /* without comments; the next file's lines overwrite it */
};

struct open_file {
    struct reading *reading;
    struct include_link link;
    struct place place;
    struct asterisk_section *section;
    size_t comment_depth;
    size_t comment_line;
};

static bool reopen_section(struct open_file *file, slice name, slice filter, struct error *error)
{
    struct asterisk_section *section = asterisk_config_find(file->reading->config, name);

    if (filter.len > 0 && !take_prefix(&filter, SLICE("type=")))
        return fail(error, "the only filter that is understood is (+type=TYPE)");
    while (section != NULL &&
           (section->is_template || (filter.len > 0 && !asterisk_has_type(section, filter))))
        section = section->namesake;
    file->section = section;
    return section != NULL || fail(error, "(+) adds to a section, but no earlier one matches");
}

static bool inherit(struct open_file *file, slice name, struct error *error)
{
    struct asterisk_config *config = file->reading->config;
    const struct asterisk_section *base = asterisk_config_find(config, name);

    if (base == NULL || base == file->section)
        return fail(error, "the section names a template that is not defined before it");
    for (const struct asterisk_setting *each = base->settings; each != NULL; each = each->next) {
        if (!asterisk_config_append(config, &file->section->settings, *each, error))
            return false;
    }
    return true;
}

/* `text` follows the `[`. */
static bool read_heading(struct open_file *file, slice text, struct error *error)
{
    slice filter = SLICE_ABSENT;

    if (!slice_contains(text, ']'))
        return fail(error, "the section's name has no closing ]");
    slice name = slice_split(&text, ']');
    if (text.len > 0 && !(take_prefix(&text, SLICE("(")) && take_suffix(&text, SLICE(")"))))
        return fail(error, "only (TEMPLATES) may follow a section's ], with no space between");
    for (slice rest = text; rest.len > 0;) {
        slice option = asterisk_trim(slice_split(&rest, ','));

        filter = take_prefix(&option, SLICE("+")) ? option : filter;
    }
    if (filter.ptr == NULL)
        file->section = asterisk_config_add(file->reading->config, name, file->place, error);
    else if (!reopen_section(file, name, filter, error))
        return false;
    if (file->section == NULL)
        return false;
    file->reading->latest = file->section;
    while (text.len > 0) {
        slice option = asterisk_trim(slice_split(&text, ','));

        if (slice_equal(option, SLICE("!")))
            file->section->is_template = true;
        else if (!slice_starts_with(option, SLICE("+")) && !inherit(file, option, error))
            return false;
    }
    return true;
}

static bool read_setting(struct open_file *file, slice text, struct error *error)
{
    if (!slice_contains(text, '='))
        return fail(error, "the line is neither [SECTION], KEY=VALUE nor a comment after a ;");
    if (file->section == NULL)
        return fail(error, "there is a setting before the first section");
    take_prefix(&text, SLICE("\\"));
    slice name = slice_split(&text, '=');
    bool extends = take_suffix(&name, SLICE("+"));
    if (!extends)
        take_prefix(&text, SLICE(">"));
    return asterisk_config_set(file->reading->config, file->section, asterisk_trim(name), text,
                               extends, file->place, error);
}

/* Accounts may be missing, so --sync must remove nobody. */
static bool reject_directive(const struct open_file *file, const char *problem, struct error *error)
{
    file->reading->config->is_incomplete = true;
    error_set(error, "%s", problem);
    return import_reject(file->reading->source, &(struct import_entry){.place = file->place},
                         error);
}

static bool read_file(struct open_file *file, const struct text_source *input, struct error *error);

/* Like Asterisk, it leaves out what is no regular file. The error has its place. */
static bool include_file(const struct open_file *includer, const char *path, struct error *error)
{
    struct reading *reading = includer->reading;
    struct open_file file = {reading, .section = reading->latest};
    struct text_source input;
    slice name;
    enum include_result result = include_open(&file.link, &includer->link, path, &input, error);

    if (result == INCLUDE_DANGLING)
        return reject_directive(includer, "it includes a link to a file that is missing", error);
    if (result != INCLUDE_OPENED)
        return result != INCLUDE_FAILED || fail_at(&includer->place, error);
    /* The sections' places outlast `path`. */
    bool is_read = asterisk_config_keep(reading->config, sipauth_text(path), &name, error);
    if (is_read)
        input.name = name.ptr;
    is_read = is_read ? read_file(&file, &input, error) : fail_at(&includer->place, error);
    close(input.fd);
    return is_read;
}

static bool unquote(slice *path, struct error *error)
{
    return ((!take_prefix(path, SLICE("\"")) || take_suffix(path, SLICE("\""))) &&
            (!take_prefix(path, SLICE("<")) || take_suffix(path, SLICE(">"))) && path->len > 0) ||
           fail(error, "the name of the file to include is missing, or its closing quote is");
}

static bool include(const struct open_file *file, slice wanted, bool is_optional,
                    struct error *error)
{
    struct include_tree *tree = file->link.tree;
    size_t files_before = tree->files;
    struct include_matches found;
    bool is_read = true;

    if (!unquote(&wanted, error) ||
        !include_find(tree, file->reading->directory, wanted, &found, error))
        return fail_at(&file->place, error);
    for (size_t i = 0; is_read && i < found.paths.gl_pathc; i++)
        is_read = include_file(file, found.paths.gl_pathv[i], error);
    globfree(&found.paths);
    if (!is_read || is_optional || tree->files > files_before)
        return is_read;
    error_set(error, "#include finds no regular file; a relative name starts in the directory "
                     "of the file that is imported");
    return fail_at(&file->place, error);
}

static bool read_line(const struct text_line *line, void *context, struct error *error)
{
    struct open_file *file = context;
    struct reading *reading = file->reading;
    struct writer stripped = WRITER_ON(reading->line);

    file->place = (struct place){line->file, line->number};
    if (file->comment_depth == 0)
        file->comment_line = line->number;
    if (!include_count_line(&reading->tree, line->text.len, error))
        return fail_at(&file->place, error);
    if (!asterisk_strip_comments(line->text, &file->comment_depth, &stripped)) {
        error_set(error, "--; ends a comment that has not begun; write \\; for a semicolon");
        return fail_at(&file->place, error);
    }
    slice text = asterisk_trim(writer_text(&stripped));
    bool is_optional = asterisk_take_directive(&text, SLICE("#tryinclude"));
    if (is_optional || asterisk_take_directive(&text, SLICE("#include")))
        return include(file, text, is_optional, error);
    if (asterisk_take_directive(&text, SLICE("#exec")))
        return reject_directive(file,
                                "#exec is never run, so accounts may be missing; save the "
                                "command's output and #include that",
                                error);
    /* Asterisk ignores other directives, which lets people write comments after a #. */
    if (text.len == 0 || text.ptr[0] == '#')
        return true;
    return (take_prefix(&text, SLICE("[")) ? read_heading(file, text, error)
                                           : read_setting(file, text, error)) ||
           fail_at(&file->place, error);
}

static bool read_file(struct open_file *file, const struct text_source *input, struct error *error)
{
    return text_file_read(input, read_line, file, error) &&
           (file->comment_depth == 0 || fail(error, "%s:%zu: ;-- starts a comment that no --; ends",
                                             input->name, file->comment_line));
}

bool asterisk_syntax_read(struct asterisk_config *config, const struct import_source *source,
                          const char *beside, struct error *error)
{
    struct reading reading = {
        config, source, .tree = {source->input.encoding, INCLUDE_DEPTH_MAX, .has_braces = true}};
    struct open_file file = {&reading, .place = {source->input.name, 0}};

    if (!include_start(&file.link, &reading.tree, &source->input, error))
        return fail_at(&file.place, error);
    reading.directory = include_directory(&file.link, &source->input);
    bool is_read = beside == NULL ? read_file(&file, &source->input, error)
                                  : reading.directory.ptr == NULL ||
                                        include(&file, sipauth_text(beside), true, error);
    OPENSSL_cleanse(reading.line, sizeof(reading.line));
    return is_read;
}

bool asterisk_syntax_recognise(slice text)
{
    char space[TEXT_LINE_MAX];
    size_t depth = 0;
    /* The comments in Asterisk's own examples can fill a whole sample. */
    bool is_likely = slice_starts_with(asterisk_trim(text), SLICE(";"));

    while (text.len > 0) {
        struct writer stripped = WRITER_ON(space);

        asterisk_strip_comments(slice_split(&text, '\n'), &depth, &stripped);
        slice line = asterisk_trim(writer_text(&stripped));
        if (asterisk_take_directive(&line, SLICE("#include")) ||
            asterisk_take_directive(&line, SLICE("#exec")) ||
            asterisk_take_directive(&line, SLICE("#tryinclude"))) {
            is_likely = true;
        } else if (line.len > 0 && line.ptr[0] != '#') {
            is_likely = line.ptr[0] == '[' && slice_contains(line, ']');
            break;
        }
    }
    OPENSSL_cleanse(space, sizeof(space));
    return is_likely;
}

/*
 * FreeSWITCH preprocesses lines without regard to XML, and then parses leniently. To get the
 * passwords that it gets, each line has its variables expanded and its directives obeyed, and is
 * then tidied for expat.
 */
#include "ctl/import/freeswitch_xml.h"

#include <openssl/crypto.h>
#include <unistd.h>

#include "ctl/import/freeswitch_encoding.h"
#include "ctl/import/freeswitch_variables.h"
#include "ctl/import/includes.h"
#include "ctl/output.h"

enum { INCLUDE_DEPTH_MAX = 16 };

struct tree {
    const struct import_source *source;
    struct element_walk walk;
    struct include_tree includes;
    struct table variables;
};

struct file {
    struct tree *tree;
    const struct include_link *link;
    slice directory; /* absent for a pipe */
    struct error *error;
    struct place place;
    bool is_encoding_guessed;
    bool in_hash_comment;
    struct markup markup; /* not opened for a file that is read only for its variables */
    char line[TEXT_LINE_MAX];
};

static bool read_file(struct tree *tree, const struct include_link *link, struct text_source input,
                      bool has_users, struct error *error);

/* The index of `word` in any letter case, or the length if there is none. */
static size_t find(slice text, slice word)
{
    size_t at = 0;

    while (at < text.len && !slice_equal_nocase(slice_head(slice_skip(text, at), word.len), word))
        at++;
    return at;
}

/* Takes the first `name="value"` from `rest`. */
static bool take_quoted(slice *rest, slice name, slice *value)
{
    *rest = slice_trim(slice_skip(*rest, find(*rest, name) + name.len));
    if (!slice_starts_with(*rest, SLICE("=")))
        return false;
    *rest = slice_trim(slice_skip(*rest, 1));
    if (!slice_starts_with(*rest, SLICE("\"")) || !slice_contains(slice_skip(*rest, 1), '"'))
        return false;
    *rest = slice_skip(*rest, 1);
    *value = slice_split(rest, '"');
    return true;
}

static bool fail_here(const struct file *file, const char *problem)
{
    error_set(file->error, "%s", problem);
    return fail_at(&file->place, file->error);
}

static bool set_variable(struct file *file, slice assignment, bool is_known)
{
    if (!slice_contains(assignment, '='))
        return true;
    slice name = slice_trim(slice_split(&assignment, '='));
    while (slice_starts_with(assignment, SLICE(" ")))
        assignment = slice_skip(assignment, 1);
    for (size_t i = 0; file->is_encoding_guessed && i < assignment.len; i++)
        is_known &= (unsigned char)assignment.ptr[i] < 0x80;
    return variables_set(&file->tree->variables, name, is_known ? assignment : SLICE_ABSENT,
                         file->error) ||
           fail_at(&file->place, file->error);
}

/* Users may be missing, so --sync must remove nobody. */
static bool reject_directive(const struct file *file, bool has_users, const char *problem)
{
    error_set(file->error, "%s", problem);
    return !has_users || import_reject(file->tree->source,
                                       &(struct import_entry){.place = file->place}, file->error);
}

static bool include_file(const struct file *file, const char *path, bool has_users)
{
    struct include_link link;
    struct text_source input;
    enum include_result result = include_open(&link, file->link, path, &input, file->error);

    if (result == INCLUDE_FAILED)
        return fail_at(&file->place, file->error);
    if (result == INCLUDE_IRREGULAR)
        return reject_directive(file, has_users, "it includes something that is no regular file");
    if (result != INCLUDE_OPENED)
        return reject_directive(file, has_users, "the file to include does not exist");
    bool is_read = read_file(file->tree, &link, input, has_users, file->error);
    close(input.fd);
    return is_read;
}

static bool include(const struct file *file, slice pattern, bool has_users)
{
    struct include_matches found;
    bool is_sound = true;

    if (has_unknown_variable(pattern))
        return reject_directive(file, has_users, "the path to include has an undefined variable");
    if (file->directory.ptr == NULL && !slice_starts_with(pattern, SLICE("/")))
        return reject_directive(file, has_users, "an include needs the file's path; name the file");
    if (!include_find(file->link->tree, file->directory, pattern, &found, file->error))
        return fail_at(&file->place, file->error);
    size_t count = found.paths.gl_pathc;
    if (count == 0 && (found.lacks_directory || !slice_contains(pattern, '*')))
        is_sound =
            reject_directive(file, has_users, "the file or directory to include does not exist");
    else if (count == 0 && has_users)
        print_warning("%s:%zu: the include matches no file", file->place.file, file->place.line);
    for (size_t i = 0; is_sound && i < count; i++)
        is_sound = include_file(file, found.paths.gl_pathv[i], has_users);
    globfree(&found.paths);
    return is_sound;
}

static bool obey(struct file *file, slice command, slice data)
{
    if (is_word(command, "set"))
        return set_variable(file, data, true);
    if (is_word(command, "exec-set") || is_word(command, "env-set") || is_word(command, "stun-set"))
        return set_variable(file, data, false);
    if (!is_word(command, "include") && !is_word(command, "exec"))
        return true;
    if (!markup_flush(&file->markup))
        return false;
    /* FreeSWITCH drops a directive's own line, so only a comment from above hides what it adds. */
    bool has_users =
        file->markup.parser != NULL && file->markup.foreign_count == 0 &&
        (file->markup.state != IN_COMMENT || file->markup.state_line == file->place.line);
    if (is_word(command, "include"))
        return include(file, data, has_users);
    return reject_directive(
        file, has_users,
        "exec is never run, and it may print users; import freeswitch.xml.fsxml "
        "from FreeSWITCH's log directory, which has its output");
}

/* `rest` starts with <X-PRE-PROCESS, and is left after the tag. */
static bool obey_tag(struct file *file, slice *rest)
{
    /* Not past the next directive, so that a line of broken ones is searched only once. */
    slice after = slice_head(*rest, 1 + find(slice_skip(*rest, 1), SLICE("<X-PRE-PROCESS")));
    slice command;
    slice data;

    if (!take_quoted(&after, SLICE("cmd"), &command) ||
        !take_quoted(&after, SLICE("data"), &data)) {
        *rest = slice_skip(*rest, 1);
        return file->markup.parser == NULL || file->markup.state == IN_COMMENT ||
               fail_here(file, "X-PRE-PROCESS needs cmd and then data, in double quotes and on one "
                               "line, or FreeSWITCH ignores it");
    }
    after = slice_trim(slice_between(after.ptr, rest->ptr + rest->len));
    *rest = slice_starts_with(after, SLICE("/>")) ? slice_skip(after, 2) : after;
    if (file->markup.state == IN_COMMENT)
        print_warning("%s:%zu: X-PRE-PROCESS counts even in a comment, as it does in FreeSWITCH",
                      file->place.file, file->place.line);
    return obey(file, command, data);
}

/* The older form, <!--#command data-->. */
static bool obey_comment(struct file *file, slice comment)
{
    size_t end = find(comment, SLICE("-->"));
    slice data = slice_skip(slice_head(comment, end), strlen("<!--#"));
    slice command = slice_split(&data, ' ');
    slice quoted = slice_skip(data, slice_find(data, '"') + 1);

    file->in_hash_comment = end == comment.len;
    return obey(file, command, slice_contains(quoted, '"') ? slice_split(&quoted, '"') : data);
}

static bool preprocess(struct file *file, slice text)
{
    size_t at = file->in_hash_comment ? find(text, SLICE("-->")) : 0;

    file->in_hash_comment &= at == text.len;
    if (!markup_feed(&file->markup, slice_head(text, at)))
        return false;
    text = slice_skip(text, at);
    while ((at = find(text, SLICE("<X-PRE-PROCESS"))) < text.len) {
        if (!markup_feed(&file->markup, slice_head(text, at)))
            return false;
        text = slice_skip(text, at);
        if (!obey_tag(file, &text))
            return false;
    }
    at = find(text, SLICE("<!--#"));
    return markup_feed(&file->markup, slice_head(text, at)) &&
           (at == text.len || obey_comment(file, slice_skip(text, at))) &&
           markup_feed(&file->markup, slice_skip(text, at));
}

static bool read_line(const struct text_line *line, void *context, struct error *error)
{
    struct file *file = context;
    struct writer expanded = WRITER_ON(file->line);

    file->place.line = line->number;
    variables_expand(&file->tree->variables, line->text, &expanded);
    if (expanded.overflowed)
        return fail(error, "%s:%zu: with its variables, the line is longer than %d bytes",
                    line->file, line->number, TEXT_LINE_MAX);
    if (!include_count_line(file->link->tree,
                            expanded.len > line->text.len ? expanded.len : line->text.len, error))
        return fail_at(&file->place, error);
    return (line->number == 1 || markup_break_line(&file->markup)) &&
           preprocess(file, writer_text(&expanded));
}

/*
 * FreeSWITCH ignores declarations, so they are often wrong, and the files of one tree may differ.
 * Text that is valid UTF-8 is therefore UTF-8, unless --encoding was given for this very file.
 */
static bool read_lines(struct file *file, struct text_source input)
{
    char declared[64];

    if ((input.encoding == NULL || file->link->includer != NULL) && file_is_unicode(&input)) {
        input.encoding = NULL;
    } else if (input.encoding == NULL) {
        input.encoding = file_declared_encoding(&input, declared, sizeof(declared));
        file->is_encoding_guessed = input.encoding == NULL && file->markup.parser == NULL;
        if (file->is_encoding_guessed)
            input.encoding = "ISO-8859-1";
    }
    return text_file_read(&input, read_line, file, file->error);
}

static bool read_file(struct tree *tree, const struct include_link *link, struct text_source input,
                      bool has_users, struct error *error)
{
    struct file file = {tree,
                        link,
                        include_directory(link, &input),
                        error,
                        {input.name, 0},
                        .markup = {&tree->walk, &file.place, error}};

    if (link->status.st_size > (off_t)INCLUDE_TEXT_MIB << 20)
        return fail(error, "%s: the file is over %d MiB", input.name, INCLUDE_TEXT_MIB);
    bool is_read = (!has_users || markup_open(&file.markup)) && read_lines(&file, input) &&
                   markup_finish(&file.markup);
    markup_close(&file.markup);
    OPENSSL_cleanse(&file, sizeof(file));
    return is_read;
}

bool freeswitch_xml_read(const struct import_source *source, element_visitor *visit, void *context,
                         struct error *error)
{
    struct tree tree = {
        source, .walk = {.visit = visit, .context = context},
        .includes = {.encoding = source->input.encoding, .depth_max = INCLUDE_DEPTH_MAX}};
    struct include_link link;

    if (!include_start(&link, &tree.includes, &source->input, error))
        return fail_at(&(struct place){source->input.name, 0}, error);
    if (!table_init(&tree.variables))
        return fail(error, "out of memory");
    bool is_read = read_file(&tree, &link, source->input, true, error);
    variables_release(&tree.variables);
    return is_read;
}

bool freeswitch_xml_recognise(const struct import_sample *sample)
{
    static const slice MARKS[] = {SLICE_INIT("freeswitch/xml"), SLICE_INIT("<X-PRE-PROCESS"),
                                  SLICE_INIT("<include>"), SLICE_INIT("<domain"),
                                  SLICE_INIT("<param")};
    slice text = slice_trim(sample->text);

    for (size_t i = 0; slice_starts_with(text, SLICE("<")) && i < COUNT_OF(MARKS); i++) {
        if (find(text, MARKS[i]) < text.len)
            return true;
    }
    return false;
}

/*
 * FreeSWITCH preprocesses lines without regard to XML, and then parses leniently. To get the
 * passwords that it gets, each line has its variables expanded and its directives obeyed, and is
 * then tidied for expat.
 */
#include "ctl/import/freeswitch_xml.h"

#include <errno.h>
#include <expat.h>
#include <glob.h>
#include <limits.h>
#include <malloc.h>
#include <openssl/crypto.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ctl/import/summary.h"
#include "ctl/output.h"
#include "ctl/owner.h"
#include "text/encoding.h"

enum {
    INCLUDE_DEPTH_MAX = 16,
    INCLUDES_MAX = 200000, /* directives and the files that they match, together */
    VARIABLES_MAX = 4096,
    EXPANDED_MIB_MAX = 256,
    BATCH_SIZE = 16384,
};

struct variable {
    slice name;
    slice value;
    char text[];
};

struct tree {
    const struct import_source *source;
    element_visitor *visit;
    void *context;
    size_t depth;
    size_t includes;
    size_t expanded_size;
    size_t variable_count;
    struct variable *variables[VARIABLES_MAX];
};

enum markup { IN_TEXT, IN_TAG, IN_VALUE, IN_APOSTROPHES, IN_COMMENT, IN_INSTRUCTION, IN_CDATA };

struct file {
    struct tree *tree;
    const struct file *parent;
    size_t depth; /* of includes */
    const struct text_source *input;
    struct stat status;
    struct error *error;
    struct place place;
    XML_Parser parser; /* NULL for a file that is read only for the variables that it sets */
    bool has_failed;   /* in a handler, which has set the error */
    bool is_encoding_guessed;
    bool in_hash_comment;
    enum markup markup;
    size_t markup_line;
    size_t open_count;
    size_t foreign_count; /* how many of the open elements are, or are in, another section */
    struct writer batch;
    char batch_space[BATCH_SIZE];
    char line[TEXT_LINE_MAX];
};

static bool read_file(struct tree *tree, const struct file *parent, struct text_source input,
                      bool has_users, struct error *error);

/* Memory and text */

static void wiping_free(void *block)
{
    if (block != NULL)
        OPENSSL_cleanse(block, malloc_usable_size(block));
    free(block);
}

static void *wiping_realloc(void *block, size_t size)
{
    void *moved = malloc(size);

    if (moved != NULL && block != NULL) {
        size_t old_size = malloc_usable_size(block);

        memcpy(moved, block, old_size < size ? old_size : size);
        wiping_free(block);
    }
    return moved;
}

/* The index of `word` in any letter case, or the length if there is none. */
static size_t find(slice text, slice word)
{
    size_t at = 0;

    while (at < text.len && !slice_equal_nocase(slice_head(slice_skip(text, at), word.len), word))
        at++;
    return at;
}

static bool is_word(slice text, const char *word)
{
    return slice_equal_nocase(text, sipauth_text(word));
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

/* Variables */

/* The first $${name} in `text`, or an empty slice at its end. */
static slice first_reference(slice text)
{
    slice from = slice_skip(text, find(text, SLICE("$${")));
    size_t end = slice_find(from, '}');

    return end < from.len ? slice_head(from, end + 1) : slice_skip(text, text.len);
}

bool has_unknown_variable(slice text)
{
    return first_reference(text).len > 0;
}

/* `variable_count` if there is none. */
static size_t variable_index(const struct tree *tree, slice name)
{
    size_t i = 0;

    while (i < tree->variable_count && !slice_equal_nocase(tree->variables[i]->name, name))
        i++;
    return i;
}

static bool set_variable(struct file *file, slice assignment, bool is_known)
{
    struct tree *tree = file->tree;

    if (!slice_contains(assignment, '='))
        return true;
    slice name = slice_trim(slice_split(&assignment, '='));
    while (slice_starts_with(assignment, SLICE(" ")))
        assignment = slice_skip(assignment, 1);
    for (size_t i = 0; file->is_encoding_guessed && i < assignment.len; i++)
        is_known &= (unsigned char)assignment.ptr[i] < 0x80;
    slice value = is_known ? assignment : SLICE("$${}");
    size_t index = variable_index(tree, name);
    if (index == VARIABLES_MAX) {
        error_set(file->error, "there are more than %d variables", VARIABLES_MAX);
        return fail_at(&file->place, file->error);
    }
    struct variable *variable = malloc(sizeof(*variable) + name.len + value.len);
    if (variable == NULL)
        return fail_here(file, "out of memory");
    variable->name = (slice){memcpy(variable->text, name.ptr, name.len), name.len};
    variable->value = (slice){memcpy(variable->text + name.len, value.ptr, value.len), value.len};
    wiping_free(tree->variables[index]);
    tree->variables[index] = variable;
    tree->variable_count += index == tree->variable_count;
    return true;
}

static void expand(const struct tree *tree, slice text, struct writer *out)
{
    while (text.len > 0) {
        slice reference = first_reference(text);

        write_slice(out, slice_between(text.ptr, reference.ptr));
        if (reference.len == 0)
            return;
        size_t index = variable_index(tree, (slice){reference.ptr + 3, reference.len - 4});
        write_slice(out, index < tree->variable_count ? tree->variables[index]->value : reference);
        text = slice_between(reference.ptr + reference.len, text.ptr + text.len);
    }
}

/* Elements */

slice element_attribute(const struct element *element, const char *name)
{
    for (const char **pair = element->attributes; pair[0] != NULL; pair += 2) {
        if (strcmp(pair[0], name) == 0)
            return sipauth_text(pair[1]);
    }
    return SLICE_ABSENT;
}

static bool open_element(struct file *file, const struct element *element)
{
    struct tree *tree = file->tree;

    if (++file->open_count > ELEMENT_DEPTH_MAX || tree->depth == ELEMENT_DEPTH_MAX)
        return fail(file->error, "elements are nested more than %d deep", ELEMENT_DEPTH_MAX);
    if (file->foreign_count > 0 || (strcmp(element->name, "section") == 0 &&
                                    !is_word(element_attribute(element, "name"), "directory"))) {
        file->foreign_count++;
        return true;
    }
    if (strcmp(element->name, "include") == 0)
        return true;
    tree->depth++;
    return tree->visit(element, tree->context, file->error);
}

static void on_start(void *context, const char *name, const char **attributes)
{
    struct file *file = context;
    const struct element element = {{file->place.file, XML_GetCurrentLineNumber(file->parser)},
                                    file->tree->depth,
                                    name,
                                    attributes};

    if (file->has_failed || open_element(file, &element))
        return;
    fail_at(&element.place, file->error);
    file->has_failed = true;
    XML_StopParser(file->parser, XML_FALSE);
}

static void on_end(void *context, const char *name)
{
    struct file *file = context;

    if (file->has_failed)
        return;
    file->open_count--;
    if (file->foreign_count > 0)
        file->foreign_count--;
    else if (strcmp(name, "include") != 0)
        file->tree->depth--;
}

static bool flush(struct file *file, bool is_last)
{
    int length = (int)file->batch.len;

    file->batch.len = 0;
    if (file->parser == NULL ||
        XML_Parse(file->parser, file->batch.data, length, is_last) == XML_STATUS_OK)
        return true;
    if (!file->has_failed)
        error_set(file->error, "%s:%lu: the XML is broken: %s", file->place.file,
                  XML_GetCurrentLineNumber(file->parser),
                  XML_ErrorString(XML_GetErrorCode(file->parser)));
    return false;
}

/* For a few bytes at a time. */
static bool feed(struct file *file, slice text)
{
    if (text.len > file->batch.capacity - file->batch.len && !flush(file, false))
        return false;
    write_slice(&file->batch, text);
    return true;
}

/* Tidying */

static bool starts_with_entity(slice text)
{
    static const slice NAMES[] = {SLICE_INIT("&amp;"), SLICE_INIT("&lt;"), SLICE_INIT("&gt;"),
                                  SLICE_INIT("&quot;"), SLICE_INIT("&apos;")};
    bool is_hex = slice_starts_with(text, SLICE("&#x"));
    size_t first = is_hex ? 3 : 2;
    size_t end = first;

    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        if (slice_starts_with(text, NAMES[i]))
            return true;
    }
    while (end < text.len &&
           (is_hex ? hex_value(text.ptr[end]) >= 0 : ascii_is_digit(text.ptr[end])))
        end++;
    return slice_starts_with(text, SLICE("&#")) && end > first &&
           slice_starts_with(slice_skip(text, end), SLICE(";"));
}

static bool is_dropped(enum markup markup)
{
    return markup == IN_COMMENT || markup == IN_INSTRUCTION || markup == IN_CDATA;
}

/* Returns how many bytes of `text` go together. */
static size_t advance_markup(struct file *file, slice text)
{
    static const struct {
        slice mark;
        enum markup from;
        enum markup to;
    } STEPS[] = {
        {SLICE_INIT("<!--"), IN_TEXT, IN_COMMENT},    {SLICE_INIT("-->"), IN_COMMENT, IN_TEXT},
        {SLICE_INIT("<?"), IN_TEXT, IN_INSTRUCTION},  {SLICE_INIT("?>"), IN_INSTRUCTION, IN_TEXT},
        {SLICE_INIT("<![CDATA["), IN_TEXT, IN_CDATA}, {SLICE_INIT("]]>"), IN_CDATA, IN_TEXT},
        {SLICE_INIT("<"), IN_TEXT, IN_TAG},           {SLICE_INIT(">"), IN_TAG, IN_TEXT},
        {SLICE_INIT("\""), IN_TAG, IN_VALUE},         {SLICE_INIT("\""), IN_VALUE, IN_TAG},
        {SLICE_INIT("'"), IN_TAG, IN_APOSTROPHES},    {SLICE_INIT("'"), IN_APOSTROPHES, IN_TAG},
    };

    for (size_t i = 0; i < COUNT_OF(STEPS); i++) {
        if (STEPS[i].from == file->markup && slice_starts_with(text, STEPS[i].mark)) {
            file->markup = STEPS[i].to;
            file->markup_line = file->place.line;
            return STEPS[i].mark.len;
        }
    }
    return 1;
}

/* FreeSWITCH allows `--` in a comment, a declaration anywhere, and a bare & or < in a value. */
static bool feed_tidied(struct file *file, slice text)
{
    while (file->parser != NULL && text.len > 0) {
        enum markup before = file->markup;
        slice piece = slice_head(text, advance_markup(file, text));
        size_t length = piece.len;

        if (is_dropped(before) || is_dropped(file->markup))
            piece = SLICE("");
        else if (before == IN_TEXT && slice_starts_with(text, SLICE("<!DOCTYPE")))
            return fail_here(file,
                             "a DOCTYPE is not read, since it can define entities; remove it");
        else if (text.ptr[0] == '&' && !starts_with_entity(text))
            piece = SLICE("&amp;");
        else if (text.ptr[0] == '<' && (before == IN_VALUE || before == IN_APOSTROPHES))
            piece = SLICE("&lt;");
        if (!feed(file, piece))
            return false;
        text = slice_skip(text, length);
    }
    return true;
}

/* Directives */

/* Users may be missing, so --sync must remove nobody. */
static bool reject_directive(const struct file *file, bool has_users, const char *problem)
{
    error_set(file->error, "%s", problem);
    return !has_users || import_reject(file->tree->source,
                                       &(struct import_entry){.place = file->place}, file->error);
}

static bool count_include(const struct file *file)
{
    if (++file->tree->includes <= INCLUDES_MAX)
        return true;
    error_set(file->error, "there are more than %d includes and included files", INCLUDES_MAX);
    return fail_at(&file->place, file->error);
}

static bool is_being_read(const struct file *file, const struct stat *status)
{
    while (file != NULL &&
           (file->status.st_dev != status->st_dev || file->status.st_ino != status->st_ino))
        file = file->parent;
    return file != NULL;
}

static bool include_file(const struct file *file, const char *path, bool has_users)
{
    const char *encoding = file->tree->source->input.encoding;
    struct text_source input;
    struct stat status;

    owner_leave();
    bool exists = stat(path, &status) == 0;
    owner_resume();
    /* Opening a pipe or a device could wait for ever. */
    if (!exists || !S_ISREG(status.st_mode))
        return reject_directive(file, has_users, "it includes something that is no regular file");
    if (is_being_read(file, &status))
        return fail_here(file, "the includes form a loop");
    if (file->depth == INCLUDE_DEPTH_MAX) {
        error_set(file->error, "includes are nested more than %d deep", INCLUDE_DEPTH_MAX);
        return fail_at(&file->place, file->error);
    }
    if (!text_source_open(&input, path, encoding, file->error))
        return fail_at(&file->place, file->error);
    bool is_read = read_file(file->tree, file, input, has_users, file->error);
    close(input.fd);
    return is_read;
}

/* A relative pattern starts in the directory of the file, whose own name is no pattern. */
static void write_pattern(struct writer *out, const char *includer, slice pattern)
{
    if (!slice_starts_with(pattern, SLICE("/"))) {
        const char *last_slash = strrchr(includer, '/');

        if (last_slash == NULL)
            write_literal(out, "./");
        for (const char *c = includer; last_slash != NULL && c <= last_slash; c++) {
            if (strchr("*?[\\", *c) != NULL)
                write_char(out, '\\');
            write_char(out, *c);
        }
    }
    write_slice(out, pattern);
    write_char(out, '\0');
}

static int stops_glob(const char *directory, int problem)
{
    (void)directory;
    return problem != ENOENT && problem != ENOTDIR;
}

static bool include(const struct file *file, slice pattern, bool has_users)
{
    char path[PATH_MAX];
    struct writer out = WRITER_ON(path);
    glob_t found = {0};

    if (has_unknown_variable(pattern))
        return reject_directive(file, has_users, "the path to include has an undefined variable");
    if (file->input->path == NULL && !slice_starts_with(pattern, SLICE("/")))
        return reject_directive(file, has_users, "an include needs the file's path; name the file");
    write_pattern(&out, file->input->name, pattern);
    if (out.overflowed)
        return fail_here(file, "the path to include is too long");
    owner_leave();
    int result = glob(path, 0, stops_glob, &found);
    owner_resume();
    bool is_sound = count_include(file);
    if (is_sound && result == GLOB_NOMATCH && !slice_contains(pattern, '*'))
        is_sound = reject_directive(file, has_users, "the file to include does not exist");
    else if (result == GLOB_NOMATCH && has_users)
        print_warning("%s:%zu: the include matches no file", file->place.file, file->place.line);
    else if (result != 0 && result != GLOB_NOMATCH)
        is_sound = fail_here(file, "the directory to include cannot be read");
    for (size_t i = 0; is_sound && i < found.gl_pathc; i++)
        is_sound = count_include(file) && include_file(file, found.gl_pathv[i], has_users);
    globfree(&found);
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
    if (!flush(file, false))
        return false;
    /* FreeSWITCH drops a directive's own line, so only a comment from above hides what it adds. */
    bool has_users = file->parser != NULL && file->foreign_count == 0 &&
                     (file->markup != IN_COMMENT || file->markup_line == file->place.line);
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
    slice after = *rest;
    slice command;
    slice data;

    if (!take_quoted(&after, SLICE("cmd"), &command) ||
        !take_quoted(&after, SLICE("data"), &data)) {
        *rest = slice_skip(*rest, 1);
        return file->parser == NULL || file->markup == IN_COMMENT ||
               fail_here(file, "X-PRE-PROCESS needs cmd and then data, in double quotes and on one "
                               "line, or FreeSWITCH ignores it");
    }
    after = slice_trim(after);
    *rest = slice_starts_with(after, SLICE("/>")) ? slice_skip(after, 2) : after;
    if (file->markup == IN_COMMENT)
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
    if (!feed_tidied(file, slice_head(text, at)))
        return false;
    text = slice_skip(text, at);
    while ((at = find(text, SLICE("<X-PRE-PROCESS"))) < text.len) {
        if (!feed_tidied(file, slice_head(text, at)))
            return false;
        text = slice_skip(text, at);
        if (!obey_tag(file, &text))
            return false;
    }
    at = find(text, SLICE("<!--#"));
    return feed_tidied(file, slice_head(text, at)) &&
           (at == text.len || obey_comment(file, slice_skip(text, at))) &&
           feed_tidied(file, slice_skip(text, at));
}

/* Files */

static bool read_line(const struct text_line *line, void *context, struct error *error)
{
    struct file *file = context;
    struct writer expanded = WRITER_ON(file->line);

    file->place.line = line->number;
    expand(file->tree, line->text, &expanded);
    file->tree->expanded_size +=
        (expanded.len > line->text.len ? expanded.len : line->text.len) + 1;
    if (expanded.overflowed)
        return fail(error, "%s:%zu: with its variables, the line is longer than %d bytes",
                    line->file, line->number, TEXT_LINE_MAX);
    if (file->tree->expanded_size > (size_t)EXPANDED_MIB_MAX << 20)
        return fail(error, "%s:%zu: with includes and variables, there is over %d MiB of text",
                    line->file, line->number, EXPANDED_MIB_MAX);
    return (line->number == 1 || feed(file, SLICE("\n"))) &&
           preprocess(file, writer_text(&expanded));
}

static bool accept_line(const struct text_line *line, void *context, struct error *error)
{
    (void)line;
    (void)context;
    (void)error;
    return true;
}

/* Returns `name`, or NULL. A declared UTF has a byte-order mark, or is the default, or is wrong. */
static const char *declared_encoding(const struct text_source *input, char *name, size_t size)
{
    char space[256];
    struct writer sample = WRITER_ON(space);

    text_file_sample(input, &sample);
    slice text = slice_trim(writer_text(&sample));
    bool is_declaration = slice_starts_with(text, SLICE("<?xml"));
    text = slice_head(text, find(text, SLICE("?>")));
    text = slice_skip(text, find(text, SLICE("encoding")));
    text = slice_trim(slice_skip(text, slice_find(text, '=') + 1));
    slice rest = slice_skip(text, 1);
    bool is_named = is_declaration && rest.len > 0 && !slice_matches(rest, SLICE("utf*")) &&
                    slice_to_string(slice_split(&rest, text.ptr[0]), name, size);
    OPENSSL_cleanse(space, sizeof(space));
    return is_named ? name : NULL;
}

/*
 * FreeSWITCH ignores declarations, so they are often wrong, and the files of one tree may differ.
 * Text that is valid UTF-8 is therefore UTF-8, unless --encoding was given for this very file.
 */
static void choose_encoding(struct file *file, struct text_source *input, char *space, size_t size)
{
    const char *named = input->encoding;
    struct error unused;

    if (named != NULL && file->parent == NULL)
        return;
    input->encoding = NULL;
    if (text_file_read(input, accept_line, NULL, &unused))
        return;
    input->encoding = named != NULL ? named : declared_encoding(input, space, size);
    file->is_encoding_guessed = input->encoding == NULL && file->parser == NULL;
    if (file->is_encoding_guessed)
        input->encoding = "ISO-8859-1";
}

/* A root of our own lets a file hold several elements, and leaves no place for a DTD. */
static bool parse(struct file *file)
{
    if (!feed(file, SLICE("<include>")) ||
        !text_file_read(file->input, read_line, file, file->error) || !flush(file, false))
        return false;
    if (file->markup != IN_TEXT || file->open_count > 1)
        return fail_here(file, "the file ends in an open element or comment; is it cut short?");
    return feed(file, SLICE("</include>")) && flush(file, true);
}

static bool read_file(struct tree *tree, const struct file *parent, struct text_source input,
                      bool has_users, struct error *error)
{
    static const XML_Memory_Handling_Suite WIPING = {malloc, wiping_realloc, wiping_free};
    struct file file = {
        .tree = tree, .parent = parent, .input = &input, .error = error, .place = {input.name, 0}};
    char encoding[64];

    file.depth = parent != NULL ? parent->depth + 1 : 0;
    file.batch = WRITER_ON(file.batch_space);
    if (fstat(input.fd, &file.status) != 0)
        return fail_here(&file, strerror(errno));
    if (file.status.st_size > (off_t)EXPANDED_MIB_MAX << 20)
        return fail(error, "%s: the file is over %d MiB", input.name, EXPANDED_MIB_MAX);
    if (has_users) {
        file.parser = XML_ParserCreate_MM("UTF-8", &WIPING, NULL);
        if (file.parser == NULL)
            return fail_here(&file, "out of memory");
        XML_SetUserData(file.parser, &file);
        XML_SetElementHandler(file.parser, on_start, on_end);
    }
    choose_encoding(&file, &input, encoding, sizeof(encoding));
    bool is_read = parse(&file);
    XML_ParserFree(file.parser);
    OPENSSL_cleanse(&file, sizeof(file));
    return is_read;
}

bool freeswitch_xml_read(const struct import_source *source, element_visitor *visit, void *context,
                         struct error *error)
{
    struct tree tree = {.source = source, .visit = visit, .context = context};
    bool is_read = read_file(&tree, NULL, source->input, true, error);

    for (size_t i = 0; i < tree.variable_count; i++)
        wiping_free(tree.variables[i]);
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

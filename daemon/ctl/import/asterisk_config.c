#include "ctl/import/asterisk_config.h"

#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <openssl/crypto.h>
#include <stdalign.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/container.h"
#include "ctl/import/summary.h"
#include "ctl/owner.h"

enum {
    MEMORY_MIB = 128,
    TEXT_MIB = 256, /* of all files together */
    FILES_MAX = 200000,
    INCLUDE_DEPTH_MAX = 10,
    NAMESAKES_MAX = 32,
    SETTINGS_MAX = 256, /* kept for one section */
};

static const slice KEY_NAMES[KEY_COUNT] = {
    [KEY_AORS] = SLICE_INIT("aors"),
    [KEY_AUTH] = SLICE_INIT("auth"),
    [KEY_AUTH_TYPE] = SLICE_INIT("auth_type"),
    [KEY_CONTACT] = SLICE_INIT("contact"),
    [KEY_DEFAULT_AUTH_ALGORITHMS_UAS] = SLICE_INIT("default_auth_algorithms_uas"),
    [KEY_DEFAULT_REALM] = SLICE_INIT("default_realm"),
    [KEY_HOST] = SLICE_INIT("host"),
    [KEY_MD5_CRED] = SLICE_INIT("md5_cred"),
    [KEY_MD5SECRET] = SLICE_INIT("md5secret"),
    [KEY_OUTBOUND_AUTH] = SLICE_INIT("outbound_auth"),
    [KEY_PASSWORD] = SLICE_INIT("password"),
    [KEY_PASSWORD_DIGEST] = SLICE_INIT("password_digest"),
    [KEY_REALM] = SLICE_INIT("realm"),
    [KEY_SECRET] = SLICE_INIT("secret"),
    [KEY_SUPPORTED_ALGORITHMS_UAS] = SLICE_INIT("supported_algorithms_uas"),
    [KEY_TYPE] = SLICE_INIT("type"),
    [KEY_USERNAME] = SLICE_INIT("username"),
};

/* What all the files of one reading share. */
struct reading {
    struct asterisk_config *config;
    const struct import_source *source;
    struct asterisk_section **end;   /* of the list of sections */
    struct asterisk_section *latest; /* where an included file's first settings go */
    slice directory;                 /* of the first file; absent if that is a pipe */
    size_t files;
    size_t bytes;
    char line[TEXT_LINE_MAX]; /* without comments; the next file's lines overwrite it */
};

struct open_file {
    struct reading *reading;
    const struct open_file *includer;
    struct stat status;
    struct place place;
    struct asterisk_section *section;
    size_t comment_depth;
    size_t comment_line;
};

static void *allocate(struct asterisk_config *config, size_t size, struct error *error)
{
    void *space = writer_claim(&config->memory, size + (0 - size) % alignof(void *));

    if (space == NULL)
        error_set(error, "the sections need more than %d MiB; import them in parts", MEMORY_MIB);
    return space;
}

/* Copies two texts into one, with a NUL after it. */
static bool keep(struct asterisk_config *config, slice head, slice tail, slice *kept,
                 struct error *error)
{
    size_t length = head.len + tail.len;
    struct writer copy = {.data = allocate(config, length + 1, error), .capacity = length};

    if (copy.data == NULL)
        return false;
    write_slice(&copy, head);
    write_slice(&copy, tail);
    *kept = writer_text(&copy);
    return true;
}

bool asterisk_config_append(struct asterisk_config *config, struct asterisk_setting **list,
                            enum asterisk_key key, slice value, struct error *error)
{
    for (size_t count = 1; *list != NULL; list = &(*list)->next) {
        if (++count > SETTINGS_MAX)
            return fail(error, "one section has more than %d settings or endpoints", SETTINGS_MAX);
    }
    *list = allocate(config, sizeof(**list), error);
    if (*list != NULL)
        **list = (struct asterisk_setting){NULL, key, value};
    return *list != NULL;
}

static struct asterisk_setting *last_setting(const struct asterisk_section *section,
                                             enum asterisk_key key)
{
    struct asterisk_setting *last = NULL;

    for (struct asterisk_setting *each = section->settings; each != NULL; each = each->next)
        last = each->key == key ? each : last;
    return last;
}

slice asterisk_value(const struct asterisk_section *section, enum asterisk_key key)
{
    const struct asterisk_setting *setting = last_setting(section, key);

    return setting != NULL ? setting->value : SLICE_ABSENT;
}

bool asterisk_has_type(const struct asterisk_section *section, slice type)
{
    return !section->is_template && slice_equal_nocase(asterisk_value(section, KEY_TYPE), type);
}

struct asterisk_section *asterisk_config_find(const struct asterisk_config *config, slice name)
{
    uint32_t hash = table_hash_name(SLICE(""), name);
    struct table_link *link = NULL;

    while ((link = table_find(&config->names, hash, link)) != NULL) {
        struct asterisk_section *section = CONTAINER_OF(link, struct asterisk_section, link);

        if (slice_equal_nocase(section->name, name))
            return section;
    }
    return NULL;
}

/* To Asterisk every control character is a space. */
static slice trim(slice text)
{
    while (text.len > 0 && (uint8_t)text.ptr[0] <= ' ')
        text = slice_skip(text, 1);
    while (text.len > 0 && (uint8_t)text.ptr[text.len - 1] <= ' ')
        text.len--;
    return text;
}

static bool take_prefix(slice *text, slice prefix)
{
    bool has_prefix = slice_starts_with(*text, prefix);

    *text = slice_skip(*text, has_prefix ? prefix.len : 0);
    return has_prefix;
}

static bool take_suffix(slice *text, slice suffix)
{
    bool has_suffix = text->ptr != NULL && text->len >= suffix.len &&
                      slice_equal(slice_skip(*text, text->len - suffix.len), suffix);

    text->len -= has_suffix ? suffix.len : 0;
    return has_suffix;
}

/* Blocks from `;--` to `--;` nest, but `;---` starts none. Fails at an end without a start. */
static bool strip_comments(slice rest, size_t *depth, struct writer *out)
{
    /* Joining two files leaves the second one's mark at the start of a line. */
    take_prefix(&rest, SLICE(UTF8_BYTE_ORDER_MARK));
    while (rest.len > 0) {
        bool has_semicolon = slice_contains(rest, ';');
        slice part = slice_split(&rest, ';');
        bool is_escaped = has_semicolon && take_suffix(&part, SLICE("\\"));

        if (*depth == 0) {
            write_slice(out, part);
            write_slice(out, is_escaped ? SLICE(";") : SLICE(""));
        }
        if (!has_semicolon || is_escaped)
            continue;
        if (!slice_starts_with(rest, SLICE("---")) && take_prefix(&rest, SLICE("--")))
            ++*depth;
        else if (*depth == 0)
            return !take_suffix(&part, SLICE("--"));
        else if (take_suffix(&part, SLICE("--")))
            --*depth;
    }
    return true;
}

static bool add_section(struct open_file *file, slice name, struct error *error)
{
    struct reading *reading = file->reading;
    struct asterisk_section *last = asterisk_config_find(reading->config, name);
    struct asterisk_section *section = allocate(reading->config, sizeof(*section), error);

    if (section == NULL || !keep(reading->config, name, SLICE(""), &section->name, error))
        return false;
    for (size_t count = 2; last != NULL && last->namesake != NULL; last = last->namesake) {
        if (++count > NAMESAKES_MAX)
            return fail(error, "more than %d sections have this name", NAMESAKES_MAX);
    }
    if (last != NULL)
        last->namesake = section;
    else
        table_insert(&reading->config->names, &section->link, table_hash_name(SLICE(""), name));
    section->place = file->place;
    *reading->end = file->section = section;
    reading->end = &section->next;
    return true;
}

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
        if (!asterisk_config_append(config, &file->section->settings, each->key, each->value,
                                    error))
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
        slice option = trim(slice_split(&rest, ','));

        filter = take_prefix(&option, SLICE("+")) ? option : filter;
    }
    if (filter.ptr != NULL ? !reopen_section(file, name, filter, error)
                           : !add_section(file, name, error))
        return false;
    file->reading->latest = file->section;
    while (text.len > 0) {
        slice option = trim(slice_split(&text, ','));

        if (slice_equal(option, SLICE("!")))
            file->section->is_template = true;
        else if (!slice_starts_with(option, SLICE("+")) && !inherit(file, option, error))
            return false;
    }
    return true;
}

static bool read_setting(struct open_file *file, slice text, struct error *error)
{
    struct asterisk_config *config = file->reading->config;
    enum asterisk_key key = 0;

    if (!slice_contains(text, '='))
        return fail(error, "the line is neither [SECTION], KEY=VALUE nor a comment after a ;");
    if (file->section == NULL)
        return fail(error, "there is a setting before the first section");
    take_prefix(&text, SLICE("\\"));
    slice name = slice_split(&text, '=');
    bool extends = take_suffix(&name, SLICE("+"));
    if (!extends)
        take_prefix(&text, SLICE(">"));
    while (key < KEY_COUNT && !slice_equal_nocase(trim(name), KEY_NAMES[key]))
        key++;
    if (key == KEY_COUNT)
        return true;
    struct asterisk_setting *earlier = extends ? last_setting(file->section, key) : NULL;
    if (earlier != NULL && earlier->value.len > 0)
        return keep(config, earlier->value, text, &earlier->value, error);
    return keep(config, trim(text), SLICE(""), &text, error) &&
           asterisk_config_append(config, &file->section->settings, key, text, error);
}

/* Consumes the name of a directive, if the line has one that Asterisk knows. */
static bool take_directive(slice *text, slice name)
{
    if (!slice_equal_nocase(slice_head(*text, name.len), name) ||
        (text->len > name.len && (uint8_t)text->ptr[name.len] > ' '))
        return false;
    *text = trim(slice_skip(*text, name.len));
    return true;
}

static bool means_absent(int cause)
{
    return cause == ENOENT || cause == ENOTDIR;
}

static int stops_glob(const char *path, int cause)
{
    (void)path;
    return !means_absent(cause);
}

/* Free `found` if this succeeds. */
static bool find_files(slice directory, slice wanted, glob_t *found, struct error *error)
{
    char space[PATH_MAX];
    struct writer pattern = WRITER_ON(space);

    if ((take_prefix(&wanted, SLICE("\"")) && !take_suffix(&wanted, SLICE("\""))) ||
        (take_prefix(&wanted, SLICE("<")) && !take_suffix(&wanted, SLICE(">"))) || wanted.len == 0)
        return fail(error, "the name of the file to include is missing, or its closing quote is");
    if (wanted.ptr[0] != '/' && directory.ptr == NULL)
        return fail(error, "a pipe has no directory to include from; give the file by its name");
    for (size_t i = 0; wanted.ptr[0] != '/' && i < directory.len; i++) {
        if (slice_contains(SLICE("\\*?[]{}"), directory.ptr[i]))
            write_char(&pattern, '\\');
        write_char(&pattern, directory.ptr[i]);
    }
    write_slice(&pattern, wanted);
    write_char(&pattern, '\0');
    if (pattern.overflowed)
        return fail(error, "the path to include is too long");
    owner_leave();
    int result = glob(space, GLOB_BRACE | GLOB_NOMAGIC, stops_glob, found);
    owner_resume();
    if (result == 0 || result == GLOB_NOMATCH)
        return true;
    globfree(found);
    return fail(error, "a directory to include from cannot be read");
}

static bool read_file(struct open_file *file, const struct text_source *input, struct error *error);

static bool may_include(const struct open_file *file, struct error *error)
{
    size_t depth = 0;

    for (const struct open_file *each = file->includer; each != NULL; each = each->includer) {
        if (each->status.st_dev == file->status.st_dev &&
            each->status.st_ino == file->status.st_ino)
            return fail(error, "the includes form a loop");
        if (++depth > INCLUDE_DEPTH_MAX)
            return fail(error, "includes are nested more than %d deep", INCLUDE_DEPTH_MAX);
    }
    return ++file->reading->files <= FILES_MAX ||
           fail(error, "more than %d files are included", FILES_MAX);
}

/* Like Asterisk, it leaves out what is no regular file. The error has its place. */
static bool include_file(const struct open_file *includer, const char *path, struct error *error)
{
    struct reading *reading = includer->reading;
    struct open_file file = {reading, includer, .section = reading->latest};
    struct text_source input;
    slice name;

    owner_leave();
    bool exists = stat(path, &file.status) == 0;
    owner_resume();
    if (exists ? !S_ISREG(file.status.st_mode) : means_absent(errno))
        return true;
    if (!may_include(&file, error) ||
        !keep(reading->config, sipauth_text(path), SLICE(""), &name, error) ||
        !text_source_open(&input, name.ptr, reading->source->input.encoding, error))
        return fail_at(&includer->place, error);
    bool is_read = read_file(&file, &input, error);
    close(input.fd);
    return is_read;
}

static bool include(const struct open_file *file, slice wanted, bool is_optional,
                    struct error *error)
{
    size_t files_before = file->reading->files;
    glob_t found = {0};
    bool is_read = true;

    if (!find_files(file->reading->directory, wanted, &found, error))
        return fail_at(&file->place, error);
    for (size_t i = 0; is_read && i < found.gl_pathc; i++)
        is_read = include_file(file, found.gl_pathv[i], error);
    globfree(&found);
    if (!is_read || is_optional || file->reading->files > files_before)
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
    reading->bytes += line->text.len + 1;
    if (reading->bytes > (size_t)TEXT_MIB << 20) {
        error_set(error, "the files have more than %d MiB together", TEXT_MIB);
        return fail_at(&file->place, error);
    }
    if (!strip_comments(line->text, &file->comment_depth, &stripped)) {
        error_set(error, "--; ends a comment that has not begun; write \\; for a semicolon");
        return fail_at(&file->place, error);
    }
    slice text = trim(writer_text(&stripped));
    bool is_optional = take_directive(&text, SLICE("#tryinclude"));
    if (is_optional || take_directive(&text, SLICE("#include")))
        return include(file, text, is_optional, error);
    if (take_directive(&text, SLICE("#exec"))) {
        error_set(error, "#exec is never run, so accounts may be missing; save the command's "
                         "output and #include that");
        return import_reject(reading->source, &(struct import_entry){.place = file->place}, error);
    }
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

static slice directory_of(const char *path)
{
    const char *slash = strrchr(path, '/');

    return slash != NULL ? slice_between(path, slash + 1) : SLICE("./");
}

bool asterisk_config_read(struct asterisk_config *config, const struct import_source *source,
                          struct error *error)
{
    const size_t capacity = (size_t)MEMORY_MIB << 20;
    struct reading reading = {config, source, .end = &config->sections};
    struct open_file file = {.reading = &reading};

    /* Only the pages that are used cost memory, and no secret is ever moved. */
    *config = (struct asterisk_config){.memory = {calloc(1, capacity), .capacity = capacity}};
    if (config->memory.data == NULL || !table_init(&config->names))
        return fail(error, "out of memory");
    if (fstat(source->input.fd, &file.status) != 0)
        return fail(error, "%s: %s", source->input.name, strerror(errno));
    /* The copy that was made of a pipe has no links. */
    if (source->input.path != NULL && file.status.st_nlink > 0)
        reading.directory = directory_of(source->input.path);
    bool is_read = read_file(&file, &source->input, error);
    OPENSSL_cleanse(reading.line, sizeof(reading.line));
    return is_read;
}

void asterisk_config_release(struct asterisk_config *config)
{
    table_release(&config->names);
    if (config->memory.data != NULL)
        OPENSSL_cleanse(config->memory.data, config->memory.len);
    free(config->memory.data);
}

bool asterisk_config_recognise(slice text)
{
    char space[TEXT_LINE_MAX];
    size_t depth = 0;
    /* The comments in Asterisk's own examples can fill a whole sample. */
    bool is_likely = slice_starts_with(trim(text), SLICE(";"));

    while (text.len > 0) {
        struct writer stripped = WRITER_ON(space);

        strip_comments(slice_split(&text, '\n'), &depth, &stripped);
        slice line = trim(writer_text(&stripped));
        if (take_directive(&line, SLICE("#include")) || take_directive(&line, SLICE("#exec")) ||
            take_directive(&line, SLICE("#tryinclude"))) {
            is_likely = true;
        } else if (line.len > 0 && line.ptr[0] != '#') {
            is_likely = line.ptr[0] == '[' && slice_contains(line, ']');
            break;
        }
    }
    OPENSSL_cleanse(space, sizeof(space));
    return is_likely;
}

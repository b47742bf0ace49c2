#include "ctl/import/text_file.h"

#include <errno.h>
#include <iconv.h>
#include <openssl/crypto.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ctl/user_file.h"
#include "text/encoding.h"

enum { BLOCK_SIZE = 16384, SPOOL_MAX = 1 << 30 };

/* The first match counts, and the last row matches every file. */
static const struct encoding {
    slice mark;
    const char *name; /* for iconv; NULL for UTF-8 */
} ENCODINGS[] = {
    {SLICE_INIT("\xff\xfe\0\0"), "UTF-32LE"}, {SLICE_INIT("\0\0\xfe\xff"), "UTF-32BE"},
    {SLICE_INIT("\xff\xfe"), "UTF-16LE"},     {SLICE_INIT("\xfe\xff"), "UTF-16BE"},
    {SLICE_INIT(UTF8_BYTE_ORDER_MARK), NULL}, {SLICE_INIT(""), NULL},
};

struct text_file {
    const char *name;
    int fd;
    line_visitor *visit;
    void *context;
    const char *encoding; /* `converter` is open unless this is NULL */
    iconv_t converter;
    bool is_lenient;
    bool at_end;
    bool after_cr;
    size_t line_number;
    size_t raw_length;
    size_t line_length;
    char raw[BLOCK_SIZE];
    char converted[4 * BLOCK_SIZE];
    char line[TEXT_LINE_MAX];
};

static bool spool(struct text_source *source, struct error *error)
{
    int copy = memfd_create("import", MFD_CLOEXEC);
    char block[BLOCK_SIZE];
    size_t size = 0;
    ssize_t count = -1;

    while (copy >= 0 && size <= SPOOL_MAX && (count = read(source->fd, block, sizeof(block))) > 0 &&
           write(copy, block, (size_t)count) == count)
        size += (size_t)count;
    if (count != 0)
        error_set(error, "%s: %s", source->name,
                  size > SPOOL_MAX ? "over 1 GiB came through a pipe; give a file"
                                   : strerror(errno));
    OPENSSL_cleanse(block, sizeof(block));
    close(source->fd);
    if (count != 0 && copy >= 0)
        close(copy);
    source->fd = count == 0 ? copy : -1;
    return count == 0;
}

bool text_source_open(struct text_source *source, const char *path, const char *encoding,
                      struct error *error)
{
    bool is_stdin = strcmp(path, "-") == 0;
    struct stat status;

    *source = (struct text_source){is_stdin ? "(standard input)" : path, is_stdin ? NULL : path,
                                   encoding, user_file_open(path, error)};
    return source->fd >= 0 && ((fstat(source->fd, &status) == 0 && S_ISREG(status.st_mode) &&
                                lseek(source->fd, 0, SEEK_CUR) == 0) ||
                               spool(source, error));
}

static const char *text_problem(slice text)
{
    if (slice_contains(text, '\0'))
        return "there is a zero byte, as in a workbook or in UTF-16 without a byte-order mark";
    while (text.len > 0) {
        size_t length = utf8_char_length(text);

        if (length == 0)
            return "the text is not UTF-8";
        text = slice_skip(text, length);
    }
    return NULL;
}

static bool end_line(struct text_file *file, struct error *error)
{
    struct text_line line = {file->name, file->line_number++, {file->line, file->line_length}};
    const char *problem = text_problem(line.text);

    file->line_length = 0;
    if (problem != NULL && !file->is_lenient)
        return fail(
            error,
            "%s:%zu: %s; name its encoding, as in --encoding WINDOWS-1252 or --encoding UTF-16LE",
            line.file, line.number, problem);
    return file->visit(&line, file->context, error);
}

static bool split_lines(struct text_file *file, slice text, struct error *error)
{
    for (size_t i = 0; i < text.len; i++) {
        char c = text.ptr[i];
        bool completes_crlf = file->after_cr && c == '\n';

        file->after_cr = c == '\r';
        if (c == '\r' || c == '\n') {
            if (!completes_crlf && !end_line(file, error))
                return false;
        } else if (file->line_length < sizeof(file->line)) {
            file->line[file->line_length++] = c;
        } else {
            return fail(error, "%s:%zu: the line is longer than %d bytes", file->name,
                        file->line_number, TEXT_LINE_MAX);
        }
    }
    return true;
}

static bool fill(struct text_file *file, struct error *error)
{
    while (!file->at_end && file->raw_length < sizeof(file->raw)) {
        ssize_t count =
            read(file->fd, file->raw + file->raw_length, sizeof(file->raw) - file->raw_length);

        if (count >= 0)
            file->raw_length += (size_t)count;
        else if (errno != EINTR)
            return fail(error, "%s: %s", file->name, strerror(errno));
        file->at_end = count == 0;
    }
    return true;
}

static void consume(struct text_file *file, size_t count)
{
    file->raw_length -= count;
    memmove(file->raw, file->raw + count, file->raw_length);
}

/* A byte-order mark knows better than an option. */
static bool choose_encoding(struct text_file *file, const char *named, struct error *error)
{
    const struct encoding *encoding = ENCODINGS;

    while (!slice_starts_with((slice){file->raw, file->raw_length}, encoding->mark))
        encoding++;
    consume(file, encoding->mark.len);
    const char *name = encoding->mark.len > 0 ? encoding->name : named;
    if (name == NULL)
        return true;
    /* With a suffix such as //IGNORE, iconv would drop or replace what it cannot convert. */
    if (strchr(name, '/') != NULL || (intptr_t)(file->converter = iconv_open("UTF-8", name)) == -1)
        return fail(error, "%s: the encoding %s is unknown; iconv -l lists them", file->name, name);
    file->encoding = name;
    return true;
}

/* A character that the block cuts short stays for the next one. */
static bool take_converted(struct text_file *file, struct error *error)
{
    char *in = file->raw;
    char *out = file->converted;
    size_t in_left = file->raw_length;
    size_t out_left = sizeof(file->converted);
    bool is_sound = iconv(file->converter, &in, &in_left, &out, &out_left) != (size_t)-1 ||
                    (errno == EINVAL && !file->at_end);

    consume(file, file->raw_length - in_left);
    /* The lines before a fault go first, so that the error has the right number. */
    return split_lines(file, slice_between(file->converted, out), error) &&
           (is_sound || fail(error, "%s:%zu: the text is not valid %s", file->name,
                             file->line_number, file->encoding));
}

static bool take_block(struct text_file *file, struct error *error)
{
    slice block = {file->raw, file->raw_length};

    if (file->encoding != NULL)
        return take_converted(file, error);
    file->raw_length = 0;
    return split_lines(file, block, error);
}

static bool read_lines(struct text_file *file, const char *encoding, struct error *error)
{
    if (lseek(file->fd, 0, SEEK_SET) != 0)
        return fail(error, "%s: %s", file->name, strerror(errno));
    if (!fill(file, error) || !choose_encoding(file, encoding, error))
        return false;
    while (file->raw_length > 0 || !file->at_end) {
        if (!take_block(file, error) || !fill(file, error))
            return false;
    }
    return file->line_length == 0 || end_line(file, error);
}

static bool walk(const struct text_source *source, bool is_lenient, line_visitor *visit,
                 void *context, struct error *error)
{
    struct text_file file = {
        .name = source->name,
        .fd = source->fd,
        .visit = visit,
        .context = context,
        .is_lenient = is_lenient,
        .line_number = 1,
    };
    bool visited = read_lines(&file, source->encoding, error);

    if (file.encoding != NULL)
        iconv_close(file.converter);
    OPENSSL_cleanse(&file, sizeof(file));
    return visited;
}

bool text_file_read(const struct text_source *source, line_visitor *visit, void *context,
                    struct error *error)
{
    return walk(source, false, visit, context, error);
}

static bool add_to_sample(const struct text_line *line, void *context, struct error *error)
{
    struct writer *sample = context;

    (void)error;
    write_slice(sample, slice_head(line->text, sample->capacity - sample->len));
    write_char(sample, '\n');
    return !sample->overflowed;
}

void text_file_sample(const struct text_source *source, struct writer *sample)
{
    struct error unused;

    walk(source, true, add_to_sample, sample, &unused);
}

static bool note_text(const struct text_line *line, void *context, struct error *error)
{
    (void)error;
    *(bool *)context |= slice_trim(line->text).len > 0;
    return true;
}

bool text_file_check(const struct text_source *source, bool *has_text, struct error *error)
{
    *has_text = false;
    return text_file_read(source, note_text, has_text, error);
}

slice skip_byte_order_mark(slice line)
{
    const slice mark = SLICE(UTF8_BYTE_ORDER_MARK);

    return slice_starts_with(line, mark) ? slice_skip(line, mark.len) : line;
}

bool fail_at(const struct place *place, struct error *error)
{
    if (place->line == 0)
        return fail(error, "%s: %s", place->file, error->text);
    return fail(error, "%s:%zu: %s", place->file, place->line, error->text);
}

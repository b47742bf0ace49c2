#include "ctl/import/text_file.h"

#include <errno.h>
#include <iconv.h>
#include <openssl/crypto.h>
#include <unistd.h>

#include "ctl/user_file.h"

#include "text/encoding.h"

enum { BLOCK_SIZE = 16384 };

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
    bool at_end;
    bool after_cr;
    size_t line_number;
    size_t raw_length;
    size_t line_length;
    char raw[BLOCK_SIZE];
    char converted[2 * BLOCK_SIZE]; /* UTF-8 is at most half as long again as UTF-16 */
    char line[TEXT_LINE_MAX];
};

const char *text_file_name(const char *path)
{
    return strcmp(path, "-") == 0 ? "(standard input)" : path;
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
    if (problem != NULL)
        return fail(error, "%s:%zu: %s; save the file as UTF-8 text, or convert it with iconv",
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

static bool choose_encoding(struct text_file *file, struct error *error)
{
    const struct encoding *encoding = ENCODINGS;

    while (!slice_starts_with((slice){file->raw, file->raw_length}, encoding->mark))
        encoding++;
    consume(file, encoding->mark.len);
    if (encoding->name == NULL)
        return true;
    file->converter = iconv_open("UTF-8", encoding->name);
    if ((intptr_t)file->converter == -1)
        return fail(error, "%s: cannot convert %s: %s", file->name, encoding->name,
                    strerror(errno));
    file->encoding = encoding->name;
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

static bool read_lines(struct text_file *file, struct error *error)
{
    if (!fill(file, error) || !choose_encoding(file, error))
        return false;
    while (file->raw_length > 0 || !file->at_end) {
        if (!take_block(file, error) || !fill(file, error))
            return false;
    }
    return file->line_length == 0 || end_line(file, error);
}

bool text_file_read(const char *path, line_visitor *visit, void *context, struct error *error)
{
    struct text_file file = {
        .name = text_file_name(path),
        .fd = user_file_open(path, error),
        .visit = visit,
        .context = context,
        .line_number = 1,
    };

    if (file.fd < 0)
        return false;
    bool visited = read_lines(&file, error);
    if (file.encoding != NULL)
        iconv_close(file.converter);
    close(file.fd);
    OPENSSL_cleanse(&file, sizeof(file));
    return visited;
}

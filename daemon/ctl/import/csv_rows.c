#include "ctl/import/csv_rows.h"

#include <csv.h>
#include <openssl/crypto.h>

#include "ctl/import/text_file.h"
#include "text/writer.h"

enum { ROW_SIZE_MAX = TEXT_LINE_MAX };

static const char SEPARATORS[] = {',', ';', '\t'};

struct row_reader {
    struct csv_parser parser;
    row_visitor *visit;
    void *context;
    bool has_separator;
    bool in_row;
    size_t row_size; /* as written in the file, which is never less than its fields take */
    bool has_too_many_fields;
    struct csv_row row;
    struct writer fields;
    char space[ROW_SIZE_MAX];
};

static int is_never_space(unsigned char c)
{
    (void)c;
    return 0;
}

static char commonest_separator(slice line)
{
    size_t counts[COUNT_OF(SEPARATORS)] = {0};
    size_t best = 0;
    bool is_quoted = false;

    for (size_t i = 0; i < line.len; i++) {
        is_quoted ^= line.ptr[i] == '"';
        for (size_t each = 0; !is_quoted && each < COUNT_OF(SEPARATORS); each++) {
            if (line.ptr[i] == SEPARATORS[each] && ++counts[each] > counts[best])
                best = each;
        }
    }
    return SEPARATORS[best];
}

/* Returns whether the line is also a row. */
static bool choose_separator(struct row_reader *reader, slice line)
{
    slice hint = SLICE("sep=");
    bool is_hint = line.len == hint.len + 1 && slice_equal_nocase(slice_head(line, hint.len), hint);

    if (slice_trim(line).len == 0)
        return false;
    csv_set_delim(&reader->parser,
                  (unsigned char)(is_hint ? line.ptr[hint.len] : commonest_separator(line)));
    reader->has_separator = true;
    return !is_hint;
}

static void end_field(void *bytes, size_t length, void *context)
{
    struct row_reader *reader = context;
    size_t start = reader->fields.len;

    if (reader->row.count == CSV_FIELDS_MAX) {
        reader->has_too_many_fields = true;
        return;
    }
    write_slice(&reader->fields, (slice){bytes, length});
    reader->row.fields[reader->row.count++] = slice_skip(writer_text(&reader->fields), start);
}

static void end_row(int terminator, void *context)
{
    struct row_reader *reader = context;

    (void)terminator;
    reader->in_row = false;
}

static void start_row(struct row_reader *reader, const struct text_line *line)
{
    reader->in_row = true;
    reader->row_size = 0;
    reader->row.file = line->file;
    reader->row.line = line->number;
    reader->row.count = 0;
    reader->fields = WRITER_ON(reader->space);
}

static const char *parse(struct row_reader *reader, slice text)
{
    reader->row_size += text.len;
    if (reader->row_size > ROW_SIZE_MAX)
        return "the row is longer than 65536 bytes; is a closing quote missing?";
    if (csv_parse(&reader->parser, text.ptr, text.len, end_field, end_row, reader) == text.len)
        return reader->has_too_many_fields ? "the row has more than 512 fields" : NULL;
    if (csv_error(&reader->parser) != CSV_EPARSE)
        return "out of memory";
    return "a quote is out of place. A field that holds one goes in quotes, with its own doubled, "
           "and no space stands outside them";
}

static bool take_line(const struct text_line *line, void *context, struct error *error)
{
    struct row_reader *reader = context;

    if (!reader->has_separator && !choose_separator(reader, line->text))
        return true;
    if (!reader->in_row)
        start_row(reader, line);
    const char *problem = parse(reader, line->text);
    if (problem == NULL)
        problem = parse(reader, SLICE("\n"));
    if (problem != NULL)
        return fail(error, "%s:%zu: %s", reader->row.file, reader->row.line, problem);
    if (reader->in_row || slice_trim(writer_text(&reader->fields)).len == 0)
        return true;
    return reader->visit(&reader->row, reader->context, error);
}

bool csv_rows_read(const struct text_source *source, row_visitor *visit, void *context,
                   struct error *error)
{
    struct row_reader reader = {.visit = visit, .context = context};

    /* When it is not strict, libcsv guesses what a stray quote means. */
    if (csv_init(&reader.parser, CSV_STRICT | CSV_REPALL_NL) != 0)
        return fail(error, "libcsv cannot start");
    csv_set_space_func(&reader.parser, is_never_space);
    /* One block holds any field, so realloc() never leaves a copy of a password behind. */
    csv_set_blk_size(&reader.parser, ROW_SIZE_MAX + 1);
    bool visited = text_file_read(source, take_line, &reader, error);
    if (visited && reader.in_row)
        visited = fail(error, "%s:%zu: a quote is never closed", reader.row.file, reader.row.line);
    if (reader.parser.entry_buf != NULL)
        OPENSSL_cleanse(reader.parser.entry_buf, csv_get_buffer_size(&reader.parser));
    csv_free(&reader.parser);
    OPENSSL_cleanse(&reader, sizeof(reader));
    return visited;
}

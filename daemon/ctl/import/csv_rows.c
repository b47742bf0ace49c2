#include "ctl/import/csv_rows.h"

#include <csv.h>
#include <openssl/crypto.h>

enum { ROW_SIZE_MAX = TEXT_LINE_MAX };

struct row_reader {
    struct csv_parser parser;
    const struct csv_style *style;
    row_visitor *visit;
    void *context;
    bool in_row;
    size_t row_size; /* as written in the file, which is never less than its fields take */
    struct csv_row row;
    struct writer fields;
    char space[ROW_SIZE_MAX];
};

static void add_field(struct csv_row *row, slice field)
{
    if (row->count < CSV_FIELDS_MAX)
        row->fields[row->count++] = field;
    else
        row->problem = "the row has more than 512 fields";
}

void csv_row_split(struct csv_row *row, slice line, char separator)
{
    bool at_spaces = separator == ' ';
    size_t start = 0;

    row->text = line;
    row->problem = NULL;
    row->count = 0;
    for (size_t i = 0; i <= line.len; i++) {
        if (i < line.len && !(at_spaces ? ascii_is_space(line.ptr[i]) : line.ptr[i] == separator))
            continue;
        if (!at_spaces || i > start)
            add_field(row, slice_skip(slice_head(line, i), start));
        start = i + 1;
    }
}

static int is_never_space(unsigned char c)
{
    (void)c;
    return 0;
}

static void end_field(void *bytes, size_t length, void *context)
{
    struct row_reader *reader = context;
    size_t start = reader->fields.len;

    write_slice(&reader->fields, (slice){bytes, length});
    add_field(&reader->row, slice_skip(writer_text(&reader->fields), start));
}

static void end_row(int terminator, void *context)
{
    struct row_reader *reader = context;

    (void)terminator;
    reader->in_row = false;
}

static void start_row(struct row_reader *reader, const struct text_line *line)
{
    reader->row_size = 0;
    reader->row.file = line->file;
    reader->row.line = line->number;
    reader->row.problem = NULL;
    reader->row.count = 0;
    reader->fields = WRITER_ON(reader->space);
}

static bool parse(struct row_reader *reader, slice text)
{
    return csv_parse(&reader->parser, text.ptr, text.len, end_field, end_row, reader) == text.len;
}

static bool take_quoted(struct row_reader *reader, const struct text_line *line,
                        struct error *error)
{
    struct csv_row *row = &reader->row;

    row->text = line->text;
    reader->in_row = true;
    reader->row_size += line->text.len + 1;
    if (reader->row_size > ROW_SIZE_MAX)
        return fail(error,
                    "%s:%zu: the row is longer than 65536 bytes; is a closing quote missing?",
                    row->file, row->line);
    if (parse(reader, line->text) && parse(reader, SLICE("\n")))
        return true;
    if (csv_error(&reader->parser) != CSV_EPARSE)
        return fail(error, "out of memory");
    row->problem = "a quote is out of place. A field that holds one goes in quotes, with its own "
                   "doubled, and no space stands outside them";
    if (line->number != row->line)
        return fail(error, "%s:%zu: %s", row->file, row->line, row->problem);
    csv_fini(&reader->parser, NULL, NULL, NULL);
    reader->in_row = false;
    return true;
}

static bool is_empty(const struct csv_row *row)
{
    for (size_t i = 0; i < row->count; i++) {
        if (slice_trim(row->fields[i]).len > 0)
            return false;
    }
    return row->problem == NULL;
}

static bool take_line(const struct text_line *line, void *context, struct error *error)
{
    struct row_reader *reader = context;

    if (!reader->in_row)
        start_row(reader, line);
    if (!reader->style->has_quotes || line->number < reader->style->first_line)
        csv_row_split(&reader->row, line->text, reader->style->separator);
    else if (!take_quoted(reader, line, error))
        return false;
    return reader->in_row || is_empty(&reader->row) ||
           reader->visit(&reader->row, reader->context, error);
}

bool csv_rows_read(const struct text_source *source, const struct csv_style *style,
                   row_visitor *visit, void *context, struct error *error)
{
    struct row_reader reader = {.style = style, .visit = visit, .context = context};

    /* When it is not strict, libcsv guesses what a stray quote means. */
    if (csv_init(&reader.parser, CSV_STRICT | CSV_REPALL_NL) != 0)
        return fail(error, "libcsv cannot start");
    csv_set_delim(&reader.parser, (unsigned char)style->separator);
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

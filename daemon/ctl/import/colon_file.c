#include "ctl/import/colon_file.h"

struct colon_file {
    const struct import_source *source;
    colon_visitor *visit;
    bool has_rows;
};

static bool split_row(slice line, struct colon_row *row)
{
    line = skip_byte_order_mark(line);
    if (slice_trim(line).len == 0 || slice_trim(line).ptr[0] == '#')
        return false;
    *row = (struct colon_row){.after_name = slice_skip(line, slice_find(line, ':') + 1)};
    for (bool has_more = true; has_more; row->count++) {
        has_more = slice_contains(line, ':');
        slice field = slice_trim(slice_split(&line, ':'));
        if (row->count < COLON_FIELDS_MAX)
            row->fields[row->count] = field;
    }
    if (row->count > 1)
        row->entry.name = row->fields[0];
    return true;
}

static bool read_line(const struct text_line *line, void *context, struct error *error)
{
    struct colon_file *file = context;
    struct colon_row row;

    if (!split_row(line->text, &row))
        return true;
    file->has_rows = true;
    row.entry.place = (struct place){line->file, line->number};
    return file->visit(file->source, &row, error);
}

bool colon_file_read(const struct import_source *source, colon_visitor *visit, struct error *error)
{
    struct colon_file file = {source, visit, false};

    return text_file_read(&source->input, read_line, &file, error) &&
           (file.has_rows || fail(error, "%s: the file has no accounts", source->input.name));
}

size_t colon_file_count(const struct import_sample *sample, colon_test *test)
{
    struct colon_row row;
    size_t count = 0;

    /* A line without its LF has been cut. */
    for (slice rest = sample->text; slice_contains(rest, '\n');) {
        if (split_row(slice_split(&rest, '\n'), &row) && (test == NULL || test(&row)))
            count++;
    }
    return count;
}

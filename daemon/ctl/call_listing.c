#include "ctl/call_listing.h"

#include "ctl/control.h"
#include "ctl/output.h"

struct call_column {
    const char *field;
    const char *title;
    size_t width;
    enum { CELL_PLAIN, CELL_TIME, CELL_DURATION } kind;
};

/* Scripts depend on the order in CSV: add only to the end. */
static const struct call_column PRESENT[] = {
    {"account", "ACCOUNT", 24, CELL_PLAIN}, {"callee_account", "CALLEE-ACCOUNT", 24, CELL_PLAIN},
    {"caller", "CALLER", 24, CELL_PLAIN},   {"callee", "CALLEE", 24, CELL_PLAIN},
    {"source", "SOURCE", 21, CELL_PLAIN},   {"call_id", "CALL-ID", 36, CELL_PLAIN},
    {"start", "START", 19, CELL_TIME},      {"answer", "ANSWER", 19, CELL_TIME},
    {"state", "STATE", 0, CELL_PLAIN},      {0},
};

static const struct call_column HISTORY[] = {
    {"account", "ACCOUNT", 24, CELL_PLAIN},
    {"callee_account", "CALLEE-ACCOUNT", 24, CELL_PLAIN},
    {"caller", "CALLER", 24, CELL_PLAIN},
    {"callee", "CALLEE", 24, CELL_PLAIN},
    {"source", "SOURCE", 21, CELL_PLAIN},
    {"call_id", "CALL-ID", 36, CELL_PLAIN},
    {"start", "START", 19, CELL_TIME},
    {"answer", "ANSWER", 19, CELL_TIME},
    {"end", "END", 19, CELL_TIME},
    {"end", "DURATION", 8, CELL_DURATION},
    {"status", "STATUS", 6, CELL_PLAIN},
    {"ended_by", "ENDED-BY", 0, CELL_PLAIN},
    {0},
};

/* Empty if the call has no such value. */
static slice cell_text(const json_t *call, const struct call_column *column, bool is_csv,
                       char space[TIME_TEXT_SIZE])
{
    long long number = reply_number(call, column->field);

    if (!json_is_integer(json_object_get(call, column->field)))
        return reply_text(call, column->field);
    if (column->kind == CELL_TIME)
        return time_text(number, is_csv, space);
    if (column->kind == CELL_PLAIN) {
        snprintf(space, TIME_TEXT_SIZE, "%lld", number);
        return sipauth_text(space);
    }
    long long answer = reply_number(call, "answer");
    if (answer <= 0)
        return SLICE("");
    long long seconds = number > answer ? number - answer : 0;
    snprintf(space, TIME_TEXT_SIZE, "%lld:%02lld:%02lld", seconds / 3600, seconds / 60 % 60,
             seconds % 60);
    return sipauth_text(space);
}

/*
 * An apostrophe keeps a spreadsheet from running what starts like a formula. Where the separator is
 * set to the semicolon, a cell starts after each of those too.
 */
static void print_csv_cell(slice text)
{
    if (text.len == 0)
        return;
    putchar('"');
    for (bool starts_cell = true; text.len > 0;) {
        size_t length = 0;

        if (starts_cell && slice_contains(SLICE("=+-@'\" "), text.ptr[0]))
            putchar('\'');
        while (length < text.len - 1 && text.ptr[length] != '"' && text.ptr[length] != ';')
            length++;
        print_text(slice_head(text, length + 1));
        if (text.ptr[length] == '"')
            putchar('"');
        starts_cell = text.ptr[length] == ';';
        text = slice_skip(text, length + 1);
    }
    putchar('"');
}

/* The heading, if `call` is NULL. */
static void print_row(const struct call_listing *listing, const json_t *call)
{
    bool is_csv = listing->style == STYLE_CSV;
    char space[TIME_TEXT_SIZE];

    for (const struct call_column *column = listing->is_history ? HISTORY : PRESENT;
         column->field != NULL; column++) {
        if (is_csv && column->kind == CELL_DURATION)
            continue;
        slice text = call != NULL ? cell_text(call, column, is_csv, space)
                                  : sipauth_text(is_csv ? column->field : column->title);
        size_t used = 0;

        if (is_csv && call != NULL)
            print_csv_cell(text);
        else
            used = print_text(text.len > 0 ? text : SLICE("-"));
        if (column[1].field == NULL)
            putchar('\n');
        else if (is_csv)
            putchar(',');
        else
            print_padding(used, column->width);
    }
}

bool call_listing_add(struct call_listing *listing, json_t *call, struct error *error)
{
    if (call == NULL)
        return fail(error, "out of memory");
    if (listing->style == STYLE_JSON)
        return print_json_element(call, listing->count++, error);
    if (listing->count++ == 0)
        print_row(listing, NULL);
    print_row(listing, call);
    json_decref(call);
    return output_check(error);
}

void call_listing_end(const struct call_listing *listing)
{
    if (listing->style == STYLE_JSON)
        print_json_array_end(listing->count);
    else if (listing->count == 0 && listing->style == STYLE_CSV)
        print_row(listing, NULL);
    else if (listing->count == 0)
        puts("No calls.");
}

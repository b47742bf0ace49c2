#include "ctl/output.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "text/encoding.h"

enum { COLUMN_GAP = 2 };

static size_t print_escaped(FILE *stream, slice text)
{
    size_t characters = 0;

    while (text.len > 0) {
        slice character = slice_head(text, utf8_char_length(text));

        if (character.len > 0 && utf8_is_printable(character)) {
            fwrite(character.ptr, 1, character.len, stream);
            characters++;
            text = slice_skip(text, character.len);
        } else {
            fprintf(stream, "\\x%02x", (unsigned char)text.ptr[0]);
            characters += strlen("\\xHH");
            text = slice_skip(text, 1);
        }
    }
    return characters;
}

size_t print_text(slice text)
{
    return print_escaped(stdout, text);
}

size_t print_address(slice user, slice realm)
{
    size_t characters = print_text(user);

    characters += print_text(SLICE("@"));
    return characters + print_text(realm);
}

size_t print_list(slice items, char separator, const char *if_empty)
{
    size_t characters = 0;

    if (items.len == 0)
        return print_text(sipauth_text(if_empty));
    while (items.len > 0) {
        characters += print_text(slice_split(&items, separator));
        if (items.len > 0)
            characters += print_text(SLICE(","));
    }
    return characters;
}

slice time_text(long long seconds, bool in_utc, char space[TIME_TEXT_SIZE])
{
    time_t time = (time_t)seconds;
    struct tm parts;

    if ((in_utc ? gmtime_r(&time, &parts) : localtime_r(&time, &parts)) == NULL)
        return SLICE("");
    return (slice){space, strftime(space, TIME_TEXT_SIZE,
                                   in_utc ? "%Y-%m-%dT%H:%M:%SZ" : "%Y-%m-%d %H:%M:%S", &parts)};
}

void print_padding(size_t used, size_t width)
{
    printf("%*s", (int)(used < width ? width - used : 0) + COLUMN_GAP, "");
}

bool output_check(struct error *error)
{
    return !ferror(stdout) || fail(error, "cannot write to standard output: %s", strerror(errno));
}

bool output_flush(struct error *error)
{
    fflush(stdout);
    return output_check(error);
}

static void print_message(const char *kind, const char *text)
{
    fprintf(stderr, "sipauthctl: %s", kind);
    print_escaped(stderr, sipauth_text(text));
    fputc('\n', stderr);
}

void print_failure(const struct error *error)
{
    print_message("", error->text);
}

void print_note(const char *text)
{
    print_message("note: ", text);
}

void print_warning(const char *format, ...)
{
    struct error warning;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(warning.text, sizeof(warning.text), format, arguments);
    va_end(arguments);
    print_message("warning: ", warning.text);
}

#include "ctl/import/formats.h"

#include <openssl/crypto.h>
#include <unistd.h>

#include "base/suggest.h"
#include "ctl/help.h"

enum { SAMPLE_SIZE = 65536 };

/* The first that recognises a file reads it, so those with the surest marks come first. */
static const struct import_format *const FORMATS[] = {
    &FREESWITCH_FORMAT, &LDIF_FORMAT,   &SUBSCRIBER_FORMAT, &SIM_FORMAT,      &CSV_FORMAT,
    &ASTERISK_FORMAT,   &SHADOW_FORMAT, &HTDIGEST_FORMAT,   &HTPASSWD_FORMAT,
};

static const struct import_format *format_named(const char *name, struct error *error)
{
    struct suggestion nearest = {.typed = name};

    for (size_t i = 0; i < COUNT_OF(FORMATS); i++) {
        if (slice_equal_nocase(sipauth_text(name), sipauth_text(FORMATS[i]->name)))
            return FORMATS[i];
        suggestion_offer(&nearest, FORMATS[i]->name);
    }
    error_set(error, "unknown format %s; did you mean %s?", name, nearest.best);
    return NULL;
}

/* A wrong encoding is the likeliest cause, and reading the file as text names that. */
static void explain_unrecognised(const struct text_source *input, struct error *error)
{
    bool has_text;

    if (!text_file_check(input, &has_text, error))
        return;
    error_set(error, "%s: %s", input->name,
              !has_text ? "the file is empty"
                        : "its format is not recognised; name it with --format. A CSV file needs a "
                          "header with the columns username and password");
}

const struct import_format *format_choose(const char *name, const struct text_source *input,
                                          struct error *error)
{
    const struct import_format *found = NULL;
    char bytes[SAMPLE_SIZE];
    char space[SAMPLE_SIZE];
    struct writer text = WRITER_ON(space);

    if (name != NULL)
        return format_named(name, error);
    ssize_t count = pread(input->fd, bytes, sizeof(bytes), 0);
    text_file_sample(input, &text);
    const struct import_sample sample = {{bytes, count > 0 ? (size_t)count : 0},
                                         writer_text(&text)};
    for (size_t i = 0; found == NULL && i < COUNT_OF(FORMATS); i++)
        found = FORMATS[i]->recognise(&sample) ? FORMATS[i] : NULL;
    OPENSSL_cleanse(bytes, sizeof(bytes));
    OPENSSL_cleanse(space, sizeof(space));
    if (found == NULL)
        explain_unrecognised(input, error);
    return found;
}

bool import_format_check(const char *value, struct error *error)
{
    return format_named(value, error) != NULL;
}

void import_print_formats(void)
{
    puts("\nFormats:");
    for (size_t i = 0; i < COUNT_OF(FORMATS); i++)
        help_print_row(FORMATS[i]->name, FORMATS[i]->summary);
}

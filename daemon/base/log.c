#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/escape.h"
#include "base/log_sink.h"
#include "sip/scan.h"
#include "text/encoding.h"

enum { VALUE_MAX = 200, LINE_SIZE = 16384, BURST_LINES = 2000, MILLISECONDS_PER_LINE = 5 };

static struct {
    enum log_level level;
    bool is_json;
    bool is_journal;
    uint64_t busy_until[LEVEL_COUNT]; /* when the lines so far will have been paid for */
    uint64_t guesses_busy_until;
    uint64_t suppressed;
} logger;

const char *log_level_name(enum log_level level)
{
    static const char *const NAMES[LEVEL_COUNT] = {"error", "warning", "notice", "info", "debug"};

    return NAMES[level];
}

/* systemd names the stream that it has connected, so that a redirected one is not taken for it. */
static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    char own[48];

    if (stream == NULL || fstat(STDERR_FILENO, &status) != 0)
        return false;
    snprintf(own, sizeof(own), "%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(stream, own) == 0;
}

void log_configure(enum log_level level, bool is_json)
{
    logger.level = level;
    logger.is_json = is_json;
    logger.is_journal = stderr_is_journal();
}

static bool admit(enum log_level level, uint64_t *busy_until)
{
    if (level > logger.level)
        return false;
    uint64_t now = clock_now(&(struct clock){.is_system = true});

    if (*busy_until < now)
        *busy_until = now;
    if (*busy_until - now >= (uint64_t)BURST_LINES * MILLISECONDS_PER_LINE) {
        logger.suppressed++;
        return false;
    }
    *busy_until += MILLISECONDS_PER_LINE;
    return true;
}

bool log_admit(enum log_level level)
{
    return admit(level, &logger.busy_until[level]);
}

bool log_admit_guess(enum log_level level)
{
    return admit(level, &logger.guesses_busy_until);
}

static bool needs_quotes(slice value)
{
    return value.len == 0 || !scan_all(value, SIP_CHAR_VISIBLE) || slice_contains(value, '"') ||
           slice_contains(value, '\\') || slice_contains(value, '=');
}

/* U+2028 and U+2029 end a line for some readers. */
static bool is_line_separator(slice character)
{
    return slice_equal(character, SLICE("\xe2\x80\xa8")) ||
           slice_equal(character, SLICE("\xe2\x80\xa9"));
}

static void write_value(struct writer *out, slice value)
{
    if (!needs_quotes(value)) {
        write_slice(out, value);
        return;
    }
    write_char(out, '"');
    while (value.len > 0) {
        slice character = slice_head(value, utf8_char_length(value));

        if (character.len == 0 || !utf8_is_printable(character) || is_line_separator(character)) {
            character = slice_head(value, 1);
            write_literal(out, "\\x");
            write_hex(out, character.ptr, 1);
        } else {
            write_string(out, value.ptr[0] == '"' || value.ptr[0] == '\\' ? "\\" : "");
            write_slice(out, character);
        }
        value = slice_skip(value, character.len);
    }
    write_char(out, '"');
}

static void write_time(struct writer *out)
{
    time_t now = time(NULL);
    struct tm date;
    char text[32];

    if (gmtime_r(&now, &date) != NULL)
        write_slice(out, (slice){text, strftime(text, sizeof(text), "%Y-%m-%dT%H:%M:%SZ", &date)});
}

static void write_text(struct writer *out, enum log_level level, const char *event,
                       const struct log_field *fields, size_t count)
{
    /* The journal adds the time itself. */
    if (!logger.is_journal) {
        write_time(out);
        write_char(out, ' ');
    }
    write_string(out, log_level_name(level));
    write_literal(out, ": ");
    write_string(out, event);
    for (size_t i = 0; i < count; i++) {
        if (fields[i].value.ptr == NULL)
            continue;
        write_char(out, ' ');
        write_string(out, fields[i].name);
        write_char(out, '=');
        write_value(out, slice_head(fields[i].value, VALUE_MAX));
    }
}

static void write_json(struct writer *out, enum log_level level, const char *event,
                       const struct log_field *fields, size_t count)
{
    write_literal(out, "{\"time\": \"");
    write_time(out);
    write_char(out, '"');
    write_json_member(out, "level", sipauth_text(log_level_name(level)));
    write_json_member(out, "event", sipauth_text(event));
    for (size_t i = 0; i < count; i++) {
        if (fields[i].value.ptr != NULL)
            write_json_member(out, fields[i].name, slice_head(fields[i].value, VALUE_MAX));
    }
    write_char(out, '}');
}

static bool write_line(enum log_level level, const char *event, const struct log_field *fields,
                       size_t count)
{
    static const char *const SYSLOG_PREFIXES[LEVEL_COUNT] = {"<3>", "<4>", "<5>", "<6>", "<7>"};
    char line[LINE_SIZE];
    struct writer out = {.data = line, .capacity = sizeof(line) - 1};

    write_string(&out, logger.is_journal ? SYSLOG_PREFIXES[level] : "");
    (logger.is_json ? write_json : write_text)(&out, level, event, fields, count);
    line[out.len++] = '\n';
    return log_sink_write(writer_text(&out));
}

void log_fields(enum log_level level, const char *event, const struct log_field *fields,
                size_t count)
{
    if (!write_line(level, event, fields, count))
        logger.suppressed++;
}

void log_detail(enum log_level level, const char *event, const char *format, ...)
{
    char detail[VALUE_MAX + 1];
    va_list arguments;

    if (!log_admit(level))
        return;
    va_start(arguments, format);
    vsnprintf(detail, sizeof(detail), format, arguments);
    va_end(arguments);
    log_fields(level, event, &(struct log_field){"detail", sipauth_text(detail)}, 1);
}

void log_report_suppressed(void)
{
    char digits[20];
    struct writer lines = WRITER_ON(digits);

    if (logger.suppressed == 0)
        return;
    write_number(&lines, logger.suppressed);
    if (write_line(LEVEL_WARNING, "suppressed", &(struct log_field){"lines", writer_text(&lines)},
                   1))
        logger.suppressed = 0;
}

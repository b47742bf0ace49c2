/*
 * The daemon's log: one line for each event, `TIME level: event name=value ...` or JSON. Values are
 * escaped, so text from the wire cannot forge a line or a field. Call it only from the event loop's
 * thread.
 */
#ifndef BASE_LOG_H
#define BASE_LOG_H

#include "text/slice.h"

enum log_level { LEVEL_ERROR, LEVEL_WARNING, LEVEL_NOTICE, LEVEL_INFO, LEVEL_DEBUG, LEVEL_COUNT };

/* A field whose value is absent is left out. */
struct log_field {
    const char *name;
    slice value;
};

const char *log_level_name(enum log_level level);

/* Until this is called, only errors are logged. */
void log_configure(enum log_level level, bool is_json);

/*
 * Whether to log one line now, given the level and its rate limit. Ask once before each
 * log_fields(), and before any work to prepare the fields.
 */
bool log_admit(enum log_level level);
/* The same for a guessed password, with a rate limit of its own that junk cannot use up. */
bool log_admit_guess(enum log_level level);
void log_fields(enum log_level level, const char *event, const struct log_field *fields,
                size_t count);

/* Asks log_admit() itself. The text becomes the field `detail`. */
void log_detail(enum log_level level, const char *event, const char *format, ...)
    __attribute__((cold, format(printf, 3, 4)));

/* Reports how many lines were left out since the last call, if any were. */
void log_report_suppressed(void);

#endif

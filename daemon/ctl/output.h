/* Text for people. Control characters and bytes that are not UTF-8 are written as \xHH. */
#ifndef CTL_OUTPUT_H
#define CTL_OUTPUT_H

#include "base/error.h"
#include "text/slice.h"

/* To standard output. Each returns the number of characters that it wrote. */
size_t print_text(slice text);
size_t print_address(slice user, slice realm);
/* Items that are parted by `separator`, joined by commas; `if_empty` if there are none. */
size_t print_list(slice items, char separator, const char *if_empty);

enum { TIME_TEXT_SIZE = 40 };

/* Unix time as local time or, for other programs, as RFC 3339 in UTC. The result is in `space`. */
slice time_text(long long seconds, bool in_utc, char space[TIME_TEXT_SIZE]);

/* Ends a column that has `used` characters. One that is too wide pushes the rest along. */
void print_padding(size_t used, size_t width);

/* Each fails if anything written to standard output so far was lost. */
bool output_check(struct error *error);
bool output_flush(struct error *error);

/* To standard error, after the program's name. */
void print_failure(const struct error *error);
void print_note(const char *text);
void print_warning(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif

/* A failure's cause, in words for whoever runs the program. */
#ifndef BASE_ERROR_H
#define BASE_ERROR_H

#include <stdbool.h>

struct error {
    char text[1024];
};

/* Replaces the text, which may be one of the arguments. What does not fit is cut. */
void error_set(struct error *error, const char *format, ...)
    __attribute__((cold, format(printf, 2, 3)));

/* For `return fail(error, ...)`. A macro, so that analysers see that it is always false. */
#define fail(...) (error_set(__VA_ARGS__), false)

#endif

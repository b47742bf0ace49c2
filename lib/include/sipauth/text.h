/* The string type of libsipauth. */
#ifndef SIPAUTH_TEXT_H
#define SIPAUTH_TEXT_H

#include <stddef.h>

#define SIPAUTH_API __attribute__((visibility("default")))

/*
 * Borrowed bytes. They need no terminating NUL and may contain one. A null `ptr` means absent,
 * which is not the same as empty.
 */
struct sipauth_text {
    const char *ptr;
    size_t len;
};

/* Borrows a C string. NULL gives an absent text. */
SIPAUTH_API struct sipauth_text sipauth_text(const char *string);

#endif

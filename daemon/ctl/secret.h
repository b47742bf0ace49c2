/* Secrets from standard input. They bypass stdio, whose buffers cannot be wiped. */
#ifndef CTL_SECRET_H
#define CTL_SECRET_H

#include "base/error.h"
#include "text/slice.h"

enum { SECRET_MAX = 1024 };

/* Wipe it when done, even after a read that failed. */
struct secret {
    char bytes[SECRET_MAX + sizeof("\r\n")]; /* the spare byte shows that there is too much */
    size_t len;
};

/*
 * Each reads standard input to its end, and removes one last LF or CRLF. On a terminal, each turns
 * echo off and prompts; a password is then one line, and is asked for twice.
 */
bool secret_read_password(struct secret *secret, struct error *error);
bool secret_read_lines(struct secret *secret, const char *prompt, struct error *error);

/* For a password that exists already: it is asked for once, and checked as below. */
bool secret_read_known_password(struct secret *secret, struct error *error);
/* Unless there is a terminal, a `first` that is not NULL has read it all, and gives up its last
 * line. */
bool secret_read_pbx_password(struct secret *secret, struct secret *first, struct error *error);
/* One line of 1 to SECRET_MAX bytes, none of them zero. */
bool secret_check_password(slice password, struct error *error);

slice secret_text(const struct secret *secret);
void secret_wipe(struct secret *secret);

#endif

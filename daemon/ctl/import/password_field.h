/* What a password field in the style of Unix holds: a lock, a hash or the password itself. */
#ifndef CTL_IMPORT_PASSWORD_FIELD_H
#define CTL_IMPORT_PASSWORD_FIELD_H

#include "ctl/import/format.h"

/* Whether the field is only a mark like * or x, or a hash that has been locked with one. */
bool field_is_locked(slice field);
/* The scheme of a sound hash that we can use, and otherwise SIPAUTH_SCHEME_UNKNOWN. */
enum sipauth_scheme field_scheme(slice field);
/* Whether it is shaped like a hash of any kind but DES, sound or not. */
bool field_looks_hashed(slice field);
/* Removes a mark like {PLAIN}, which says that the rest is the password itself. */
bool field_skip_plain_mark(slice *field);
/* Says why it is no hash that we can use, in words of our own, and returns false. */
bool field_fail_as_hash(slice field, struct error *error);
/* Applies --assume spaces or padding. It fails if that is needed and was not given. */
bool field_settle_spaces(slice *password, const struct import_hints *hints, struct error *error);

#endif

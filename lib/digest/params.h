/* The `name=value, name="value"` lists that all authentication headers share. */
#ifndef DIGEST_PARAMS_H
#define DIGEST_PARAMS_H

#include "text/writer.h"

/* A parameter that the caller wants, and where its unquoted value goes. */
struct auth_param {
    slice name;
    slice *value; /* must be absent beforehand */
};

/* Consumes the scheme and the space after it, and returns whether it is Digest. */
bool scan_digest_scheme(slice *rest);

/*
 * Fills in the wanted parameters and skips the others. A value with escapes is decoded into
 * `decoded`; any other is a slice of `list`. Returns NULL, or static text that names the problem.
 */
const char *auth_params_parse(slice list, const struct auth_param *wanted, size_t count,
                              struct writer *decoded);

/* Whether a value has a C0 character or DEL, which no header of ours carries. */
bool has_control_character(slice value);

/* Each writes `, name=` and the value, or nothing if the value is absent. */
void write_quoted_param(struct writer *out, const char *name, slice value);
void write_token_param(struct writer *out, const char *name, slice value);

#endif

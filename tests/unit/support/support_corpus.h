/*
 * Third-party messages, which are not in this repository: the archives of RFC 4475 and RFC 5118 and
 * captures of real clients. They are looked for in `shared` beside the source root, and a test that
 * asks for them is skipped if that is absent.
 */
#ifndef TESTS_SUPPORT_CORPUS_H
#define TESTS_SUPPORT_CORPUS_H

#include "support.h"

struct sample {
    const char *name; /* of its file, without the last extension */
    slice text;
};

struct samples {
    struct sample *items;
    size_t count;
};

/* One row of an archive's expected.tsv. */
struct torture_case {
    const char *name;
    slice text;
    bool is_invalid; /* by the grammar */
    bool is_request;
    bool is_lenient;     /* the RFC allows either refusing or repairing it */
    const char *outcome; /* such as "accept", "drop", "error" or "501/400" */
};

struct torture_cases {
    struct torture_case *items;
    size_t count;
};

/* All texts are exact copies in scratch memory. */
struct samples client_captures(void);
struct torture_cases torture_cases(void);
slice torture_message(const char *name);

#endif

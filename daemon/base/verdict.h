/* What became of one request. It borrows nothing, so it can be kept across a reload. */
#ifndef BASE_VERDICT_H
#define BASE_VERDICT_H

#include "base/reason.h"
#include "sipauth/digest.h"
#include "text/slice.h"

enum { VERDICT_TEXT_MAX = 200 };

/* Text from the wire: any bytes, cut to fit. */
struct verdict_text {
    size_t len;
    char bytes[VERDICT_TEXT_MAX];
};

struct verdict {
    enum reason reason;
    enum sipauth_algorithm algorithm; /* of the answer, if there was one */
    bool is_proven;                   /* the digest was right and fresh, and is now used up */
    bool is_guess;                    /* a wrong digest was judged */
    bool user_is_login;
    /* The texts stay last, for verdict_copy(). */
    struct verdict_text realm; /* empty until it is known */
    struct verdict_text user;  /* the login, or without one the address's user */
    struct verdict_text detail;
};

/* Starts as REASON_INTERNAL_ERROR, with nothing known. */
void verdict_init(struct verdict *verdict);

/* Cheaper than an assignment, since it skips the unused part of each text. */
void verdict_copy(struct verdict *to, const struct verdict *from);

void verdict_text_set(struct verdict_text *text, slice bytes);

/* Sets the detail. Returns `reason`, for `return verdict_explain(...)`. */
enum reason verdict_explain(struct verdict *verdict, enum reason reason, const char *format, ...)
    __attribute__((cold, format(printf, 3, 4)));

/* Absent if it is empty. */
slice verdict_text(const struct verdict_text *text);

/* The two arguments of `%.*s`. */
#define SLICE_ARGS(s) (int)(s).len, (s).ptr != NULL ? (s).ptr : ""

#endif

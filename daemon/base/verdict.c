#include "base/verdict.h"

#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>

void verdict_init(struct verdict *verdict)
{
    verdict->reason = REASON_INTERNAL_ERROR;
    verdict->is_proven = verdict->is_guess = verdict->user_is_login = false;
    verdict->algorithm = SIPAUTH_UNKNOWN_ALGORITHM;
    verdict->realm.len = verdict->user.len = verdict->detail.len = 0;
}

void verdict_copy(struct verdict *to, const struct verdict *from)
{
    memcpy(to, from, offsetof(struct verdict, realm));
    verdict_text_set(&to->realm, verdict_text(&from->realm));
    verdict_text_set(&to->user, verdict_text(&from->user));
    verdict_text_set(&to->detail, verdict_text(&from->detail));
}

void verdict_text_set(struct verdict_text *text, slice bytes)
{
    text->len = slice_head(bytes, VERDICT_TEXT_MAX).len;
    if (bytes.len > 0)
        memcpy(text->bytes, bytes.ptr, text->len);
}

enum reason verdict_explain(struct verdict *verdict, enum reason reason, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(verdict->detail.bytes, VERDICT_TEXT_MAX, format, arguments);
    va_end(arguments);
    verdict->detail.len = strlen(verdict->detail.bytes);
    return reason;
}

slice verdict_text(const struct verdict_text *text)
{
    return text->len == 0 ? SLICE_ABSENT : (slice){text->bytes, text->len};
}

#include "sip/frame.h"

#include "sip/header.h"

#define HEADERS_END "\r\n\r\n"

/* The size of the start line and the headers with their empty line, or 0 if that has not come. */
static size_t find_headers_end(struct sip_framer *framer, slice pending)
{
    const size_t marker = sizeof(HEADERS_END) - 1;
    slice fresh = slice_skip(pending, framer->searched < marker ? 0 : framer->searched - marker);
    const char *end = memmem(fresh.ptr, fresh.len, HEADERS_END, marker);

    framer->searched = pending.len;
    return end == NULL ? 0 : (size_t)(end - pending.ptr) + marker;
}

static bool find_content_length(slice head, uint64_t *length)
{
    struct sip_header header;
    enum sip_line kind;
    bool found = false;

    slice_split(&head, '\n');
    while ((kind = scan_header(&head, &header)) == SIP_LINE_HEADER || kind == SIP_LINE_BROKEN) {
        if (kind == SIP_LINE_BROKEN || header.id != SIP_CONTENT_LENGTH)
            continue;
        if (found || !slice_to_number(header.value, length))
            return false;
        found = true;
    }
    return found;
}

enum sip_frame sip_frame_next(struct sip_framer *framer, slice pending, size_t limit,
                              size_t *length)
{
    if (pending.len < 2)
        return SIP_FRAME_INCOMPLETE;
    if (slice_starts_with(pending, SLICE("\r\n"))) {
        *length = 2;
        framer->after_line_end = !framer->after_line_end;
        return framer->after_line_end ? SIP_FRAME_LINE_END : SIP_FRAME_PING;
    }
    if (framer->message_length == 0) {
        uint64_t body;

        *length = find_headers_end(framer, slice_head(pending, limit));
        if (*length == 0) {
            *length = limit;
            return pending.len < limit ? SIP_FRAME_INCOMPLETE : SIP_FRAME_TOO_LARGE;
        }
        if (!find_content_length(slice_head(pending, *length), &body))
            return SIP_FRAME_NO_LENGTH;
        if (body > limit - *length)
            return SIP_FRAME_TOO_LARGE;
        framer->message_length = *length + (size_t)body;
    }
    if (pending.len < framer->message_length)
        return SIP_FRAME_INCOMPLETE;
    *length = framer->message_length;
    *framer = (struct sip_framer){0};
    return SIP_FRAME_MESSAGE;
}

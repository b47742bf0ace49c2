/* Finding where messages end in a stream (RFC 3261 section 18.3). It does no I/O. */
#ifndef SIP_FRAME_H
#define SIP_FRAME_H

#include "text/slice.h"

/* Zero it to begin. It remembers how far it has looked, so a slow sender costs linear time. */
struct sip_framer {
    size_t searched;
    size_t message_length; /* 0 until the headers are complete */
    bool after_line_end;   /* the last frame was one CRLF */
};

enum sip_frame {
    SIP_FRAME_INCOMPLETE,
    SIP_FRAME_MESSAGE,
    SIP_FRAME_LINE_END, /* a CRLF between messages */
    SIP_FRAME_PING,     /* a second one, which wants a CRLF in answer (RFC 5626 section 3.5.1) */
    /* After these two the stream cannot go on. */
    SIP_FRAME_NO_LENGTH, /* Content-Length is missing, repeated or no number */
    SIP_FRAME_TOO_LARGE,
};

/*
 * Looks at the unconsumed bytes of a stream. Unless they are incomplete, `length` is the size of
 * the frame, which the caller consumes; for a fault, it covers what there is of the headers.
 */
enum sip_frame sip_frame_next(struct sip_framer *framer, slice pending, size_t limit,
                              size_t *length);

#endif

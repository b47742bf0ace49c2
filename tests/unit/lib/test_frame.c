/* Framing a stream, by RFC 3261 section 18.3 and RFC 5626 section 3.5.1. */
#include "support.h"

#include "sip/frame.h"

#define HEAD "BYE sip:h SIP/2.0\r\n"
#define EMPTY HEAD "Content-Length: 0\r\n\r\n"

enum { LIMIT = 200 };

struct frame {
    enum sip_frame kind;
    const char *text;
};

static const struct frame STREAM[] = {
    {SIP_FRAME_LINE_END, "\r\n"},
    {SIP_FRAME_MESSAGE, EMPTY},
    {SIP_FRAME_LINE_END, "\r\n"},
    {SIP_FRAME_PING, "\r\n"},
    {SIP_FRAME_LINE_END, "\r\n"},
    {SIP_FRAME_PING, "\r\n"},
    {SIP_FRAME_MESSAGE, HEAD "L :\r\n 010\r\nX: y\r\n\r\n\r\n\r\nl: 9\r\n"},
    {SIP_FRAME_MESSAGE, HEAD "X: y\r\n l: 5\r\nX-l: 6\r\nl: 1\r\n\r\n\r"},
    {SIP_FRAME_MESSAGE, "SIP/2.0 200 OK\r\nl:0\r\n\r\n"},
    {SIP_FRAME_LINE_END, "\r\n"},
};

/* Delivers `first` bytes and then `step` at a time. Each frame is due with its last byte. */
static void check_stream(size_t first, size_t step)
{
    struct writer stream = scratch_writer(1024);
    struct sip_framer framer = {0};
    size_t consumed = 0;
    size_t arrived = first;

    for (size_t i = 0; i < COUNT_OF(STREAM); i++)
        write_string(&stream, STREAM[i].text);
    for (size_t i = 0; i < COUNT_OF(STREAM);) {
        slice pending = slice_skip(slice_head(writer_text(&stream), arrived), consumed);
        size_t length = 0;
        enum sip_frame kind = sip_frame_next(&framer, exact_copy(pending), LIMIT, &length);

        if (pending.len < strlen(STREAM[i].text)) {
            assert_int_equal(kind, SIP_FRAME_INCOMPLETE);
            arrived += step;
            continue;
        }
        assert_int_equal(kind, STREAM[i].kind);
        assert_text(slice_head(pending, length), STREAM[i++].text);
        consumed += length;
    }
}

static void a_stream_may_be_split_at_any_byte(void **state UNUSED)
{
    for (size_t first = 0; first < 256; first++)
        check_stream(first, 1024);
}

static void a_stream_may_trickle(void **state UNUSED)
{
    for (size_t step = 1; step < 16; step++)
        check_stream(0, step);
}

static enum sip_frame first_frame(const char *text, size_t limit)
{
    size_t length = 0;
    enum sip_frame kind = sip_frame_next(&(struct sip_framer){0}, exact(text), limit, &length);

    assert_true(kind == SIP_FRAME_INCOMPLETE || length <= strlen(text));
    return kind;
}

static void an_unclear_length_ends_the_stream(void **state UNUSED)
{
    static const char *const LINES[] = {
        "X: y", "l:", "l: -1", "l: 1 2", "l: 0, 0", "l: 0\r\nContent-Length: 0",
    };

    for (size_t i = 0; i < COUNT_OF(LINES); i++)
        expect(first_frame(printed(HEAD "%s\r\n\r\n" EMPTY, LINES[i]), LIMIT) ==
                   SIP_FRAME_NO_LENGTH,
               "framed %s", LINES[i]);
}

static void the_limit_is_exact_and_needs_no_body_to_trip(void **state UNUSED)
{
    const char *head = HEAD "l: 3\r\n\r\n";

    assert_int_equal(first_frame(EMPTY EMPTY, strlen(EMPTY)), SIP_FRAME_MESSAGE);
    assert_int_equal(first_frame(EMPTY, strlen(EMPTY) - 1), SIP_FRAME_TOO_LARGE);
    assert_int_equal(first_frame(head, strlen(head) + 3), SIP_FRAME_INCOMPLETE);
    assert_int_equal(first_frame(head, strlen(head) + 2), SIP_FRAME_TOO_LARGE);
    assert_int_equal(first_frame(HEAD "l: 18446744073709551617\r\n\r\n", LIMIT),
                     SIP_FRAME_TOO_LARGE);
    assert_int_equal(first_frame(repeated("x", LIMIT - 1), LIMIT), SIP_FRAME_INCOMPLETE);
    assert_int_equal(first_frame(repeated("x", LIMIT), LIMIT), SIP_FRAME_TOO_LARGE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_stream_may_be_split_at_any_byte),
        TEST(a_stream_may_trickle),
        TEST(an_unclear_length_ends_the_stream),
        TEST(the_limit_is_exact_and_needs_no_body_to_trip),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

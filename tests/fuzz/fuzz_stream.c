/*
 * What reads a socket's bytes before SIP does. The first byte picks the reader, the second its
 * limit and the third a way to cut the rest into chunks, which must make no difference.
 */
#include "fuzz.h"

#include <event2/buffer.h>

#include "net/stun.h"
#include "net/upgrade.h"
#include "net/websocket.h"
#include "sip/frame.h"
#include "sip/message.h"

struct stream {
    slice bytes;
    size_t limit;
    size_t arrived;
    uint32_t chunk_max; /* 0 for all at once */
    uint64_t seed;
    struct writer transcript; /* of all that the reader gave */
    bool is_taken;
};

/* The next chunk, which is empty at the end. */
static slice arrive(struct stream *stream)
{
    slice chunk = slice_skip(stream->bytes, stream->arrived);

    if (stream->chunk_max > 0)
        chunk = slice_head(chunk, 1 + random_below(&stream->seed, stream->chunk_max));
    stream->arrived += chunk.len;
    return chunk;
}

static void note(struct stream *stream, unsigned kind, slice bytes)
{
    write_big_endian(&stream->transcript, kind, 1);
    write_big_endian(&stream->transcript, bytes.len, 4);
    write_slice(&stream->transcript, bytes);
}

/* The parser must end the message where the framer did. */
static void check_frame(struct stream *stream, slice frame)
{
    struct sip_message message;

    if (sip_parse(exact_copy(frame), &message) != SIP_WELL_FORMED)
        return;
    assert_int_equal(message.text.len, frame.len);
    stream->is_taken = true;
}

static void read_sip(struct stream *stream)
{
    struct sip_framer framer = {0};
    size_t consumed = 0;

    for (;;) {
        slice pending = slice_skip(slice_head(stream->bytes, stream->arrived), consumed);
        size_t length = 0;
        enum sip_frame kind = sip_frame_next(&framer, pending, stream->limit, &length);

        if (kind == SIP_FRAME_INCOMPLETE) {
            assert_true(pending.len < stream->limit);
            if (arrive(stream).len == 0)
                return;
            continue;
        }
        assert_in_range(length, 1, slice_head(pending, stream->limit).len);
        note(stream, kind, slice_head(pending, length));
        if (kind == SIP_FRAME_NO_LENGTH || kind == SIP_FRAME_TOO_LARGE)
            return;
        if (kind == SIP_FRAME_MESSAGE)
            check_frame(stream, slice_head(pending, length));
        consumed += length;
    }
}

static void note_message(void *context, slice message)
{
    struct stream *stream = context;

    assert_true(message.len <= stream->limit);
    stream->is_taken |= message.len > 0;
    note(stream, 0, message);
}

static void read_websocket(struct stream *stream)
{
    enum { CLOSE_FRAME = 0x88 };
    struct evbuffer *output = evbuffer_new();
    struct websocket *websocket = websocket_new(output, stream->limit, note_message, stream);
    enum websocket_state state = WEBSOCKET_IDLE;
    slice chunk;

    assert_non_null(websocket);
    while ((state == WEBSOCKET_IDLE || state == WEBSOCKET_IN_MESSAGE) &&
           (chunk = arrive(stream)).len > 0)
        state = websocket_receive(websocket, exact_copy(chunk));
    /* wslay skips two bytes of each chunk when it checks a Close, so chunks decide if it is valid.
     */
    if (memchr(stream->bytes.ptr, CLOSE_FRAME, stream->bytes.len) == NULL)
        note(stream, 1 + state, SLICE(""));
    websocket_free(websocket);
    evbuffer_free(output);
}

static void read_upgrade(struct stream *stream)
{
    slice origin = SLICE("https://phone.example");
    const struct websocket_config config = {.origins = {.items = &origin, .count = 1}};
    struct writer response = scratch_writer(UPGRADE_RESPONSE_MAX);
    struct upgrade upgrade;

    while (
        !upgrade_answer(slice_head(stream->bytes, stream->arrived), &config, &response, &upgrade)) {
        assert_int_equal(response.len, 0);
        if (arrive(stream).len == 0)
            return;
    }
    assert_false(response.overflowed);
    assert_in_range(upgrade.length, 1, stream->arrived);
    slice request = slice_head(stream->bytes, upgrade.length);
    stream->is_taken = upgrade.refusal == NULL;
    assert_int_equal(has_text(writer_text(&response), "HTTP/1.1 101 "), stream->is_taken);
    assert_true(!stream->is_taken || slice_matches(request, SLICE("*https://phone.example*")));
    note(stream, 0, request);
    note(stream, 0, writer_text(&response));
}

/* A datagram comes whole. The answer has its transaction, and says where it came from. */
static void read_stun(struct stream *stream)
{
    const struct address source = {
        .ip = {198, 51, 100, 7, 5, 6}, .port = 5062, .is_ipv6 = stream->bytes.len % 8 == 0};
    struct writer out = scratch_writer(STUN_RESPONSE_MAX);

    stream->is_taken = stun_write_response(&out, stream->bytes, &source);
    if (!stream->is_taken) {
        assert_int_equal(out.len, 0);
        return;
    }
    const uint8_t *answer = (const uint8_t *)out.data;
    assert_true(is_stun(stream->bytes));
    assert_int_equal(big_endian_at(answer + 2, 2), out.len - 20);
    assert_memory_equal(answer + 4, stream->bytes.ptr + 4, 16);
    assert_int_equal(big_endian_at(answer + 26, 2) ^ 0x2112, source.port);
    for (size_t i = 28; i < out.len; i++)
        assert_int_equal(answer[i] ^ answer[i - 24], source.ip[i - 28]);
    /* Or two servers could be set to answer each other for ever. */
    slice echo = exact_copy(writer_text(&out));
    out.len = 0;
    assert_false(stun_write_response(&out, echo, &source));
}

static bool check(slice input)
{
    static void (*const READERS[])(struct stream *) = {read_sip, read_websocket, read_upgrade,
                                                       read_stun};
    static const size_t LIMITS[] = {16384, 1300, 200, 16};
    void (*reader)(struct stream *) = READERS[take_choice(&input, COUNT_OF(READERS))];
    size_t limit = LIMITS[take_choice(&input, COUNT_OF(LIMITS))];
    uint32_t cut = (uint32_t)take_choice(&input, 256);
    struct stream streams[] = {{.chunk_max = 0}, {.chunk_max = 1}, {.chunk_max = 2 + cut}};

    for (size_t i = 0; i < COUNT_OF(streams); i++) {
        streams[i].bytes = input;
        streams[i].limit = limit;
        streams[i].seed = cut;
        streams[i].transcript = scratch_writer(4 * input.len + 2 * (size_t)UPGRADE_RESPONSE_MAX);
        reader(&streams[i]);
        assert_false(streams[i].transcript.overflowed);
        assert_int_equal(streams[i].transcript.len, streams[0].transcript.len);
        assert_memory_equal(streams[i].transcript.data, streams[0].transcript.data,
                            streams[0].transcript.len);
    }
    return streams[0].is_taken;
}

const struct fuzz_target TARGET = {.check = check};

/* The stored form of bindings. */
#include "support.h"

#include "store/record.h"

static const struct aor AOR = {SLICE_INIT("r"), SLICE_INIT("u\0v"), 0x8102030405060708};

static const struct binding BINDING = {
    .expires = 0x6553f100,
    .cseq = 7,
    .flow = {.transport = TRANSPORT_TCP,
             .local = {.ip = {192, 0, 2, 1}, .port = 5060},
             .peer = {.ip = {192, 0, 2, 2}, .port = 258}},
    .via_port = 0x0304,
    .uri = SLICE_INIT("sip:h"),
    .params = SLICE_INIT(";q=1"),
    .call_id = SLICE_INIT("id"),
    .path = SLICE_INIT(""),
    .user_agent = SLICE_INIT("UA"),
    .algorithm = SLICE_INIT("MD5"),
};

/* Files outlive programs: these bytes must stay readable. */
#define HEAD_BYTES "\1r\3u\0v\x81\2\3\4\5\6\7\x08"
#define BINDING_BYTES                                                                              \
    "\x65\x53\xf1\0"                                                                               \
    "\0\0\0\7"                                                                                     \
    "\1\4"                                                                                         \
    "\xc0\0\2\1\x13\xc4"                                                                           \
    "\xc0\0\2\2\1\2"                                                                               \
    "\3\4"                                                                                         \
    "\5sip:h\4;q=1\2id\0\2UA\3MD5"
#define NO_LATER_FIELDS "\0"

static slice record_of(const struct binding *bindings, size_t count)
{
    struct writer out = scratch_writer((size_t)2 * RECORD_SIZE_MAX);

    write_record_head(&out, &AOR);
    for (size_t i = 0; i < count; i++)
        write_binding(&out, &bindings[i]);
    assert_false(out.overflowed);
    return exact_copy(writer_text(&out));
}

static slice bindings_in(slice bytes)
{
    struct record record;

    assert_true(record_is_sound(bytes));
    assert_true(record_parse(bytes, &record));
    assert_slice(record.aor.realm, AOR.realm);
    assert_slice(record.aor.user, AOR.user);
    assert_int_equal(record.aor.epoch, AOR.epoch);
    return record.bindings;
}

static void check_next(slice *bindings, uint32_t now, const struct binding *expected)
{
    struct binding binding;

    assert_true(binding_next(bindings, now, &binding));
    assert_int_equal(binding.expires, expected->expires);
    assert_int_equal(binding.cseq, expected->cseq);
    assert_int_equal(binding.flow.transport, expected->flow.transport);
    assert_true(address_equal(&binding.flow.local, &expected->flow.local));
    assert_true(address_equal(&binding.flow.peer, &expected->flow.peer));
    assert_int_equal(binding.flow.peer.scope, expected->flow.peer.scope);
    assert_int_equal(binding.via_port, expected->via_port);
    assert_slice(binding.uri, expected->uri);
    assert_slice(binding.params, expected->params);
    assert_slice(binding.call_id, expected->call_id);
    assert_slice(binding.path, expected->path);
    assert_slice(binding.user_agent, expected->user_agent);
    assert_slice(binding.algorithm, expected->algorithm);
}

static void the_layout_is_fixed(void **state UNUSED)
{
    assert_slice(record_of(&BINDING, 1), SLICE(HEAD_BYTES BINDING_BYTES NO_LATER_FIELDS));
}

static void fields_of_a_later_version_are_skipped(void **state UNUSED)
{
    slice bindings = bindings_in(
        exact_copy(SLICE(HEAD_BYTES BINDING_BYTES "\3new" BINDING_BYTES NO_LATER_FIELDS)));

    check_next(&bindings, 0, &BINDING);
    check_next(&bindings, 0, &BINDING);
    assert_int_equal(bindings.len, 0);
}

static void long_fields_and_ipv6_round_trip(void **state UNUSED)
{
    static const size_t LENGTHS[] = {0, 127, 128, 255, 256, 16000};
    struct binding binding = BINDING;

    binding.flow.local = (struct address){{0xfe, 0x80, [15] = 1}, 3, 5060, true};
    binding.flow.peer = (struct address){{0xfe, 0x80, [15] = 2}, 0x01020304, 65535, true};
    for (size_t i = 0; i < COUNT_OF(LENGTHS); i++) {
        binding.path = exact(repeated("p", LENGTHS[i]));
        slice bindings = bindings_in(record_of(&binding, 1));

        check_next(&bindings, 0, &binding);
    }
    binding.path = exact(repeated("p", RECORD_SIZE_MAX));
    assert_false(record_is_sound(record_of(&binding, 1)));
}

static void a_binding_is_gone_at_its_expiry(void **state UNUSED)
{
    struct binding three[] = {BINDING, BINDING, BINDING};

    three[1].expires++;
    slice bindings = bindings_in(record_of(three, 3));
    check_next(&bindings, BINDING.expires, &three[1]);
    assert_false(binding_next(&bindings, BINDING.expires, &three[0]));
}

static void damage_is_noticed(void **state UNUSED)
{
    const size_t head = SLICE(HEAD_BYTES).len;
    slice whole = record_of(&BINDING, 1);

    for (size_t length = 0; length < whole.len; length++)
        assert_int_equal(record_is_sound(exact_copy(slice_head(whole, length))), length == head);
    /* The transport and the IP version follow the expiry and the CSeq. */
    for (size_t at = head + 8; at < head + 10; at++) {
        slice damaged = exact_copy(whole);

        ((char *)damaged.ptr)[at] = 99;
        assert_false(record_is_sound(damaged));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_layout_is_fixed),
        TEST(fields_of_a_later_version_are_skipped),
        TEST(long_fields_and_ipv6_round_trip),
        TEST(a_binding_is_gone_at_its_expiry),
        TEST(damage_is_noticed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* The tokens in Record-Route and Path. */
#include "support.h"

#include "proxy/token.h"

#define TOKEN_TEST(function) cmocka_unit_test_setup_teardown(function, make_key, free_key)

/*
 * Tokens live in phones across upgrades. The tag is from Python's hmac: SHA-256 with the key 0 to
 * 31, over "token", the body, "call", "far" and "own", each after its length in two bytes.
 */
static const char KNOWN[] = "040104c000020113c4c63364079c4013c6000102030405060708"
                            "fe36fc52a3bdb1749fd6ef06";

static const struct dialog_id DIALOG = {SLICE_INIT("call"), SLICE_INIT("own"), SLICE_INIT("far")};
static const struct token TOKEN = {
    .flags = TOKEN_COVERS_OWN_TAG,
    .hop = {.flow = {.transport = TRANSPORT_TCP,
                     .local = {.ip = {192, 0, 2, 1}, .port = 5060},
                     .peer = {.ip = {198, 51, 100, 7}, .port = 40000}},
            .port = 5062,
            .transport = TRANSPORT_UDP},
    .terms = {{1, 2, 3, 4, 5, 6, 7, 8}},
};

static struct mac *key;

static int make_key(void **state UNUSED)
{
    uint8_t bytes[MAC_KEY_SIZE];

    for (size_t i = 0; i < sizeof(bytes); i++)
        bytes[i] = (uint8_t)i;
    key = mac_new(MAC_HMAC_SHA256, bytes);
    return key != NULL ? 0 : -1;
}

static int free_key(void **state)
{
    mac_free(key);
    return scratch_release(state);
}

static slice text_of(struct token token)
{
    struct writer out = scratch_writer(256);

    assert_true(token_sign(key, &token, &DIALOG));
    write_token(&out, &token);
    return exact_copy(writer_text(&out));
}

static bool is_valid(slice text, const struct dialog_id *dialog)
{
    struct token token;

    return token_read(key, exact_copy(text), dialog, &token);
}

static void the_layout_is_fixed(void **state UNUSED)
{
    assert_text(text_of(TOKEN), KNOWN);
    assert_true(is_valid(exact(KNOWN), &DIALOG));
}

static void the_largest_token_round_trips(void **state UNUSED)
{
    struct token token = TOKEN;
    struct token back;

    token.flags |= TOKEN_HAS_TWIN;
    token.hop.flow.is_dialed = true;
    token.hop.flow.local = (struct address){{0xfe, 0x80, [15] = 1}, 3, 5060, true};
    token.hop.flow.peer = (struct address){{0xfe, 0x80, [15] = 2}, 3, 65535, true};
    assert_true(token_read(key, text_of(token), &DIALOG, &back));
    assert_int_equal(back.flags, token.flags);
    assert_true(flow_equal(&back.hop.flow, &token.hop.flow));
    assert_int_equal(back.hop.port, token.hop.port);
    assert_int_equal(back.hop.transport, token.hop.transport);
    assert_memory_equal(back.terms.bytes, token.terms.bytes, TERMS_SIZE);
}

static void any_other_digit_or_length_is_refused(void **state UNUSED)
{
    for (size_t i = 0; i < strlen(KNOWN); i++) {
        slice text = exact(KNOWN);

        assert_false(is_valid(slice_head(text, i), &DIALOG));
        for (const char *digit = "0123456789abcdefg"; *digit != '\0'; digit++) {
            ((char *)text.ptr)[i] = *digit;
            assert_int_equal(is_valid(text, &DIALOG), *digit == KNOWN[i]);
        }
    }
    for (size_t extra = 1; extra < 100; extra++)
        assert_false(is_valid(exact(printed("%s%s", KNOWN, repeated("0", extra))), &DIALOG));
}

static void the_flags_decide_how_much_of_the_dialog_is_covered(void **state UNUSED)
{
    const struct dialog_id other_call = {SLICE("x"), DIALOG.own_tag, DIALOG.far_tag};
    const struct dialog_id other_own = {DIALOG.call_id, SLICE("x"), DIALOG.far_tag};
    const struct dialog_id other_far = {DIALOG.call_id, DIALOG.own_tag, SLICE("x")};
    static const unsigned FLAGS[] = {0, TOKEN_COVERS_OWN_TAG, TOKEN_IS_PATH};
    struct token token = TOKEN;

    for (size_t i = 0; i < COUNT_OF(FLAGS); i++) {
        token.flags = FLAGS[i];
        assert_int_equal(is_valid(text_of(token), &other_call), FLAGS[i] == TOKEN_IS_PATH);
        assert_int_equal(is_valid(text_of(token), &other_far), FLAGS[i] == TOKEN_IS_PATH);
        assert_int_equal(is_valid(text_of(token), &other_own), FLAGS[i] != TOKEN_COVERS_OWN_TAG);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TOKEN_TEST(the_layout_is_fixed),
        TOKEN_TEST(the_largest_token_round_trips),
        TOKEN_TEST(any_other_digit_or_length_is_refused),
        TOKEN_TEST(the_flags_decide_how_much_of_the_dialog_is_covered),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

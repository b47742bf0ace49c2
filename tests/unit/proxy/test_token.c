/* The tokens in Record-Route and Path. */
#include "support.h"

#include "proxy/token.h"

#define TOKEN_TEST(function) cmocka_unit_test_setup_teardown(function, make_key, free_key)

/*
 * Tokens live in phones across upgrades. The tag is from Python's hmac: SHA-256 with the key 0 to
 * 31, over "token", the body, "call", "far", "own" and the parties (the route sum, "alice", a zero
 * byte and "bob"), each after its length in two bytes.
 */
static const char KNOWN[] = "046553f1000104c000020113c4c63364079c4013c6000102030405060708"
                            "e1e1d40dd10a250b3f6ed3d9";

static const struct sip_name_addr OWN = {.uri.user = SLICE_INIT("%61lice"),
                                         .tag = SLICE_INIT("own")};
static const struct sip_name_addr FAR = {.uri.user = SLICE_INIT("bob"), .tag = SLICE_INIT("far")};
static const struct dialog_id DIALOG = {SLICE_INIT("call"), &OWN, &FAR, {.sum = 7}};
static const struct token TOKEN = {
    .flags = TOKEN_COVERS_OWN_TAG,
    .issued = 1700000000,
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
    key = mac_new(bytes);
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

    return token_parse(exact_copy(text), &token) && token_verify(key, &token, dialog);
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
    assert_true(token_parse(text_of(token), &back) && token_verify(key, &back, &DIALOG));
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
    const struct sip_name_addr own_retagged = {.uri = OWN.uri, .tag = SLICE("x")};
    const struct sip_name_addr far_retagged = {.uri = FAR.uri, .tag = SLICE("x")};
    const struct sip_name_addr own_renamed = {.uri.user = SLICE("x"), .tag = OWN.tag};
    const struct sip_name_addr far_renamed = {.uri.user = SLICE("x"), .tag = FAR.tag};
    const unsigned pbx = TOKEN_FOR_PBX;
    const unsigned path = TOKEN_IS_PATH;
    const struct {
        struct dialog_id dialog;
        unsigned valid_with; /* any of these flags */
    } changes[] = {
        {{SLICE("x"), &OWN, &FAR, DIALOG.routes}, path},
        {{DIALOG.call_id, &OWN, &far_retagged, DIALOG.routes}, path},
        {{DIALOG.call_id, &own_renamed, &FAR, DIALOG.routes}, path | pbx},
        {{DIALOG.call_id, &OWN, &far_renamed, DIALOG.routes}, path | pbx},
        {{DIALOG.call_id, &OWN, &FAR, {.sum = 8}}, path | pbx},
    };
    const struct dialog_id other_own = {DIALOG.call_id, &own_retagged, &FAR, DIALOG.routes};
    const unsigned flags[] = {0, TOKEN_COVERS_OWN_TAG, pbx, path};
    struct token token = TOKEN;

    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        token.flags = flags[i];
        for (size_t j = 0; j < COUNT_OF(changes); j++)
            assert_int_equal(is_valid(text_of(token), &changes[j].dialog),
                             (flags[i] & changes[j].valid_with) != 0);
        assert_int_equal(is_valid(text_of(token), &other_own), flags[i] != TOKEN_COVERS_OWN_TAG);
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

/* Slices, writers, readers and encodings. */
#include "support.h"

#include <fnmatch.h>

#include "text/encoding.h"
#include "text/reader.h"

static void slices_are_cut_within_bounds(void **state UNUSED)
{
    slice rest = exact("a,,b");

    assert_text(slice_head(rest, 9), "a,,b");
    assert_text(slice_skip(rest, 9), "");
    assert_text(slice_split(&rest, ','), "a");
    assert_text(slice_split(&rest, ','), "");
    assert_text(slice_split(&rest, ','), "b");
    assert_text(rest, "");
    assert_text(slice_trim(exact(" \t\r\na b\r\n ")), "a b");
    assert_text(slice_trim(exact("  ")), "");
    assert_text(slice_trim(SLICE_ABSENT), NULL);
    assert_false(slice_starts_with(exact("a"), SLICE("ab")));
}

static void only_ascii_letters_have_case(void **state UNUSED)
{
    for (int a = 0; a < 256; a++) {
        for (int b = 0; b < 256; b++) {
            char pair[] = {(char)a, (char)b};
            bool same = a == b || ((a ^ b) == 0x20 && (a | b) >= 'a' && (a | b) <= 'z');

            assert_int_equal(slice_equal_nocase((slice){pair, 1}, (slice){pair + 1, 1}), same);
        }
    }
}

static void numbers_are_digits_only_and_saturate(void **state UNUSED)
{
    static const char *const BAD[] = {"", "-1", "+1", " 1", "1 ", "0x1", "1.0"};
    static const struct {
        const char *text;
        uint64_t value;
    } GOOD[] = {
        {"0", 0},
        {"0000000000000000000000068", 68},
        {"18446744073709551614", UINT64_MAX - 1},
        {"18446744073709551616", UINT64_MAX},
        {"36893488147419103232000", UINT64_MAX},
    };
    uint64_t number;

    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        expect(!slice_to_number(exact(BAD[i]), &number), "accepted %s", BAD[i]);
    for (size_t i = 0; i < COUNT_OF(GOOD); i++) {
        assert_true(slice_to_number(exact(GOOD[i].text), &number));
        assert_int_equal(number, GOOD[i].value);
    }
}

static void strings_are_copied_whole_or_not_at_all(void **state UNUSED)
{
    char *string = scratch(4);

    assert_true(slice_to_string(exact("abc"), string, 4));
    assert_string_equal(string, "abc");
    assert_false(slice_to_string(exact("abcd"), string, 4));
    assert_string_equal(string, "");
    assert_false(slice_to_string(SLICE("a\0b"), string, 4));
}

static const char *random_word(uint64_t *seed, const char *alphabet)
{
    size_t length = random_below(seed, 7);
    char *word = scratch(length + 1);

    while (length-- > 0)
        word[length] = alphabet[random_below(seed, (uint32_t)strlen(alphabet))];
    return word;
}

static void stars_match_as_in_fnmatch(void **state UNUSED)
{
    uint64_t seed = 1;

    for (int i = 0; i < 5000; i++) {
        const char *text = random_word(&seed, "abA");
        const char *pattern = random_word(&seed, "aB**");

        expect(slice_matches(exact(text), exact(pattern)) ==
                   (fnmatch(pattern, text, FNM_CASEFOLD) == 0),
               "%s against %s", text, pattern);
    }
}

static void a_hash_sign_matches_a_run_of_digits(void **state UNUSED)
{
    const slice pattern = SLICE("z9hG4bK-#-#-#");

    assert_true(slice_matches(exact("z9hG4bK-4711-12-0"), pattern));
    assert_false(slice_matches(exact("z9hG4bK-4711--0"), pattern));
    assert_false(slice_matches(exact("z9hG4bK-4711-12-0a"), pattern));
    assert_false(slice_matches(exact("z9hG4bK-4711-12-"), pattern));
    assert_true(slice_matches(exact("v1 v22x"), SLICE("*v#x")));
}

static void a_writer_drops_everything_after_an_overflow(void **state UNUSED)
{
    struct writer out = scratch_writer(4);

    write_literal(&out, "abc");
    assert_false(out.overflowed);
    write_literal(&out, "de");
    write_char(&out, 'f');
    write_hex(&out, "x", 1);
    write_big_endian(&out, 1, 1);
    assert_true(out.overflowed);
    assert_text(writer_text(&out), "abc");
}

static void numbers_are_written_in_decimal(void **state UNUSED)
{
    struct writer out = scratch_writer(23);

    write_number(&out, 0);
    write_number(&out, 10);
    write_number(&out, UINT64_MAX);
    assert_text(writer_text(&out), "01018446744073709551615");
}

static void quoting_escapes_and_refuses_line_ends(void **state UNUSED)
{
    struct writer out = scratch_writer(32);

    write_quoted(&out, exact("\"a\\\a\xc3\xa4\""));
    assert_text(writer_text(&out), "\"\\\"a\\\\\\\a\xc3\xa4\\\"\"");
    for (const char *end = "\r\n"; *end != '\0'; end++) {
        out = scratch_writer(32);
        write_quoted(&out, exact(printed("a%cb", *end)));
        assert_true(out.overflowed);
    }
}

static void binary_fields_are_big_endian(void **state UNUSED)
{
    struct writer out = scratch_writer(3);

    write_big_endian(&out, 0x11fe0203, 3);
    assert_text(writer_text(&out), "\xfe\x02\x03");
    struct reader in = {.rest = writer_text(&out)};
    assert_int_equal(read_big_endian(&in, 2), 0xfe02);
    assert_false(in.exhausted);
    assert_int_equal(read_big_endian(&in, 2), 0);
    assert_int_equal(read_big_endian(&in, 1), 0);
    assert_true(in.exhausted);
}

static void hex_agrees_with_printf(void **state UNUSED)
{
    uint8_t decoded;
    char hex[2];

    for (unsigned i = 0; i < 256; i++) {
        uint8_t byte = (uint8_t)i;

        hex_encode(hex, &byte, 1);
        assert_memory_equal(hex, printed("%02x", i), 2);
        assert_true(hex_decode(exact(printed("%02X", i)), &decoded, 1));
        assert_int_equal(decoded, i);
        assert_int_equal(hex_value((char)i) >= 0,
                         slice_contains(SLICE("0123456789abcdefABCDEF"), (char)i));
    }
    assert_false(hex_decode(exact("a"), &decoded, 1));
    assert_false(hex_decode(exact("abc"), &decoded, 1));
    assert_false(hex_decode(exact("ag"), &decoded, 1));
    for (size_t place = 0; place < 64; place++) {
        char digits[64];
        uint8_t bytes[32];

        memset(digits, 'a', sizeof(digits));
        digits[place] = 'g';
        assert_false(hex_decode((slice){digits, sizeof(digits)}, bytes, sizeof(bytes)));
    }
}

static void percent_escapes_are_decoded_once(void **state UNUSED)
{
    static const char *const BAD[] = {"%", "a%4", "%4g", "%%41", "longer than the writer"};
    struct writer out = scratch_writer(8);

    assert_true(percent_decode(&out, exact("a%2541%00%6c")));
    assert_slice(writer_text(&out), SLICE("a%41\0l"));
    for (size_t i = 0; i < COUNT_OF(BAD); i++) {
        out = scratch_writer(8);
        expect(!percent_decode(&out, exact(BAD[i])), "accepted %s", BAD[i]);
    }
}

/* The edges of the grammar in RFC 3629 section 4. */
static void utf8_is_checked_at_every_boundary(void **state UNUSED)
{
    static const char *const GOOD[] = {
        "\x7f",         "\xc2\x80",     "\xdf\xbf",         "\xe0\xa0\x80",     "\xed\x9f\xbf",
        "\xee\x80\x80", "\xef\xbf\xbf", "\xf0\x90\x80\x80", "\xf4\x8f\xbf\xbf",
    };
    static const char *const BAD[] = {
        "\x80",         "\xc1\xbf",         "\xc2\x7f",         "\xe0\x9f\xbf",     "\xed\xa0\x80",
        "\xed\xbf\xbf", "\xf0\x8f\xbf\xbf", "\xf4\x90\x80\x80", "\xf5\x80\x80\x80", "\xff",
    };

    for (size_t i = 0; i < COUNT_OF(GOOD); i++) {
        slice whole = exact(GOOD[i]);

        assert_int_equal(utf8_char_length(whole), whole.len);
        assert_int_equal(utf8_char_length(exact_copy(slice_head(whole, whole.len - 1))), 0);
    }
    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        assert_int_equal(utf8_char_length(exact(BAD[i])), 0);
    assert_true(utf8_is_printable(exact("J\xc3\xa4s \xc2\xa0")));
    assert_false(utf8_is_printable(exact("a\tb")));
    assert_false(utf8_is_printable(exact("\x7f")));
    assert_false(utf8_is_printable(exact("\xc2\x9f")));
    assert_false(utf8_is_printable(exact("a\xc2")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(slices_are_cut_within_bounds),
        TEST(only_ascii_letters_have_case),
        TEST(numbers_are_digits_only_and_saturate),
        TEST(strings_are_copied_whole_or_not_at_all),
        TEST(stars_match_as_in_fnmatch),
        TEST(a_hash_sign_matches_a_run_of_digits),
        TEST(a_writer_drops_everything_after_an_overflow),
        TEST(numbers_are_written_in_decimal),
        TEST(quoting_escapes_and_refuses_line_ends),
        TEST(binary_fields_are_big_endian),
        TEST(hex_agrees_with_printf),
        TEST(percent_escapes_are_decoded_once),
        TEST(utf8_is_checked_at_every_boundary),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

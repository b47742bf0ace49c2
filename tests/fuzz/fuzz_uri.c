/* Two URIs, one on each line: parsing, comparing and writing them. */
#include "fuzz.h"

#include "sip/uri.h"
#include "text/encoding.h"

/* What goes into a request line must lead to the same place, and must not end the line. */
static void check_rewriting(const struct sip_uri *uri)
{
    struct writer out = scratch_writer(uri->text.len);
    struct sip_uri again;

    write_request_uri(&out, uri);
    assert_false(out.overflowed);
    for (size_t i = 0; i < out.len; i++)
        assert_in_range((uint8_t)out.data[i], '!', 0xff);
    assert_true(sip_uri_parse(exact_copy(writer_text(&out)), &again));
    assert_int_equal(again.scheme, uri->scheme);
    assert_int_equal(again.port, uri->port);
    assert_slice(again.user, uri->user);
    assert_slice(again.password, uri->password);
    assert_slice(again.host, uri->host);
    assert_slice(again.params, uri->params);
    assert_int_equal(again.headers.len, 0);
}

static void check_symmetry(const struct sip_uri *a, const struct sip_uri *b)
{
    bool are_equal = sip_uri_equal(a, b);

    assert_int_equal(sip_uri_equal(b, a), are_equal);
    assert_true(!are_equal ||
                (a->scheme == b->scheme && a->port == b->port && sip_host_equal(a->host, b->host)));
}

static slice decoded(slice text)
{
    struct writer out = scratch_writer(text.len);

    assert_true(percent_decode(&out, text));
    return writer_text(&out);
}

static bool parse(slice text, struct sip_uri *uri)
{
    struct sip_uri respelled;
    slice value;

    if (!sip_uri_parse(exact_copy(text), uri))
        return false;
    assert_inside(uri->text, uri->user, uri->password, uri->host, uri->params, uri->headers);
    if (uri->scheme == SIP_SCHEME_OTHER)
        return true;
    if (sip_uri_param(uri, SLICE("transport"), &value))
        assert_inside(uri->params, value);
    check_rewriting(uri);
    /* Another spelling of the scheme takes the comparison past its byte-for-byte shortcut. */
    text = exact_copy(text);
    *(char *)text.ptr ^= 'a' - 'A';
    assert_true(sip_uri_parse(text, &respelled));
    check_symmetry(uri, &respelled);
    return true;
}

/* Any name survives as a user part, and none can change the host. */
static void check_as_user(slice name)
{
    struct writer out = scratch_writer(3 * name.len + sizeof("sip:@host"));
    struct sip_uri uri;

    write_literal(&out, "sip:");
    write_uri_user(&out, name);
    write_literal(&out, "@host");
    assert_true(sip_uri_parse(writer_text(&out), &uri));
    assert_text(uri.host, "host");
    assert_slice(decoded(uri.user), name);
}

static bool check(slice input)
{
    struct sip_uri a;
    struct sip_uri b;

    if (input.len > 0)
        check_as_user(input);
    bool has_a = parse(slice_split(&input, '\n'), &a);
    if (!parse(input, &b) || !has_a)
        return has_a;
    check_symmetry(&a, &b);
    if (sip_user_equal(a.user, b.user))
        assert_slice(decoded(a.user), decoded(b.user));
    return true;
}

const struct fuzz_target TARGET = {.check = check};

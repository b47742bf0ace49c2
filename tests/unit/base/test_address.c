/* IP addresses as text and as socket addresses. */
#include "support.h"

#include <arpa/inet.h>

#include "base/address.h"

static struct address parsed(const char *text)
{
    struct address address;

    expect(address_parse(exact(text), SIP_DEFAULT_PORT, &address), "refused %s", text);
    return address;
}

/* IPv6 is written as RFC 5952 section 4 says. */
static void addresses_are_written_in_one_form(void **state UNUSED)
{
    static const char *const CASES[][2] = {
        {"192.0.2.1", "192.0.2.1:5060"},
        {"255.0.10.100:1", "255.0.10.100:1"},
        {"[2001:0DB8:0:0:1:0:0:1]", "[2001:db8::1:0:0:1]:5060"},
        {"[::]:5070", "[::]:5070"},
        {"[ffff:ffff:ffff:ffff:ffff:ffff:255.255.255.255]:65535",
         "[ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff]:65535"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct address address = parsed(CASES[i][0]);

        assert_string_equal(address_text(&address, scratch(ADDRESS_TEXT_SIZE)), CASES[i][1]);
    }
}

static void anything_else_is_refused(void **state UNUSED)
{
    static const char *const BAD[] = {
        "",           ":5060",       "example.com",     "192.0.2",      "192.0.2.256",
        "192.0.2.1:", "192.0.2.1:0", "192.0.2.1:65536", "192.0.2.1:1 ", "::1",
        "[::1",       "[::1]5060",   "[192.0.2.1]",
    };
    struct address address;

    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        expect(!address_parse(exact(BAD[i]), 1, &address), "accepted %s", BAD[i]);
    assert_false(address_parse_ip(exact(""), &address));
    assert_false(address_parse_ip(exact(":"), &address));
    assert_false(address_parse_ip(exact_copy(SLICE("192.0.2.1\0")), &address));
}

static void comparisons_mind_family_and_port(void **state UNUSED)
{
    struct address v4 = parsed("32.1.13.184");
    struct address other_port = parsed("32.1.13.184:1");
    struct address same_bytes = parsed("[2001:db8::]");
    struct address any[] = {parsed("0.0.0.0"), parsed("[::]")};

    assert_true(address_same_ip(&v4, &other_port));
    assert_false(address_equal(&v4, &other_port));
    assert_false(address_same_ip(&v4, &same_bytes));
    assert_true(address_is_host(&same_bytes, exact("[2001:DB8::0]")));
    assert_true(address_is_host(&same_bytes, exact("2001:db8::")));
    assert_false(address_is_host(&any[0], exact("example.com")));
    assert_true(address_is_wildcard(&any[0]) && address_is_wildcard(&any[1]));
    assert_false(address_is_wildcard(&v4));
}

static void socket_addresses_are_in_network_order(void **state UNUSED)
{
    struct address v4 = parsed("192.0.2.1:5060");
    struct address v6 = parsed("[fe80::1]:5061");
    union socket_address result;

    assert_int_equal(address_to_socket(&v4, &result), sizeof(struct sockaddr_in));
    assert_int_equal(result.v4.sin_addr.s_addr, htonl(0xc0000201));
    assert_int_equal(result.v4.sin_port, htons(5060));
    struct address back = address_from_socket(&result);
    assert_true(address_equal(&back, &v4));

    v6.scope = 3;
    assert_int_equal(address_to_socket(&v6, &result), sizeof(struct sockaddr_in6));
    assert_true(IN6_IS_ADDR_LINKLOCAL(&result.v6.sin6_addr));
    assert_int_equal(result.v6.sin6_port, htons(5061));
    back = address_from_socket(&result);
    assert_true(address_equal(&back, &v6));
    assert_int_equal(back.scope, 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(addresses_are_written_in_one_form),
        TEST(anything_else_is_refused),
        TEST(comparisons_mind_family_and_port),
        TEST(socket_addresses_are_in_network_order),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

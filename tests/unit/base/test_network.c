/* Networks in ADDRESS/LENGTH form. */
#include "support.h"

#include "base/address.h"

static bool contains(const char *text, const char *ip)
{
    struct network network;
    struct address address;

    expect(network_parse(exact(text), &network), "refused %s", text);
    assert_true(address_parse_ip(exact(ip), &address));
    return networks_contain(&network, 1, &address);
}

static void a_network_ends_at_its_prefix(void **state UNUSED)
{
    /* A network, an address inside it, and one outside. */
    static const char *const CASES[][3] = {
        {"192.0.2.64/26", "192.0.2.127", "192.0.2.128"},
        {"192.0.2.64/26", "192.0.2.64", "192.0.2.63"},
        {"192.0.2.1", "192.0.2.1", "192.0.2.0"},
        {"0.0.0.0/0", "255.255.255.255", "::"},
        {"2001:db8::/33", "2001:db8:7fff::1", "2001:db8:8000::"},
        {"::1/128", "::1", "::"},
        {"::/0", "ffff::", "0.0.0.0"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        assert_true(contains(CASES[i][0], CASES[i][1]));
        assert_false(contains(CASES[i][0], CASES[i][2]));
    }
}

static void anything_else_is_refused(void **state UNUSED)
{
    static const char *const BAD[] = {"",           "/8",          "10.0.0.0/",    "10.0.0.0/33",
                                      "10.0.0.1/8", "10.0.0.0/-8", "10.0.0.0/8/8", "10.0.0.0/264",
                                      "10/8",       "::/129",      "::1/127",      "host/8"};
    struct network network;

    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        expect(!network_parse(exact(BAD[i]), &network), "accepted %s", BAD[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_network_ends_at_its_prefix),
        TEST(anything_else_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

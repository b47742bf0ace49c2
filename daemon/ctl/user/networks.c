#include "ctl/user/networks.h"

#include "ctl/user/account_edit.h"

const struct network ALL_ADDRESSES[2] = {{.address.is_ipv6 = false}, {.address.is_ipv6 = true}};

/* No source has such an address, since IPv4 comes in on sockets of its own. */
static const struct network IPV4_MAPPED = {{.ip = {[10] = 0xff, 0xff}, .is_ipv6 = true}, 96};

bool network_covers(const struct network *outer, const struct network *inner)
{
    return outer->prefix_length <= inner->prefix_length &&
           networks_contain(outer, 1, &inner->address);
}

struct network network_half(const struct network *whole, bool is_upper)
{
    struct network half = *whole;

    if (is_upper)
        half.address.ip[half.prefix_length / 8] |= (uint8_t)(0x80U >> half.prefix_length % 8);
    half.prefix_length++;
    return half;
}

bool networks_parse(slice text, struct networks *networks, struct error *error)
{
    slice word;

    networks->count = 0;
    if (slice_equal_nocase(text, SLICE("any"))) {
        memcpy(networks->items, ALL_ADDRESSES, sizeof(ALL_ADDRESSES));
        networks->count = COUNT_OF(ALL_ADDRESSES);
        return true;
    }
    while (next_word(&text, &word)) {
        if (networks->count == ACCOUNT_NETWORKS_MAX)
            return fail(error, "an account can have at most %d networks", ACCOUNT_NETWORKS_MAX);
        struct network *network = &networks->items[networks->count++];
        if (!network_parse(word, network))
            return fail(error,
                        "network %zu is not an address, or the first address of a network with its "
                        "length, such as 192.0.2.0/24 or 2001:db8::/32",
                        networks->count);
        if (network_covers(&IPV4_MAPPED, network))
            return fail(error, "network %zu is IPv4; write it without ::ffff:", networks->count);
    }
    return networks->count > 0 || fail(error, "give networks such as 192.0.2.0/24, or any");
}

void write_networks(struct writer *out, const struct networks *networks)
{
    for (size_t i = 0; i < networks->count; i++) {
        write_string(out, i > 0 ? "," : "");
        write_ip(out, &networks->items[i].address);
        write_char(out, '/');
        write_number(out, networks->items[i].prefix_length);
    }
}

/* Two networks are apart, or one is inside the other. So it is enough to add up the outermost. */
bool networks_cover(const struct networks *networks, const struct network *network)
{
    size_t by_length[128 + 1] = {0};

    for (size_t i = 0; i < networks->count; i++) {
        const struct network *item = &networks->items[i];
        bool is_outermost = network_covers(network, item);

        if (network_covers(item, network))
            return true;
        for (size_t j = 0; is_outermost && j < networks->count; j++) {
            /* Of two that are the same, the first counts. */
            is_outermost = !network_covers(&networks->items[j], item) ||
                           (j >= i && network_covers(item, &networks->items[j]));
        }
        by_length[item->prefix_length] += is_outermost;
    }
    for (size_t length = COUNT_OF(by_length) - 1; length > network->prefix_length; length--)
        by_length[length - 1] += by_length[length] / 2;
    return by_length[network->prefix_length] > 0;
}

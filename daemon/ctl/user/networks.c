#include "ctl/user/networks.h"

#include <stdlib.h>

#include "ctl/user/account_edit.h"

const struct network ALL_IPV4 = {.address.is_ipv6 = false};
const struct network ALL_IPV6 = {.address.is_ipv6 = true};

static bool covers(const struct network *outer, const struct network *inner)
{
    return outer->prefix_length <= inner->prefix_length &&
           networks_contain(outer, 1, &inner->address);
}

bool network_is_ipv4_mapped(const struct network *network)
{
    static const struct network MAPPED = {{.ip = {[10] = 0xff, 0xff}, .is_ipv6 = true}, 96};

    return covers(&MAPPED, network);
}

struct network network_around(struct address address, size_t prefix_length)
{
    for (size_t bit = prefix_length; bit < 8 * sizeof(address.ip); bit++)
        address.ip[bit / 8] &= (uint8_t)(0xff00U >> bit % 8);
    return (struct network){address, (uint8_t)prefix_length};
}

/* The other half of the network that is twice as large. The prefix must not be empty. */
static struct network sibling_of(struct network network)
{
    size_t bit = network.prefix_length - 1U;

    network.address.ip[bit / 8] ^= (uint8_t)(0x80U >> bit % 8);
    return network;
}

static void append(struct networks *set, struct network network)
{
    if (set->count < NETWORK_SET_MAX)
        set->items[set->count++] = network;
    else
        set->overflowed = true;
}

static const struct network *find_cover(const struct networks *set, const struct network *network)
{
    for (size_t i = 0; i < set->count; i++) {
        if (covers(&set->items[i], network))
            return &set->items[i];
    }
    return NULL;
}

static void drop_inside(struct networks *set, struct network network)
{
    for (size_t i = set->count; i > 0; i--) {
        if (covers(&network, &set->items[i - 1]))
            set->items[i - 1] = set->items[--set->count];
    }
}

bool networks_cover(const struct networks *set, const struct network *network)
{
    return find_cover(set, network) != NULL;
}

void networks_clear(struct networks *set)
{
    set->count = 0;
    set->overflowed = false;
}

void networks_fill(struct networks *set)
{
    networks_clear(set);
    append(set, ALL_IPV4);
    append(set, ALL_IPV6);
}

void networks_add(struct networks *set, struct network network)
{
    if (networks_cover(set, &network))
        return;
    while (network.prefix_length > 0) {
        struct network sibling = sibling_of(network);

        if (!networks_cover(set, &sibling))
            break;
        network = network_around(network.address, network.prefix_length - 1U);
    }
    drop_inside(set, network);
    append(set, network);
}

/* What is left of a larger network is the other half at each step down. */
void networks_remove(struct networks *set, struct network network)
{
    const struct network *cover = find_cover(set, &network);
    const struct network outer = cover != NULL ? *cover : network;

    drop_inside(set, outer);
    for (size_t length = network.prefix_length; length > outer.prefix_length; length--)
        append(set, sibling_of(network_around(network.address, length)));
}

/* Two networks are apart, or else one is inside the other. */
void networks_intersect(struct networks *set, const struct networks *other)
{
    const struct networks before = *set;

    set->count = 0;
    set->overflowed |= other->overflowed;
    for (size_t i = 0; i < before.count; i++) {
        for (size_t j = 0; j < other->count; j++) {
            if (covers(&other->items[j], &before.items[i]))
                append(set, before.items[i]);
            else if (covers(&before.items[i], &other->items[j]))
                append(set, other->items[j]);
        }
    }
}

bool networks_parse(slice text, struct networks *set, struct error *error)
{
    struct network network;
    slice word;

    networks_fill(set);
    if (slice_equal_nocase(text, SLICE("any")))
        return true;
    networks_clear(set);
    for (size_t number = 1; next_word(&text, &word); number++) {
        if (number > ACCOUNT_NETWORKS_MAX)
            return fail(error, "an account can have at most %d networks", ACCOUNT_NETWORKS_MAX);
        if (!network_parse(word, &network))
            return fail(error,
                        "network %zu is not an address, or the first address of a network with its "
                        "length, such as 192.0.2.0/24 or 2001:db8::/32",
                        number);
        if (network_is_ipv4_mapped(&network))
            return fail(error, "network %zu is IPv4; write it without ::ffff:", number);
        networks_add(set, network);
    }
    return set->count > 0 || fail(error, "give networks such as 192.0.2.0/24, or any");
}

static int compare(const void *first, const void *second)
{
    const struct address *a = &((const struct network *)first)->address;
    const struct address *b = &((const struct network *)second)->address;

    return a->is_ipv6 != b->is_ipv6 ? a->is_ipv6 - b->is_ipv6 : memcmp(a->ip, b->ip, sizeof(a->ip));
}

void write_networks(struct writer *out, struct networks *set)
{
    qsort(set->items, set->count, sizeof(*set->items), compare);
    for (size_t i = 0; i < set->count; i++) {
        write_string(out, i > 0 ? "," : "");
        write_ip(out, &set->items[i].address);
        write_char(out, '/');
        write_number(out, set->items[i].prefix_length);
    }
}

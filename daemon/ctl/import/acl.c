#include "ctl/import/acl.h"

#include "ctl/output.h"

void acl_start(struct acl *acl)
{
    acl->has_rules = false;
    networks_fill(&acl->allowed);
    networks_fill(&acl->list);
    networks_clear(&acl->permitted);
    networks_add(&acl->permitted, ALL_IPV4);
}

static void add_rule(struct acl *acl, struct network network, bool allows)
{
    acl->has_rules = true;
    if (allows) {
        networks_add(&acl->list, network);
        networks_add(&acl->permitted, network);
    } else {
        networks_remove(&acl->list, network);
    }
}

void acl_end_list(struct acl *acl)
{
    if (acl->has_rules)
        networks_intersect(&acl->allowed, &acl->list);
    networks_fill(&acl->list);
}

/* Fails if the ones have a gap between them. */
static bool read_mask(slice text, const struct address *address, uint64_t *length)
{
    struct address mask;

    if (!address_parse_ip(text, &mask) || mask.is_ipv6 != address->is_ipv6)
        return false;
    *length = 0;
    while (*length < 8 * sizeof(mask.ip) && (mask.ip[*length / 8] & 0x80U >> *length % 8) != 0)
        (*length)++;
    const struct network ones = network_around(mask, (size_t)*length);
    return address_same_ip(&ones.address, &mask);
}

/* Both PBXs ignore the bits of the address that are beyond the mask. */
static bool read_network(slice text, struct network *network)
{
    bool has_mask = slice_contains(text, '/');
    struct address address;

    if (!address_parse_ip(slice_split(&text, '/'), &address))
        return false;
    uint64_t bits = 8 * address_ip(&address).len;
    uint64_t length = bits;
    if ((has_mask && !slice_to_number(text, &length) && !read_mask(text, &address, &length)) ||
        length > bits || network_is_ipv4_mapped(&(struct network){address, 128}))
        return false;
    *network = network_around(address, (size_t)length);
    return true;
}

bool acl_add_asterisk(struct acl *acl, slice value, bool is_permit, struct error *error)
{
    /* Asterisk too refuses a space or an empty item. */
    for (bool has_more = value.len > 0; has_more;) {
        has_more = slice_contains(value, ',');
        slice item = slice_split(&value, ',');
        bool is_negated = slice_starts_with(item, SLICE("!"));
        struct network network;

        if (!read_network(slice_skip(item, is_negated), &network))
            return fail(
                error,
                "its %s cannot be carried over; write networks such as 192.0.2.0/24 or "
                "192.0.2.0/255.255.255.0, with no host name, space, ::ffff: or gap in a mask",
                is_permit ? "permit" : "deny");
        add_rule(acl, network, is_permit != is_negated);
    }
    return true;
}

/* FreeSWITCH needs a length, and to it ADDRESS/0 is one host unless the address is all zeros. */
static bool read_cidr(slice text, struct network *network)
{
    slice length = text;
    uint64_t number;

    slice_split(&length, '/');
    return slice_to_number(length, &number) &&
           (number == 0 ? network_parse(text, network) : read_network(text, network));
}

bool acl_add_freeswitch(struct acl *acl, slice value, size_t max, struct error *error)
{
    struct network network;

    acl->has_rules = true;
    networks_clear(&acl->list);
    for (size_t count = 1; value.len > 0; count++) {
        if (count > max)
            return fail(error, "give no more than the %zu networks that FreeSWITCH reads", max);
        if (!read_cidr(slice_trim(slice_split(&value, ',')), &network))
            return fail(error, "write its networks in full, such as 192.0.2.0/24,198.51.100.7/32; "
                               "the named lists of acl.conf.xml are not read");
        add_rule(acl, network, true);
    }
    acl_end_list(acl);
    return true;
}

/*
 * Asterisk's IPv4 rules leave all of IPv6 open. That went unnoticed if it listened only on IPv4,
 * but we may listen on both.
 */
static void close_unnamed_ipv6(struct acl *acl, const struct place *place)
{
    bool is_narrower = false;

    if (networks_cover(&acl->allowed, &ALL_IPV4))
        return;
    for (size_t i = 0; i < acl->allowed.count; i++)
        is_narrower |= !networks_cover(&acl->permitted, &acl->allowed.items[i]);
    if (!is_narrower)
        return;
    networks_intersect(&acl->allowed, &acl->permitted);
    if (!acl->has_warned)
        print_warning("%s:%zu: here and further on, an account whose rules restrict IPv4 can use "
                      "only the IPv6 networks that a permit names; permit=::/0 names them all",
                      place->file, place->line);
    acl->has_warned = true;
}

bool acl_take(struct acl *acl, const struct import_source *source, struct import_entry entry,
              struct error *error)
{
    char space[NETWORKS_TEXT_MAX];
    struct writer text = WRITER_ON(space);

    if (!acl->has_rules)
        return import_take(source, &entry, error);
    close_unnamed_ipv6(acl, &entry.place);
    if (acl->allowed.overflowed || acl->allowed.count > ACCOUNT_NETWORKS_MAX) {
        error_set(error,
                  "its address rules come to more than %d networks; deny everything, and then "
                  "permit a few larger networks",
                  ACCOUNT_NETWORKS_MAX);
        return import_reject(source, &entry, error);
    }
    if (acl->allowed.count == 0)
        return import_pass_over(source, &entry, "its address rules allow no address", error);
    write_networks(&text, &acl->allowed);
    entry.networks = writer_text(&text);
    return import_take(source, &entry, error);
}

#include "registrar/contact.h"

#include "sip/outbound.h"
#include "sip/scan.h"

enum { DEFAULT_EXPIRY = 3600 };

/* RFC 3261 section 20.10: a malformed value counts as 3600. */
static uint64_t parse_expiry(slice text)
{
    uint64_t seconds;

    return slice_to_number(text, &seconds) ? seconds : DEFAULT_EXPIRY;
}

uint64_t requested_expiry(const struct sip_message *request)
{
    return parse_expiry(sip_header_value(request, SIP_EXPIRES));
}

bool first_hop_has_outbound(const struct sip_message *request)
{
    return sip_is_first_hop(request) || outbound_is_marked(request, SIP_PATH);
}

const char *contact_parse(slice element, const struct sip_message *request, uint64_t default_expiry,
                          struct writer *space, struct contact *contact)
{
    size_t start = space->len;
    struct sip_name_addr address;
    struct sip_param param;
    uint16_t q;

    if (element.len > CONTACT_SIZE_MAX)
        return "is longer than 2048 bytes";
    if (!sip_name_addr_parse(element, &address))
        return "does not parse";
    if (address.uri.scheme == SIP_SCHEME_OTHER)
        return "is not a SIP URI";
    contact->uri = address.uri;
    contact->expires = default_expiry;
    contact->wants_outbound = outbound_instance(address.params).len > 0;
    bool keeps_reg_id = contact->wants_outbound && first_hop_has_outbound(request);
    while (scan_param(&address.params, &param)) {
        if (!keeps_reg_id && slice_equal_nocase(param.name, SLICE("reg-id")))
            continue;
        if (slice_equal_nocase(param.name, SLICE("expires"))) {
            contact->expires = parse_expiry(param.value);
            continue;
        }
        if (slice_equal_nocase(param.name, SLICE("q")) && !sip_q_parse(param.value, &q))
            return "has a q that is not from 0 to 1";
        write_char(space, ';');
        write_slice(space, param.name);
        write_string(space, param.value.ptr != NULL ? "=" : "");
        write_slice(space, param.value);
    }
    contact->params = slice_skip(writer_text(space), start);
    return NULL;
}

static slice param_or_absent(slice params, slice name)
{
    slice value;

    return sip_param_find(params, name, &value) ? value : SLICE_ABSENT;
}

/* RFC 5626 section 6: a device that names itself is known by that name, wherever it moves. */
bool contact_matches(const struct contact *contact, slice uri, slice params)
{
    const slice instance_name = SLICE("+sip.instance");
    slice new_instance = param_or_absent(contact->params, instance_name);
    slice old_instance = param_or_absent(params, instance_name);
    struct sip_uri stored;
    bool has_names = new_instance.len > 0 && old_instance.len > 0;

    if (has_names && !(slice_equal_nocase(new_instance, old_instance) &&
                       slice_equal(param_or_absent(contact->params, SLICE("reg-id")),
                                   param_or_absent(params, SLICE("reg-id")))))
        return false;
    /* But pjsip removes its old address under the name that its new one has too. */
    return (has_names && contact->expires > 0) || slice_equal(uri, contact->uri.text) ||
           (sip_uri_parse(uri, &stored) && sip_uri_equal(&stored, &contact->uri));
}

bool path_collect(const struct sip_message *request, struct writer *path)
{
    struct sip_cursor cursor = sip_cursor(request, SIP_PATH);
    struct sip_name_addr hop;
    slice element;

    while (sip_next_element(&cursor, &element)) {
        if (!sip_name_addr_parse(element, &hop) || !hop.bracketed ||
            hop.uri.scheme == SIP_SCHEME_OTHER)
            return false;
        write_string(path, path->len > 0 ? ", " : "");
        write_slice(path, element);
    }
    return !path->overflowed;
}

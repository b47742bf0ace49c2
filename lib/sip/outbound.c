#include "sip/outbound.h"

#include "sip/scan.h"

slice outbound_instance(slice params)
{
    slice value;

    return sip_param_find(params, SLICE("reg-id"), &value) &&
                   sip_param_find(params, SLICE("+sip.instance"), &value) && value.len > 0
               ? value
               : SLICE_ABSENT;
}

bool outbound_is_marked(const struct sip_message *message, enum sip_header_id id)
{
    struct sip_name_addr first;
    slice value;

    return sip_first_address(message, id, &first) && sip_uri_param(&first.uri, SLICE("ob"), &value);
}

#include "proxy/registration.h"

#include "sip/scan.h"

enum { DEFAULT_EXPIRY = 3600, EXPIRY_MAX = 30 * 24 * 3600 };

static uint32_t longest_expiry(const struct sip_message *response)
{
    struct sip_cursor contacts = sip_cursor(response, SIP_CONTACT);
    struct sip_name_addr contact;
    uint64_t longest = 0;
    slice element;

    while (sip_next_element(&contacts, &element)) {
        slice value = sip_header_value(response, SIP_EXPIRES);
        uint64_t seconds;

        if (sip_name_addr_parse(element, &contact))
            sip_param_find(contact.params, SLICE("expires"), &value);
        if (!slice_to_number(value, &seconds))
            seconds = DEFAULT_EXPIRY;
        if (seconds > longest)
            longest = seconds;
    }
    return longest < EXPIRY_MAX ? (uint32_t)longest : EXPIRY_MAX;
}

void keep_registered_flow(const struct response_context *context,
                          const struct sip_message *response)
{
    const struct sender *sender = &context->proxy->parts.sender;

    sender->keep_open(sender->context, &context->request->flow, context->caller_epoch,
                      longest_expiry(response));
}

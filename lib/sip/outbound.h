/* The parameters of SIP Outbound (RFC 5626). */
#ifndef SIP_OUTBOUND_H
#define SIP_OUTBOUND_H

#include "sip/message.h"

/* From a Contact's parameters: its +sip.instance if it has a reg-id too, and otherwise absent. */
slice outbound_instance(slice params);

/* Whether the first URI of Contact or Path has `ob`. */
bool outbound_is_marked(const struct sip_message *message, enum sip_header_id id);

#endif

/* Parsing that is expected to succeed. Inputs are copied exactly; results are scratch memory. */
#ifndef TESTS_SUPPORT_SIP_H
#define TESTS_SUPPORT_SIP_H

#include "support.h"

#include "sip/message.h"
#include "sipauth/digest.h"

struct sip_message *parsed_message(slice text);
struct sip_uri parsed_uri(const char *text);
struct sipauth_credentials *parsed_credentials(slice value);

/* The elements of all headers of one kind. */
size_t element_count(const struct sip_message *message, enum sip_header_id id);
slice element_at(const struct sip_message *message, enum sip_header_id id, size_t index);
struct sip_name_addr contact_at(const struct sip_message *message, size_t index);
struct sip_via via_at(const struct sip_message *message, size_t index);

/* A header parameter's value, or an absent slice. */
slice param_of(slice params, const char *name);

/* One hasher for the whole program. */
struct sipauth_hasher *hasher(void);

/* H(A1) for the user, realm and algorithm in the credentials. */
const uint8_t *ha1_for(const struct sipauth_credentials *credentials, const char *password);

#endif

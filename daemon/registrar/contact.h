/* Reading what a REGISTER asks for. Results borrow the request. Private to registrar/. */
#ifndef REGISTRAR_CONTACT_H
#define REGISTRAR_CONTACT_H

#include "sip/message.h"

enum { CONTACT_SIZE_MAX = 2048, PATH_SIZE_MAX = 2048 };

struct contact {
    struct sip_uri uri;
    slice params;        /* without `expires`, and without needless space */
    bool wants_outbound; /* it came with +sip.instance and reg-id */
    uint64_t expires;    /* seconds, as asked for */
};

/* The seconds in the Expires header, or the default. */
uint64_t requested_expiry(const struct sip_message *request);

/* RFC 5626 section 6: whether the first hop, which may be us, keeps the phone's flow. */
bool first_hop_has_outbound(const struct sip_message *request);

/*
 * `params` is written into `space`, without a reg-id that must be ignored. Returns NULL, or static
 * text that names the problem.
 */
const char *contact_parse(slice element, const struct sip_message *request, uint64_t default_expiry,
                          struct writer *space, struct contact *contact);

/* Whether a stored URI and its parameters are the same binding as `contact`. */
bool contact_matches(const struct contact *contact, slice uri, slice params);

/* Writes the elements of Path, joined by commas. False if one is bad, or they do not fit. */
bool path_collect(const struct sip_message *request, struct writer *path);

#endif

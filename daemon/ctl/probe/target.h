/* Where the probe connects, and whom it expects there. */
#ifndef CTL_PROBE_TARGET_H
#define CTL_PROBE_TARGET_H

#include "base/address.h"
#include "base/error.h"

enum { HOST_NAME_LENGTH_MAX = 253 };

struct target {
    enum transport transport;
    char host[HOST_NAME_LENGTH_MAX + 1]; /* IPv6 without its brackets */
    uint16_t port;

    /* For TLS, and borrowed. */
    const char *domain;
    const char *ca_file; /* NULL for the system's authorities */
};

/* Reads [udp:|tcp:|tls:]HOST[:PORT], and leaves the other fields NULL. */
bool target_parse(slice text, struct target *target, struct error *error);

#endif

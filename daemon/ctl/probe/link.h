/* The probe's one socket. It carries whole messages, and blocks no longer than a deadline. */
#ifndef CTL_PROBE_LINK_H
#define CTL_PROBE_LINK_H

#include "ctl/probe/target.h"

/* Milliseconds from an arbitrary start. Deadlines are on this clock. */
uint64_t link_now(void);

struct link;

/*
 * Takes the first of the host's addresses that connects within `timeout` ms, or returns NULL. A TLS
 * handshake gets as long again, and leaves SIGPIPE ignored. `target` must outlast the link.
 */
struct link *link_open(const struct target *target, uint64_t timeout, struct error *error);
void link_close(struct link *link);

const struct flow *link_flow(const struct link *link);
/* Static text, or NULL without TLS. */
const char *link_tls_version(const struct link *link);

bool link_send(struct link *link, slice message, uint64_t deadline, struct error *error);

enum link_result { LINK_READY, LINK_TIMED_OUT, LINK_FAILED };

/* `message` is not yet parsed, and lasts until the next call. Only LINK_FAILED sets `error`. */
enum link_result link_receive(struct link *link, uint64_t deadline, slice *message,
                              struct error *error);

#endif

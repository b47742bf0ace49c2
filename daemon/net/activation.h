/* Sockets that systemd has bound for us. Each must be one of the configuration's listeners. */
#ifndef NET_ACTIVATION_H
#define NET_ACTIVATION_H

#include "config/config.h"

/* Prepares them all, or fails and names one that cannot be used. */
bool activation_check(const struct config *config, struct error *error);

/* The descriptor for this listener, which the caller then owns, or -1. */
int activation_take(const struct endpoint *listener);

#endif

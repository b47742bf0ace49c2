/* sipauthctl probe: registers one account with any SIP server, and shows how. */
#ifndef CTL_PROBE_PROBE_H
#define CTL_PROBE_PROBE_H

#include "ctl/command.h"

/* For the values of options. */
bool probe_server_check(const char *text, struct error *error);
bool probe_timeout_check(const char *text, struct error *error);

bool probe_check(const struct call *call, struct error *error);
bool probe_run(const struct call *call, const struct config *config, struct error *error);

#endif

/* Calls in progress: the control commands, and what the status page shows of each. */
#ifndef ADMIN_CALLS_H
#define ADMIN_CALLS_H

#include "admin/control.h"

control_command serve_calls, serve_hangup, serve_kick;

/* `ringing`, `up`, or `transfer` for a REFER that is under way; NULL if the dialog is no call. */
const char *call_state(const struct dialog *dialog);

#endif

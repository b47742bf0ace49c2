/* What the control socket's commands share. Private to admin/. */
#ifndef ADMIN_CONTROL_H
#define ADMIN_CONTROL_H

#include "admin/state.h"

/* Empty after the last. */
slice control_next_argument(slice *arguments);

/* Each ends the visit, as visit_reply() does. */
void control_reply(struct visit *visit, const struct writer *json);
void control_reply_removed(struct visit *visit, size_t count);
void control_reply_error(struct visit *visit, const char *text);

typedef void control_command(struct admin *admin, struct visit *visit, slice arguments);

/* inquiry.c */
control_command serve_why, serve_bans, serve_unban, serve_trace;

#endif

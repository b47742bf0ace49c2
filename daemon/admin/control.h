/* What the control socket's commands share. Private to admin/. */
#ifndef ADMIN_CONTROL_H
#define ADMIN_CONTROL_H

#include "admin/state.h"

/* Empty after the last. */
slice control_next_argument(slice *arguments);

/* Each ends the connection, as admin_reply() does. */
void control_reply(struct admin_connection *connection, const struct writer *json);
void control_reply_removed(struct admin_connection *connection, size_t count);
void control_reply_error(struct admin_connection *connection, const char *text);

typedef void control_command(struct admin *admin, struct admin_connection *connection,
                             slice arguments);

/* inquiry.c */
control_command serve_why, serve_bans, serve_unban, serve_trace;

#endif

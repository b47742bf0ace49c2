/* Asking the running daemon over its control socket. admin/control.c describes the protocol. */
#ifndef CTL_CONTROL_H
#define CTL_CONTROL_H

#include "config/config.h"
#include "ctl/json.h"

/* `words` is a command and its arguments. Returns a new reference to the reply, or NULL. */
json_t *control_ask(const struct config *config, const slice *words, size_t count,
                    struct error *error);

/* The same for a command that has no arguments and no result. */
bool control_order(const struct config *config, slice command, struct error *error);

bool control_is_listening(const struct config *config);

/* Shows and releases a reply that counts what was removed. NULL fails, and leaves the error. */
bool print_removed(json_t *reply, bool as_json, struct error *error);

/* Members of a reply. What is missing or null is empty, or 0. */
slice reply_text(const json_t *object, const char *name);
long long reply_number(const json_t *object, const char *name);

#endif

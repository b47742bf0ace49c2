/*
 * The calls and subscriptions that pass through us: loading them, keeping up with the other nodes,
 * and what an administrator sees and ends. Every node has all of the cluster's.
 */
#ifndef DIALOG_DIALOGS_H
#define DIALOG_DIALOGS_H

#include "dialog/state.h"

/* Blocks while it reads those that are stored. Returns NULL on failure. */
struct dialogs *dialogs_new(const struct dialog_parts *parts, void (*cancel)(void *transaction),
                            struct error *error);
/* Accepts NULL. It ends nothing. */
void dialogs_free(struct dialogs *dialogs);

/* Follows the configuration after it has changed. */
void dialogs_reconfigure(struct dialogs *dialogs);

/* Has `publish` take each change to the other nodes, which give it to dialogs_receive(). */
void dialogs_listen(struct dialogs *dialogs, void (*publish)(void *context, slice dialog),
                    void *context);
void dialogs_receive(struct dialogs *dialogs, slice bytes);

/* The dialog lasts for the call. Return false to stop, and change nothing meanwhile. */
void dialogs_visit(const struct dialogs *dialogs,
                   bool (*visit)(const struct dialog *dialog, void *context), void *context);

/* Each hangs up, at both ends, and returns how much that was. */
struct dialog_counts dialogs_hang_up_call_id(struct dialogs *dialogs, slice call_id);
/* It takes only so many at a time, so that the loop and the store keep up. */
struct dialog_counts dialogs_kick(struct dialogs *dialogs, slice realm, slice name, bool *has_more);

const struct dialog_counts *dialogs_counts(const struct dialogs *dialogs);
uint64_t dialogs_ended(const struct dialogs *dialogs, enum ended_by ended_by);

#endif

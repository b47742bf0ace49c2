/*
 * Finding, changing and ending dialogs. A change goes to the store and to the other nodes, and
 * nobody waits for that. A dialog that is found borrows from the table, until its next change.
 */
#ifndef DIALOG_CHANGE_H
#define DIALOG_CHANGE_H

#include "dialog/state.h"

/*
 * The dialog of a request that has a To tag, and which end sent it. Both ends can choose the
 * Call-ID and tags, so `toward`, the peer that the request is addressed to, must fit as well.
 */
bool dialogs_find(const struct dialogs *dialogs, const struct sip_message *request,
                  const struct address *toward, struct dialog *dialog, enum side *sender);
bool dialogs_get(const struct dialogs *dialogs, slice call_id, const uint8_t id[DIALOG_ID_SIZE],
                 struct dialog *dialog);

/* Gives a new dialog its id and its node. */
void dialogs_name(struct dialogs *dialogs, struct dialog *dialog);

/*
 * Adds or changes one, or removes one that is confirmed and has no usage left. `dialog` is void
 * afterwards. False, with nothing changed, if it is too large or there is no room.
 */
bool dialogs_put(struct dialogs *dialogs, struct dialog *dialog);
/* The same for a new, early one. Until that is confirmed or removed, `cancel` may be called. */
bool dialogs_begin(struct dialogs *dialogs, struct dialog *dialog, void *transaction);
/* Without a word to its ends, or a record. */
void dialogs_remove(struct dialogs *dialogs, const struct dialog *dialog);

/* Takes the call out of the value, and records and logs its end. The caller then puts the value. */
void dialogs_end_call(struct dialogs *dialogs, struct dialog *dialog, enum ended_by ended_by);

/* Tells one end that all the usages of a confirmed dialog are over. */
void dialogs_tell_end(struct dialogs *dialogs, struct dialog *dialog, enum side to);

/* Sends BYE to both ends of a call that is up. Its subscriptions stay. `dialog` is void afterwards.
 */
void dialogs_hang_up_call(struct dialogs *dialogs, struct dialog *dialog, enum ended_by ended_by);
/* Ends all its usages, at both ends, or cancels it if it is early. `dialog` is void afterwards. */
void dialogs_hang_up(struct dialogs *dialogs, struct dialog *dialog, enum ended_by ended_by);

const char *ended_by_name(enum ended_by ended_by);

/* The rest is private to dialog/. */

/*
 * Whether its account has less than is free of this much of the table's memory. So however many
 * accounts are greedy, there is room for one more.
 */
bool dialogs_have_room(struct dialogs *dialogs, const struct dialog *dialog, unsigned eighths);

/* Adds it to `ended_ids`. */
void dialogs_note_ended(struct dialogs *dialogs, const struct dialog *dialog);
/* Each takes a dialog to the store and the other nodes. */
void dialogs_share(struct dialogs *dialogs, const struct dialog *dialog, slice bytes);
void dialogs_share_state(struct dialogs *dialogs, const struct dialog *dialog,
                         enum dialog_state state);

#endif

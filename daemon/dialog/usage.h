/*
 * What requests and responses do to the usages of a dialog (RFC 5057): its call and its
 * subscriptions. These only change the value, which then borrows from the messages too.
 */
#ifndef DIALOG_USAGE_H
#define DIALOG_USAGE_H

#include "dialog/dialog.h"

/* The subscription that a SUBSCRIBE, NOTIFY or REFER from this side is about, or NULL. */
struct subscription *usage_find(struct dialog *dialog, enum side sender,
                                const struct sip_message *request);

/*
 * Adds the one that a SUBSCRIBE or REFER asks for, unless it is there. This comes before the
 * response, which a NOTIFY may overtake. Returns NULL if there are too many.
 */
struct subscription *usage_add(struct dialog *dialog, enum side sender,
                               const struct sip_message *request, uint32_t now);

void usage_note_success(struct dialog *dialog, enum side sender, const struct sip_message *request,
                        const struct sip_message *response, uint32_t now);
/* 408 stands for a timeout too. It ends no call. */
void usage_note_failure(struct dialog *dialog, enum side sender, const struct sip_message *request,
                        unsigned status);

void usage_remove_expired(struct dialog *dialog, uint32_t now);

/* When the first, and the last, of the usages of a confirmed dialog runs out. */
uint32_t usage_first_expiry(const struct dialog *dialog);
uint32_t usage_last_expiry(const struct dialog *dialog);

#endif

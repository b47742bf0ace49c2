/*
 * What a token cannot say, because it was signed when the call began: that the call is still up,
 * and that an end has moved. The size is fixed, and to forget only costs the phone a challenge.
 */
#ifndef PROXY_DIALOGS_H
#define PROXY_DIALOGS_H

#include "base/keyed_hash.h"
#include "proxy/token.h"

struct dialogs;

/* `key` must outlive it. Returns NULL if memory runs out. */
struct dialogs *dialogs_new(const struct hash_key *key);
void dialogs_free(struct dialogs *dialogs);

/* Either end's view of the dialog will do for these three. */
void dialogs_begin(struct dialogs *dialogs, const struct dialog_id *dialog);
void dialogs_end(struct dialogs *dialogs, const struct dialog_id *dialog);
bool dialogs_is_up(struct dialogs *dialogs, const struct dialog_id *dialog);

/* Terms for one end, beside those in its token. */
void dialogs_allow(struct dialogs *dialogs, const struct dialog_id *dialog,
                   const struct terms *terms);
bool dialogs_allows(struct dialogs *dialogs, const struct dialog_id *dialog,
                    const struct terms *terms);

#endif

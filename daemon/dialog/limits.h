/* The limits of the `calls` group, and each account's quota of the table. */
#ifndef DIALOG_LIMITS_H
#define DIALOG_LIMITS_H

#include "base/verdict.h"
#include "dialog/state.h"

bool is_emergency_number(const struct config *config, const struct sip_uri *uri);

/* False if it is for an emergency number, or only joins two calls that the account has. */
bool refer_starts_call(const struct dialogs *dialogs, const struct dialog_account *account,
                       const struct sip_message *refer);

/* Each gives REASON_ACCEPTED, or logs a warning and explains. Whether there is room for a new one:
 */
enum reason dialogs_check_room(struct dialogs *dialogs, const struct dialog *dialog,
                               struct verdict *verdict);
/* Whether the account may start another call. */
enum reason dialogs_check_call(struct dialogs *dialogs, const struct dialog_account *account,
                               struct verdict *verdict);

void log_call_limit(const struct dialog_account *account, slice detail);

#endif

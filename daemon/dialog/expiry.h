/*
 * What ends a dialog without a message: its usages running out, `calls.max_duration`, and its
 * account being disabled or removed. Private to dialog/.
 */
#ifndef DIALOG_EXPIRY_H
#define DIALOG_EXPIRY_H

#include "dialog/state.h"

void expiry_schedule(struct dialog_entry *entry, const struct dialog *dialog);

#endif

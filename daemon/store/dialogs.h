/* Dialogs as the store sees them: bytes under an id, until they expire. */
#ifndef STORE_DIALOGS_H
#define STORE_DIALOGS_H

#include "text/slice.h"

enum { DIALOG_ID_SIZE = 16, DIALOG_SIZE_MAX = 8192 };

/*
 * `bytes` lasts for the call, and is not checked. `end` follows only a scan that was whole. In a
 * cluster a dialog may be visited twice, or as it was before a put or remove that is on its way.
 */
struct dialog_listener {
    void (*begin)(void *context);
    void (*visit)(void *context, slice bytes);
    void (*end)(void *context);
    void *context;
};

#endif

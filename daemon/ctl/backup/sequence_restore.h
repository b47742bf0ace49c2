/* Keeping a restore from issuing SIMs' sequence numbers again. */
#ifndef CTL_BACKUP_SEQUENCE_RESTORE_H
#define CTL_BACKUP_SEQUENCE_RESTORE_H

#include "base/error.h"

/*
 * Moves the counts in `restored_dir` past what may have been issued since they were saved, and past
 * all that `state_dir`, or the marker of an interrupted restore, still shows. Nothing may be in
 * use. `warning` gets a text only if one of those two is damaged.
 */
bool sequences_catch_up(const char *restored_dir, const char *state_dir, struct error *warning,
                        struct error *error);

#endif

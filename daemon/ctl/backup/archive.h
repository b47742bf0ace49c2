/* `backup` and `restore`: the whole state as one tar file. */
#ifndef CTL_BACKUP_ARCHIVE_H
#define CTL_BACKUP_ARCHIVE_H

#include "ctl/command.h"

command_action backup_write;
command_action backup_restore;

#endif

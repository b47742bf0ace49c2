/* `sipauthctl pbx check`. */
#ifndef CTL_PBX_H
#define CTL_PBX_H

#include "ctl/command.h"

command_action pbx_check;

#endif

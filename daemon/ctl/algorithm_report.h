/* `report algorithms`: who uses what, going by the present bindings. */
#ifndef CTL_ALGORITHM_REPORT_H
#define CTL_ALGORITHM_REPORT_H

#include "ctl/command.h"

command_action report_algorithms;

#endif

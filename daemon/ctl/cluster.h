/* The commands that put a node's own data into a cluster. */
#ifndef CTL_CLUSTER_H
#define CTL_CLUSTER_H

#include "ctl/command.h"

command_action cluster_take_files;
command_action cluster_take_remembered;

#endif

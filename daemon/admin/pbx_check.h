/* `sipauthctl pbx check`, from the address that the PBX knows us by. Private to admin/. */
#ifndef ADMIN_PBX_CHECK_H
#define ADMIN_PBX_CHECK_H

#include "admin/control.h"

/*
 * The arguments are a realm, which of its PBX's addresses to try, counting from 0, and perhaps a
 * user. Beyond the last address, the reply has no `server`.
 */
control_command serve_pbx_check;

/* Fails the check that is under way, if there is one. */
void pbx_check_abort(struct admin *admin);

#endif

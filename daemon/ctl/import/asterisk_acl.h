/* Which of Asterisk's address rules bear on an account. */
#ifndef CTL_IMPORT_ASTERISK_ACL_H
#define CTL_IMPORT_ASTERISK_ACL_H

#include "ctl/import/asterisk_auth.h"

/* Reads the acl.conf beside the imported file, if a section has `acl`. The error has its place. */
bool asterisk_read_named_acls(struct pbx *pbx, struct error *error);

/* As acl_take(), for the entry of a peer or an auth section. It rejects a rule at its own place. */
bool asterisk_take_with_acl(struct pbx *pbx, const struct asterisk_section *account,
                            struct import_entry entry, struct error *error);

#endif

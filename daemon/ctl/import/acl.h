/*
 * A PBX's address rules for one account. An address must pass every list. In a list the last rule
 * that matches decides, and an address that matches none passes, as in Asterisk's main/acl.c.
 */
#ifndef CTL_IMPORT_ACL_H
#define CTL_IMPORT_ACL_H

#include "ctl/import/format.h"
#include "ctl/user/networks.h"

/* Zero it once for each import, and call acl_start() for each account. It needs no release. */
struct acl {
    bool has_warned;
    bool has_rules;
    struct networks allowed;   /* by the lists that have ended */
    struct networks list;      /* by the present list */
    struct networks permitted; /* all of IPv4, and the IPv6 networks that a rule lets in by name */
};

void acl_start(struct acl *acl);

/* The value of Asterisk's `permit` or `deny`. No error here has a place, or quotes the value. */
bool acl_add_asterisk(struct acl *acl, slice value, bool is_permit, struct error *error);
void acl_end_list(struct acl *acl);

/* A whole list: at most `max` networks with commas between, as FreeSWITCH has them. */
bool acl_add_freeswitch(struct acl *acl, slice value, size_t max, struct error *error);

/*
 * As import_take(), with the networks that the ended lists allow, if there was any rule. It passes
 * over an entry that is allowed nowhere, and rejects one whose networks are too many.
 */
bool acl_take(struct acl *acl, const struct import_source *source, struct import_entry entry,
              struct error *error);

#endif

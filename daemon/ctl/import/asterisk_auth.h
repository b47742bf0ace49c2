/* From one of Asterisk's sections that is an account to its entry. */
#ifndef CTL_IMPORT_ASTERISK_AUTH_H
#define CTL_IMPORT_ASTERISK_AUTH_H

#include "ctl/import/acl.h"
#include "ctl/import/asterisk_config.h"

/* One reading, which asterisk.c owns. The slices are defaults that the config may set. */
struct pbx {
    const struct import_source *source;
    struct asterisk_config config;
    struct asterisk_config named_acls;    /* acl.conf */
    struct asterisk_setting *global_acls; /* the names of the sections with type=acl */
    struct acl acl;
    struct sipauth_hasher *hasher;
    slice pjsip_realm;
    slice pjsip_algorithms;
    slice sip_realm;
};

/* Each ends in asterisk_take_with_acl() or import_reject(), and returns what that does. */
bool asterisk_take_auth(struct pbx *pbx, const struct asterisk_section *auth, struct error *error);
bool asterisk_take_peer(struct pbx *pbx, const struct asterisk_section *peer, struct error *error);

#endif

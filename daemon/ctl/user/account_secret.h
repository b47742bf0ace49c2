/* Giving an account its secret. An edit_set_*() replaces any other, and no error holds one. */
#ifndef CTL_USER_ACCOUNT_SECRET_H
#define CTL_USER_ACCOUNT_SECRET_H

#include "ctl/user/account_edit.h"

bool edit_set_password(struct account_edit *edit, struct sipauth_hasher *hasher, slice password,
                       struct error *error);
/* With a new salt. It may be slow. */
bool edit_set_scheme_password(struct account_edit *edit, struct sipauth_hasher *hasher,
                              enum sipauth_scheme scheme, slice password, struct error *error);

/* One stored hash of a scheme, or words of the form ALGORITHM:HEX. 32 digits alone are MD5. */
bool edit_set_hashes(struct account_edit *edit, struct sipauth_hasher *hasher, slice hashes,
                     struct error *error);

/* Each adds to such words: hashes for a form of the login, or the scheme that they all have. */
bool edit_add_hashes(struct account_edit *edit, enum name_form form, slice hashes,
                     struct error *error);
bool edit_name_scheme(struct account_edit *edit, slice name, slice param, struct error *error);

/* A SIM's values as they are written. Those that were not given are absent. */
struct sim_text {
    slice k;
    slice op;
    slice opc;
    slice amf;
    slice sqn;
};

/* Reads `k=HEX op=HEX|opc=HEX [amf=HEX] [sqn=DECIMAL]`. */
bool sim_split(slice words, struct sim_text *text, struct error *error);
/* Wipe `sim` even if it fails. */
bool sim_parse(struct sipauth_hasher *hasher, const struct sim_text *text, struct sim *sim,
               struct error *error);
bool edit_set_sim(struct account_edit *edit, struct sipauth_hasher *hasher,
                  const struct sim_text *text, struct error *error);

/* These two set the login for the PBX, and leave the phone's secret alone. `ha1` is binary. */
bool edit_set_pbx_ha1(struct account_edit *edit, slice user, slice realm, slice ha1,
                      struct error *error);
bool edit_set_pbx_password(struct account_edit *edit, struct sipauth_hasher *hasher, slice user,
                           slice realm, slice password, struct error *error);

/* For the value of an option. */
bool scheme_check(const char *name, struct error *error);

/* The reverse of hash_name(), in any letter case. */
bool hash_by_name(slice name, enum sipauth_hash *hash);

#endif

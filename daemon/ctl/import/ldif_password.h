/* Choosing one secret among the password attributes of a directory's entry. */
#ifndef CTL_IMPORT_LDIF_PASSWORD_H
#define CTL_IMPORT_LDIF_PASSWORD_H

#include "ctl/import/ldif_records.h"

/* In rising order of preference: a password serves every algorithm. */
enum secret_kind { NO_SECRET, HASHED, PLAIN };

/* Zero it before, and wipe it afterwards. */
struct ldif_password {
    enum secret_kind kind;
    bool is_locked;
    size_t len;
    char text[LDIF_LINE_KEPT];
};

/* Each keeps the decoded value if it is of a better kind than the one before. */
bool ldif_read_user_password(struct ldif_password *password, slice value, bool is_base64,
                             const struct import_hints *hints, struct error *error);
bool ldif_read_auth_password(struct ldif_password *password, slice value, struct error *error);

#endif

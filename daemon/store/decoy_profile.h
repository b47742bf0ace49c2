/* Which kind of secret most accounts of a realm have, so that an unknown name can look the same. */
#ifndef STORE_DECOY_PROFILE_H
#define STORE_DECOY_PROFILE_H

#include "config/config.h"
#include "store/account.h"

enum { DECOY_KINDS_MAX = 512 };

struct account_kind {
    bool has_sim;
    uint16_t amf;
    enum sipauth_scheme scheme;
    char model[SIPAUTH_PARAM_MAX + 1]; /* a parameter with the same cost and length of salt */
};

/* Start it at zero. Accounts of a kind that does not fit are not counted. */
struct decoy_profile {
    struct decoy_row {
        char realm[REALM_NAME_MAX + 1];
        struct account_kind kind;
        size_t count;
    } rows[DECOY_KINDS_MAX];
    size_t row_count;
    size_t latest; /* the row that was last used */
    bool has_unusual;
};

void decoy_profile_add(struct decoy_profile *decoy_profile, const struct account *account);
void decoy_profile_remove(struct decoy_profile *decoy_profile, const struct account *account);

/* Plain passwords win a tie, and an empty realm. */
const struct account_kind *decoy_profile_commonest(const struct decoy_profile *decoy_profile,
                                                   slice realm);

#endif

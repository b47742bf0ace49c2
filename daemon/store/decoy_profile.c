#include "store/decoy_profile.h"

#include "digest/scheme.h"

static bool is_plain(const struct account_kind *kind)
{
    return !kind->has_sim && kind->scheme == SIPAUTH_SCHEME_PLAIN;
}

static bool row_holds(const struct decoy_row *row, const char *realm,
                      const struct account_kind *kind)
{
    return row->kind.has_sim == kind->has_sim && row->kind.amf == kind->amf &&
           row->kind.scheme == kind->scheme && strcmp(row->realm, realm) == 0 &&
           strcmp(row->kind.model, kind->model) == 0;
}

/* Makes the row if there is room. Rows are never reused, so one that is missing always was. */
static struct decoy_row *row_for(struct decoy_profile *decoy_profile, const struct account *account)
{
    static const uint8_t NO_SALT[SALT_ENTROPY_SIZE];
    struct account_kind kind = {.has_sim = account->has_sim,
                                .amf = account->has_sim ? account->sim.amf : 0,
                                .scheme = account->scheme};
    struct writer model = {.data = kind.model, .capacity = SIPAUTH_PARAM_MAX};

    write_param_like(&model, kind.scheme, sipauth_text(account->scheme_param), NO_SALT);
    for (size_t i = 0; i < decoy_profile->row_count; i++) {
        size_t index = (decoy_profile->latest + i) % decoy_profile->row_count;

        if (row_holds(&decoy_profile->rows[index], account->realm, &kind)) {
            decoy_profile->latest = index;
            return &decoy_profile->rows[index];
        }
    }
    if (decoy_profile->row_count == DECOY_KINDS_MAX)
        return NULL;
    struct decoy_row *row = &decoy_profile->rows[decoy_profile->row_count++];
    slice_to_string(sipauth_text(account->realm), row->realm, sizeof(row->realm));
    row->kind = kind;
    decoy_profile->has_unusual |= !is_plain(&kind);
    return row;
}

void decoy_profile_add(struct decoy_profile *decoy_profile, const struct account *account)
{
    struct decoy_row *row = row_for(decoy_profile, account);

    if (row != NULL)
        row->count++;
}

void decoy_profile_remove(struct decoy_profile *decoy_profile, const struct account *account)
{
    struct decoy_row *row = row_for(decoy_profile, account);

    if (row != NULL)
        row->count--;
}

const struct account_kind *decoy_profile_commonest(const struct decoy_profile *decoy_profile,
                                                   slice realm)
{
    static const struct account_kind PLAIN;
    const struct account_kind *commonest = &PLAIN;
    size_t most = 0;

    for (size_t i = 0; decoy_profile->has_unusual && i < decoy_profile->row_count; i++) {
        const struct decoy_row *row = &decoy_profile->rows[i];

        if ((row->count > most || (row->count == most && is_plain(&row->kind))) &&
            slice_equal(sipauth_text(row->realm), realm)) {
            commonest = &row->kind;
            most = row->count;
        }
    }
    return commonest;
}

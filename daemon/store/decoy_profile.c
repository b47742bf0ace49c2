#include "store/decoy_profile.h"

#include "digest/scheme.h"

static bool is_plain(const struct account_kind *kind)
{
    return !kind->has_sim && kind->scheme == SIPAUTH_SCHEME_PLAIN;
}

static bool row_holds(const struct census_row *row, const char *realm,
                      const struct account_kind *kind)
{
    return row->kind.has_sim == kind->has_sim && row->kind.amf == kind->amf &&
           row->kind.scheme == kind->scheme && strcmp(row->realm, realm) == 0 &&
           strcmp(row->kind.model, kind->model) == 0;
}

/* Makes the row if there is room. Rows are never reused, so one that is missing always was. */
static struct census_row *row_for(struct census *census, const struct account *account)
{
    static const uint8_t NO_SALT[SALT_ENTROPY_SIZE];
    struct account_kind kind = {.has_sim = account->has_sim,
                                .amf = account->has_sim ? account->sim.amf : 0,
                                .scheme = account->scheme};
    struct writer model = {.data = kind.model, .capacity = SIPAUTH_PARAM_MAX};

    write_param_like(&model, kind.scheme, sipauth_text(account->scheme_param), NO_SALT);
    for (size_t i = 0; i < census->row_count; i++) {
        size_t index = (census->latest + i) % census->row_count;

        if (row_holds(&census->rows[index], account->realm, &kind)) {
            census->latest = index;
            return &census->rows[index];
        }
    }
    if (census->row_count == CENSUS_KINDS_MAX)
        return NULL;
    struct census_row *row = &census->rows[census->row_count++];
    slice_to_string(sipauth_text(account->realm), row->realm, sizeof(row->realm));
    row->kind = kind;
    census->has_unusual |= !is_plain(&kind);
    return row;
}

void census_add(struct census *census, const struct account *account)
{
    struct census_row *row = row_for(census, account);

    if (row != NULL)
        row->count++;
}

void census_remove(struct census *census, const struct account *account)
{
    struct census_row *row = row_for(census, account);

    if (row != NULL)
        row->count--;
}

const struct account_kind *census_commonest(const struct census *census, slice realm)
{
    static const struct account_kind PLAIN;
    const struct account_kind *commonest = &PLAIN;
    size_t most = 0;

    for (size_t i = 0; census->has_unusual && i < census->row_count; i++) {
        const struct census_row *row = &census->rows[i];

        if ((row->count > most || (row->count == most && is_plain(&row->kind))) &&
            slice_equal(sipauth_text(row->realm), realm)) {
            commonest = &row->kind;
            most = row->count;
        }
    }
    return commonest;
}

#include "ctl/import/asterisk_acl.h"

#include "ctl/import/asterisk_line.h"
#include "ctl/import/asterisk_syntax.h"

bool asterisk_read_named_acls(struct pbx *pbx, struct error *error)
{
    for (struct asterisk_section *each = pbx->config.sections; each != NULL; each = each->next) {
        if (asterisk_value(each, KEY_ACL).ptr != NULL)
            return asterisk_syntax_read(&pbx->named_acls, pbx->source, "acl.conf", error);
    }
    return true;
}

/* This and the next three set `fault` to the place of the setting that it is at. */
static bool add_own_list(struct acl *acl, const struct asterisk_section *section,
                         struct place *fault, struct error *error)
{
    for (const struct asterisk_setting *each = section->settings; each != NULL; each = each->next) {
        if (each->key != KEY_PERMIT && each->key != KEY_DENY)
            continue;
        *fault = each->place;
        if (!acl_add_asterisk(acl, each->value, each->key == KEY_PERMIT, error))
            return false;
    }
    acl_end_list(acl);
    return true;
}

static bool add_named_list(struct pbx *pbx, slice name, struct place *fault, struct error *error)
{
    const struct asterisk_section *list = NULL;

    if (pbx->named_acls.is_incomplete)
        return fail(error, "its acl is unknown, since a part of acl.conf could not be read");
    for (const struct asterisk_section *each = asterisk_config_find(&pbx->named_acls, name);
         each != NULL; each = each->namesake) {
        if (each->is_template || !slice_equal(each->name, name))
            continue;
        if (list != NULL)
            return fail(error, "its acl names two sections of acl.conf; join them");
        list = each;
    }
    if (list == NULL || slice_equal_nocase(name, SLICE("general")))
        return fail(error, "its acl names a list that is not known; put the acl.conf that has it "
                           "beside the file that is imported, or write its permit and deny here");
    pbx->acl.has_rules = true;
    return add_own_list(&pbx->acl, list, fault, error);
}

static bool add_section(struct pbx *pbx, const struct asterisk_section *section,
                        struct place *fault, struct error *error)
{
    if (!add_own_list(&pbx->acl, section, fault, error))
        return false;
    for (const struct asterisk_setting *each = section->settings; each != NULL; each = each->next) {
        for (slice names = each->value; each->key == KEY_ACL && names.len > 0;) {
            *fault = each->place;
            if (!add_named_list(pbx, asterisk_trim(slice_split(&names, ',')), fault, error))
                return false;
        }
    }
    return true;
}

static bool add_objects(struct pbx *pbx, const struct asterisk_setting *names, slice type,
                        struct place *fault, struct error *error)
{
    for (; names != NULL; names = names->next) {
        struct asterisk_section *each = asterisk_config_find(&pbx->config, names->value);

        for (; (each = asterisk_object_among(each, names->value, type)) != NULL;
             each = each->namesake) {
            if (!add_section(pbx, each, fault, error))
                return false;
        }
    }
    return true;
}

/* One login stands for all the endpoints that share it, so it must pass the rules of each. */
bool asterisk_take_with_acl(struct pbx *pbx, const struct asterisk_section *account,
                            struct import_entry entry, struct error *error)
{
    struct place fault = entry.place;

    acl_start(&pbx->acl);
    if (asterisk_has_type(account, SLICE("auth"))
            ? add_objects(pbx, account->endpoints, SLICE("endpoint"), &fault, error) &&
                  add_objects(pbx, pbx->global_acls, SLICE("acl"), &fault, error)
            : add_section(pbx, account, &fault, error))
        return acl_take(&pbx->acl, pbx->source, entry, error);
    entry.place = fault;
    return import_reject(pbx->source, &entry, error);
}

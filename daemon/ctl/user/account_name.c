#include "ctl/user/account_name.h"

#include "base/suggest.h"

enum { LISTED_REALMS_MAX = 5 };

bool account_name_check(const char *text, struct error *error)
{
    const char *at = text[0] == '\0' ? NULL : strchr(text + 1, '@');

    return (at != NULL && at[1] != '\0') ||
           fail(error, "an account is written NAME@REALM, such as alice@example.com");
}

static void explain_realms(const struct config *config, slice typed, struct error *error)
{
    const struct realm *owner = realm_by_domain(config, typed);
    char word[REALM_NAME_MAX + 1];
    struct suggestion nearest = {.typed = word};

    if (owner != NULL) {
        error_set(error, "it is a domain of the realm %s", owner->name.ptr);
    } else if (config->realms.count <= LISTED_REALMS_MAX) {
        error_set(error, "the config has %s", config->realms.items[0].name.ptr);
        for (size_t i = 1; i < config->realms.count; i++)
            error_set(error, "%s, %s", error->text, config->realms.items[i].name.ptr);
    } else {
        slice_to_string(slice_head(typed, REALM_NAME_MAX), word, sizeof(word));
        for (size_t i = 0; i < config->realms.count; i++)
            suggestion_offer(&nearest, config->realms.items[i].name.ptr);
        error_set(error, "did you mean %s?", nearest.best);
    }
}

const struct realm *realm_lookup(const struct config *config, const char *name, struct error *error)
{
    const struct realm *realm = realm_by_name(config, sipauth_text(name));

    if (realm == NULL) {
        explain_realms(config, sipauth_text(name), error);
        error_set(error, "unknown realm %s; %s", name, error->text);
    }
    return realm;
}

const struct realm *realm_lookup_discreetly(const struct config *config, slice name,
                                            struct error *error)
{
    const struct realm *realm = realm_by_name(config, name);

    if (realm == NULL) {
        explain_realms(config, name, error);
        error_set(error, "unknown realm; %s", error->text);
    }
    return realm;
}

const struct realm *account_name_split(const struct config *config, const char *text, slice *name,
                                       struct error *error)
{
    const struct realm *realm = NULL;

    if (!account_name_check(text, error))
        return NULL;
    for (const char *at = strchr(text, '@'); realm == NULL && at != NULL;
         at = strchr(at + 1, '@')) {
        *name = slice_between(text, at);
        realm = realm_lookup(config, at + 1, error);
    }
    return realm;
}

struct account *account_find_owner(struct account_db *db, const struct config *config,
                                   const char *text, slice *user, struct error *error)
{
    struct account *owner;

    for (const char *at = strchr(text, '@'); at != NULL; at = strchr(at + 1, '@')) {
        *user = slice_between(text, at);
        enum db_result result = account_db_owner(db, at + 1, *user, &owner, error);

        /* Past a configured realm, a shorter one could only find somebody else's account. */
        if (result != DB_REFUSED || realm_by_name(config, sipauth_text(at + 1)) != NULL)
            return owner;
    }
    account_name_split(config, text, user, error);
    return NULL;
}

struct account *account_find(struct account_db *db, const struct config *config, const char *text,
                             struct error *error)
{
    slice user;
    struct account *owner = account_find_owner(db, config, text, &user, error);

    if (owner == NULL || slice_equal(user, sipauth_text(owner->name)))
        return owner;
    error_set(error, "%s is an alias of the account %s@%s", text, owner->name, owner->realm);
    return NULL;
}

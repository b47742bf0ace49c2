/* The `freeswitch` format: the users of the XML directory. */
#include <openssl/crypto.h>
#include <stdlib.h>

#include "ctl/import/acl.h"
#include "ctl/import/freeswitch_variables.h"
#include "ctl/import/freeswitch_xml.h"
#include "text/encoding.h"

enum { SCOPES_MAX = 1000000, MD5_DIGITS = 32, SHA2_DIGITS = 64 };

/* How many networks FreeSWITCH reads of each. */
enum { AUTH_ACL_MAX = 100, CIDR_MAX = 32 };

enum kind { KIND_OTHER, KIND_LIST, KIND_SCOPE, KIND_USER, KIND_PARAMS, KIND_GATEWAYS };

/* Those before FIELD_ID are params, and are inherited. */
enum field {
    FIELD_PASSWORD,
    FIELD_HASH,
    FIELD_FORBID,
    FIELD_ACL,
    FIELD_ID,
    FIELD_ALIAS,
    FIELD_CIDR,
    FIELD_DOMAIN,
    FIELD_FILE,
    FIELD_ACL_FILE,
    FIELD_COUNT
};

static const char *const FIELD_NAMES[] = {
    [FIELD_PASSWORD] = "password", [FIELD_HASH] = "a1-hash", [FIELD_FORBID] = "sip-forbid-register",
    [FIELD_ACL] = "auth-acl",      [FIELD_ID] = "id",        [FIELD_ALIAS] = "number-alias",
    [FIELD_CIDR] = "cidr",
};

/* A domain, a group or a user. All are kept to the end, since params may follow the users. */
struct scope {
    struct scope *next;
    const struct scope *outer;
    char *fields[FIELD_COUNT]; /* owned; NULL if not given */
    size_t line;
    size_t acl_line;
    unsigned conflicts; /* a bit for each param that has two values */
    bool is_user;
    bool is_gateway;
};

struct level {
    enum kind kind;
    struct scope *scope;
};

struct directory {
    struct scope *first;
    struct scope **end;
    size_t scope_count;
    bool has_user;
    struct level levels[ELEMENT_DEPTH_MAX + 1]; /* the parent of an element at each depth */
};

static bool keep(struct scope *scope, enum field field, slice value, struct error *error)
{
    if (scope->fields[field] != NULL) {
        size_t length = strlen(scope->fields[field]);

        if (length != value.len || CRYPTO_memcmp(scope->fields[field], value.ptr, length) != 0)
            scope->conflicts |= 1U << field;
        return true;
    }
    return value.ptr == NULL || (scope->fields[field] = strndup(value.ptr, value.len)) != NULL ||
           fail(error, "out of memory");
}

static bool is_named(const struct element *element, const char *name)
{
    return strcmp(element->name, name) == 0;
}

static bool open_scope(struct directory *directory, const struct element *element,
                       struct level *level, struct error *error)
{
    slice cidr = element_attribute(element, "cidr");

    if (++directory->scope_count > SCOPES_MAX)
        return fail(error, "there are more than %d users, groups and domains", SCOPES_MAX);
    struct scope *scope = malloc(sizeof(*scope));
    if (scope == NULL)
        return fail(error, "out of memory");
    *scope = (struct scope){
        .outer = level->scope, .line = element->place.line, .is_user = is_named(element, "user")};
    *directory->end = scope;
    directory->end = &scope->next;
    directory->has_user |= scope->is_user;
    *level = (struct level){scope->is_user ? KIND_USER : KIND_SCOPE, scope};
    if (!keep(scope, FIELD_FILE, sipauth_text(element->place.file), error) ||
        (cidr.len > 0 && !keep(scope, FIELD_CIDR, cidr, error)))
        return false;
    if (is_named(element, "domain"))
        return keep(scope, FIELD_DOMAIN, element_attribute(element, "name"), error);
    return !scope->is_user ||
           (keep(scope, FIELD_ID, element_attribute(element, "id"), error) &&
            keep(scope, FIELD_ALIAS, element_attribute(element, "number-alias"), error));
}

static bool read_param(struct scope *scope, const struct element *element, struct error *error)
{
    slice name = element_attribute(element, "name");
    slice value = element_attribute(element, "value");

    if (scope->fields[FIELD_ACL] == NULL && is_word(name, FIELD_NAMES[FIELD_ACL])) {
        scope->acl_line = element->place.line;
        if (!keep(scope, FIELD_ACL_FILE, sipauth_text(element->place.file), error))
            return false;
    }
    for (enum field field = 0; field < FIELD_ID; field++) {
        if (slice_equal_nocase(name, sipauth_text(FIELD_NAMES[field])))
            return keep(scope, field, value.ptr != NULL ? value : SLICE(""), error);
    }
    return true;
}

static bool read_element(const struct element *element, void *context, struct error *error)
{
    struct directory *directory = context;
    const struct level parent = directory->levels[element->depth];
    struct level *level = &directory->levels[element->depth + 1];
    bool may_hold_users = parent.kind == KIND_LIST || parent.kind == KIND_SCOPE;

    *level = (struct level){KIND_OTHER, parent.scope};
    if (parent.kind == KIND_PARAMS && is_named(element, "param"))
        return read_param(parent.scope, element, error);
    if (parent.kind == KIND_GATEWAYS && parent.scope->fields[FIELD_ID] != NULL)
        parent.scope->is_gateway |= slice_equal(element_attribute(element, "name"),
                                                sipauth_text(parent.scope->fields[FIELD_ID]));
    if (parent.kind == KIND_USER && is_named(element, "gateways"))
        level->kind = KIND_GATEWAYS;
    if ((parent.kind == KIND_USER || parent.kind == KIND_SCOPE) && is_named(element, "params"))
        level->kind = KIND_PARAMS;
    if (!may_hold_users || slice_equal_nocase(element_attribute(element, "type"), SLICE("pointer")))
        return true;
    if (is_named(element, "domain") || is_named(element, "group") || is_named(element, "user"))
        return open_scope(directory, element, level, error);
    if (is_named(element, "document") || is_named(element, "section") ||
        is_named(element, "groups") || is_named(element, "users"))
        level->kind = KIND_LIST;
    return true;
}

/* The nearest scope that gives the field, or else the outermost. */
static const struct scope *giver_of(const struct scope *scope, enum field field)
{
    while (scope->fields[field] == NULL && scope->outer != NULL)
        scope = scope->outer;
    return scope;
}

static slice value_of(const struct scope *user, enum field field)
{
    const char *value = giver_of(user, field)->fields[field];

    return value != NULL ? sipauth_text(value) : SLICE_ABSENT;
}

static bool check_field(const struct scope *user, enum field field, struct error *error)
{
    if ((giver_of(user, field)->conflicts & 1U << field) != 0)
        return fail(error, "its %s is given twice, with different values", FIELD_NAMES[field]);
    return !has_unknown_variable(value_of(user, field)) ||
           fail(error,
                "its %s has a variable that is undefined, or is set only when FreeSWITCH starts; "
                "import freeswitch.xml, or else freeswitch.xml.fsxml from the log directory",
                FIELD_NAMES[field]);
}

/* As FreeSWITCH reads a switch. */
static bool is_true(slice value)
{
    static const char *const WORDS[] = {"yes", "on", "true", "t", "enabled", "active", "allow"};
    uint64_t number;

    for (size_t i = 0; i < COUNT_OF(WORDS); i++) {
        if (slice_equal_nocase(value, sipauth_text(WORDS[i])))
            return true;
    }
    return slice_to_number(value, &number) && number != 0;
}

static bool write_hash(struct writer *out, slice hash, enum stated is_sha256, struct error *error)
{
    bool is_hex = hash.len == MD5_DIGITS || hash.len == SHA2_DIGITS;

    for (size_t i = 0; is_hex && i < hash.len; i++)
        is_hex = hex_value(hash.ptr[i]) >= 0;
    if (!is_hex)
        return fail(error, "its a1-hash is not %d or %d hex digits", MD5_DIGITS, SHA2_DIGITS);
    if (hash.len == SHA2_DIGITS && is_sha256 == UNSTATED)
        return fail(error, "its a1-hash does not say which SHA-2 it is; give --assume SHA-256 or "
                           "--assume SHA-512-256");
    if (hash.len == SHA2_DIGITS)
        write_string(out, is_sha256 == STATED_YES ? "SHA-256:" : "SHA-512-256:");
    write_slice(out, hash);
    return true;
}

/* A fault moves `place` to the rule, which may be the domain's. */
static bool read_rule(struct acl *acl, const struct scope *user, enum field field,
                      struct place *place, struct error *error)
{
    const struct scope *giver = giver_of(user, field);
    bool is_param = field == FIELD_ACL;

    if (giver->fields[field] == NULL ||
        (check_field(user, field, error) &&
         (acl_add_freeswitch(acl, value_of(user, field), is_param ? AUTH_ACL_MAX : CIDR_MAX,
                             error) ||
          fail(error, "its %s cannot be carried over; %s", FIELD_NAMES[field], error->text))))
        return true;
    *place = is_param ? (struct place){giver->fields[FIELD_ACL_FILE], giver->acl_line}
                      : (struct place){giver->fields[FIELD_FILE], giver->line};
    return false;
}

static bool take_with_hash(const struct import_source *source, struct acl *acl,
                           struct import_entry *entry, slice hash, struct error *error)
{
    char space[sizeof("SHA-512-256:") + SHA2_DIGITS];
    struct writer hashes = WRITER_ON(space);

    entry->hash_realm = entry->domain;
    /* No realm has this domain, so only --realm can say what the hash was made for. */
    if (entry->domain.len == 0)
        entry->domain = SLICE("$${domain}");
    if (!write_hash(&hashes, hash, source->hints.is_sha256, error))
        return import_reject(source, entry, error);
    entry->hashes = writer_text(&hashes);
    bool is_taken = acl_take(acl, source, *entry, error);
    OPENSSL_cleanse(space, sizeof(space));
    return is_taken;
}

static slice if_known(slice value)
{
    return has_unknown_variable(value) ? SLICE_ABSENT : value;
}

static bool take_user(const struct import_source *source, struct acl *acl, const struct scope *user,
                      struct error *error)
{
    char alias_space[3 * (USER_NAME_MAX + 1)]; /* so that one that is too long still is */
    struct writer alias = WRITER_ON(alias_space);
    enum field secret = value_of(user, FIELD_HASH).len > 0 ? FIELD_HASH : FIELD_PASSWORD;
    struct import_entry entry = {
        .place = {user->fields[FIELD_FILE], user->line},
        .name = if_known(value_of(user, FIELD_ID)),
        .domain = if_known(value_of(user, FIELD_DOMAIN)),
    };

    /* The stock configuration has such a user, with the provider's password as its own. */
    if (user->is_gateway)
        return import_pass_over(source, &entry, "it only holds the gateway of its name", error);
    if (!check_field(user, FIELD_FORBID, error) || !check_field(user, FIELD_HASH, error) ||
        !check_field(user, secret, error) || !check_field(user, FIELD_ID, error) ||
        !check_field(user, FIELD_ALIAS, error))
        return import_reject(source, &entry, error);
    if (is_true(value_of(user, FIELD_FORBID)))
        return import_pass_over(source, &entry, "it has sip-forbid-register", error);
    if (value_of(user, secret).len == 0)
        return import_pass_over(source, &entry, "it has no password", error);
    acl_start(acl);
    if (!read_rule(acl, user, FIELD_ACL, &entry.place, error) ||
        !read_rule(acl, user, FIELD_CIDR, &entry.place, error))
        return import_reject(source, &entry, error);
    write_listed_alias(&alias, slice_head(value_of(user, FIELD_ALIAS), USER_NAME_MAX + 1));
    entry.aliases = writer_text(&alias);
    if (secret == FIELD_HASH)
        return take_with_hash(source, acl, &entry, value_of(user, secret), error);
    entry.password = value_of(user, secret);
    return acl_take(acl, source, entry, error);
}

static void release(struct directory *directory)
{
    while (directory->first != NULL) {
        struct scope *scope = directory->first;

        directory->first = scope->next;
        for (size_t i = 0; i < FIELD_COUNT; i++) {
            if (scope->fields[i] != NULL)
                OPENSSL_cleanse(scope->fields[i], strlen(scope->fields[i]));
            free(scope->fields[i]);
        }
        free(scope);
    }
}

static bool read_freeswitch(const struct import_source *source, struct error *error)
{
    struct directory directory = {.end = &directory.first, .levels = {{KIND_LIST, NULL}}};
    struct acl acl = {0};
    bool is_read =
        freeswitch_xml_read(source, read_element, &directory, error) &&
        (directory.has_user ||
         fail(error, "%s: there is no <user> in it or in what it includes", source->input.name));

    for (const struct scope *scope = directory.first; is_read && scope != NULL; scope = scope->next)
        is_read = !scope->is_user || take_user(source, &acl, scope, error);
    release(&directory);
    return is_read;
}

const struct import_format FREESWITCH_FORMAT = {
    "freeswitch", "FreeSWITCH's freeswitch.xml, or a file of its directory",
    freeswitch_xml_recognise, read_freeswitch};

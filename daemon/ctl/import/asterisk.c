/* The `asterisk` format: which auth sections of pjsip.conf, and peers of sip.conf, are accounts. */

#include "ctl/import/asterisk_acl.h"
#include "ctl/import/asterisk_syntax.h"

typedef bool section_visitor(struct pbx *pbx, struct asterisk_section *section,
                             struct error *error);

static bool lists(slice names, slice wanted)
{
    slice name;

    while (asterisk_next_name(&names, &name)) {
        if (slice_equal(name, wanted))
            return true;
    }
    return false;
}

static struct asterisk_section *find_object(const struct pbx *pbx, slice name, slice type)
{
    return asterisk_object_among(asterisk_config_find(&pbx->config, name), name, type);
}

static bool is_peer(const struct asterisk_section *section)
{
    return asterisk_has_type(section, SLICE("friend")) ||
           asterisk_has_type(section, SLICE("peer")) || asterisk_has_type(section, SLICE("user"));
}

static bool has_fixed_contact(const struct pbx *pbx, const struct asterisk_section *endpoint)
{
    slice names = asterisk_value(endpoint, KEY_AORS);
    slice name;

    while (asterisk_next_name(&names, &name)) {
        const struct asterisk_section *aor = find_object(pbx, name, SLICE("aor"));

        if (aor != NULL && asterisk_value(aor, KEY_CONTACT).len > 0)
            return true;
    }
    return false;
}

/* FreePBX names each phone's own auth as its outbound_auth too, which does not make it a trunk. */
static void note_outbound_auths(struct pbx *pbx, const struct asterisk_section *section)
{
    slice names = asterisk_value(section, KEY_OUTBOUND_AUTH);
    bool is_trunk = names.len > 0 && (!asterisk_has_type(section, SLICE("endpoint")) ||
                                      has_fixed_contact(pbx, section));
    slice name;

    while (asterisk_next_name(&names, &name)) {
        struct asterisk_section *auth = find_object(pbx, name, SLICE("auth"));

        if (auth != NULL)
            auth->is_trunks |= is_trunk || !lists(asterisk_value(section, KEY_AUTH), name);
    }
}

static bool note_name(struct pbx *pbx, struct asterisk_setting **list,
                      const struct asterisk_section *section, struct error *error)
{
    return asterisk_config_append(&pbx->config, list,
                                  (struct asterisk_setting){.value = section->name}, error);
}

static bool note_endpoint(struct pbx *pbx, const struct asterisk_section *endpoint,
                          struct error *error)
{
    slice names = asterisk_value(endpoint, KEY_AUTH);
    slice name;

    while (asterisk_next_name(&names, &name)) {
        struct asterisk_section *auth = find_object(pbx, name, SLICE("auth"));
        bool is_noted = auth == NULL ? fail(error, "auth= names no section that has type=auth")
                                     : note_name(pbx, &auth->endpoints, endpoint, error);

        if (!is_noted &&
            !import_reject(pbx->source, &(struct import_entry){.place = endpoint->place}, error))
            return false;
    }
    return true;
}

static bool survey(struct pbx *pbx, struct asterisk_section *section, struct error *error)
{
    if (slice_equal_nocase(section->name, SLICE("general")))
        pbx->sip_realm = asterisk_value_or(section, KEY_REALM, pbx->sip_realm);
    if (asterisk_has_type(section, SLICE("global"))) {
        pbx->pjsip_realm = asterisk_value_or(section, KEY_DEFAULT_REALM, pbx->pjsip_realm);
        pbx->pjsip_algorithms = asterisk_value(section, KEY_DEFAULT_AUTH_ALGORITHMS_UAS);
    }
    if (asterisk_has_type(section, SLICE("acl")))
        return note_name(pbx, &pbx->global_acls, section, error) || fail_at(&section->place, error);
    if (asterisk_has_type(section, SLICE("wizard"))) {
        error_set(error, "type=wizard is not read; write it as an endpoint and an auth section");
        return import_reject(pbx->source, &(struct import_entry){.place = section->place}, error);
    }
    note_outbound_auths(pbx, section);
    return !asterisk_has_type(section, SLICE("endpoint")) || note_endpoint(pbx, section, error);
}

static bool has_secret(const struct asterisk_section *section)
{
    for (const struct asterisk_setting *each = section->settings; each != NULL; each = each->next) {
        if (each->key == KEY_MD5_CRED || each->key == KEY_PASSWORD_DIGEST) {
            if (each->value.len > 0)
                return true;
        }
    }
    return asterisk_value(section, KEY_PASSWORD).len > 0;
}

static bool has_peer_secret(const struct asterisk_section *section)
{
    return asterisk_value_or(section, KEY_MD5SECRET, asterisk_value(section, KEY_SECRET)).len > 0;
}

/* NULL for a section that is an account, or that nobody would expect to be one. */
static const char *why_no_account(const struct asterisk_section *section)
{
    if (asterisk_has_type(section, SLICE("auth"))) {
        if (section->is_trunks)
            return "it is a trunk's outbound_auth";
        if (section->endpoints == NULL)
            return "no endpoint's auth= names it";
        return has_secret(section) ? NULL : "it has no password, md5_cred or password_digest";
    }
    if (asterisk_has_type(section, SLICE("endpoint")))
        return asterisk_value_or(section, KEY_AUTH, asterisk_value(section, KEY_OUTBOUND_AUTH))
                           .len > 0
                   ? NULL
                   : "the endpoint has no auth=";
    if (!is_peer(section))
        return has_secret(section) || has_peer_secret(section)
                   ? "it has a secret, but not the type auth, friend or peer"
                   : NULL;
    /* Trunks take their calls through such sections, often with the provider's password. */
    if (asterisk_has_type(section, SLICE("user")))
        return "type=user cannot register, and may be a trunk's";
    if (!slice_equal_nocase(asterisk_value_or(section, KEY_HOST, SLICE("dynamic")),
                            SLICE("dynamic")))
        return "its host is not dynamic, so its secret may be a trunk's";
    return has_peer_secret(section) ? NULL : "it has no secret or md5secret";
}

static bool take(struct pbx *pbx, struct asterisk_section *section, struct error *error)
{
    if (why_no_account(section) != NULL)
        return true;
    if (is_peer(section))
        return asterisk_take_peer(pbx, section, error);
    return !asterisk_has_type(section, SLICE("auth")) || asterisk_take_auth(pbx, section, error);
}

static bool pass_over(struct pbx *pbx, struct asterisk_section *section, struct error *error)
{
    const char *why = why_no_account(section);
    struct import_entry entry = {section->place, .name = section->name};

    if (asterisk_has_type(section, SLICE("auth")))
        entry.name = asterisk_value(section, KEY_USERNAME);
    return why == NULL || import_pass_over(pbx->source, &entry, why, error);
}

static bool visit_sections(struct pbx *pbx, section_visitor *visit, struct error *error)
{
    for (struct asterisk_section *each = pbx->config.sections; each != NULL; each = each->next) {
        if (!each->is_template && !visit(pbx, each, error))
            return false;
    }
    return true;
}

static bool check_kind(const struct pbx *pbx, struct error *error)
{
    for (struct asterisk_section *each = pbx->config.sections; each != NULL; each = each->next) {
        if (is_peer(each) || asterisk_has_type(each, SLICE("endpoint")))
            return true;
    }
    return fail(error,
                "%s: no section has the type endpoint, friend or peer; give the pjsip.conf or "
                "sip.conf that includes the other files",
                pbx->source->input.name);
}

/* Accounts come first, so that passing over a namesake of one does not disable it. */
static bool read_asterisk(const struct import_source *source, struct error *error)
{
    struct pbx pbx = {source, .hasher = sipauth_hasher_new(), .pjsip_realm = SLICE("asterisk"),
                      .sip_realm = SLICE("asterisk")};

    if (pbx.hasher == NULL)
        return fail(error, "out of memory");
    bool is_read = asterisk_config_init(&pbx.config, error) &&
                   asterisk_config_init(&pbx.named_acls, error) &&
                   asterisk_syntax_read(&pbx.config, source, NULL, error) &&
                   asterisk_read_named_acls(&pbx, error) && visit_sections(&pbx, survey, error) &&
                   check_kind(&pbx, error) && visit_sections(&pbx, take, error) &&
                   visit_sections(&pbx, pass_over, error);
    asterisk_config_release(&pbx.named_acls);
    asterisk_config_release(&pbx.config);
    sipauth_hasher_free(pbx.hasher);
    return is_read;
}

static bool recognise_asterisk(const struct import_sample *sample)
{
    return asterisk_syntax_recognise(sample->text);
}

const struct import_format ASTERISK_FORMAT = {"asterisk", "Asterisk's pjsip.conf or sip.conf",
                                              recognise_asterisk, read_asterisk};

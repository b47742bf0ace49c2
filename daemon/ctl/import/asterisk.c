/* The `asterisk` format: the auth sections of pjsip.conf, and the peers of sip.conf. */
#include <openssl/crypto.h>

#include "ctl/import/asterisk_syntax.h"

enum { LIST_MAX = 1024 }; /* for an account's hashes, and for its algorithms */

struct pbx {
    const struct import_source *source;
    struct asterisk_config config;
    struct sipauth_hasher *hasher;
    slice pjsip_realm;
    slice pjsip_algorithms;
    slice sip_realm;
};

typedef bool section_visitor(struct pbx *pbx, struct asterisk_section *section,
                             struct error *error);

static slice value_or(const struct asterisk_section *section, enum asterisk_key key, slice fallback)
{
    slice value = asterisk_value(section, key);

    return value.len > 0 ? value : fallback;
}

static bool has_value(const struct asterisk_section *section, enum asterisk_key key, slice value)
{
    return slice_equal_nocase(asterisk_value(section, key), value);
}

/* Section names may have spaces, so only commas part them. */
static bool next_name(slice *rest, slice *name)
{
    for (*name = SLICE_ABSENT; name->len == 0 && rest->len > 0;)
        *name = slice_trim(slice_split(rest, ','));
    return name->len > 0;
}

static bool lists(slice names, slice wanted)
{
    slice name;

    while (next_name(&names, &name)) {
        if (slice_equal(name, wanted))
            return true;
    }
    return false;
}

/* Searches `from` and its later namesakes. Unlike templates, objects differ by letter case. */
static struct asterisk_section *object_among(struct asterisk_section *from, slice name, slice type)
{
    while (from != NULL && !(slice_equal(from->name, name) && asterisk_has_type(from, type)))
        from = from->namesake;
    return from;
}

static struct asterisk_section *find_object(const struct pbx *pbx, slice name, slice type)
{
    return object_among(asterisk_config_find(&pbx->config, name), name, type);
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

    while (next_name(&names, &name)) {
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

    while (next_name(&names, &name)) {
        struct asterisk_section *auth = find_object(pbx, name, SLICE("auth"));

        if (auth != NULL)
            auth->is_trunks |= is_trunk || !lists(asterisk_value(section, KEY_AUTH), name);
    }
}

static bool note_endpoint(struct pbx *pbx, const struct asterisk_section *endpoint,
                          struct error *error)
{
    slice names = asterisk_value(endpoint, KEY_AUTH);
    slice name;

    while (next_name(&names, &name)) {
        struct asterisk_section *auth = find_object(pbx, name, SLICE("auth"));
        bool is_noted = auth == NULL ? fail(error, "auth= names no section that has type=auth")
                                     : asterisk_config_append(&pbx->config, &auth->endpoints,
                                                              KEY_AUTH, endpoint->name, error);

        if (!is_noted &&
            !import_reject(pbx->source, &(struct import_entry){.place = endpoint->place}, error))
            return false;
    }
    return true;
}

static bool survey(struct pbx *pbx, struct asterisk_section *section, struct error *error)
{
    if (slice_equal_nocase(section->name, SLICE("general")))
        pbx->sip_realm = value_or(section, KEY_REALM, pbx->sip_realm);
    if (asterisk_has_type(section, SLICE("global"))) {
        pbx->pjsip_realm = value_or(section, KEY_DEFAULT_REALM, pbx->pjsip_realm);
        pbx->pjsip_algorithms = asterisk_value(section, KEY_DEFAULT_AUTH_ALGORITHMS_UAS);
    }
    if (asterisk_has_type(section, SLICE("wizard"))) {
        error_set(error, "type=wizard is not read; write it as an endpoint and an auth section");
        return import_reject(pbx->source, &(struct import_entry){.place = section->place}, error);
    }
    note_outbound_auths(pbx, section);
    return !asterisk_has_type(section, SLICE("endpoint")) || note_endpoint(pbx, section, error);
}

/* The last value for each algorithm counts, so that a section can override its template. */
static bool write_hashes(struct writer *out, const struct asterisk_section *auth,
                         struct error *error)
{
    slice latest[HASH_COUNT] = {0};
    slice digits;

    for (const struct asterisk_setting *each = auth->settings; each != NULL; each = each->next) {
        slice rest = each->value;

        while ((each->key == KEY_MD5_CRED || each->key == KEY_PASSWORD_DIGEST) &&
               next_name(&rest, &digits)) {
            slice name = slice_contains(digits, ':') ? slice_split(&digits, ':') : SLICE("MD5");
            enum sipauth_hash hash = 0;

            while ((size_t)hash < HASH_COUNT &&
                   !slice_equal_nocase(slice_trim(name), sipauth_text(hash_name(hash))))
                hash++;
            if ((size_t)hash == HASH_COUNT)
                return fail(error, "password_digest takes MD5:HEX, SHA-256:HEX or SHA-512-256:HEX");
            latest[hash] = slice_trim(digits);
        }
    }
    for (enum sipauth_hash hash = 0; (size_t)hash < HASH_COUNT; hash++) {
        if (latest[hash].ptr == NULL)
            continue;
        write_string(out, hash_name(hash));
        write_char(out, ':');
        write_slice(out, latest[hash]);
        write_char(out, ' ');
    }
    return !out->overflowed || fail(error, "a hash is too long");
}

/* Which of the two Asterisk uses depends on its version, so they must agree in its realm. */
static bool check_password(const struct pbx *pbx, const struct import_entry *entry,
                           struct error *error)
{
    struct account_edit given = {0};
    struct account made = {.realm = entry->hash_realm.ptr, .name = entry->name.ptr};
    bool agrees = edit_add_hashes(&given, NAME_PLAIN, entry->hashes, error) &&
                  (account_set_password(&made, pbx->hasher, entry->password) ||
                   fail(error, "OpenSSL cannot hash the password"));

    for (enum sipauth_hash hash = 0; agrees && (size_t)hash < HASH_COUNT; hash++) {
        const uint8_t *ha1 = account_ha1(&given.account, NAME_PLAIN, hash);

        agrees = ha1 == NULL ||
                 CRYPTO_memcmp(ha1, account_ha1(&made, NAME_PLAIN, hash),
                               sipauth_hash_size(hash)) == 0 ||
                 fail(error, "its hash is not that of its password; remove the one that the "
                             "phone does not have");
    }
    edit_wipe(&given);
    account_clear_secrets(&made);
    return agrees;
}

static bool read_secret(const struct pbx *pbx, const struct asterisk_section *auth,
                        struct import_entry *entry, struct writer *hashes, struct error *error)
{
    entry->hash_realm = has_value(auth, KEY_REALM, SLICE("*"))
                            ? pbx->pjsip_realm
                            : value_or(auth, KEY_REALM, pbx->pjsip_realm);
    if (!write_hashes(hashes, auth, error))
        return false;
    entry->hashes = writer_text(hashes);
    if (!has_value(auth, KEY_AUTH_TYPE, SLICE("md5")))
        entry->password = asterisk_value(auth, KEY_PASSWORD);
    if (entry->password.len == 0)
        return entry->hashes.len > 0 || fail(error, "auth_type=md5 needs md5_cred");
    return entry->hashes.len == 0 || check_password(pbx, entry, error);
}

static bool read_algorithms(const struct pbx *pbx, const struct asterisk_section *auth,
                            struct import_entry *entry, struct writer *list, struct error *error)
{
    for (const struct asterisk_setting *each = auth->settings; each != NULL; each = each->next) {
        if (each->key == KEY_SUPPORTED_ALGORITHMS_UAS && each->value.len > 0) {
            write_slice(list, list->len > 0 ? SLICE(",") : SLICE(""));
            write_slice(list, each->value);
        }
    }
    entry->algorithms = list->len > 0 ? writer_text(list) : pbx->pjsip_algorithms;
    return !list->overflowed || fail(error, "supported_algorithms_uas is too long");
}

static bool read_aliases(const struct asterisk_section *auth, struct import_entry *entry,
                         struct writer *list, struct error *error)
{
    for (const struct asterisk_setting *each = auth->endpoints; each != NULL; each = each->next) {
        write_listed_alias(list, each->value);
        write_char(list, ' ');
    }
    entry->aliases = writer_text(list);
    return !list->overflowed || fail(error, "an account can have at most %d aliases", ALIASES_MAX);
}

static bool take_auth(const struct pbx *pbx, const struct asterisk_section *auth,
                      struct error *error)
{
    char hashes[LIST_MAX];
    char algorithms[LIST_MAX];
    char aliases[3 * ALIASES_TEXT_MAX];
    struct import_entry entry = {auth->place, .name = asterisk_value(auth, KEY_USERNAME)};
    bool is_sound = (entry.name.len > 0 || fail(error, "the auth section has no username")) &&
                    (object_among(auth->namesake, auth->name, SLICE("auth")) == NULL ||
                     fail(error, "a later auth section has the same name")) &&
                    read_secret(pbx, auth, &entry, &WRITER_ON(hashes), error) &&
                    read_algorithms(pbx, auth, &entry, &WRITER_ON(algorithms), error) &&
                    read_aliases(auth, &entry, &WRITER_ON(aliases), error);
    bool goes_on = (is_sound ? import_take : import_reject)(pbx->source, &entry, error);

    OPENSSL_cleanse(hashes, sizeof(hashes));
    return goes_on;
}

static bool take_peer(const struct pbx *pbx, const struct asterisk_section *peer,
                      struct error *error)
{
    char space[LIST_MAX];
    struct writer hash = WRITER_ON(space);
    slice digits = asterisk_value(peer, KEY_MD5SECRET);
    struct import_entry entry = {peer->place, peer->name, .hash_realm = pbx->sip_realm};

    if (digits.len > 0) {
        write_literal(&hash, "MD5:");
        write_slice(&hash, digits);
        entry.hashes = writer_text(&hash);
    } else {
        entry.password = asterisk_value(peer, KEY_SECRET);
    }
    bool goes_on = import_take(pbx->source, &entry, error);
    OPENSSL_cleanse(space, sizeof(space));
    return goes_on;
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
    return value_or(section, KEY_MD5SECRET, asterisk_value(section, KEY_SECRET)).len > 0;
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
        return value_or(section, KEY_AUTH, asterisk_value(section, KEY_OUTBOUND_AUTH)).len > 0
                   ? NULL
                   : "the endpoint has no auth=";
    if (!is_peer(section))
        return has_secret(section) || has_peer_secret(section)
                   ? "it has a secret, but not the type auth, friend or peer"
                   : NULL;
    /* Trunks take their calls through such sections, often with the provider's password. */
    if (asterisk_has_type(section, SLICE("user")))
        return "type=user cannot register, and may be a trunk's";
    if (!slice_equal_nocase(value_or(section, KEY_HOST, SLICE("dynamic")), SLICE("dynamic")))
        return "its host is not dynamic, so its secret may be a trunk's";
    return has_peer_secret(section) ? NULL : "it has no secret or md5secret";
}

static bool take(struct pbx *pbx, struct asterisk_section *section, struct error *error)
{
    if (why_no_account(section) != NULL)
        return true;
    if (is_peer(section))
        return take_peer(pbx, section, error);
    return !asterisk_has_type(section, SLICE("auth")) || take_auth(pbx, section, error);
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
                   asterisk_syntax_read(&pbx.config, source, error) &&
                   visit_sections(&pbx, survey, error) && check_kind(&pbx, error) &&
                   visit_sections(&pbx, take, error) && visit_sections(&pbx, pass_over, error);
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

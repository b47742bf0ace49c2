#include "store/account_table.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#include "base/container.h"
#include "config/config.h"

/* As much as the shortest hash has, and plenty to tell names apart. */
enum { USERHASH_KEY_SIZE = 16, USERHASH_KEYS = NAME_FORMS * HASH_COUNT };

/* Bits, so that a search can ask for several. */
enum key_kind {
    KEY_NAME = 1 << 0,
    KEY_ALIAS = 1 << 1,
    KEY_PLAIN_USERHASH = 1 << 2,
    KEY_REALM_USERHASH = 1 << 3,
    KEY_REMOVED_NAME = 1 << 4, /* never in a table */
};

struct account_key {
    struct table_link link;
    uint16_t index; /* in its entry's keys */
    uint16_t kind;
    uint16_t text_offset; /* from the start of its entry */
    uint16_t text_len;
};

/* One allocation: this, the keys (the name's first), and all the text. */
struct account_entry {
    struct account account;
    struct account_key keys[];
};

static uint32_t *key_count_of(struct account_entry *entry)
{
    return &entry->keys[0].link.holds;
}

static struct account_entry *entry_of(const struct account_key *key)
{
    return CONTAINER_OF(key - key->index, struct account_entry, keys);
}

static slice key_text(const struct account_key *key)
{
    return (slice){(const char *)entry_of(key) + key->text_offset, key->text_len};
}

static void add_key(struct account_entry *entry, enum key_kind kind, slice text)
{
    uint16_t index = (uint16_t)*key_count_of(entry);

    entry->keys[index] = (struct account_key){
        .link.hash = table_hash_name(sipauth_text(entry->account.realm), text),
        .index = index,
        .kind = (uint16_t)kind,
        .text_offset = (uint16_t)(text.ptr - (const char *)entry),
        .text_len = (uint16_t)text.len,
    };
    *key_count_of(entry) = index + 1U;
}

static const char *keep(struct writer *text, const void *bytes, size_t size)
{
    const char *kept = text->data + text->len;

    write_slice(text, (slice){bytes, size});
    return kept;
}

static size_t string_size(const char *string)
{
    return string != NULL ? strlen(string) + 1 : 0;
}

static const char *keep_string(struct writer *text, const char *string)
{
    return string != NULL ? keep(text, string, string_size(string)) : NULL;
}

static bool add_userhash_keys(struct account_entry *entry, struct writer *text,
                              struct sipauth_hasher *hasher)
{
    for (int i = 0; i < USERHASH_KEYS; i++) {
        enum name_form form = (enum name_form)(i / HASH_COUNT);
        char space[USER_NAME_MAX + 1 + REALM_NAME_MAX];
        struct writer login = WRITER_ON(space);
        uint8_t userhash[SIPAUTH_HASH_MAX];

        write_login(&login, &entry->account, form);
        if (!sipauth_userhash(hasher, (enum sipauth_hash)(i % HASH_COUNT), writer_text(&login),
                              sipauth_text(entry->account.realm), userhash))
            return false;
        add_key(entry, form == NAME_PLAIN ? KEY_PLAIN_USERHASH : KEY_REALM_USERHASH,
                (slice){keep(text, userhash, USERHASH_KEY_SIZE), USERHASH_KEY_SIZE});
    }
    return true;
}

static size_t count_aliases(slice aliases)
{
    size_t count = 0;

    for (; aliases.len > 0; count++)
        slice_split(&aliases, '\n');
    return count;
}

struct account_entry *account_entry_new(const struct account *account, bool removed,
                                        struct sipauth_hasher *hasher)
{
    slice aliases = sipauth_text(account->aliases);
    size_t userhashes = hasher != NULL ? USERHASH_KEYS : 0;
    size_t key_count = 1 + count_aliases(aliases) + userhashes;
    size_t text_size = string_size(account->realm) + string_size(account->name) + aliases.len + 1 +
                       string_size(account->scheme_param) + string_size(account->networks) +
                       string_size(account->pbx_login) + userhashes * USERHASH_KEY_SIZE;
    size_t size = sizeof(struct account_entry) + key_count * sizeof(struct account_key) + text_size;
    struct account_entry *entry = size <= UINT16_MAX ? malloc(size) : NULL;

    if (entry == NULL)
        return NULL;
    struct writer text = {.data = (char *)entry + size - text_size, .capacity = text_size};
    entry->account = *account;
    *key_count_of(entry) = 0;
    entry->account.realm = keep_string(&text, account->realm);
    entry->account.name = keep_string(&text, account->name);
    entry->account.aliases = aliases.ptr = keep_string(&text, account->aliases);
    entry->account.scheme_param = keep_string(&text, account->scheme_param);
    entry->account.networks = keep_string(&text, account->networks);
    entry->account.pbx_login = keep_string(&text, account->pbx_login);
    add_key(entry, removed ? KEY_REMOVED_NAME : KEY_NAME, sipauth_text(entry->account.name));
    while (aliases.len > 0)
        add_key(entry, KEY_ALIAS, slice_split(&aliases, '\n'));
    if (hasher != NULL && !add_userhash_keys(entry, &text, hasher)) {
        account_entry_free(entry);
        return NULL;
    }
    return entry;
}

void account_entry_free(struct account_entry *entry)
{
    OPENSSL_cleanse(&entry->account, sizeof(entry->account));
    free(entry);
}

static const struct account_key *find_key(const struct account_table *table, unsigned kinds,
                                          slice realm, slice text, bool (*equal)(slice, slice))
{
    uint32_t hash = table_hash_name(realm, text);
    struct table_link *link = NULL;

    while ((link = table_find(&table->index, hash, link)) != NULL) {
        const struct account_key *key = CONTAINER_OF(link, struct account_key, link);

        if ((key->kind & kinds) != 0 && equal(key_text(key), text) &&
            slice_equal(sipauth_text(entry_of(key)->account.realm), realm))
            return key;
    }
    return NULL;
}

static const struct account *account_of(const struct account_key *key)
{
    return key == NULL ? NULL : &entry_of(key)->account;
}

bool account_table_init(struct account_table *table)
{
    return table_init(&table->index);
}

static void release_key(struct table_link *link, void *index)
{
    struct account_entry *entry = entry_of(CONTAINER_OF(link, struct account_key, link));

    table_remove(index, link);
    if (--*key_count_of(entry) == 0)
        account_entry_free(entry);
}

void account_table_release(struct account_table *table)
{
    table_visit(&table->index, 0, SIZE_MAX, release_key, &table->index);
    table_release(&table->index);
}

static void apply(struct account_table *table, struct account_entry *entry)
{
    const struct account_key *old_key = find_key(
        table, KEY_NAME, sipauth_text(entry->account.realm), key_text(entry->keys), slice_equal);

    if (old_key != NULL) {
        struct account_entry *old = entry_of(old_key);

        for (size_t i = 0; i < *key_count_of(old); i++)
            table_remove(&table->index, &old->keys[i].link);
        table->count--;
        decoy_profile_remove(&table->decoy_profile, &old->account);
        account_entry_free(old);
    }
    if (entry->keys[0].kind == KEY_REMOVED_NAME) {
        account_entry_free(entry);
        return;
    }
    table->count++;
    decoy_profile_add(&table->decoy_profile, &entry->account);
    for (size_t i = 0; i < *key_count_of(entry); i++)
        table_insert(&table->index, &entry->keys[i].link, entry->keys[i].link.hash);
}

void account_table_apply(struct account_table *table, struct account_entry *const *entries,
                         size_t count)
{
    for (size_t i = 0; i < count; i++)
        apply(table, entries[i]);
    table->changes += count;
}

void account_table_pin(struct account_table *table, const struct account *account,
                       enum sipauth_algorithm algorithm)
{
    const struct account_key *key = find_key(table, KEY_NAME, sipauth_text(account->realm),
                                             sipauth_text(account->name), slice_equal);

    if (key != NULL)
        entry_of(key)->account.pinned = (uint8_t)algorithm;
}

void account_table_prefetch(struct table_link *link)
{
    const struct account_key *key = CONTAINER_OF(link, struct account_key, link);

    __builtin_prefetch(key_text(key).ptr);
    __builtin_prefetch(&entry_of(key)->account);
    __builtin_prefetch(entry_of(key)->account.ha1);
}

const struct account *account_by_name(const struct account_table *table, slice realm, slice name)
{
    return account_of(find_key(table, KEY_NAME, realm, name, slice_equal));
}

const struct account *account_by_name_or_alias(const struct account_table *table, slice realm,
                                               slice user)
{
    return account_of(find_key(table, KEY_NAME | KEY_ALIAS, realm, user, slice_equal));
}

const struct account *account_by_userhash(const struct account_table *table, slice realm,
                                          const uint8_t *userhash, enum name_form *form)
{
    const struct account_key *key =
        find_key(table, KEY_PLAIN_USERHASH | KEY_REALM_USERHASH, realm,
                 (slice){(const char *)userhash, USERHASH_KEY_SIZE}, slice_equal);

    *form = key != NULL && key->kind == KEY_REALM_USERHASH ? NAME_WITH_REALM : NAME_PLAIN;
    return account_of(key);
}

const struct account *account_resembling(const struct account_table *table, slice realm, slice user)
{
    return account_of(find_key(table, KEY_NAME | KEY_ALIAS, realm, user, slice_equal_nocase));
}

#include "ctl/user/account_edit.h"

#include "ctl/user/networks.h"
#include "text/encoding.h"

enum { MAX_CALLS_MAX = 1000000 };

static bool check_name(const char *kind, slice name, struct error *error)
{
    const char *problem = user_name_problem(name);

    return problem == NULL || fail(error, "the %s %s", kind, problem);
}

static void start(struct account_edit *edit, const struct realm *realm, slice name, slice aliases)
{
    edit->realm = realm;
    edit->account.realm = realm->name.ptr;
    edit->account.name = edit->name;
    edit->account.aliases = edit->aliases;
    slice_to_string(name, edit->name, sizeof(edit->name));
    slice_to_string(aliases, edit->aliases, sizeof(edit->aliases));
}

bool edit_new(struct account_edit *edit, const struct realm *realm, slice name, struct error *error)
{
    edit->account = (struct account){0};
    start(edit, realm, name, SLICE(""));
    return check_name("name", name, error) &&
           (account_new_epoch(&edit->account) || fail(error, "OpenSSL has no random numbers"));
}

void edit_copy(struct account_edit *edit, const struct realm *realm, const struct account *stored)
{
    edit->account = *stored;
    start(edit, realm, sipauth_text(stored->name), sipauth_text(stored->aliases));
    slice_to_string(sipauth_text(stored->scheme_param), edit->scheme_param,
                    sizeof(edit->scheme_param));
    if (stored->scheme_param != NULL)
        edit->account.scheme_param = edit->scheme_param;
    slice_to_string(sipauth_text(stored->networks), edit->networks, sizeof(edit->networks));
    if (stored->networks != NULL)
        edit->account.networks = edit->networks;
    slice_to_string(sipauth_text(stored->pbx_login), edit->pbx_login, sizeof(edit->pbx_login));
    if (stored->pbx_login != NULL)
        edit->account.pbx_login = edit->pbx_login;
}

void edit_wipe(struct account_edit *edit)
{
    account_clear_secrets(&edit->account);
    account_clear_pbx_login(&edit->account);
}

static bool parts_words(char c)
{
    return ascii_is_space(c) || c == ',' || c == ';';
}

bool next_word(slice *rest, slice *word)
{
    size_t length = 0;

    while (rest->len > 0 && parts_words(rest->ptr[0]))
        *rest = slice_skip(*rest, 1);
    while (length < rest->len && !parts_words(rest->ptr[length]))
        length++;
    *word = slice_head(*rest, length);
    *rest = slice_skip(*rest, length);
    return length > 0;
}

/* Returns `text`. */
static const char *algorithms_text(algorithm_set set, char text[ALGORITHMS_TEXT_MAX + 1])
{
    struct writer out = {.data = text, .capacity = ALGORITHMS_TEXT_MAX};

    write_algorithms(&out, set);
    text[out.len] = '\0';
    return text;
}

static bool read_algorithms(slice names, algorithm_set *set, struct error *error)
{
    char known[ALGORITHMS_TEXT_MAX + 1];
    slice unknown;

    *set = 0;
    if (slice_equal_nocase(names, SLICE("default")) ||
        (algorithms_parse(names, set, &unknown) && *set != 0))
        return true;
    return fail(error, "unknown algorithm; give default, or some of %s",
                algorithms_text(~(algorithm_set)0, known));
}

bool algorithms_check(const char *names, struct error *error)
{
    algorithm_set set;

    return read_algorithms(sipauth_text(names), &set, error);
}

bool edit_set_algorithms(struct account_edit *edit, slice names, struct error *error)
{
    return read_algorithms(names, &edit->account.algorithms, error);
}

static bool read_max_calls(slice text, struct account *account, struct error *error)
{
    bool is_default = slice_equal_nocase(text, SLICE("default"));
    uint64_t number = 0;

    if (!is_default && (!slice_to_number(text, &number) || number > MAX_CALLS_MAX))
        return fail(error, "the limit on calls must be default, or a number from 0 to %d",
                    MAX_CALLS_MAX);
    account->has_max_calls = !is_default;
    account->max_calls = (uint32_t)number;
    return true;
}

bool max_calls_check(const char *text, struct error *error)
{
    return read_max_calls(sipauth_text(text), &(struct account){0}, error);
}

bool edit_set_max_calls(struct account_edit *edit, slice text, struct error *error)
{
    return read_max_calls(text, &edit->account, error);
}

bool networks_check(const char *text, struct error *error)
{
    struct networks networks;

    return networks_parse(sipauth_text(text), &networks, error);
}

/* `stored` is as an account has it. */
static bool covers_stored(const struct networks *networks, const char *stored)
{
    struct networks old;
    struct error unused;
    bool is_covered = networks_parse(sipauth_text(stored != NULL ? stored : "any"), &old, &unused);

    for (size_t i = 0; is_covered && i < old.count; i++)
        is_covered = networks_cover(networks, &old.items[i]);
    return is_covered;
}

bool edit_set_networks(struct account_edit *edit, slice text, struct error *error)
{
    struct writer out = {.data = edit->networks, .capacity = NETWORKS_TEXT_MAX};
    struct networks networks;

    if (!networks_parse(text, &networks, error))
        return false;
    if (!covers_stored(&networks, edit->account.networks) && !account_new_epoch(&edit->account))
        return fail(error, "OpenSSL has no random numbers");
    write_networks(&out, &networks);
    edit->networks[out.len] = '\0';
    edit->account.networks = covers_stored(&networks, NULL) ? NULL : edit->networks;
    return true;
}

bool pbx_user_check(const char *user, struct error *error)
{
    return check_name("name", sipauth_text(user), error);
}

bool alias_check(const char *alias, struct error *error)
{
    return check_name("alias", sipauth_text(alias), error);
}

bool edit_add_alias(struct account_edit *edit, slice alias, struct error *error)
{
    struct writer list = {edit->aliases, strlen(edit->aliases), ALIASES_TEXT_MAX, false};

    if (!check_name("alias", alias, error))
        return false;
    if (account_owns(&edit->account, alias))
        return true;
    write_slice(&list, alias);
    write_char(&list, '\n');
    edit->aliases[list.len] = '\0';
    return !list.overflowed || fail(error, "an account can have at most %d aliases", ALIASES_MAX);
}

/* No alias has a colon, so `:XX` can stand for a byte that would part words. */
void write_listed_alias(struct writer *out, slice alias)
{
    for (size_t i = 0; i < alias.len; i++) {
        if (parts_words(alias.ptr[i])) {
            write_char(out, ':');
            write_hex(out, &alias.ptr[i], 1);
        } else {
            write_char(out, alias.ptr[i]);
        }
    }
}

static slice read_listed_alias(slice word, struct writer *alias)
{
    while (word.len > 0) {
        char byte;
        bool is_escape = word.ptr[0] == ':' &&
                         hex_decode(slice_head(slice_skip(word, 1), 2), &byte, 1) &&
                         parts_words(byte);

        write_slice(alias, (slice){is_escape ? &byte : word.ptr, 1});
        word = slice_skip(word, is_escape ? 3 : 1);
    }
    return writer_text(alias);
}

bool edit_add_aliases(struct account_edit *edit, slice aliases, struct error *error)
{
    char space[USER_NAME_MAX + 1]; /* so that one that is too long still is */
    slice word;

    while (next_word(&aliases, &word)) {
        if (!edit_add_alias(edit, read_listed_alias(word, &WRITER_ON(space)), error))
            return false;
    }
    return true;
}

bool edit_remove_alias(struct account_edit *edit, slice alias, struct error *error)
{
    slice rest = sipauth_text(edit->aliases);

    while (rest.len > 0) {
        char *line = edit->aliases + (rest.ptr - edit->aliases);

        if (slice_equal(slice_split(&rest, '\n'), alias)) {
            memmove(line, rest.ptr, rest.len + 1);
            return true;
        }
    }
    return fail(error, "%s@%s has no alias %.*s", edit->name, edit->account.realm, (int)alias.len,
                alias.ptr);
}

algorithm_set edit_offered_algorithms(const struct account_edit *edit)
{
    return edit->account.has_sim ? AKA_ALGORITHMS : edit->realm->algorithms.set;
}

bool edit_check_usable(const struct account_edit *edit, struct error *error)
{
    algorithm_set offered = edit_offered_algorithms(edit);
    algorithm_set usable = account_usable_algorithms(&edit->account, NAME_PLAIN);
    char offered_text[ALGORITHMS_TEXT_MAX + 1];
    char usable_text[ALGORITHMS_TEXT_MAX + 1];

    if (usable == 0)
        return fail(error,
                    "no phone could log in: the account would allow only %s, and have no "
                    "hash or key for that",
                    algorithms_text(edit->account.algorithms, usable_text));
    return (usable & offered) != 0 ||
           fail(error,
                "no phone could log in: the realm offers %s, and the account could use only %s",
                algorithms_text(offered, offered_text), algorithms_text(usable, usable_text));
}

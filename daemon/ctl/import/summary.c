#include "ctl/import/summary.h"

#include <sys/stat.h>
#include <unistd.h>

#include "ctl/json.h"
#include "ctl/output.h"

enum { WARNINGS_MAX = 10, ENTRIES_PER_STEP = 4096, BAR_WIDTH = 40 };

static const struct {
    const char *field;
    const char *phrase;
    const char *verb;
} WORDS[OUTCOMES] = {
    [OUTCOME_ADDED] = {"added", "added", "add"},
    [OUTCOME_CHANGED] = {"changed", "changed", "change"},
    [OUTCOME_REMOVED] = {"removed", "removed", "remove"},
    [OUTCOME_UNCHANGED] = {"unchanged", "unchanged", NULL},
    [OUTCOME_SKIPPED] = {"skipped", "skipped as existing and different (see --update)", "skip"},
    [OUTCOME_NO_LOGIN] = {"no_login", "passed over as unable to log in", "skip"},
    [OUTCOME_INVALID] = {"invalid", "skipped as invalid", NULL},
};

static const struct {
    const char *field;
    const char *phrase;
} LACK_WORDS[LACKS] = {
    [LACK_OTHER_REALM] = {"other_realm", "an H(A1) that is not for pbx.realm"},
    [LACK_NO_MD5] = {"no_md5", "neither a plain password nor its MD5 H(A1)"},
    [LACK_NOT_GIVEN] = {"not_given", "no pbx_ha1"},
};

static void clear_bar(struct summary *summary)
{
    if (summary->has_bar)
        fputs("\r\033[K", stderr);
    summary->has_bar = false;
}

void summary_show_progress(struct summary *summary, bool is_over)
{
    struct stat status;

    if (is_over)
        clear_bar(summary);
    if (is_over || ++summary->entries % ENTRIES_PER_STEP != 0 || !isatty(STDERR_FILENO) ||
        fstat(summary->input->fd, &status) != 0 || status.st_size <= 0)
        return;
    off_t filled = lseek(summary->input->fd, 0, SEEK_CUR) * BAR_WIDTH / status.st_size;
    char bar[BAR_WIDTH];
    for (off_t i = 0; i < BAR_WIDTH; i++)
        bar[i] = i < filled ? '#' : '.';
    fprintf(stderr, "\r[%.*s] %zu entries", BAR_WIDTH, bar, summary->entries);
    summary->has_bar = true;
}

/* The list is printed as it comes, so that a million lines need no memory. */
void summary_note(struct summary *summary, enum outcome outcome, slice name, slice realm)
{
    summary->counts[outcome]++;
    if ((!summary->is_dry_run && outcome != OUTCOME_REMOVED) || summary->as_json ||
        WORDS[outcome].verb == NULL)
        return;
    clear_bar(summary);
    printf("%s%-7s", summary->is_dry_run ? "would " : "", WORDS[outcome].verb);
    print_address(name, realm);
    putchar('\n');
}

void summary_note_abilities(struct summary *summary, const struct account_edit *edit)
{
    const struct account *account = &edit->account;
    algorithm_set usable =
        account_usable_algorithms(account, NAME_PLAIN) & edit_offered_algorithms(edit);
    struct group *group = summary->groups;

    while (group < summary->groups + summary->group_count &&
           (group->realm != edit->realm || group->algorithms != usable ||
            group->scheme != account->scheme))
        group++;
    if (group == summary->groups + GROUPS_MAX)
        return;
    if (group == summary->groups + summary->group_count)
        summary->groups[summary->group_count++] =
            (struct group){edit->realm, usable, account->scheme, 0};
    group->count++;
}

void summary_warn(struct summary *summary, const struct place *place, bool is_important,
                  const char *text)
{
    struct error message;

    if (!is_important && ++summary->warnings > WARNINGS_MAX)
        return;
    error_set(&message, "%s", text);
    fail_at(place, &message);
    clear_bar(summary);
    print_warning("%s", message.text);
}

static void print_group(const struct group *group)
{
    char space[ALGORITHMS_TEXT_MAX];
    struct writer names = WRITER_ON(space);

    write_algorithms(&names, group->algorithms);
    printf("%9zu in ", group->count);
    print_text(group->realm->name);
    if (group->scheme != SIPAUTH_SCHEME_PLAIN)
        printf(": scheme %s, which needs an aware client or a password from sipauthctl derive\n",
               sipauth_scheme_name(group->scheme));
    else if ((group->algorithms & AKA_ALGORITHMS) != 0)
        printf(": a SIM, with %.*s\n", (int)names.len, space);
    else if (group->algorithms == group->realm->algorithms.set)
        puts(": any algorithm that the realm offers");
    else
        printf(": %.*s only, and only in this realm\n", (int)names.len, space);
}

static json_t *group_to_json(const struct group *group)
{
    char space[ALGORITHMS_TEXT_MAX];
    struct writer names = WRITER_ON(space);

    write_algorithms(&names, group->algorithms);
    const struct field fields[] = {
        {"count", json_integer((json_int_t)group->count)},
        {"realm", text_to_json(group->realm->name)},
        {"algorithms", list_to_json(writer_text(&names), ',')},
        {"scheme", (group->algorithms & AKA_ALGORITHMS) != 0
                       ? json_null()
                       : json_string(sipauth_scheme_name(group->scheme))},
    };
    return fields_to_json(fields, COUNT_OF(fields));
}

static json_t *lacks_to_json(const struct summary *summary)
{
    struct field fields[LACKS];

    for (size_t i = 0; i < LACKS; i++)
        fields[i] =
            (struct field){LACK_WORDS[i].field, json_integer((json_int_t)summary->lacks[i])};
    return fields_to_json(fields, COUNT_OF(fields));
}

static json_t *summary_to_json(const struct summary *summary, const char *format)
{
    json_t *groups = json_array();
    struct field fields[OUTCOMES + 4] = {[OUTCOMES] = {"format", json_string(format)},
                                         {"dry_run", json_boolean(summary->is_dry_run)},
                                         {"groups", groups},
                                         {"no_pbx_login", lacks_to_json(summary)}};

    for (size_t i = 0; i < OUTCOMES; i++)
        fields[i] = (struct field){WORDS[i].field, json_integer((json_int_t)summary->counts[i])};
    for (size_t i = 0; i < summary->group_count; i++)
        json_array_append_new(groups, group_to_json(&summary->groups[i]));
    return fields_to_json(fields, COUNT_OF(fields));
}

bool summary_print(const struct summary *summary, const char *format, struct error *error)
{
    if (summary->warnings > WARNINGS_MAX)
        print_warning("%zu more warnings like these", summary->warnings - WARNINGS_MAX);
    if (summary->as_json)
        return print_json(summary_to_json(summary, format), error);
    printf("%sRead as %s: %zu added", summary->is_dry_run ? "Dry run, nothing changed. " : "",
           format, summary->counts[OUTCOME_ADDED]);
    for (size_t i = OUTCOME_ADDED + 1; i < OUTCOMES; i++) {
        if (summary->counts[i] > 0)
            printf(", %zu %s", summary->counts[i], WORDS[i].phrase);
    }
    putchar('\n');
    for (size_t i = 0; i < summary->group_count; i++)
        print_group(&summary->groups[i]);
    for (size_t i = 0; i < LACKS; i++) {
        if (summary->lacks[i] > 0)
            printf("%9zu without a PBX login: the file has %s\n", summary->lacks[i],
                   LACK_WORDS[i].phrase);
    }
    return true;
}

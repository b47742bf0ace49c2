/* What an import tells: its progress, each entry that needs attention, and the totals. */
#ifndef CTL_IMPORT_SUMMARY_H
#define CTL_IMPORT_SUMMARY_H

#include "ctl/import/format.h"

enum outcome {
    OUTCOME_ADDED,
    OUTCOME_CHANGED,
    OUTCOME_REMOVED,
    OUTCOME_UNCHANGED,
    OUTCOME_SKIPPED,
    OUTCOME_NO_LOGIN,
    OUTCOME_INVALID,
    OUTCOMES
};

/* Why an account has no login for the PBX, though its realm has a pbx.realm. */
enum lack { LACK_OTHER_REALM, LACK_NO_MD5, LACK_NOT_GIVEN, LACKS };

enum { GROUPS_MAX = 64 };

/* Accounts that can do the same. */
struct group {
    const struct realm *realm;
    algorithm_set algorithms;
    enum sipauth_scheme scheme;
    size_t count;
};

/* Zero it, and set the first three. It borrows `input` and the realms, and needs no release. */
struct summary {
    const struct text_source *input;
    bool is_dry_run;
    bool as_json;
    size_t counts[OUTCOMES];
    size_t lacks[LACKS];
    size_t entries;
    size_t warnings;
    bool has_bar;
    struct group groups[GROUPS_MAX];
    size_t group_count;
};

/* Counts one account, and lists it if it is removed or this is a dry run. */
void summary_note(struct summary *summary, enum outcome outcome, slice name, slice realm);
void summary_note_abilities(struct summary *summary, const struct account_edit *edit);
/* Shows only the first few, unless `is_important`. */
void summary_warn(struct summary *summary, const struct place *place, bool is_important,
                  const char *text);

/* Call it for each entry, and then once with `is_over` before anything else is printed. */
void summary_show_progress(struct summary *summary, bool is_over);

bool summary_print(const struct summary *summary, const char *format, struct error *error);

#endif

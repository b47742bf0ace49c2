#include "proxy/dialogs.h"

#include "base/pages.h"

enum { SETS = 32768, WAYS = 8 };

/* A fact is known by its keyed hash. In each set the newest is first, and the oldest falls out. */
struct dialogs {
    uint64_t facts[SETS][WAYS];
    const struct hash_key *key;
};

struct fact {
    uint64_t *set;
    uint64_t value;
};

struct dialogs *dialogs_new(const struct hash_key *key)
{
    struct dialogs *dialogs = pages_new(sizeof(*dialogs));

    if (dialogs != NULL)
        dialogs->key = key;
    return dialogs;
}

void dialogs_free(struct dialogs *dialogs)
{
    pages_free(dialogs, sizeof(*dialogs));
}

static struct fact fact_of(struct dialogs *dialogs, const slice *fields, size_t count)
{
    uint64_t hash[KEYED_HASH_SIZE / sizeof(uint64_t)];

    keyed_hash(dialogs->key, fields, count, (uint8_t *)hash);
    return (struct fact){dialogs->facts[hash[0] % SETS], hash[1] | 1};
}

static struct fact call_is_up(struct dialogs *dialogs, const struct dialog_id *dialog)
{
    bool in_order = slice_compare(dialog->own->tag, dialog->far->tag) < 0;
    const slice fields[] = {SLICE("up"), dialog->call_id,
                            in_order ? dialog->own->tag : dialog->far->tag,
                            in_order ? dialog->far->tag : dialog->own->tag};

    return fact_of(dialogs, fields, COUNT_OF(fields));
}

static struct fact terms_hold(struct dialogs *dialogs, const struct dialog_id *dialog,
                              const struct terms *terms)
{
    const slice fields[] = {SLICE("terms"),
                            dialog->call_id,
                            dialog->own->tag,
                            dialog->far->tag,
                            {(const char *)terms->bytes, TERMS_SIZE}};

    return fact_of(dialogs, fields, COUNT_OF(fields));
}

/* WAYS if it is not known. */
static size_t place_of(struct fact fact)
{
    for (size_t way = 0; way < WAYS; way++) {
        if (fact.set[way] == fact.value)
            return way;
    }
    return WAYS;
}

static void learn(struct fact fact)
{
    if (place_of(fact) < WAYS)
        return;
    memmove(fact.set + 1, fact.set, (WAYS - 1) * sizeof(*fact.set));
    fact.set[0] = fact.value;
}

void dialogs_begin(struct dialogs *dialogs, const struct dialog_id *dialog)
{
    learn(call_is_up(dialogs, dialog));
}

void dialogs_end(struct dialogs *dialogs, const struct dialog_id *dialog)
{
    struct fact fact = call_is_up(dialogs, dialog);

    for (size_t way = place_of(fact); way < WAYS; way++)
        fact.set[way] = way + 1 < WAYS ? fact.set[way + 1] : 0;
}

bool dialogs_is_up(struct dialogs *dialogs, const struct dialog_id *dialog)
{
    return place_of(call_is_up(dialogs, dialog)) < WAYS;
}

void dialogs_allow(struct dialogs *dialogs, const struct dialog_id *dialog,
                   const struct terms *terms)
{
    learn(terms_hold(dialogs, dialog, terms));
}

bool dialogs_allows(struct dialogs *dialogs, const struct dialog_id *dialog,
                    const struct terms *terms)
{
    return place_of(terms_hold(dialogs, dialog, terms)) < WAYS;
}

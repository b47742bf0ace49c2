#include "admin/binding_scan.h"

#include <stdlib.h>

#include "base/container.h"

enum { ADDRESSES_PER_STEP = 4096, STEP_MS = 1 };

static bool contains_nocase(slice text, slice part)
{
    for (; text.len >= part.len; text = slice_skip(text, 1)) {
        if (slice_equal_nocase(slice_head(text, part.len), part))
            return true;
    }
    return false;
}

static bool binding_matches(const struct binding *binding, slice search)
{
    char source[ADDRESS_TEXT_SIZE];

    return contains_nocase(binding->uri, search) || contains_nocase(binding->user_agent, search) ||
           contains_nocase(binding->algorithm, search) ||
           contains_nocase(sipauth_text(address_text(&binding->flow.peer, source)), search);
}

/* Keeps the first PAGE_ADDRESSES in order. A table that grows meanwhile may show one twice. */
static void add_to_page(struct survey *survey, slice name, slice bindings)
{
    size_t place = survey->page_count;

    while (place > 0 && slice_compare(name, survey->page[place - 1]->name) < 0)
        place--;
    if (place == PAGE_ADDRESSES || (place > 0 && slice_equal(name, survey->page[place - 1]->name)))
        return;
    struct listed_address *listed = malloc(sizeof(*listed) + name.len + bindings.len);
    if (listed == NULL)
        return;
    listed->name = (slice){memcpy(listed->bytes, name.ptr, name.len), name.len};
    listed->bindings =
        (slice){memcpy(listed->bytes + name.len, bindings.ptr, bindings.len), bindings.len};
    if (survey->page_count == PAGE_ADDRESSES)
        free(survey->page[--survey->page_count]);
    for (size_t i = survey->page_count++; i > place; i--)
        survey->page[i] = survey->page[i - 1];
    survey->page[place] = listed;
}

static void look_at(const struct record *record, void *context)
{
    struct survey *survey = context;
    slice search = sipauth_text(survey->query.search);
    slice rest = record->bindings;
    char space[AOR_TEXT_MAX];
    struct writer name = WRITER_ON(space);
    struct binding binding;

    write_slice(&name, record->aor.user);
    write_char(&name, '@');
    write_slice(&name, record->aor.realm);
    bool matches = search.len == 0 || contains_nocase(writer_text(&name), search);
    survey->address_count++;
    while (binding_next(&rest, survey->now, &binding)) {
        survey->binding_count++;
        matches = matches || binding_matches(&binding, search);
    }
    if (!matches || !survey->query.wants_page)
        return;
    survey->match_count++;
    if (slice_compare(writer_text(&name), sipauth_text(survey->query.after)) > 0)
        add_to_page(survey, writer_text(&name), record->bindings);
    else
        survey->before_count++;
}

static void drop_first(struct surveys *surveys)
{
    struct survey *survey = STAILQ_FIRST(&surveys->queue);

    STAILQ_REMOVE_HEAD(&surveys->queue, queue);
    for (size_t i = 0; i < survey->page_count; i++)
        free(survey->page[i]);
    free(survey);
}

static void on_step(struct timer *timer)
{
    struct surveys *surveys = CONTAINER_OF(timer, struct surveys, step);
    struct survey *survey = STAILQ_FIRST(&surveys->queue);

    survey->now = clock_unix(surveys->clock);
    if (!store_scan(surveys->store, &survey->cursor, ADDRESSES_PER_STEP, look_at, survey)) {
        survey->done(survey->context, survey->visit, survey);
        drop_first(surveys);
    }
    if (!STAILQ_EMPTY(&surveys->queue))
        timer_start(surveys->clock, timer, STEP_MS);
}

void surveys_init(struct surveys *surveys, struct clock *clock, const struct store *store)
{
    *surveys = (struct surveys){.clock = clock, .store = store, .step.fire = on_step};
    STAILQ_INIT(&surveys->queue);
}

void surveys_release(struct surveys *surveys)
{
    timer_stop(surveys->clock, &surveys->step);
    while (!STAILQ_EMPTY(&surveys->queue))
        drop_first(surveys);
}

bool surveys_start(struct surveys *surveys, const struct survey_query *query, struct visit *visit,
                   survey_listener *done, void *context)
{
    struct survey *survey = malloc(sizeof(*survey));

    if (survey == NULL)
        return false;
    *survey = (struct survey){.query = *query, .visit = visit, .done = done, .context = context};
    STAILQ_INSERT_TAIL(&surveys->queue, survey, queue);
    if (!timer_is_running(&surveys->step))
        timer_start(surveys->clock, &surveys->step, 0);
    return true;
}

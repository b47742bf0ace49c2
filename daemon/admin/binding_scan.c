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
static void add_to_page(struct binding_scan *scan, slice name, slice bindings)
{
    size_t place = scan->page_count;

    while (place > 0 && slice_compare(name, scan->page[place - 1]->name) < 0)
        place--;
    if (place == PAGE_ADDRESSES || (place > 0 && slice_equal(name, scan->page[place - 1]->name)))
        return;
    struct listed_address *listed = malloc(sizeof(*listed) + name.len + bindings.len);
    if (listed == NULL)
        return;
    listed->name = (slice){memcpy(listed->bytes, name.ptr, name.len), name.len};
    listed->bindings =
        (slice){memcpy(listed->bytes + name.len, bindings.ptr, bindings.len), bindings.len};
    if (scan->page_count == PAGE_ADDRESSES)
        free(scan->page[--scan->page_count]);
    for (size_t i = scan->page_count++; i > place; i--)
        scan->page[i] = scan->page[i - 1];
    scan->page[place] = listed;
}

static void look_at(const struct record *record, void *context)
{
    struct binding_scan *scan = context;
    slice search = sipauth_text(scan->query.search);
    slice rest = record->bindings;
    char space[AOR_TEXT_MAX];
    struct writer name = WRITER_ON(space);
    struct binding binding;

    write_slice(&name, record->aor.user);
    write_char(&name, '@');
    write_slice(&name, record->aor.realm);
    bool matches = search.len == 0 || contains_nocase(writer_text(&name), search);
    scan->address_count++;
    while (binding_next(&rest, scan->now, &binding)) {
        scan->binding_count++;
        matches = matches || binding_matches(&binding, search);
    }
    if (!matches || !scan->query.wants_page)
        return;
    scan->match_count++;
    if (slice_compare(writer_text(&name), sipauth_text(scan->query.after)) > 0)
        add_to_page(scan, writer_text(&name), record->bindings);
    else
        scan->before_count++;
}

static void drop_first(struct binding_scans *scans)
{
    struct binding_scan *scan = STAILQ_FIRST(&scans->queue);

    STAILQ_REMOVE_HEAD(&scans->queue, queue);
    for (size_t i = 0; i < scan->page_count; i++)
        free(scan->page[i]);
    free(scan);
}

static void on_step(struct timer *timer)
{
    struct binding_scans *scans = CONTAINER_OF(timer, struct binding_scans, step);
    struct binding_scan *scan = STAILQ_FIRST(&scans->queue);

    scan->now = clock_unix(scans->clock);
    if (!store_scan(scans->store, &scan->cursor, ADDRESSES_PER_STEP, look_at, scan)) {
        scan->done(scan->context, scan->connection, scan);
        drop_first(scans);
    }
    if (!STAILQ_EMPTY(&scans->queue))
        timer_start(scans->clock, timer, STEP_MS);
}

void binding_scans_init(struct binding_scans *scans, struct clock *clock, const struct store *store)
{
    *scans = (struct binding_scans){.clock = clock, .store = store, .step.fire = on_step};
    STAILQ_INIT(&scans->queue);
}

void binding_scans_release(struct binding_scans *scans)
{
    timer_stop(scans->clock, &scans->step);
    while (!STAILQ_EMPTY(&scans->queue))
        drop_first(scans);
}

bool binding_scans_start(struct binding_scans *scans, const struct binding_scan_query *query,
                         struct admin_connection *connection, binding_scan_listener *done,
                         void *context)
{
    struct binding_scan *scan = malloc(sizeof(*scan));

    if (scan == NULL)
        return false;
    *scan = (struct binding_scan){
        .query = *query, .connection = connection, .done = done, .context = context};
    STAILQ_INSERT_TAIL(&scans->queue, scan, queue);
    if (!timer_is_running(&scans->step))
        timer_start(scans->clock, &scans->step, 0);
    return true;
}

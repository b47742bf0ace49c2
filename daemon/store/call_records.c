#include "store/call_records.h"

#include "store/backend.h"
#include "store/packed_call.h"

struct reading {
    const struct call_filter *filter;
    uint32_t oldest;
    bool (*visit)(const struct call_record *record, void *context, struct error *error);
    void *context;
};

static bool is_party(const struct call_filter *filter, slice realm, slice account)
{
    return (filter->realm.len == 0 || slice_equal(filter->realm, realm)) &&
           (filter->account.len == 0 || slice_equal(filter->account, account));
}

static bool matches(const struct call_filter *filter, const struct call_record *record)
{
    return record->start >= filter->since &&
           (filter->until == 0 || record->start < filter->until) &&
           (is_party(filter, record->realm, record->account) ||
            is_party(filter, record->callee_realm, record->callee_account));
}

static bool visit_packed(uint64_t id, slice packed, void *context, struct error *error)
{
    const struct reading *reading = context;
    struct call_record record;

    (void)id;
    if (!read_packed_call(packed, &record))
        return fail(error, "a stored call record is damaged");
    return record.end < reading->oldest || !matches(reading->filter, &record) ||
           reading->visit(&record, reading->context, error);
}

bool call_records_read(const struct config *config, const struct call_filter *filter,
                       bool (*visit)(const struct call_record *record, void *context,
                                     struct error *error),
                       void *context, struct error *error)
{
    struct reading reading = {filter, history_start(config, &(struct clock){.is_system = true}),
                              visit, context};

    return backend_for(config)->calls->read_records(config, visit_packed, &reading, error);
}

#include "monitor/filter.h"

static slice without_domain(slice user)
{
    return slice_head(user, slice_find(user, '@'));
}

bool filter_matches_user(const struct filter *filter, slice user)
{
    return user.len > 0 &&
           slice_equal_nocase(without_domain(user), without_domain(verdict_text(&filter->user)));
}

bool filter_matches_realm(const struct filter *filter, slice realm)
{
    return filter->realm.len == 0 || realm.len == 0 ||
           slice_equal(realm, verdict_text(&filter->realm));
}

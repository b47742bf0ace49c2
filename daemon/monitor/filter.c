#include "monitor/filter.h"

static slice without_domain(slice user)
{
    return slice_head(user, slice_find(user, '@'));
}

bool watched_is_user(const struct watched *watched, slice user)
{
    return user.len > 0 &&
           slice_equal_nocase(without_domain(user), without_domain(verdict_text(&watched->user)));
}

bool watched_is_realm(const struct watched *watched, slice realm)
{
    return watched->realm.len == 0 || realm.len == 0 ||
           slice_equal(realm, verdict_text(&watched->realm));
}

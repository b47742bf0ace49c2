/* A reason that is added without words for `sipauthctl why` fails here. */
#include "support.h"

#include "base/reason.h"
#include "ctl/advice.h"

static const struct advice *advice_of(enum reason reason)
{
    return advice_for(sipauth_text(reason_info(reason)->name));
}

static void every_reason_has_its_own_cause(UNUSED void **state)
{
    const struct advice *unknown = advice_for(SLICE("no_such_reason"));

    assert_ptr_not_equal(advice_for(SLICE("unanswered")), unknown);
    for (enum reason reason = 0; reason < REASON_COUNT; reason++) {
        expect(advice_of(reason) != unknown, "%s has no advice", reason_info(reason)->name);
        for (enum reason other = 0; other < reason; other++)
            assert_string_not_equal(advice_of(reason)->cause, advice_of(other)->cause);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {TEST(every_reason_has_its_own_cause)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}

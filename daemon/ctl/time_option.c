#include "ctl/time_option.h"

#include <time.h>

#include "text/slice.h"

static bool parse_span(slice text, time_t *seconds)
{
    static const char UNITS[] = "smhdw";
    static const time_t LENGTHS[] = {1, 60, 3600, 86400, 604800};
    const char *unit = text.len > 0 ? strchr(UNITS, text.ptr[text.len - 1]) : NULL;
    uint64_t count;

    if (unit == NULL || !slice_to_number(slice_head(text, text.len - 1), &count))
        return false;
    time_t now = time(NULL);
    time_t length = LENGTHS[unit - UNITS];
    *seconds = count < (uint64_t)(now / length) ? now - (time_t)count * length : 0;
    return true;
}

/* strptime() alone would take 26-1-2 and the 31st of April, so the date must read the same again.
 */
static bool parse_date(const char *text, bool is_end, time_t *seconds)
{
    static const char *const CLOCKS[] = {"",           "T%H:%M", "T%H:%M:%S", "T%H:%MZ",
                                         "T%H:%M:%SZ", " %H:%M", " %H:%M:%S"};
    struct tm day = {0};
    char again[sizeof("2026-12-24")];
    const char *clock = strptime(text, "%Y-%m-%d", &day);

    if (clock == NULL || timegm(&day) < 0 ||
        !slice_equal((slice){again, strftime(again, sizeof(again), "%Y-%m-%d", &day)},
                     slice_between(text, clock)))
        return false;
    for (size_t i = 0; i < COUNT_OF(CLOCKS); i++) {
        struct tm parts = day;
        const char *rest = strptime(clock, CLOCKS[i], &parts);

        if (rest == NULL || *rest != '\0')
            continue;
        parts.tm_mday += is_end && *clock == '\0';
        parts.tm_isdst = -1;
        *seconds = strchr(clock, 'Z') != NULL ? timegm(&parts) : mktime(&parts);
        return true;
    }
    return false;
}

bool time_parse(const char *text, bool is_end, uint32_t *seconds, struct error *error)
{
    time_t parsed;

    if (!parse_span(sipauth_text(text), &parsed) && !parse_date(text, is_end, &parsed))
        return fail(error, "give a date such as 2026-12-24 or 2026-12-24T10:00, or how long ago, "
                           "such as 30m, 2h or 7d");
    *seconds = parsed < 1 ? 1 : (uint64_t)parsed > UINT32_MAX ? UINT32_MAX : (uint32_t)parsed;
    return true;
}

bool time_check(const char *text, struct error *error)
{
    uint32_t seconds;

    return time_parse(text, false, &seconds, error);
}

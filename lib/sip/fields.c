#include "sip/fields.h"

#include <time.h>

#include "sip/scan.h"

/* Tokens by the grammar, but phones also leave UTF-8 names unquoted. */
static void scan_display_name(slice *rest)
{
    for (;;) {
        scan_run(rest, SIP_CHAR_TOKEN);
        if (rest->len > 0 && (unsigned char)rest->ptr[0] >= 0x80)
            *rest = slice_skip(*rest, 1);
        else if (!scan_space(rest))
            return;
    }
}

static bool scan_address(slice *rest, struct sip_name_addr *address)
{
    slice ahead = *rest;
    slice display_name;
    slice uri;

    if (scan_quoted(&ahead, &display_name))
        scan_space(&ahead);
    else
        scan_display_name(&ahead);
    address->bracketed = scan_char(&ahead, '<');
    if (address->bracketed) {
        uri = scan_bytes(&ahead, slice_find(ahead, '>'));
        if (!scan_char(&ahead, '>'))
            return false;
        while (uri.len > 0 && uri.ptr[uri.len - 1] == ' ')
            uri.len--;
        *rest = ahead;
    } else {
        /* Section 20.10: without brackets, parameters are the header's, and `?` and `,` are out. */
        uri = slice_trim(scan_bytes(rest, slice_find(*rest, ';')));
        if (slice_contains(uri, '?') || slice_contains(uri, ','))
            return false;
    }
    return sip_uri_parse(uri, &address->uri);
}

bool sip_name_addr_parse(slice text, struct sip_name_addr *address)
{
    struct sip_param param;

    address->tag = SLICE_ABSENT;
    if (!scan_address(&text, address))
        return false;
    address->params = slice_trim(text);
    while (scan_param(&text, &param)) {
        if (!slice_equal_nocase(param.name, SLICE("tag")))
            continue;
        /* With two tags, we and the next hop could disagree about the dialog. */
        if (address->tag.ptr != NULL || param.value.ptr == NULL)
            return false;
        address->tag = param.value;
    }
    return text.len == 0;
}

static bool scan_sent_protocol(slice *rest, slice *transport)
{
    if (scan_run(rest, SIP_CHAR_TOKEN).len == 0 || !scan_separator(rest, '/') ||
        scan_run(rest, SIP_CHAR_TOKEN).len == 0 || !scan_separator(rest, '/'))
        return false;
    *transport = scan_run(rest, SIP_CHAR_TOKEN);
    return transport->len > 0 && scan_space(rest);
}

bool sip_via_parse(slice text, struct sip_via *via)
{
    struct sip_param param;

    *via = (struct sip_via){.text = text};
    if (!scan_sent_protocol(&text, &via->transport) || !scan_host(&text, &via->host))
        return false;
    if (scan_separator(&text, ':') && !scan_port(&text, &via->port))
        return false;
    for (slice rest = text; scan_param(&text, &param); rest = text) {
        bool is_rport = slice_equal_nocase(param.name, SLICE("rport"));

        if (slice_equal_nocase(param.name, SLICE("branch")) && via->branch.ptr == NULL)
            via->branch = param.value;
        if ((is_rport || slice_equal_nocase(param.name, SLICE("received"))) &&
            via->source_params.len == 0)
            via->source_params = rest;
        via->has_rport |= is_rport;
    }
    return text.len == 0;
}

bool sip_cseq_parse(slice text, uint32_t *number, slice *method)
{
    uint64_t value;

    if (!slice_to_number(scan_run(&text, SIP_CHAR_TOKEN), &value) || value > UINT32_MAX ||
        !scan_space(&text))
        return false;
    *number = (uint32_t)value;
    *method = scan_run(&text, SIP_CHAR_TOKEN);
    return method->len > 0 && text.len == 0;
}

bool sip_q_parse(slice text, uint16_t *q)
{
    uint64_t whole;
    uint64_t fraction = 0;
    slice integer = slice_split(&text, '.');

    if (integer.len != 1 || !slice_to_number(integer, &whole) || text.len > 3 ||
        (text.len > 0 && !slice_to_number(text, &fraction)))
        return false;
    for (size_t digits = text.len; digits < 3; digits++)
        fraction *= 10;
    *q = (uint16_t)(whole * 1000 + fraction);
    return *q <= 1000;
}

static void write_two_digits(struct writer *out, int number, char after)
{
    char text[] = {(char)('0' + number / 10), (char)('0' + number % 10), after};

    write_slice(out, (slice){text, sizeof(text)});
}

/* Not strftime, whose names follow the locale. */
void write_date_header(struct writer *out, int64_t unix_time)
{
    static const char DAYS[][6] = {"Sun, ", "Mon, ", "Tue, ", "Wed, ", "Thu, ", "Fri, ", "Sat, "};
    static const char MONTHS[][5] = {"Jan ", "Feb ", "Mar ", "Apr ", "May ", "Jun ",
                                     "Jul ", "Aug ", "Sep ", "Oct ", "Nov ", "Dec "};
    time_t seconds = (time_t)unix_time;
    struct tm date;

    if (gmtime_r(&seconds, &date) == NULL)
        return;
    write_literal(out, "Date: ");
    write_string(out, DAYS[date.tm_wday]);
    write_two_digits(out, date.tm_mday, ' ');
    write_string(out, MONTHS[date.tm_mon]);
    write_number(out, (uint64_t)date.tm_year + 1900);
    write_char(out, ' ');
    write_two_digits(out, date.tm_hour, ':');
    write_two_digits(out, date.tm_min, ':');
    write_two_digits(out, date.tm_sec, ' ');
    write_literal(out, "GMT\r\n");
}

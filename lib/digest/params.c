#include "digest/params.h"

#include "sip/scan.h"

bool scan_digest_scheme(slice *rest)
{
    scan_space(rest);
    bool is_digest = slice_equal_nocase(scan_run(rest, SIP_CHAR_TOKEN), SLICE("Digest"));
    scan_space(rest);
    return is_digest;
}

static bool scan_value(slice *rest, slice *value)
{
    if (scan_quoted(rest, value))
        return true;
    *value = scan_run(rest, SIP_CHAR_VALUE);
    return value->len > 0;
}

static slice unescape(slice value, struct writer *decoded)
{
    size_t start = decoded->len;

    if (!slice_contains(value, '\\'))
        return value;
    write_unescaped(decoded, value);
    return slice_skip(writer_text(decoded), start);
}

/* Most senders keep one order, so the search goes on from where the last one ended. */
static slice *find_wanted(slice name, const struct auth_param *wanted, size_t count, size_t *next)
{
    for (size_t tried = 0; tried < count; tried++) {
        const struct auth_param *param = &wanted[*next];

        *next = *next + 1 < count ? *next + 1 : 0;
        if (slice_equal_nocase(name, param->name))
            return param->value;
    }
    return NULL;
}

const char *auth_params_parse(slice list, const struct auth_param *wanted, size_t count,
                              struct writer *decoded)
{
    bool has_escapes = slice_contains(list, '\\');
    size_t next = 0;

    list = slice_trim(list);
    while (list.len > 0) {
        slice name = scan_run(&list, SIP_CHAR_TOKEN);
        slice value;

        if (name.len == 0 || !scan_separator(&list, '='))
            return "a parameter is not name=value";
        if (!scan_value(&list, &value))
            return "a parameter has no value, or its quotes do not close";
        slice *place = find_wanted(name, wanted, count, &next);
        if (place != NULL && place->ptr != NULL)
            return "a parameter is repeated";
        if (place != NULL)
            *place = has_escapes ? unescape(value, decoded) : value;
        if (list.len > 0 && !scan_separator(&list, ','))
            return "no comma between parameters";
    }
    return decoded->overflowed ? "escaped parameters are too long" : NULL;
}

bool has_control_character(slice value)
{
    for (size_t i = 0; i < value.len; i++) {
        if ((unsigned char)value.ptr[i] < ' ' || value.ptr[i] == 0x7f)
            return true;
    }
    return false;
}

static void write_name(struct writer *out, const char *name)
{
    write_literal(out, ", ");
    write_string(out, name);
    write_char(out, '=');
}

void write_quoted_param(struct writer *out, const char *name, slice value)
{
    if (value.ptr == NULL)
        return;
    write_name(out, name);
    write_quoted(out, value);
}

void write_token_param(struct writer *out, const char *name, slice value)
{
    if (value.ptr == NULL)
        return;
    write_name(out, name);
    write_slice(out, value);
}

/*
 * OpenLDAP decodes each value, but is never shown a URL, and its reader of records is not used:
 * that one follows `include`.
 */
#include "ctl/import/ldif_records.h"

#include <lber.h>
#include <stdio.h> /* which ldif.h needs, and does not include */

#include <ldif.h>
#include <openssl/crypto.h>

struct ldif {
    const struct text_source *input;
    const struct ldif_visitor *visitor;
    char space[LDIF_LINE_KEPT + 1];
    struct writer unfolded;
    size_t line; /* where `unfolded` starts; 0 if no line is open */
    enum { BETWEEN_RECORDS, ENTRY, SEARCH_NOTE } kind;
    bool is_after_blank;
    bool has_entries;
    bool is_search; /* ldapsearch's own form, which ends with a result */
    bool has_result;
    bool is_slapcat;
    bool is_after_timestamp; /* which ends most of slapcat's entries */
};

static void print_nothing(const char *text)
{
    (void)text;
}

bool ldif_attribute_decode(const struct ldif_attribute *attribute, slice *value,
                           struct error *error)
{
    slice line = writer_text(attribute->unfolded);
    slice rest = slice_skip(line, slice_find(line, ':') + 1);
    struct berval type;
    struct berval decoded;
    int is_allocated; /* only for a URL */

    if (slice_starts_with(rest, SLICE("<")))
        return fail(error, "the value is a URL, which is never fetched");
    if (attribute->unfolded->overflowed)
        return fail(error, "the attribute is longer than %d bytes", LDIF_LINE_KEPT);
    *value = SLICE("");
    if (slice_equal(slice_trim(rest), SLICE(":")) && attribute->is_base64)
        return true;
    attribute->unfolded->data[attribute->is_base64 ? slice_trim(line).len : line.len] = '\0';
    /* OpenLDAP would print the byte at fault, which may be a control character or of a secret. */
    ber_set_option(NULL, LBER_OPT_LOG_PRINT_FN, (const void *)print_nothing);
    if (ldif_parse_line2(attribute->unfolded->data, &type, &decoded, &is_allocated) != 0)
        return fail(error, "the value is not valid base64");
    *value = (slice){decoded.bv_val, decoded.bv_len};
    return true;
}

/* What ldapsearch writes between entries. */
static bool read_search_note(struct ldif *ldif, slice name, slice value, struct error *error)
{
    enum { SIZE_LIMIT_EXCEEDED = 4 };
    uint64_t code;

    ldif->kind = SEARCH_NOTE;
    /* A cookie promises another page. */
    if (is_word(name, "pagedresults") && !slice_matches(value, SLICE("*cookie=")))
        ldif->has_result = false;
    if (!is_word(name, "result"))
        return true;
    if (!slice_to_number(slice_split(&value, ' '), &code) || code > UINT16_MAX)
        return fail(error, "the search's result is not a code of LDAP");
    ldif->has_result = true;
    return code == 0 || fail(error, "the search ended with error %u%s, so people may be missing",
                             (unsigned)code, code == SIZE_LIMIT_EXCEEDED ? ", a size limit" : "");
}

/* A fault here leaves in doubt who is in the file, so --skip-invalid does not pass it. */
static bool read_unfolded(struct ldif *ldif, struct error *error)
{
    slice line = slice_trim(writer_text(&ldif->unfolded));
    slice value = line;
    slice description = slice_split(&value, ':');
    slice name = slice_trim(slice_split(&description, ';'));

    ldif->is_search |= slice_equal(line, SLICE("# extended LDIF"));
    if (slice_starts_with(line, SLICE("# no data for entry id=")))
        return fail(error, "slapcat could not read an entry, so people may be missing");
    if (slice_starts_with(line, SLICE("#")))
        return true;
    if (is_word(name, "changetype"))
        return fail(error, "this is a change record; give a dump from slapcat or ldapsearch");
    if (!slice_contains(line, ':') || slice_contains(name, ' ') || slice_contains(name, '_'))
        return fail(error, "the line is not ATTRIBUTE: VALUE; is it an error from the dump?");
    if (is_word(name, "dn")) {
        if (ldif->kind == ENTRY)
            return fail(error, "an empty line must come before each dn");
        ldif->kind = ENTRY;
        ldif->has_entries = true;
        ldif->has_result = false;
    }
    if (ldif->kind == ENTRY) {
        const struct ldif_attribute attribute = {
            ldif->line, name, description, slice_starts_with(value, SLICE(":")), &ldif->unfolded};

        ldif->is_slapcat |= is_word(name, "entryCSN");
        ldif->is_after_timestamp = slice_matches(line, SLICE("modifyTimestamp: #Z"));
        ldif->visitor->take_attribute(&attribute, ldif->visitor->context);
        return true;
    }
    if (is_word(name, "include"))
        return fail(error, "an include is never followed; join the files into one");
    if (is_word(name, "version"))
        return slice_equal(slice_trim(value), SLICE("1")) || fail(error, "the version must be 1");
    if (ldif->kind == SEARCH_NOTE || is_word(name, "search") || is_word(name, "result") ||
        is_word(name, "ref"))
        return read_search_note(ldif, name, slice_trim(value), error);
    return fail(error, "an entry must start with its dn");
}

static bool end_line(struct ldif *ldif, struct error *error)
{
    bool is_read = ldif->line == 0 || read_unfolded(ldif, error) ||
                   fail(error, "%s:%zu: %s", ldif->input->name, ldif->line, error->text);

    ldif->unfolded = (struct writer){.data = ldif->space, .capacity = LDIF_LINE_KEPT};
    ldif->line = 0;
    return is_read;
}

static bool end_record(struct ldif *ldif, struct error *error)
{
    if (!end_line(ldif, error))
        return false;
    bool is_entry = ldif->kind == ENTRY;
    ldif->kind = BETWEEN_RECORDS;
    return !is_entry || ldif->visitor->end_entry(ldif->visitor->context, error);
}

static bool read_line(const struct text_line *line, void *context, struct error *error)
{
    struct ldif *ldif = context;
    slice text = skip_byte_order_mark(line->text);

    /* A line of spaces continues the one before (note 2). People also part entries with one. */
    bool is_folded = ldif->line != 0 && slice_starts_with(text, SLICE(" "));
    bool is_blank = slice_trim(text).len == 0;
    if (!is_folded && (is_blank || ldif->is_after_blank) && !end_record(ldif, error))
        return false;
    ldif->is_after_blank = is_blank;
    if (is_blank && !is_folded)
        return true;
    if (ascii_is_space(text.ptr[0])) {
        if (!is_folded)
            return fail(error, "%s:%zu: only a folded line may be indented, and by a space",
                        line->file, line->number);
        text = slice_skip(text, 1);
    } else if (end_line(ldif, error)) {
        ldif->line = line->number;
    } else {
        return false;
    }
    /* In two parts, so that a line which is too long keeps its attribute's name. */
    write_slice(&ldif->unfolded, slice_head(text, LDIF_LINE_KEPT));
    write_slice(&ldif->unfolded, slice_skip(text, LDIF_LINE_KEPT));
    return true;
}

static bool read_records(struct ldif *ldif, struct error *error)
{
    const char *file = ldif->input->name;

    if (!text_file_read(ldif->input, read_line, ldif, error) || !end_line(ldif, error))
        return false;
    if (ldif->is_search && !ldif->has_result)
        return fail(error, "%s: the dump ends before the search's result, so people may be missing",
                    file);
    if (!ldif->has_entries)
        return fail(error, "%s: the file has no entries", file);
    if (ldif->is_slapcat && ldif->kind == ENTRY && !ldif->is_after_blank &&
        !ldif->is_after_timestamp)
        return fail(error,
                    "%s: the dump ends within an entry, so it may be cut short; if it is "
                    "whole, add an empty line at its end",
                    file);
    return end_record(ldif, error);
}

bool ldif_records_read(const struct text_source *input, const struct ldif_visitor *visitor,
                       struct error *error)
{
    struct ldif ldif = {.input = input, .visitor = visitor};
    bool is_read = read_records(&ldif, error);

    OPENSSL_cleanse(&ldif, sizeof(ldif));
    return is_read;
}

/* An htpasswd file may have a user named dn, but no attributes after it. */
bool ldif_records_recognise(const struct import_sample *sample)
{
    bool has_dn = false;

    for (slice rest = sample->text; rest.len > 0;) {
        slice line = slice_trim(slice_split(&rest, '\n'));

        if (slice_equal(line, SLICE("# extended LDIF")))
            return true;
        slice name = slice_trim(slice_split(&line, ':'));
        if (is_word(name, "dn") && slice_starts_with(line, SLICE(" ")) && slice_contains(line, '='))
            return true;
        if (has_dn && (is_word(name, "objectClass") || is_word(name, "uid")))
            return true;
        has_dn |= is_word(name, "dn");
    }
    return false;
}

#include "monitor/redact.h"

#include "digest/params.h"

static slice name_of(const struct sip_header *header)
{
    return slice_head(header->line, slice_find(header->line, ':'));
}

static bool is_proof(const struct sip_header *header)
{
    return header->id == SIP_AUTHENTICATION_INFO ||
           slice_equal_nocase(slice_trim(name_of(header)), SLICE("Proxy-Authentication-Info"));
}

/* A value is a slice of the list, unless it had escapes, which only a quoted one can. */
static bool was_bare(slice value, slice list)
{
    uintptr_t offset = (uintptr_t)value.ptr - (uintptr_t)list.ptr;

    return offset > 0 && offset < list.len && list.ptr[offset - 1] != '"';
}

/* Only what is known to be harmless is shown: the rest would allow guessing passwords offline. */
static void write_masked(struct writer *out, const struct sip_header *header)
{
    static const char *const SHOWN[] = {"username", "username*", "realm",    "nonce",
                                        "uri",      "algorithm", "qop",      "nc",
                                        "opaque",   "userhash",  "nextnonce"};
    slice values[COUNT_OF(SHOWN)] = {{0}};
    struct auth_param wanted[COUNT_OF(SHOWN)];
    char space[1024];
    slice list = header->value;
    bool is_digest = is_proof(header) || scan_digest_scheme(&list);

    for (size_t i = 0; i < COUNT_OF(SHOWN); i++)
        wanted[i] = (struct auth_param){sipauth_text(SHOWN[i]), &values[i]};
    write_slice(out, name_of(header));
    if (!is_digest ||
        auth_params_parse(list, wanted, COUNT_OF(wanted), &WRITER_ON(space)) != NULL) {
        write_literal(out, ": ***");
        return;
    }
    write_string(out, is_proof(header) ? ": rspauth=***" : ": Digest response=***");
    for (size_t i = 0; i < COUNT_OF(SHOWN); i++) {
        if (slice_contains(values[i], '\n'))
            write_token_param(out, SHOWN[i], SLICE("***"));
        else if (was_bare(values[i], list))
            write_token_param(out, SHOWN[i], values[i]);
        else
            write_quoted_param(out, SHOWN[i], values[i]);
    }
}

/* A body may hold media keys or someone's words, so only its size is shown. */
void write_redacted(struct writer *out, const struct sip_message *message)
{
    slice start = slice_head(message->text, slice_find(message->text, '\n'));

    /* A sender that ends its lines with CR alone has its credentials in the first one. */
    write_slice(out, slice_head(start, slice_find(start, '\r')));
    for (size_t i = 0; i < message->header_count; i++) {
        struct sip_header header = sip_header_at(message, i);

        write_char(out, '\n');
        if (header.id == SIP_AUTHORIZATION || header.id == SIP_PROXY_AUTHORIZATION ||
            is_proof(&header))
            write_masked(out, &header);
        else
            write_slice(out, header.line);
    }
    if (message->body.len > 0) {
        write_literal(out, "\n\n(a body of ");
        write_number(out, message->body.len);
        write_literal(out, " bytes)");
    }
}

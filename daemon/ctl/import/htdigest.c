/* The `htdigest` format of Apache: NAME:REALM:H(A1), always with MD5. */
#include <openssl/crypto.h>

#include "ctl/import/colon_file.h"
#include "ctl/import/password_field.h"
#include "text/encoding.h"

enum { MD5_SIZE = 16 };

/* A realm may have colons of its own, so the hash is what follows the last. */
static bool split_realm_and_hash(const struct colon_row *row, slice *realm, slice *hash)
{
    uint8_t ha1[MD5_SIZE];
    size_t start = row->after_name.len;

    while (start > 0 && row->after_name.ptr[start - 1] != ':')
        start--;
    *realm = slice_head(row->after_name, start > 0 ? start - 1 : 0);
    *hash = slice_trim(slice_skip(row->after_name, start));
    bool is_hex = hex_decode(*hash, ha1, sizeof(ha1));
    OPENSSL_cleanse(ha1, sizeof(ha1));
    return is_hex && realm->len > 0;
}

static bool read_row(const struct import_source *source, struct colon_row *row, struct error *error)
{
    struct import_entry *entry = &row->entry;
    bool is_sound = split_realm_and_hash(row, &entry->hash_realm, &entry->hashes);

    entry->domain = entry->hash_realm;
    if (is_sound)
        return import_take(source, entry, error);
    error_set(error, "an htdigest line is NAME:REALM:HASH, with a hash of 32 hex digits");
    return import_reject(source, entry, error);
}

static bool read_htdigest(const struct import_source *source, struct error *error)
{
    return colon_file_read(source, read_row, error);
}

static bool is_htdigest_row(const struct colon_row *row)
{
    slice realm;
    slice hash;

    return split_realm_and_hash(row, &realm, &hash) && !field_looks_hashed(row->fields[1]);
}

static bool recognise_htdigest(const struct import_sample *sample)
{
    return colon_file_count(sample, is_htdigest_row) > 0;
}

const struct import_format HTDIGEST_FORMAT = {"htdigest", "Apache's NAME:REALM:HASH lines",
                                              recognise_htdigest, read_htdigest};

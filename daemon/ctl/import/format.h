/* Between the import and its formats. A format only reads; the import checks and stores. */
#ifndef CTL_IMPORT_FORMAT_H
#define CTL_IMPORT_FORMAT_H

#include "ctl/import/text_file.h"
#include "ctl/user/account_secret.h"

enum stated { UNSTATED, STATED_NO, STATED_YES };

/* One account as a file gives it. What the file does not say is absent. */
struct import_entry {
    struct place place;
    slice name;
    slice realm;  /* a realm's name, which --realm does not override */
    slice domain; /* a realm's name or one of its domains, which --realm does override */

    /* One kind of secret; or a password and its hashes, which must then agree. */
    slice password;
    slice hashes;          /* for edit_set_hashes(): H(A1) values, or one stored hash of a scheme */
    slice hashes_at_realm; /* H(A1) values for the login name@realm, beside `hashes` */
    slice hash_realm;      /* what the H(A1) values were made for, if the file tells */
    slice scheme;          /* with `scheme_param`, for H(A1) values that are of an A3 */
    slice scheme_param;
    struct sim_text sim;
    bool lacks_sim_keys; /* an export's SIM account without its keys */

    /* With `states_pbx_login`, the secret above is only the phone's. An empty `pbx_ha1` means none.
     */
    bool states_pbx_login;
    slice pbx_user;
    slice pbx_realm;
    slice pbx_ha1;

    slice aliases;    /* for edit_add_aliases(); empty, and not absent, means none */
    slice algorithms; /* for edit_set_algorithms() */
    slice pinned;     /* an algorithm's name */
    slice max_calls;  /* for edit_set_max_calls() */
    slice networks;   /* for edit_set_networks() */
    enum stated disabled;
};

/* What the options settle that a file leaves ambiguous. */
struct import_hints {
    enum stated is_des;       /* --assume des or plain: 13 characters that may be DES crypt */
    enum stated is_sha256;    /* --assume SHA-256 or SHA-512-256: an H(A1) of 64 digits */
    enum stated keeps_spaces; /* --assume spaces or padding: around a password */
};

/* One run of a reader. The three functions below keep no pointer to their arguments. */
struct import_source {
    struct text_source input;
    struct import_hints hints;
    struct import *import;
};

/* Each returns false when the reader must stop and fail, with the error set. */
bool import_take(const struct import_source *source, const struct import_entry *entry,
                 struct error *error);
/*
 * One entry is wrong, and `error` says how, without its place. It returns true with --skip-invalid.
 * Give its name and realm or domain if they are known, so that --sync does not remove it.
 */
bool import_reject(const struct import_source *source, const struct import_entry *entry,
                   struct error *error);
/* One entry is sound but cannot log in: it is locked, has expired or has no password. */
bool import_pass_over(const struct import_source *source, const struct import_entry *entry,
                      const char *why, struct error *error);

/* The start of a file. */
struct import_sample {
    slice bytes;
    slice text; /* what can be decoded, as UTF-8 with LF line ends; the last line may be cut */
};

struct import_format {
    const char *name;
    const char *summary;
    bool (*recognise)(const struct import_sample *sample);
    /* Wipes what it has read. No error quotes the file: any field may be a misplaced secret. */
    bool (*read)(const struct import_source *source, struct error *error);
};

/* formats.c has the order in which they are tried. */
extern const struct import_format CSV_FORMAT, HTPASSWD_FORMAT, HTDIGEST_FORMAT, SHADOW_FORMAT,
    LDIF_FORMAT, SUBSCRIBER_FORMAT, ASTERISK_FORMAT, FREESWITCH_FORMAT, SIM_FORMAT;

/* In any letter case. */
static inline bool is_word(slice text, const char *word)
{
    return slice_equal_nocase(text, sipauth_text(word));
}

#endif

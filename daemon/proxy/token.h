/*
 * The tokens in our Record-Route and Path URIs. A token says how to reach one peer, and is given to
 * the peer at the other end, its holder. Tokens live in phones across upgrades: keep the layout.
 */
#ifndef PROXY_TOKEN_H
#define PROXY_TOKEN_H

#include "auth/mac.h"
#include "proxy/hop.h"

enum { TOKEN_TAG_SIZE = 12, TERMS_SIZE = 8 };

enum token_flag {
    TOKEN_IS_PATH = 1 << 0,        /* of a registration, and for no dialog in particular */
    TOKEN_HAS_TWIN = 1 << 1,       /* the Route after it is ours too */
    TOKEN_COVERS_OWN_TAG = 1 << 2, /* the callee has no tag yet when it gets its token */
};

/* A keyed hash of the holder's address, and of the Request-URI and Route that it is to use. */
struct terms {
    uint8_t bytes[TERMS_SIZE];
};

struct token {
    unsigned flags;
    struct hop hop;
    struct terms terms;
    uint8_t tag[TOKEN_TAG_SIZE];
};

/* As the holder's requests have them. */
struct dialog_id {
    slice call_id;
    slice own_tag;
    slice far_tag;
};

/* Sets the tag. False if OpenSSL fails. */
bool token_sign(struct mac *key, struct token *token, const struct dialog_id *dialog);
/* Writes it as the user part of a URI. */
void write_token(struct writer *out, const struct token *token);
/* True if the user part is a token that was signed for this dialog. */
bool token_read(struct mac *key, slice user, const struct dialog_id *dialog, struct token *token);
/* Whether the user part is the token that has this tag. */
bool token_has_tag(slice user, const uint8_t tag[TOKEN_TAG_SIZE]);

/* A route set, in any order, since the two ends see it in opposite ones. Start it at zero. */
struct route_sum {
    uint64_t sum;
    bool is_broken; /* an element did not parse, or OpenSSL failed */
};

void route_sum_add(struct route_sum *routes, struct mac *key, slice element);
/* The elements of a header, after the first `skipped`. */
struct route_sum route_sum_of(struct mac *key, const struct sip_message *message,
                              enum sip_header_id id, size_t skipped);

/* False if they cannot be computed. */
bool terms_compute(struct mac *key, const struct address *holder, const struct sip_uri *target,
                   struct route_sum routes, struct terms *terms);

#endif

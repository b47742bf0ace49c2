/*
 * The tokens in our Record-Route and Path URIs. A token says how to reach one peer, and is given to
 * the peer at the other end, its holder. Tokens live in phones across upgrades: keep the layout.
 */
#ifndef PROXY_TOKEN_H
#define PROXY_TOKEN_H

#include "digest/mac.h"
#include "net/hop.h"

enum { TOKEN_TAG_SIZE = 12, TERMS_SIZE = 8 };

enum token_flag {
    TOKEN_IS_PATH = 1 << 0,        /* of a registration, and for no dialog in particular */
    TOKEN_HAS_TWIN = 1 << 1,       /* the Route after it is ours too */
    TOKEN_COVERS_OWN_TAG = 1 << 2, /* the callee has no tag yet when it gets its token */
    TOKEN_FOR_PBX = 1 << 3,        /* nobody else may use it, and it covers no users or routes */
    TOKEN_FOR_ROUTE = 1 << 4,      /* a server in proxy.routes, which cannot answer a challenge */
    TOKEN_FOR_ACCOUNT = 1 << 5,    /* the holder's From was an account's address */
    TOKEN_IS_OUTBOUND = 1 << 6,    /* a Path with `ob`, whose holder understands 430 */
};

/* A keyed hash of what may change in a dialog: the holder's address and its Request-URI. */
struct terms {
    uint8_t bytes[TERMS_SIZE];
};

struct token {
    unsigned flags;
    uint32_t issued; /* Unix time; 0 in a Path, which must be the same at each refresh */
    struct hop hop;
    struct terms terms;
    uint8_t tag[TOKEN_TAG_SIZE];
};

/* A route set, in any order, since the two ends see it in opposite ones. Start it at zero. */
struct route_sum {
    uint64_t sum;
    bool is_broken; /* an element did not parse, or was too long */
};

/* What never changes in the holder's requests. */
struct dialog_id {
    slice call_id;
    const struct sip_name_addr *own; /* their From */
    const struct sip_name_addr *far; /* their To */
    struct route_sum routes;         /* their Route, after ours */
};

/* The dialog as the sender of this message, or of the request that it answers, sees it. */
static inline struct dialog_id dialog_of(const struct sip_message *message)
{
    return (struct dialog_id){
        .call_id = message->call_id, .own = &message->from, .far = &message->to};
}

/* Sets the tag. False if a field is too long, or if the routes that it must cover are broken. */
bool token_sign(struct mac *key, struct token *token, const struct dialog_id *dialog);
/* Writes it as the user part of a URI. */
void write_token(struct writer *out, const struct token *token);

/* True if a user part has the form of a token. Nothing in it counts until token_verify(). */
bool token_parse(slice user, struct token *token);
bool token_verify(struct mac *key, const struct token *token, const struct dialog_id *dialog);

void route_sum_add(struct route_sum *routes, struct mac *key, slice element);
/* The elements of a header, after the first `skipped`. */
struct route_sum route_sum_of(struct mac *key, const struct sip_message *message,
                              enum sip_header_id id, size_t skipped);

/* False if they cannot be computed. */
bool terms_compute(struct mac *key, const struct address *holder, const struct sip_uri *target,
                   struct terms *terms);

#endif

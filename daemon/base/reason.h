/* Why a request was accepted or refused: one vocabulary for every stage, and for the log. */
#ifndef BASE_REASON_H
#define BASE_REASON_H

#include <stdbool.h>

enum reason {
    /* First, so that a zeroed result is a refusal. */
    REASON_INTERNAL_ERROR,
    REASON_ACCEPTED,

    REASON_MALFORMED_REQUEST,
    REASON_UNSUPPORTED_VERSION,
    REASON_MESSAGE_TOO_LARGE,
    REASON_UNSUPPORTED_SCHEME,
    REASON_UNSUPPORTED_EXTENSION,
    REASON_DOMAIN_NOT_SERVED,

    REASON_TLS_REQUIRED,
    REASON_NO_CREDENTIALS,
    REASON_MALFORMED_CREDENTIALS,
    REASON_NOT_DIGEST,
    REASON_WRONG_REALM,
    REASON_FOREIGN_NONCE,
    REASON_WRONG_URI,
    REASON_WRONG_OPAQUE,
    REASON_QOP_NOT_ALLOWED,
    REASON_ALGORITHM_NOT_ALLOWED,
    REASON_NO_STORED_HASH,
    REASON_UNKNOWN_ACCOUNT,
    REASON_WRONG_PASSWORD,
    REASON_CLIENT_MISTAKE,
    REASON_DISABLED,
    REASON_WRONG_NETWORK,
    REASON_BANNED,
    REASON_STALE_NONCE,
    REASON_REPLAY,
    REASON_OUT_OF_SYNC,
    REASON_WRONG_AUTS,
    REASON_NETWORK_REJECTED,
    REASON_IDENTITY_MISMATCH,
    REASON_FOREIGN_ADDRESS,

    REASON_BAD_CONTACT,
    REASON_BAD_PATH,
    REASON_NO_OUTBOUND,
    REASON_INTERVAL_TOO_BRIEF,
    REASON_TOO_MANY_CONTACTS,
    REASON_OUT_OF_ORDER,

    REASON_TOO_MANY_HOPS,
    REASON_LOOP_DETECTED,
    REASON_TOO_MANY_BRANCHES,
    REASON_NO_SUCH_USER,
    REASON_NOT_REGISTERED,
    REASON_NO_SECURE_PATH,
    REASON_UNREACHABLE,
    REASON_NO_SUCH_TRANSACTION,
    REASON_TOO_MANY_CALLS,
    REASON_TOO_MANY_ATTEMPTS,

    REASON_PBX_REFUSED, /* its status is the PBX's */
    REASON_PBX_LOGIN_FAILED,
    REASON_PBX_DOWN,
    REASON_PBX_BUSY,

    REASON_STORE_UNAVAILABLE,
    REASON_OVERLOADED,
    REASON_COUNT
};

/* Goes with a 503, unless a crowd may be getting the same. */
#define RETRY_AFTER_HEADER "Retry-After: 5\r\n"

struct reason_info {
    const char *name; /* public: scripts match on it */
    unsigned status;  /* 401 stands for any challenge */
    bool stale;       /* the challenge says stale=true */
    bool is_guess;    /* if it comes from checking the digest against an account */
};

const struct reason_info *reason_info(enum reason reason);

#endif

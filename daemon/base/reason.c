#include "base/reason.h"

static const struct reason_info REASONS[REASON_COUNT] = {
    [REASON_INTERNAL_ERROR] = {"internal_error", 500, false},
    [REASON_ACCEPTED] = {"accepted", 200, false},
    [REASON_MALFORMED_REQUEST] = {"malformed_request", 400, false},
    [REASON_UNSUPPORTED_VERSION] = {"unsupported_version", 505, false},
    [REASON_MESSAGE_TOO_LARGE] = {"message_too_large", 513, false},
    [REASON_UNSUPPORTED_SCHEME] = {"unsupported_scheme", 416, false},
    [REASON_UNSUPPORTED_EXTENSION] = {"unsupported_extension", 420, false},
    [REASON_METHOD_NOT_ALLOWED] = {"method_not_allowed", 405, false},
    [REASON_DOMAIN_NOT_SERVED] = {"domain_not_served", 403, false},
    [REASON_NO_CREDENTIALS] = {"no_credentials", 401, false},
    [REASON_MALFORMED_CREDENTIALS] = {"malformed_credentials", 400, false},
    [REASON_NOT_DIGEST] = {"not_digest", 401, false},
    [REASON_WRONG_REALM] = {"wrong_realm", 401, false},
    [REASON_FOREIGN_NONCE] = {"foreign_nonce", 401, true},
    [REASON_WRONG_URI] = {"wrong_uri", 400, false},
    [REASON_WRONG_OPAQUE] = {"wrong_opaque", 401, false},
    [REASON_QOP_NOT_ALLOWED] = {"qop_not_allowed", 401, false},
    [REASON_ALGORITHM_NOT_ALLOWED] = {"algorithm_not_allowed", 401, false},
    [REASON_NO_STORED_HASH] = {"no_stored_hash", 401, false},
    [REASON_UNKNOWN_ACCOUNT] = {"unknown_account", 401, false},
    [REASON_WRONG_PASSWORD] = {"wrong_password", 401, false},
    [REASON_DISABLED] = {"disabled", 401, false},
    [REASON_STALE_NONCE] = {"stale_nonce", 401, true},
    [REASON_REPLAY] = {"replay", 401, true},
    [REASON_IDENTITY_MISMATCH] = {"identity_mismatch", 403, false},
    [REASON_FOREIGN_ADDRESS] = {"foreign_address", 404, false},
    [REASON_BAD_CONTACT] = {"bad_contact", 400, false},
    [REASON_BAD_PATH] = {"bad_path", 400, false},
    [REASON_INTERVAL_TOO_BRIEF] = {"interval_too_brief", 423, false},
    [REASON_TOO_MANY_CONTACTS] = {"too_many_contacts", 403, false},
    [REASON_OUT_OF_ORDER] = {"out_of_order", 500, false},
    [REASON_STORE_UNAVAILABLE] = {"store_unavailable", 503, false},
    [REASON_OVERLOADED] = {"overloaded", 503, false},
};

const struct reason_info *reason_info(enum reason reason)
{
    return &REASONS[reason];
}

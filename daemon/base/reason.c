#include "base/reason.h"

static const struct reason_info REASONS[REASON_COUNT] = {
    [REASON_INTERNAL_ERROR] = {"internal_error", .status = 500},
    [REASON_ACCEPTED] = {"accepted", .status = 200},
    [REASON_MALFORMED_REQUEST] = {"malformed_request", .status = 400},
    [REASON_UNSUPPORTED_VERSION] = {"unsupported_version", .status = 505},
    [REASON_MESSAGE_TOO_LARGE] = {"message_too_large", .status = 513},
    [REASON_UNSUPPORTED_SCHEME] = {"unsupported_scheme", .status = 416},
    [REASON_UNSUPPORTED_EXTENSION] = {"unsupported_extension", .status = 420},
    [REASON_DOMAIN_NOT_SERVED] = {"domain_not_served", .status = 403},
    [REASON_NO_CREDENTIALS] = {"no_credentials", .status = 401},
    [REASON_MALFORMED_CREDENTIALS] = {"malformed_credentials", .status = 400},
    [REASON_NOT_DIGEST] = {"not_digest", .status = 401},
    [REASON_WRONG_REALM] = {"wrong_realm", .status = 401},
    [REASON_FOREIGN_NONCE] = {"foreign_nonce", .status = 401, .stale = true},
    [REASON_WRONG_URI] = {"wrong_uri", .status = 400},
    [REASON_WRONG_OPAQUE] = {"wrong_opaque", .status = 401},
    [REASON_QOP_NOT_ALLOWED] = {"qop_not_allowed", .status = 401},
    [REASON_ALGORITHM_NOT_ALLOWED] = {"algorithm_not_allowed", .status = 401, .is_guess = true},
    [REASON_NO_STORED_HASH] = {"no_stored_hash", .status = 401, .is_guess = true},
    [REASON_UNKNOWN_ACCOUNT] = {"unknown_account", .status = 401, .is_guess = true},
    [REASON_WRONG_PASSWORD] = {"wrong_password", .status = 401, .is_guess = true},
    [REASON_DISABLED] = {"disabled", .status = 401, .is_guess = true},
    [REASON_STALE_NONCE] = {"stale_nonce", .status = 401, .stale = true},
    [REASON_REPLAY] = {"replay", .status = 401, .stale = true},
    [REASON_IDENTITY_MISMATCH] = {"identity_mismatch", .status = 403},
    [REASON_FOREIGN_ADDRESS] = {"foreign_address", .status = 404},
    [REASON_BAD_CONTACT] = {"bad_contact", .status = 400},
    [REASON_BAD_PATH] = {"bad_path", .status = 400},
    [REASON_INTERVAL_TOO_BRIEF] = {"interval_too_brief", .status = 423},
    [REASON_TOO_MANY_CONTACTS] = {"too_many_contacts", .status = 403},
    [REASON_OUT_OF_ORDER] = {"out_of_order", .status = 500},
    [REASON_TOO_MANY_HOPS] = {"too_many_hops", .status = 483},
    [REASON_LOOP_DETECTED] = {"loop_detected", .status = 482},
    [REASON_TOO_MANY_BRANCHES] = {"too_many_branches", .status = 440},
    [REASON_NO_SUCH_USER] = {"no_such_user", .status = 404},
    [REASON_NOT_REGISTERED] = {"not_registered", .status = 480},
    [REASON_UNREACHABLE] = {"unreachable", .status = 503},
    [REASON_NO_SUCH_TRANSACTION] = {"no_such_transaction", .status = 481},
    [REASON_STORE_UNAVAILABLE] = {"store_unavailable", .status = 503},
    [REASON_OVERLOADED] = {"overloaded", .status = 503},
};

const struct reason_info *reason_info(enum reason reason)
{
    return &REASONS[reason];
}

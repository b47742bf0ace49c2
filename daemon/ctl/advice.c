#include "ctl/advice.h"

#include "base/reason.h"

static const struct advice ADVICE[REASON_COUNT] = {
    [REASON_INTERNAL_ERROR] = {"The daemon could not hash or write something.",
                               "Look for an error line in the daemon's log."},
    [REASON_ACCEPTED] = {"The credentials were accepted.", NULL},
    [REASON_MALFORMED_REQUEST] = {"The request is not valid SIP.",
                                  "Look at it with sipauthctl trace. A SIP ALG in a router often "
                                  "breaks messages: turn it off."},
    [REASON_UNSUPPORTED_VERSION] = {"The request is not SIP/2.0.",
                                    "Check that the sender is a SIP phone."},
    [REASON_MESSAGE_TOO_LARGE] = {"The request is too large.",
                                  "Raise limits.message_size, or offer fewer codecs."},
    [REASON_UNSUPPORTED_SCHEME] = {"The request is for a kind of URI that is not served.",
                                   "Have the phone use a sip: address."},
    [REASON_UNSUPPORTED_EXTENSION] = {"The phone requires an extension that sipauthd lacks.",
                                      "Turn that feature off in the phone."},
    [REASON_DOMAIN_NOT_SERVED] = {"The phone asked for a domain that is not served.",
                                  "Correct the phone's domain, or add it to a realm's domains."},
    [REASON_TLS_REQUIRED] = {"The request needs TLS, and came without.",
                             "Set the phone's transport to TLS."},
    [REASON_NO_CREDENTIALS] = {"The phone was challenged.", NULL},
    [REASON_MALFORMED_CREDENTIALS] =
        {"The phone's credentials cannot be read.",
         "Look at them with sipauthctl trace, and update the phone's firmware."},
    [REASON_NOT_DIGEST] =
        {"The phone sent another kind of credentials than Digest.",
         "Set the phone to Digest, and change the password if it went out as Basic."},
    [REASON_WRONG_REALM] = {"The credentials are for another realm.",
                            "Clear the phone's realm setting."},
    [REASON_FOREIGN_NONCE] = {"The phone answered a challenge that was not sent to its address.",
                              "Once is harmless. If the phone's address changes between requests, "
                              "set nonce.bind_address = false."},
    [REASON_WRONG_URI] = {"The credentials are for another server.",
                          "Add the name that the phone uses to the realm's domains."},
    [REASON_WRONG_OPAQUE] = {"The phone changed the opaque value.",
                             "Remove opaque from the realm."},
    [REASON_QOP_NOT_ALLOWED] = {"The phone's qop is not one that the realm allows.",
                                "Check the realm's qop and require_qop."},
    [REASON_ALGORITHM_NOT_ALLOWED] =
        {"The phone used an algorithm that the realm or the account does not allow.",
         "Allow it in the realm or with sipauthctl user set --algorithms; for a pin, sipauthctl "
         "user unpin."},
    [REASON_NO_STORED_HASH] =
        {"The account has no stored hash for this algorithm or this form of its name.",
         "Set its password again with sipauthctl user passwd."},
    [REASON_UNKNOWN_ACCOUNT] = {"There is no account with the login that the phone gave.",
                                "Correct the phone's authentication name, or add the account."},
    [REASON_WRONG_PASSWORD] =
        {"The password is wrong.",
         "Type it into the phone again, or set a new one with sipauthctl user passwd."},
    [REASON_DISABLED] = {"The password is right, but the account is disabled.",
                         "sipauthctl user enable lets it in again."},
    [REASON_WRONG_NETWORK] =
        {"The password is right, but the account may not log in from this address.",
         "If the phone is yours, add its network with sipauthctl user set --networks. If not, the "
         "password is stolen: change it with sipauthctl user passwd."},
    [REASON_CLIENT_MISTAKE] = {"The password is right, but the phone computes the digest wrongly.",
                               "Update its firmware, or offer it only what it gets right: see "
                               "algorithms, qop and clients in the config."},
    [REASON_BANNED] = {"There have been too many wrong guesses, so the password was not looked at.",
                       "Correct the phone that is guessing. Then wait, or use sipauthctl unban."},
    [REASON_STALE_NONCE] =
        {"The password is right, but the challenge was too old.",
         "Nothing: the phone tries again by itself. If it does not, raise nonce.lifetime."},
    [REASON_REPLAY] = {"The password is right, but this very answer had been used before.",
                       "Nothing, if the phone then got in. From a strange address, someone is "
                       "listening to the phone."},
    [REASON_OUT_OF_SYNC] = {"The SIM's sequence number was out of step, and has been taken over.",
                            "Nothing: the phone tries again by itself. If it keeps happening, the "
                            "SIM is in use elsewhere."},
    [REASON_WRONG_AUTS] = {"The SIM's request to resynchronise is not genuine.",
                           "Check the account's K and OPc."},
    [REASON_NETWORK_REJECTED] = {"The phone says that its SIM rejects the network.",
                                 "Check K, and whether OPc was entered as OP."},
    [REASON_IDENTITY_MISMATCH] =
        {"The password is right, but the phone used an address that is not the account's.",
         "Correct the phone's user name, or add it with sipauthctl user set --alias."},
    [REASON_FOREIGN_ADDRESS] =
        {"The password is right, but the address is in a domain that is not served.",
         "Correct the phone's domain, or add it to the realm's domains."},
    [REASON_BAD_CONTACT] = {"The phone's Contact is not valid.",
                            "Look at it with sipauthctl trace."},
    [REASON_BAD_PATH] = {"A proxy on the way added a Path that is not valid.",
                         "Look at it with sipauthctl trace."},
    [REASON_NO_OUTBOUND] = {"The phone uses SIP Outbound, and a proxy on the way does not.",
                            "Turn Outbound (RFC 5626) off in the phone, or on in that proxy."},
    [REASON_INTERVAL_TOO_BRIEF] =
        {"The phone asked to register for too short a time.",
         "Most phones then ask for longer. Otherwise lower registrar.min_expires."},
    [REASON_TOO_MANY_CONTACTS] =
        {"The address has too many bindings.",
         "Remove old ones with sipauthctl unregister, or raise registrar.max_contacts."},
    [REASON_OUT_OF_ORDER] = {"The request is older than one that the phone has sent before.",
                             "If the phone has rebooted, set registrar.allow_cseq_reset = true."},
    [REASON_TOO_MANY_HOPS] = {"The request has been forwarded too often.",
                              "Look for a loop between the proxies on its way."},
    [REASON_LOOP_DETECTED] = {"The request came back to sipauthd unchanged.",
                              "Check the PBX's routes and the callee's Contact."},
    [REASON_TOO_MANY_BRANCHES] = {"The callee has more bindings than the request may fork to.",
                                  "Remove old ones with sipauthctl unregister."},
    [REASON_NO_SUCH_USER] = {"The phone called a name that no account has.",
                             "Check the number, or add it as an alias."},
    [REASON_NOT_REGISTERED] = {"The phone called an account that is not registered.",
                               "Ask sipauthctl why about the callee."},
    [REASON_NO_SECURE_PATH] = {"The call was for a sips: address, and the next hop has no TLS.",
                               "Move the callee or the PBX to TLS, or call a sip: address."},
    [REASON_UNREACHABLE] = {"No server of the PBX or the route can be reached.",
                            "See sipauthctl status."},
    [REASON_PBX_REFUSED] = {"sipauthd let the request through, and it failed at the PBX.",
                            "Look in the PBX's log, at this extension and the number that it "
                            "dialled. sipauthctl pbx check tries the account's login."},
    [REASON_PBX_LOGIN_FAILED] = {"The phone's password is right, but sipauthd cannot log in to "
                                 "the PBX for it.",
                                 "Run sipauthctl pbx check with the account's name."},
    [REASON_PBX_DOWN] = {"No server of the PBX answers.", "Run sipauthctl pbx check."},
    [REASON_PBX_BUSY] = {"More requests wait for the PBX than it can take soon.",
                         "The phone will try again. If the PBX is far away and not busy, raise "
                         "pbx.max_pending."},
    [REASON_NO_SUCH_TRANSACTION] = {"The phone cancelled a call that sipauthd does not know.",
                                    NULL},
    [REASON_TOO_MANY_CALLS] =
        {"The account has as many calls as calls.max_per_account or its own --max-calls allows.",
         "See them with sipauthctl calls NAME@REALM: a stolen password looks like this. If they "
         "are "
         "genuine, raise the limit with sipauthctl user set --max-calls."},
    [REASON_TOO_MANY_ATTEMPTS] =
        {"The account has tried more calls in a minute than calls.max_per_minute allows.",
         "See them with sipauthctl calls NAME@REALM --history: a stolen password looks like this. "
         "If they are genuine, raise calls.max_per_minute."},
    [REASON_STORE_UNAVAILABLE] = {"The store is locked, full or failing.",
                                  "Look for store_failed in the daemon's log."},
    [REASON_OVERLOADED] = {"A table or queue was full, or the daemon was stopping.",
                           "If it goes on, see limits in the config."},
};

static const struct advice UNANSWERED = {
    "The phone was challenged and has not answered. It has no password, cannot read the challenge, "
    "or never got it.",
    "Check its password and the firewall. If it cannot handle a list, add a rule to clients. For a "
    "SIM, check K and OPc."};

static const struct advice UNKNOWN = {"The daemon is newer than this program.", NULL};

const struct advice *advice_for(slice reason)
{
    for (enum reason each = 0; each < REASON_COUNT; each++) {
        if (slice_equal(reason, sipauth_text(reason_info(each)->name)) &&
            ADVICE[each].cause != NULL)
            return &ADVICE[each];
    }
    return slice_equal(reason, SLICE("unanswered")) ? &UNANSWERED : &UNKNOWN;
}

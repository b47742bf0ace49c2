/*
 * One dialog (RFC 3261 section 12) as a value, and as the bytes that are kept in memory, stored and
 * sent to other nodes. docs/internals/storage.md has the layout. A value owns nothing.
 */
#ifndef DIALOG_DIALOG_H
#define DIALOG_DIALOG_H

#include "net/hop.h"
#include "store/dialogs.h"

enum {
    SUBSCRIPTIONS_MAX = 16,
    EARLY_LIFETIME_S = 240, /* of the other nodes' copies, unless its node renews them */
};

/* The caller is whoever sent the request that made the dialog. */
enum side { CALLER, CALLEE, SIDES };

static inline enum side other_side(enum side side)
{
    return side == CALLER ? CALLEE : CALLER;
}

/* The name is empty for the PBX, for a route, and for a phone whose account we do not know. */
struct dialog_account {
    slice realm;
    slice name;
    /* As they were when the end last authenticated, or was called. */
    uint64_t epoch;
    uint32_t secret_hash;
};

struct dialog_end {
    struct dialog_account account;
    bool is_pbx;
    slice uri;        /* in its From, which may change (RFC 4916) */
    slice first_user; /* of that URI, as the route tokens cover it */
    slice tag;
    slice target;
    slice routes;  /* between us and it, joined by commas */
    uint32_t cseq; /* the highest that it has sent, or that we have for it */
    struct hop hop;
    bool has_moved;            /* so `hop` takes the place of the one in the other end's token */
    struct address first_peer; /* the one in that token; its port is 0 if it is not known */
};

/* A subscribe usage (RFC 5057). */
struct subscription {
    slice package;
    slice id;
    enum side subscriber;
    bool is_call; /* of a REFER that has someone dialled, which counts as the subscriber's call */
    uint32_t expires;
    uint32_t pbx_id; /* the CSeq of its REFER as the PBX got it, if we changed that; or 0 */
};

/* The values are stored: add to the end only. */
enum dialog_state {
    DIALOG_EARLY, /* its first request has had no final response; it stands for all the branches */
    DIALOG_CONFIRMED,
    /* These two only pass between nodes. */
    DIALOG_ENDED,
    DIALOG_CANCEL_WANTED, /* of the node that has its transaction */
    DIALOG_STATES
};

/* Times are Unix time. */
struct dialog {
    uint8_t id[DIALOG_ID_SIZE];
    uint32_t version; /* grows with each change */
    uint32_t node;    /* that made it, or 0 */
    enum dialog_state state;
    slice call_id;
    slice dialled; /* the first Request-URI */
    struct address source;
    uint32_t start;

    bool has_call; /* the invite usage */
    bool is_emergency;
    bool has_session_timer;
    uint32_t answer; /* 0 while it is early */
    unsigned status;
    uint32_t expires; /* of the call or, while it is early, of the other nodes' copies */

    /* Each retry with a login uses up a CSeq of the phone's. These are 0 until there is one. */
    uint32_t raised_cseq; /* the highest that we have put in place of the phone's */
    uint32_t invite_cseq; /* of the phone's last INVITE as the PBX got it, if we changed that */

    struct dialog_end ends[SIDES];
    struct subscription subscriptions[SUBSCRIPTIONS_MAX];
    size_t subscription_count;
};

void write_dialog(struct writer *out, const struct dialog *dialog);
/* The result borrows the bytes. Bytes after those that we know are ignored. */
bool read_dialog(slice bytes, struct dialog *dialog);

bool dialog_account_is(const struct dialog_account *account, slice realm, slice name);

/* The account that it is charged to: the caller's or, if that has none, the callee's. */
const struct dialog_account *dialog_payer(const struct dialog *dialog);

/* How many calls it counts as, against this side's account. */
unsigned dialog_calls_of(const struct dialog *dialog, enum side side);

#endif

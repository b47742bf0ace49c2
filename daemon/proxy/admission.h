/* Which dialog a request is in or starts, who pays for it, and whether it may. Private to proxy/.
 */
#ifndef PROXY_ADMISSION_H
#define PROXY_ADMISSION_H

#include "proxy/state.h"

/* It borrows from the request, the accounts and the dialog table. */
struct admission {
    struct dialog_account accounts[SIDES]; /* of its sender and its recipient */
    struct txn_quota quota;
    enum { OUTSIDE_DIALOG, IN_DIALOG, STARTS_DIALOG } place;
    bool is_call; /* it starts one, or is inside one */
    bool is_emergency;
    struct dialog dialog; /* as the request leaves it */
};

/* `callee` is the account whose bindings it is for, or NULL. It may set the verdict's detail. */
enum reason admission_check(struct proxy *proxy, const struct proxy_request *incoming,
                            const struct account *callee, struct admission *admission);

/* Takes what was admitted into the dialog table, which voids its texts. False if it does not fit.
 */
bool admission_apply(struct response_context *context, struct admission *admission);

/* The dialog that a request starts, but for its id and what only a response can tell. */
void dialog_from_request(struct proxy *proxy, const struct message *request,
                         const struct route_auth *route_auth,
                         const struct dialog_account accounts[SIDES], struct dialog *dialog);

#endif

/*
 * Requests of our own inside a dialog, each sent to one end as if by the other. It owns them until
 * they are answered. Private to dialog/.
 */
#ifndef DIALOG_UAC_H
#define DIALOG_UAC_H

#include <sys/queue.h>

#include "dialog/dialog.h"
#include "pbx/login.h"
#include "pbx/servers.h"
#include "store/store.h"
#include "txn/txn.h"

/* Set all but `requests`, which is zeroed. It must not move. */
struct uac {
    const struct config *config;
    struct sender sender;
    struct txn_layer *txns;
    struct store *store;
    const struct servers *servers;
    struct logins *logins;
    /* The callee has answered a probe with 481. The dialog is a copy, and lasts for the call. */
    void (*on_lost)(struct uac *uac, const struct dialog *dialog);
    LIST_HEAD(, uac_request) requests;
};

void uac_release(struct uac *uac);

/* Each copies the dialog. The first two also use up a CSeq in it. */
void uac_send_bye(struct uac *uac, struct dialog *dialog, enum side to);
/* A SUBSCRIBE with no time left to the notifier, or the last NOTIFY to the subscriber. */
void uac_end_subscription(struct uac *uac, struct dialog *dialog, size_t index, enum side to);
/* An OPTIONS that asks the callee whether it still has the dialog. */
void uac_probe(struct uac *uac, const struct dialog *dialog);

/* For the callee's 2xx to the INVITE with this CSeq. It is not retransmitted. */
void uac_send_ack(struct uac *uac, const struct dialog *dialog, uint32_t cseq);

/* Whether a CSeq is so high that ours could not follow it, at a peer that counts in 31 bits or 32.
 */
bool cseq_leaves_no_room(uint32_t cseq);

#endif

/*
 * A retry with a login needs a new CSeq (RFC 3261 section 22.2), which the phone knows nothing of.
 * From then on the PBX gets higher numbers than the phone sends, and whatever refers to one must
 * follow: ACK, RAck (RFC 3262) and a REFER's event id (RFC 3515). Private to proxy/.
 */
#ifndef PROXY_RENUMBER_H
#define PROXY_RENUMBER_H

#include "proxy/state.h"

/* Chooses the numbers for the request's next copy. False if no CSeq is left. */
bool context_renumber(struct response_context *context, bool is_retry);

/* That of the last copy. */
uint32_t context_sent_cseq(const struct response_context *context);

/* For a dialog that is made anew from the request. */
void dialog_take_cseq(struct dialog *dialog, const struct response_context *context);

/*
 * For a repeated 2xx to an INVITE. Only the last INVITE's number is kept, so once the phone has
 * sent another we acknowledge this one ourselves.
 */
void context_repeat_ack(const struct response_context *context, const struct sip_message *response);

void write_cseq(struct writer *out, const struct response_context *context);
/* Writes the header and returns true, if it is one that has to change. */
bool write_renumbered(struct writer *out, const struct response_context *context,
                      const struct sip_header *header);

#endif

/* Transaction ids, a keyed hash of what RFC 3261 section 17.2.3 matches by; and T1, T2 and T4. */
#ifndef TXN_ID_H
#define TXN_ID_H

#include "base/keyed_hash.h"
#include "net/message.h"

enum { T1_MS = 500, T2_MS = 4000, T4_MS = 5000, TRANSACTION_LIFE_MS = 64 * T1_MS };
enum { TO_TAG_LENGTH = 16 };

/* An ACK or CANCEL gets the id of its INVITE. The request may have a fault. */
void txn_id_compute(const struct hash_key *key, const struct message *request,
                    uint8_t id[TXN_ID_SIZE]);

uint32_t txn_id_hash(const uint8_t id[TXN_ID_SIZE]);

/* The tag of our own responses: the same for each retransmission (section 8.2.7). */
slice txn_id_tag(const uint8_t id[TXN_ID_SIZE], char tag[TO_TAG_LENGTH]);

#endif

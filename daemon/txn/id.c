#include "txn/id.h"

#include "text/encoding.h"

_Static_assert((int)TXN_ID_SIZE == (int)KEYED_HASH_SIZE, "an id is a whole hash");

/*
 * Call-ID, CSeq and the From tag tell apart the requests of RFC 2543 clients, which have no unique
 * branch. The source address keeps anyone else from joining a transaction, and the credentials keep
 * anyone without them from being shown the bindings in a repeated answer.
 */
void txn_id_compute(const struct hash_key *key, const struct message *request,
                    uint8_t id[TXN_ID_SIZE])
{
    const struct sip_message *sip = &request->sip;
    char space[7];
    struct writer numbers = WRITER_ON(space);

    write_big_endian(&numbers, sip->cseq, 4);
    write_big_endian(&numbers, sip->via.port, 2);
    write_big_endian(&numbers, request->flow.transport, 1);
    const slice fields[] = {
        sip->via.branch,
        sip->via.host,
        sip->method == SIP_ACK || sip->method == SIP_CANCEL ? SLICE("INVITE") : sip->method_name,
        sip->call_id,
        sip->from.tag,
        address_ip(&request->flow.peer),
        writer_text(&numbers),
        sip->to.uri.user,
        sip->method == SIP_REGISTER ? sip_header_value(sip, SIP_AUTHORIZATION) : SLICE(""),
    };
    keyed_hash(key, fields, COUNT_OF(fields), id);
}

/* From the half that the tag does not show. */
uint32_t txn_id_hash(const uint8_t id[TXN_ID_SIZE])
{
    uint32_t hash;

    memcpy(&hash, id + TXN_ID_SIZE - sizeof(hash), sizeof(hash));
    return hash;
}

slice txn_id_tag(const uint8_t id[TXN_ID_SIZE], char tag[TO_TAG_LENGTH])
{
    hex_encode(tag, id, TO_TAG_LENGTH / 2);
    return (slice){tag, TO_TAG_LENGTH};
}

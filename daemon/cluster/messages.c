#include "cluster/messages.h"

#include "cluster/kinds.h"
#include "text/sized.h"

enum { BAN_NEWS_MAX = 2048, IS_ADDRESS_PROVEN = 1 };

static void tell_of_bans(void *context, enum ban_event event,
                         const struct login_attempt *login_attempt)
{
    static const enum news_kind KINDS[] = {[BAN_EVENT_GUESS] = NEWS_GUESS,
                                           [BAN_EVENT_SUCCESS] = NEWS_SUCCESS,
                                           [BAN_EVENT_UNBAN] = NEWS_PARDON};
    const struct node_parts *parts = context;
    char ip_space[ADDRESS_TEXT_SIZE];
    char space[BAN_NEWS_MAX];
    struct writer ip = WRITER_ON(ip_space);
    struct writer news = WRITER_ON(space);

    if (login_attempt->address != NULL)
        write_ip(&ip, login_attempt->address);
    write_big_endian(&news, KINDS[event], 1);
    write_big_endian(&news, login_attempt->is_address_proven ? IS_ADDRESS_PROVEN : 0, 1);
    write_sized(&news, writer_text(&ip));
    write_sized(&news, login_attempt->realm);
    /* No account has a longer name, and it still counts against its source. */
    write_sized(&news, slice_head(login_attempt->login, USER_NAME_MAX + 1));
    store_tell(parts->store, 0, writer_text(&news), event != BAN_EVENT_SUCCESS);
}

static void hear_of_bans(struct bans *bans, enum news_kind kind, uint32_t age, struct reader *in)
{
    struct login_attempt login_attempt = {.is_address_proven =
                                              (read_big_endian(in, 1) & IS_ADDRESS_PROVEN) != 0,
                                          .is_remote = true,
                                          .age = age};
    struct address address;

    login_attempt.address = address_parse_ip(read_sized(in), &address) ? &address : NULL;
    login_attempt.realm = read_sized(in);
    login_attempt.login = read_sized(in);
    if (in->exhausted)
        return;
    if (kind == NEWS_PARDON)
        bans_unban(bans, &login_attempt);
    else if (login_attempt.address != NULL)
        (kind == NEWS_GUESS ? bans_note_guess : bans_note_success)(bans, &login_attempt);
}

static void hear_of_flow(struct node_parts *parts, enum news_kind kind, uint32_t sender,
                         struct reader *in)
{
    struct flow flow;

    if (!read_packed_flow(in, &flow))
        return;
    if (kind == NEWS_SEND) {
        forwarder_send_for(parts->forwarder, sender, &flow, in->rest);
    } else if (flow.node == sender && kind == NEWS_CLOSED) {
        txn_flow_closed(parts->txns, &flow);
    } else if (flow.node == sender) {
        struct message *response = message_received(&flow, in->rest, SIP_WELL_FORMED);

        if (response != NULL && !response->sip.is_request && response->sip.fault == SIP_WELL_FORMED)
            txn_receive_response(parts->txns, response);
        message_release(response);
    }
}

static void hear(void *context, uint32_t sender, uint32_t age, slice news)
{
    struct node_parts *parts = context;
    struct reader in = {.rest = news};
    uint64_t kind = read_big_endian(&in, 1);

    if (kind <= NEWS_CLOSED)
        hear_of_flow(parts, (enum news_kind)kind, sender, &in);
    else if (kind <= NEWS_PARDON)
        hear_of_bans(parts->bans, (enum news_kind)kind, age, &in);
}

void news_start(struct node_parts *parts)
{
    bans_listen(parts->bans, tell_of_bans, parts);
    store_listen(parts->store, &(struct store_listener){hear, parts});
}

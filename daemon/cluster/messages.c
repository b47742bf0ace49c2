#include "cluster/messages.h"

#include "text/sized.h"

enum { GUARD_NEWS_MAX = 2048, IS_ADDRESS_PROVEN = 1 };

static void tell_of_guard(void *context, enum guard_event event, const struct guesser *guesser)
{
    static const enum news_kind KINDS[] = {
        [GUARD_GUESS] = NEWS_GUESS, [GUARD_SUCCESS] = NEWS_SUCCESS, [GUARD_PARDON] = NEWS_PARDON};
    const struct server *server = context;
    char ip_space[ADDRESS_TEXT_SIZE];
    char space[GUARD_NEWS_MAX];
    struct writer ip = WRITER_ON(ip_space);
    struct writer news = WRITER_ON(space);

    if (guesser->address != NULL)
        write_ip(&ip, guesser->address);
    write_big_endian(&news, KINDS[event], 1);
    write_big_endian(&news, guesser->is_address_proven ? IS_ADDRESS_PROVEN : 0, 1);
    write_sized(&news, writer_text(&ip));
    write_sized(&news, guesser->realm);
    /* No account has a longer name, and it still counts against its source. */
    write_sized(&news, slice_head(guesser->login, USER_NAME_MAX + 1));
    store_tell(server->parts.store, 0, writer_text(&news), event != GUARD_SUCCESS);
}

static void hear_of_guard(struct guard *guard, enum news_kind kind, uint32_t age, struct reader *in)
{
    struct guesser guesser = {.is_address_proven =
                                  (read_big_endian(in, 1) & IS_ADDRESS_PROVEN) != 0,
                              .is_hearsay = true,
                              .age = age};
    struct address address;

    guesser.address = address_parse_ip(read_sized(in), &address) ? &address : NULL;
    guesser.realm = read_sized(in);
    guesser.login = read_sized(in);
    if (in->exhausted)
        return;
    if (kind == NEWS_PARDON)
        guard_pardon(guard, &guesser);
    else if (guesser.address != NULL)
        (kind == NEWS_GUESS ? guard_note_guess : guard_note_success)(guard, &guesser);
}

static void hear_of_flow(struct server *server, enum news_kind kind, uint32_t sender,
                         struct reader *in)
{
    struct flow flow;

    if (!read_packed_flow(in, &flow))
        return;
    if (kind == NEWS_SEND) {
        relay_send_for(server->relay, sender, &flow, in->rest);
    } else if (flow.node == sender && kind == NEWS_CLOSED) {
        txn_flow_closed(server->txns, &flow);
    } else if (flow.node == sender) {
        struct message *response = message_received(&flow, in->rest, SIP_WELL_FORMED);

        if (response != NULL && !response->sip.is_request && response->sip.fault == SIP_WELL_FORMED)
            txn_receive_response(server->txns, response);
        message_release(response);
    }
}

static void hear(void *context, uint32_t sender, uint32_t age, slice news)
{
    struct server *server = context;
    struct reader in = {.rest = news};
    uint64_t kind = read_big_endian(&in, 1);

    if (kind <= NEWS_CLOSED)
        hear_of_flow(server, (enum news_kind)kind, sender, &in);
    else if (kind <= NEWS_PARDON)
        hear_of_guard(server->watch->guard, (enum news_kind)kind, age, &in);
}

static void take_secrets(void *context, bool includes_nonce_secret)
{
    struct server *server = context;
    struct error error;

    if ((includes_nonce_secret && !gate_reread_secret(server->gate, &error)) ||
        !gate_reread_decoy_secret(server->gate, &error) ||
        !proxy_reread_secret(server->proxy, &error))
        log_detail(LEVEL_ERROR, "store_failed", "cannot take up the cluster's new secrets: %s",
                   error.text);
}

void news_start(struct server *server)
{
    guard_listen(server->watch->guard, tell_of_guard, server);
    store_listen(server->parts.store, &(struct store_listener){hear, take_secrets, server});
}

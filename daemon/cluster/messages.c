#include "cluster/messages.h"

#include "cluster/kinds.h"
#include "store/account.h"
#include "text/sized.h"

enum { BAN_MESSAGE_MAX = 2048, IS_ADDRESS_PROVEN = 1 };

static void send_ban_event(void *context, enum ban_event event,
                           const struct login_attempt *login_attempt)
{
    static const enum bus_kind KINDS[] = {[BAN_EVENT_GUESS] = BUS_GUESS,
                                          [BAN_EVENT_SUCCESS] = BUS_SUCCESS,
                                          [BAN_EVENT_UNBAN] = BUS_UNBAN};
    const struct node_parts *parts = context;
    char ip_space[ADDRESS_TEXT_SIZE];
    char space[BAN_MESSAGE_MAX];
    struct writer ip = WRITER_ON(ip_space);
    struct writer message = WRITER_ON(space);

    if (login_attempt->address != NULL)
        write_ip(&ip, login_attempt->address);
    write_big_endian(&message, KINDS[event], 1);
    write_big_endian(&message, login_attempt->is_address_proven ? IS_ADDRESS_PROVEN : 0, 1);
    write_sized(&message, writer_text(&ip));
    write_sized(&message, login_attempt->realm);
    /* No account has a longer name, and it still counts against its source. */
    write_sized(&message, slice_head(login_attempt->login, USER_NAME_MAX + 1));
    bus_send(parts->bus, 0, writer_text(&message), event != BAN_EVENT_SUCCESS);
}

static void receive_ban_event(struct bans *bans, enum bus_kind kind, uint32_t age,
                              struct reader *in)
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
    if (kind == BUS_UNBAN)
        bans_unban(bans, &login_attempt);
    else if (login_attempt.address != NULL)
        (kind == BUS_GUESS ? bans_note_guess : bans_note_success)(bans, &login_attempt);
}

static void send_dialog(void *context, slice dialog)
{
    const struct node_parts *parts = context;
    char space[1 + DIALOG_SIZE_MAX];
    struct writer message = WRITER_ON(space);

    write_big_endian(&message, BUS_DIALOG, 1);
    write_slice(&message, dialog);
    bus_send(parts->bus, 0, writer_text(&message), false);
}

static void receive_for_flow(struct node_parts *parts, enum bus_kind kind, uint32_t sender,
                             struct reader *in)
{
    struct flow flow;

    if (!read_packed_flow(in, &flow))
        return;
    if (kind == BUS_SEND) {
        forwarder_send_for(parts->forwarder, sender, &flow, in->rest);
    } else if (flow.node == sender && kind == BUS_CLOSED) {
        txn_flow_closed(parts->txns, &flow);
    } else if (flow.node == sender) {
        struct message *response = message_received(&flow, in->rest, SIP_WELL_FORMED);

        if (response != NULL && !response->sip.is_request && response->sip.fault == SIP_WELL_FORMED)
            txn_receive_response(parts->txns, response);
        message_release(response);
    }
}

static void receive(void *context, uint32_t sender, uint32_t age, slice message)
{
    struct node_parts *parts = context;
    struct reader in = {.rest = message};
    uint64_t kind = read_big_endian(&in, 1);

    if (kind <= BUS_CLOSED)
        receive_for_flow(parts, (enum bus_kind)kind, sender, &in);
    else if (kind <= BUS_UNBAN)
        receive_ban_event(parts->bans, (enum bus_kind)kind, age, &in);
    else if (kind == BUS_DIALOG)
        dialogs_receive(parts->dialogs, in.rest);
}

void messages_start(struct node_parts *parts)
{
    bans_listen(parts->bans, send_ban_event, parts);
    dialogs_listen(parts->dialogs, send_dialog, parts);
    bus_listen(parts->bus, receive, parts);
}

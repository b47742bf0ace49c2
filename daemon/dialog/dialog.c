#include "dialog/dialog.h"

#include "text/sized.h"

enum { HAS_CALL = 1, IS_EMERGENCY = 2, HAS_SESSION_TIMER = 4 };
enum { IS_PBX = 1, HAS_MOVED = 2 };
enum { BY_CALLEE = 1, IS_CALL = 2 };

static unsigned flag(bool is_set, unsigned value)
{
    return is_set ? value : 0;
}

static void write_peer(struct writer *out, const struct address *address)
{
    write_sized(out, address_ip(address));
    write_big_endian(out, address->port, 2);
}

static bool read_peer(struct reader *in, struct address *address)
{
    slice ip = read_sized(in);

    if (ip.len != 4 && ip.len != sizeof(address->ip))
        return false;
    *address = (struct address){.is_ipv6 = ip.len != 4, .port = (uint16_t)read_big_endian(in, 2)};
    memcpy(address->ip, ip.ptr, ip.len);
    return true;
}

static void write_end(struct writer *out, const struct dialog_end *end)
{
    const slice texts[] = {end->account.realm, end->account.name, end->uri,   end->first_user,
                           end->tag,           end->target,       end->routes};

    write_big_endian(out, flag(end->is_pbx, IS_PBX) | flag(end->has_moved, HAS_MOVED), 1);
    write_big_endian(out, end->account.epoch, 8);
    write_big_endian(out, end->account.secret_hash, 4);
    write_big_endian(out, end->cseq, 4);
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        write_sized(out, texts[i]);
    write_packed_hop(out, &end->hop);
    write_peer(out, &end->first_peer);
}

static bool read_end(struct reader *in, struct dialog_end *end)
{
    slice *const texts[] = {&end->account.realm, &end->account.name, &end->uri,   &end->first_user,
                            &end->tag,           &end->target,       &end->routes};
    uint64_t flags = read_big_endian(in, 1);

    end->is_pbx = (flags & IS_PBX) != 0;
    end->has_moved = (flags & HAS_MOVED) != 0;
    end->account.epoch = read_big_endian(in, 8);
    end->account.secret_hash = (uint32_t)read_big_endian(in, 4);
    end->cseq = (uint32_t)read_big_endian(in, 4);
    for (size_t i = 0; i < sizeof(texts) / sizeof(slice *); i++)
        *texts[i] = read_sized(in);
    return read_packed_hop(in, &end->hop) && read_peer(in, &end->first_peer);
}

static void write_subscription(struct writer *out, const struct subscription *subscription)
{
    write_big_endian(out,
                     flag(subscription->subscriber == CALLEE, BY_CALLEE) |
                         flag(subscription->is_call, IS_CALL),
                     1);
    write_big_endian(out, subscription->expires, 4);
    write_big_endian(out, subscription->pbx_id, 4);
    write_sized(out, subscription->package);
    write_sized(out, subscription->id);
}

static void read_subscription(struct reader *in, struct subscription *subscription)
{
    uint64_t flags = read_big_endian(in, 1);

    subscription->subscriber = (flags & BY_CALLEE) != 0 ? CALLEE : CALLER;
    subscription->is_call = (flags & IS_CALL) != 0;
    subscription->expires = (uint32_t)read_big_endian(in, 4);
    subscription->pbx_id = (uint32_t)read_big_endian(in, 4);
    subscription->package = read_sized(in);
    subscription->id = read_sized(in);
}

void write_dialog(struct writer *out, const struct dialog *dialog)
{
    const uint32_t numbers[] = {dialog->version,    dialog->node,    dialog->start,
                                dialog->answer,     dialog->expires, dialog->raised_cseq,
                                dialog->invite_cseq};

    write_slice(out, (slice){(const char *)dialog->id, DIALOG_ID_SIZE});
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        write_big_endian(out, numbers[i], 4);
    write_big_endian(out, dialog->status, 2);
    write_big_endian(out, dialog->state, 1);
    write_big_endian(out,
                     flag(dialog->has_call, HAS_CALL) | flag(dialog->is_emergency, IS_EMERGENCY) |
                         flag(dialog->has_session_timer, HAS_SESSION_TIMER),
                     1);
    write_sized(out, dialog->call_id);
    write_sized(out, dialog->dialled);
    write_peer(out, &dialog->source);
    write_end(out, &dialog->ends[CALLER]);
    write_end(out, &dialog->ends[CALLEE]);
    write_big_endian(out, dialog->subscription_count, 1);
    for (size_t i = 0; i < dialog->subscription_count; i++)
        write_subscription(out, &dialog->subscriptions[i]);
}

bool read_dialog(slice bytes, struct dialog *dialog)
{
    uint32_t *const numbers[] = {&dialog->version,    &dialog->node,    &dialog->start,
                                 &dialog->answer,     &dialog->expires, &dialog->raised_cseq,
                                 &dialog->invite_cseq};
    struct reader in = {.rest = bytes};
    slice id = read_slice(&in, DIALOG_ID_SIZE);

    memcpy(dialog->id, id.ptr, id.len);
    for (size_t i = 0; i < sizeof(numbers) / sizeof(uint32_t *); i++)
        *numbers[i] = (uint32_t)read_big_endian(&in, 4);
    dialog->status = (unsigned)read_big_endian(&in, 2);
    uint64_t state = read_big_endian(&in, 1);
    uint64_t flags = read_big_endian(&in, 1);
    dialog->state = (enum dialog_state)state;
    dialog->has_call = (flags & HAS_CALL) != 0;
    dialog->is_emergency = (flags & IS_EMERGENCY) != 0;
    dialog->has_session_timer = (flags & HAS_SESSION_TIMER) != 0;
    dialog->call_id = read_sized(&in);
    dialog->dialled = read_sized(&in);
    if (state >= DIALOG_STATES || !read_peer(&in, &dialog->source) ||
        !read_end(&in, &dialog->ends[CALLER]) || !read_end(&in, &dialog->ends[CALLEE]))
        return false;
    dialog->subscription_count = (size_t)read_big_endian(&in, 1);
    if (dialog->subscription_count > SUBSCRIPTIONS_MAX)
        return false;
    for (size_t i = 0; i < dialog->subscription_count; i++)
        read_subscription(&in, &dialog->subscriptions[i]);
    return !in.exhausted && bytes.len <= DIALOG_SIZE_MAX;
}

bool dialog_account_is(const struct dialog_account *account, slice realm, slice name)
{
    return slice_equal(account->name, name) && slice_equal(account->realm, realm);
}

const struct dialog_account *dialog_payer(const struct dialog *dialog)
{
    return &dialog->ends[dialog->ends[CALLER].account.name.len > 0 ? CALLER : CALLEE].account;
}

unsigned dialog_calls_of(const struct dialog *dialog, enum side side)
{
    unsigned calls = side == CALLER && dialog->has_call && !dialog->is_emergency;

    for (size_t i = 0; i < dialog->subscription_count; i++)
        calls += dialog->subscriptions[i].is_call && dialog->subscriptions[i].subscriber == side;
    return calls;
}

/* Forked calls through a network that drops, repeats and reorders messages. */
#include "support_call.h"

enum { SEEDS = 4, CALLS = 40, PHONES = 2, PACKETS_MAX = 16384, TICK_MS = 100, END_MS = 300000 };

struct packet {
    uint64_t due;
    struct flow flow;
    slice text;
};

struct call {
    bool has_arrived;
    bool is_accepted;           /* the proxy has sent a 2xx */
    const struct sent *failure; /* the first other final response that it sent */
    unsigned outcome[PHONES];   /* each phone's final status, once it has chosen */
};

struct world {
    struct harness *harness;
    const struct flow *caller;
    uint64_t seed;
    struct call calls[CALLS];
    struct packet packets[PACKETS_MAX]; /* on their way to the proxy */
    size_t packet_count;
    size_t seen; /* of the harness's record */
};

static bool is_lost(struct world *world)
{
    return random_below(&world->seed, 4) == 0;
}

static void post(struct world *world, const struct flow *flow, slice text, uint64_t delay)
{
    for (unsigned copies = random_below(&world->seed, 3); copies > 0; copies--) {
        expect(world->packet_count < PACKETS_MAX, "too many packets");
        world->packets[world->packet_count++] = (struct packet){
            world->harness->clock.now + delay + random_below(&world->seed, 2000), *flow, text};
    }
}

static unsigned call_of(const struct sip_message *sip)
{
    uint64_t call;

    expect(slice_to_number(sip->call_id, &call) && call < CALLS, "an unknown Call-ID");
    return (unsigned)call;
}

static void phone_receives(struct world *world, const struct sent *request)
{
    static const unsigned OUTCOMES[] = {200, 302, 404, 486, 487, 503, 603, 180};
    unsigned *outcome = &world->calls[call_of(&request->sip)].outcome[request->flow.peer.ip[3] - 2];

    if (request->sip.method == SIP_ACK || is_lost(world))
        return;
    if (request->sip.method != SIP_INVITE) {
        post(world, &request->flow, response_text(request, 200), 0);
        return;
    }
    if (*outcome == 0)
        *outcome = OUTCOMES[random_below(&world->seed, COUNT_OF(OUTCOMES))];
    post(world, &request->flow, response_text(request, 180), 0);
    post(world, &request->flow, response_text(request, *outcome), 500);
}

static void caller_receives(struct world *world, const struct sent *response)
{
    unsigned number = call_of(&response->sip);
    struct call *call = &world->calls[number];
    unsigned status = response->sip.status;

    if (response->sip.method != SIP_INVITE)
        return;
    assert_int_equal(element_count(&response->sip, SIP_VIA), 1);
    if (status < 200) {
        assert_true(call->failure == NULL && !call->is_accepted);
    } else if (status < 300) {
        assert_true(call->outcome[0] == 200 || call->outcome[1] == 200);
        call->is_accepted = true;
        post(world, world->caller, dialog_text(response, "ACK"), 0);
        post(world, world->caller, dialog_text(response, "BYE"), 1000);
    } else {
        assert_false(call->is_accepted);
        assert_int_not_equal(status, 503);
        assert_int_not_equal(status, 407); /* a copy must not be taken for a replay */
        if (call->failure == NULL)
            call->failure = response;
        assert_slice(response->text, call->failure->text);
        post(world, world->caller, request_text(world->caller, "ACK", number, ""), 0);
    }
}

static void tick(struct world *world)
{
    struct harness *harness = world->harness;

    for (size_t i = world->packet_count; i > 0; i--) {
        struct packet packet = world->packets[i - 1];

        if (packet.due > harness->clock.now)
            continue;
        world->packets[i - 1] = world->packets[--world->packet_count];
        if (slice_starts_with(packet.text, SLICE("INVITE ")))
            world->calls[call_of(parsed_message(packet.text))].has_arrived = true;
        send_from(harness, &packet.flow, packet.text);
    }
    while (world->seen < harness->sent_count) {
        const struct sent *sent = harness->sent[world->seen++];

        if (sent->sip.is_request)
            phone_receives(world, sent);
        else
            caller_receives(world, sent);
    }
    clock_advance(&harness->clock, TICK_MS);
}

static void run(uint64_t seed)
{
    struct world *world = scratch(sizeof(*world));
    unsigned accepted = 0;
    unsigned failed = 0;

    world->harness = harness_start("");
    world->caller = peer(TRANSPORT_UDP, 1);
    world->seed = seed;
    registered(world->harness, TRANSPORT_UDP, 2);
    registered(world->harness, TRANSPORT_UDP, 3);
    for (unsigned i = 0; i < CALLS; i++) {
        slice invite = signed_text(world->harness, world->caller, "INVITE", i, "");

        post(world, world->caller, invite, 0);
        post(world, world->caller, invite, 1500);
        if (i % 3 == 0)
            post(world, world->caller, request_text(world->caller, "CANCEL", i, ""), 1500);
    }
    while (world->harness->clock.now < END_MS)
        tick(world);
    for (unsigned i = 0; i < CALLS; i++) {
        const struct call *call = &world->calls[i];

        expect(call->has_arrived == (call->is_accepted || call->failure != NULL),
               "call %u of seed %u has no final response", i, (unsigned)seed);
        accepted += call->is_accepted;
        failed += call->failure != NULL;
    }
    assert_true(accepted > 0 && failed > 0);
    assert_int_equal(server_transactions(world->harness->server), 0);
}

static void every_call_gets_one_outcome_and_leaves_nothing(void **state UNUSED)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        run(seed);
        assert_int_equal(harness_release(NULL), 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(every_call_gets_one_outcome_and_leaves_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

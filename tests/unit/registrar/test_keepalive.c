/* registrar.nat_keepalive: who is pinged, and when. */
#include "support_server.h"

#include "support_client.h"

#define EVERY_25_SECONDS "registrar = { nat_keepalive = 25; };"
#define PRIVATE "10.0.0.2:5060"
#define PUBLIC "198.51.100.7"
#define CONTACT "Contact: <sip:phone@" PRIVATE ">\r\n"
#define FLOW "Contact: <sip:phone@" PRIVATE ">;+sip.instance=\"<urn:uuid:1>\";reg-id=1\r\n"

enum { INTERVAL_MS = 25000, FIRST_PORT = 10000 };

/* All phones send from PUBLIC, and differ in their port. */
struct phone {
    const char *user;
    uint16_t port;
    enum transport transport;
    const char *sent_by;
    const char *headers;
};

static const struct sent *ask(struct harness *harness, const struct phone *phone,
                              const char *credentials, unsigned status)
{
    static unsigned cseq;

    cseq++;
    const struct sent *response = harness_ask(
        harness,
        sipauth_text(printed("REGISTER sip:example.com SIP/2.0\r\n"
                             "Via: SIP/2.0/%s %s;rport;branch=z9hG4bK%u\r\n"
                             "From: <sip:%s@example.com>;tag=1\r\nTo: <sip:%s@example.com>\r\n"
                             "Call-ID: c\r\nCSeq: %u REGISTER\r\n%s%sContent-Length: 0\r\n\r\n",
                             phone->transport == TRANSPORT_UDP ? "UDP" : "TCP", phone->sent_by,
                             cseq, phone->user, phone->user, cseq, phone->headers, credentials)));
    expect(response != NULL && response->sip.status == status, "wanted %u", status);
    return response;
}

/* Empties the record of what was sent. */
static void enrol(struct harness *harness, struct phone phone)
{
    struct sipauth_client *client = client_for(
        (struct sipauth_login){.username = exact(phone.user), .password = SLICE(HARNESS_PASSWORD)});

    harness->flow.transport = phone.transport;
    harness->flow.peer.port = phone.port;
    slice challenge = sip_header_value(&ask(harness, &phone, "", 401)->sip, SIP_WWW_AUTHENTICATE);
    choose(client, printed("%.*s", (int)challenge.len, challenge.ptr));
    const char *credentials =
        printed("Authorization: %s\r\n", answer(client, "REGISTER", "sip:example.com", "c")->value);
    sipauth_client_free(client);
    ask(harness, &phone, credentials, 200);
    harness->sent_count = 0;
}

static struct phone behind_nat(const char *user, uint16_t port)
{
    return (struct phone){user, port, TRANSPORT_UDP, PRIVATE, CONTACT};
}

/* How many pings one interval brings. */
static size_t pings_in_interval(struct harness *harness)
{
    harness->sent_count = 0;
    clock_advance(&harness->clock, INTERVAL_MS);
    for (size_t i = 0; i < harness->sent_count; i++)
        assert_text(harness->sent[i]->text, "\r\n\r\n");
    return harness->sent_count;
}

static void nobody_is_pinged_by_default(UNUSED void **state)
{
    struct harness *harness = harness_start("");

    enrol(harness, behind_nat("alice", FIRST_PORT));
    clock_advance(&harness->clock, UINT64_C(3600) * 1000);
    assert_int_equal(harness->sent_count, 0);
}

static void only_udp_phones_behind_nat_are_pinged(UNUSED void **state)
{
    static const struct {
        const char *name;
        struct phone phone;
        size_t pings;
    } CASES[] = {
        {"another host", {"alice", 5060, TRANSPORT_UDP, PRIVATE, CONTACT}, 1},
        {"another port", {"alice", 7001, TRANSPORT_UDP, PUBLIC ":5060", CONTACT}, 1},
        {"a flow behind NAT", {"alice", 7002, TRANSPORT_UDP, PRIVATE, FLOW}, 1},
        {"two Contacts",
         {"alice", 7003, TRANSPORT_UDP, PRIVATE, CONTACT "Contact: <sip:fax@" PRIVATE ">\r\n"},
         1},
        {"no NAT", {"alice", 7004, TRANSPORT_UDP, PUBLIC ":7004", CONTACT}, 0},
        {"a flow without NAT", {"alice", 7005, TRANSPORT_UDP, PUBLIC ":7005", FLOW}, 0},
        {"TCP", {"alice", 7006, TRANSPORT_TCP, PRIVATE, CONTACT}, 0},
        {"through a proxy",
         {"alice", 7007, TRANSPORT_UDP, PRIVATE,
          CONTACT "Supported: path\r\nPath: <sip:" PRIVATE ";lr>\r\n"},
         0},
    };
    struct harness *harness = harness_start(EVERY_25_SECONDS);

    for (size_t i = 0; i < sizeof(CASES) / sizeof(*CASES); i++) {
        struct phone phone = CASES[i].phone;

        enrol(harness, phone);
        size_t pings = pings_in_interval(harness);
        expect(pings == CASES[i].pings, "%s: %zu pings", CASES[i].name, pings);
        assert_true(pings == 0 || flow_equal(&harness->sent[0]->flow, &harness->flow));
        phone.headers = "Contact: *\r\nExpires: 0\r\n";
        enrol(harness, phone);
    }
}

static void pings_outlast_a_restart_and_end_with_the_binding(UNUSED void **state)
{
    struct harness *harness = harness_start(EVERY_25_SECONDS);
    struct phone phone = behind_nat("alice", FIRST_PORT);

    phone.headers = CONTACT "Expires: 75\r\n";
    enrol(harness, phone);
    assert_int_equal(pings_in_interval(harness), 1);
    harness_restart(harness);
    assert_int_equal(pings_in_interval(harness), 1);
    clock_advance(&harness->clock, INTERVAL_MS);
    assert_int_equal(pings_in_interval(harness), 0);
}

static void a_reload_turns_pings_on_and_off(UNUSED void **state)
{
    static const uint32_t SECONDS[] = {25, 5, 0, 25};
    static const size_t PINGS[] = {1, 5, 0, 1};
    struct harness *harness = harness_start("");

    enrol(harness, behind_nat("alice", FIRST_PORT));
    for (size_t i = 0; i < sizeof(SECONDS) / sizeof(*SECONDS); i++) {
        harness->config->registrar.nat_keepalive = SECONDS[i];
        assert_true(server_reconfigure(harness->server));
        assert_int_equal(pings_in_interval(harness), PINGS[i]);
    }
}

static void a_crowd_is_pinged_once_an_interval_and_evenly(UNUSED void **state)
{
    enum { PHONES = 500, PARTS = 10, SHARE = PHONES / PARTS, ROUNDS = 3 };
    struct harness *harness = harness_start(EVERY_25_SECONDS);
    const char *users[PHONES];
    uint64_t last_ping[PHONES] = {0};

    for (size_t i = 0; i < PHONES; i++)
        users[i] = printed("%zu", 1000 + i);
    harness_add_accounts(harness, users, PHONES);
    harness_restart(harness);
    for (size_t i = 0; i < PHONES; i++)
        enrol(harness, behind_nat(users[i], (uint16_t)(FIRST_PORT + i)));
    for (size_t round = 0; round < ROUNDS; round++) {
        size_t in_part[PARTS] = {0};

        assert_int_equal(pings_in_interval(harness), PHONES);
        for (size_t i = 0; i < PHONES; i++) {
            const struct sent *ping = harness->sent[i];
            uint64_t *last = &last_ping[ping->flow.peer.port - FIRST_PORT];

            assert_int_equal(round == 0 ? *last : *last + INTERVAL_MS, round == 0 ? 0 : ping->time);
            *last = ping->time;
            in_part[ping->time % INTERVAL_MS * PARTS / INTERVAL_MS]++;
        }
        for (size_t part = 0; part < PARTS; part++)
            assert_in_range(in_part[part], SHARE / 2, SHARE * 3 / 2);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(nobody_is_pinged_by_default),
        SERVER_TEST(only_udp_phones_behind_nat_are_pinged),
        SERVER_TEST(pings_outlast_a_restart_and_end_with_the_binding),
        SERVER_TEST(a_reload_turns_pings_on_and_off),
        SERVER_TEST(a_crowd_is_pinged_once_an_interval_and_evenly),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

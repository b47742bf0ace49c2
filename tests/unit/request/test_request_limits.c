/* Limits of a single node that take many accounts, or a queue that stands still, to reach. */
#include "support_call.h"
#include "support_limits.h"

#include "auth/client_rules.h"
#include "sipauth/client.h"

#define PBX "pbx = { servers = [ \"sip:%s\" ]; probe_interval = 0; };"

static struct harness *harness;

static void add_account(const char *name, uint64_t epoch)
{
    struct account account = {.realm = HARNESS_REALM, .name = name, .aliases = "", .epoch = epoch};

    assert_true(account_set_password(&account, hasher(), SLICE(HARNESS_PASSWORD)));
    harness_put_account(harness, &account);
}

static const struct account *account_of(const char *name)
{
    return account_by_name(store_accounts(harness->store), SLICE(HARNESS_REALM),
                           sipauth_text(name));
}

static slice request_of(const char *user, const char *method, const char *headers)
{
    static unsigned call;

    call++;
    return sipauth_text(printed("%s sip:bob@example.com SIP/2.0\r\n"
                                "Via: SIP/2.0/UDP 198.51.100.7:5062;branch=z9hG4bK%u\r\n"
                                "From: <sip:%s@example.com>;tag=1\r\nTo: <sip:%s@example.com>\r\n"
                                "Call-ID: %u\r\nCSeq: 1 %s\r\n%sContent-Length: 0\r\n\r\n",
                                method, call, user, user, call, method, headers));
}

/* It answers the first challenge, which is for SHA-256. */
static slice signed_by(const char *user, const char *method, const char *headers)
{
    const struct sent *refusal = harness_ask(harness, request_of(user, method, ""));
    const bool is_proxy = refusal->sip.status == 407;
    const slice challenge =
        sip_header_value(&refusal->sip, is_proxy ? SIP_PROXY_AUTHENTICATE : SIP_WWW_AUTHENTICATE);
    const struct sipauth_request request = {sipauth_text(method), SLICE("sip:bob@example.com"),
                                            SLICE_ABSENT, SLICE("c")};
    struct sipauth_answer *credentials = scratch(sizeof(*credentials));
    struct sipauth_client *client = sipauth_client_new(&(struct sipauth_login){
        .username = sipauth_text(user), .password = SLICE(HARNESS_PASSWORD)});

    assert_int_equal(sipauth_client_choose(client, &challenge, 1, NULL), SIPAUTH_WILL_LOG_IN);
    assert_true(sipauth_client_answer(client, &request, credentials));
    sipauth_client_free(client);
    return request_of(user, method,
                      printed("%sAuthorization: %s\r\n%s", is_proxy ? "Proxy-" : "",
                              credentials->value, headers));
}

static void past_1024_waiting_pins_an_account_is_pinned_at_a_later_login(void **state UNUSED)
{
    harness = harness_start("");
    harness_add_accounts(harness, (const char *[]){"bob", "carol"}, 2);
    harness_restart(harness);
    harness->config->realms.items[0].pin_algorithm = true;
    const slice last = signed_by("bob", "REGISTER", "");
    const slice excess = signed_by("alice", "REGISTER", "");

    /* No pin leaves the queue until the event loop runs. */
    for (int i = 1; i < 1024; i++)
        store_pin(harness->store, account_of("carol"), SIPAUTH_SHA256);
    harness_deliver(harness, last);
    harness_deliver(harness, excess);
    harness_settle(harness);
    assert_sent(harness, &harness->flow, "401@0,0 200@0,0");
    harness_restart(harness);
    assert_int_equal(account_of("bob")->pinned, SIPAUTH_SHA256);
    assert_int_equal(account_of("alice")->pinned, 0);

    assert_int_equal(harness_ask(harness, signed_by("alice", "REGISTER", ""))->sip.status, 200);
    harness_restart(harness);
    assert_int_equal(account_of("alice")->pinned, SIPAUTH_SHA256);
}

static bool is_forwarded(const char *user)
{
    const char *padding = printed("Subject: %s\r\n", repeated("x", 10000));

    harness_deliver(harness, signed_by(user, "MESSAGE", padding));
    const struct sent *last = harness->sent[harness->sent_count - 1];
    assert_true(last->sip.is_request || last->sip.status == 503);
    return last->sip.is_request;
}

static void greedy_accounts_leave_room_for_another(void **state UNUSED)
{
    harness = harness_start(printed(PBX "limits = { transaction_memory = 1; };", "198.51.100.2"));
    static const char *const NAMES[] = {"a", "b", "c", "d", "e"};

    for (uint64_t i = 0; i < COUNT_OF(NAMES); i++)
        add_account(NAMES[i], HARNESS_EPOCH + ((i + 1) << 32));
    harness_restart(harness);
    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        assert_true(is_forwarded(NAMES[i]));
        for (int count = 0; is_forwarded(NAMES[i]); count++)
            assert_in_range(count, 0, MIB / 2 / 10000);
    }
}

static void count_sims(struct decoy_profile *decoy_profile, const char *realm, uint16_t amf,
                       int count)
{
    const struct account sim = {.realm = realm, .has_sim = true, .sim.amf = amf};

    while (count-- > 0)
        decoy_profile_add(decoy_profile, &sim);
}

static void kinds_of_account_past_512_are_not_counted(void **state UNUSED)
{
    struct decoy_profile *decoy_profile = scratch(sizeof(*decoy_profile));

    for (uint16_t amf = 1; amf < 512; amf++)
        count_sims(decoy_profile, amf % 2 == 0 ? "a" : "b", amf, 1);
    count_sims(decoy_profile, "a", 512, 2);
    for (uint16_t amf = 513; amf < 1024; amf++)
        count_sims(decoy_profile, amf % 2 == 0 ? "a" : "c", amf, 3);
    assert_int_equal(decoy_profile_commonest(decoy_profile, SLICE("a"))->amf, 512);
    assert_false(decoy_profile_commonest(decoy_profile, SLICE("c"))->has_sim);
    count_sims(decoy_profile, "a", 2, 2);
    assert_int_equal(decoy_profile_commonest(decoy_profile, SLICE("a"))->amf, 2);
}

static void a_server_has_at_most_4_addresses(void **state UNUSED)
{
    enum { FIRST = 10, COUNT = 16 };
    const struct flow *caller = peer(TRANSPORT_TCP, 1);
    struct address addresses[COUNT];

    harness = harness_start(printed(PBX, "pbx.example"));
    for (int i = 0; i < COUNT; i++)
        addresses[i] = peer(TRANSPORT_UDP, FIRST + i)->peer;
    const struct lookup lookup = harness->lookup;
    harness->lookup.done = NULL;
    lookup.done(lookup.context, addresses, COUNT);

    place(harness, caller, "INVITE", 1);
    for (int i = 0; i < 4; i++)
        answer(harness, peer(TRANSPORT_UDP, FIRST + i), "INVITE", 503);
    assert_drains(harness);
    assert_sent(harness, caller, "100@0 500@0");
    for (int i = 4; i < COUNT; i++)
        assert_sent(harness, peer(TRANSPORT_UDP, FIRST + i), "");
}

static bool has_rule(const char *branch, const char *user_agent)
{
    const struct sip_message *request = parsed_message(sipauth_text(
        printed("OPTIONS sip:a SIP/2.0\r\nVia: SIP/2.0/UDP a;branch=%s\r\nFrom: <sip:a>;tag=1\r\n"
                "To: <sip:a>\r\nCall-ID: c\r\nCSeq: 1 OPTIONS\r\nUser-Agent: %s\r\n\r\n",
                branch, user_agent)));
    bool is_found;

    clients_narrow(harness->config, request, algorithm_bit(SIPAUTH_MD5), &is_found);
    return is_found;
}

static void a_pattern_sees_256_bytes(void **state UNUSED)
{
    harness = harness_start("clients = ( { user_agent = \"*old*\"; algorithms = [ ]; },"
                            "            { branch = \"*old*\"; algorithms = [ ]; } );");
    for (size_t size = 256; size <= 257; size++) {
        const char *value = printed("%sold", repeated("x", size - strlen("old")));

        assert_int_equal(has_rule(value, "x"), size == 256);
        assert_int_equal(has_rule("x", value), size == 256);
    }
}

static void texts_in_the_config_are_refused_past_their_length(void **state UNUSED)
{
    static const struct {
        const char *before;
        const char *key;
        const char *after;
        size_t most;
    } CASES[] = {
        {"", "state_dir", "", 1024},
        {"state_dir = \"s\"; tls = { key = \"k\";", "certificate", "};", 1024},
        {"state_dir = \"s\"; tls = { certificate = \"c\";", "key", "};", 1024},
        {"state_dir = \"s\"; tls = { certificate = \"c\"; key = \"k\";", "ca_file", "};", 1024},
        {"state_dir = \"s\"; clients = ( { algorithms = [ ];", "user_agent", "} );", 128},
        {"state_dir = \"s\"; clients = ( { algorithms = [ ];", "branch", "} );", 128},
    };

    for (size_t i = 0; i < 2 * COUNT_OF(CASES); i++) {
        const bool is_too_long = i % 2 == 1;
        struct error error = {0};
        struct config *config = configuration_parse(
            printed("listen = [ \"udp:192.0.2.1\" ]; realms = ( { name = \"a\"; } );"
                    "%s %s = \"/%s\"; %s",
                    CASES[i / 2].before, CASES[i / 2].key,
                    repeated("x", CASES[i / 2].most - 1 + is_too_long), CASES[i / 2].after),
            "a.conf", &error);

        expect((config == NULL) == is_too_long, "%s: %s", CASES[i / 2].key, error.text);
        expect(!is_too_long || strstr(error.text, printed("%s: must ", CASES[i / 2].key)) != NULL,
               "%s", error.text);
        configuration_free(config);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(past_1024_waiting_pins_an_account_is_pinned_at_a_later_login),
        SERVER_TEST(greedy_accounts_leave_room_for_another),
        TEST(kinds_of_account_past_512_are_not_counted),
        SERVER_TEST(a_server_has_at_most_4_addresses),
        SERVER_TEST(a_pattern_sees_256_bytes),
        TEST(texts_in_the_config_are_refused_past_their_length),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

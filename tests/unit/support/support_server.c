#include "support_server.h"

#include <event2/event.h>

#include "store/accounts.h"

static struct harness *current;
static uint64_t random_seed;

static bool random_repeatable(void *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        ((uint8_t *)bytes)[i] = (uint8_t)random_below(&random_seed, 256);
    return true;
}

static bool is_usable(void *context, const struct flow *flow)
{
    const struct harness *harness = context;

    for (size_t i = 0; i < harness->closed_count; i++) {
        if (flow_equal(&harness->closed[i], flow))
            return false;
    }
    return true;
}

static bool record_sent(void *context, const struct flow *flow, slice bytes)
{
    struct harness *harness = context;

    if (harness->send_fails[flow->transport] || !is_usable(harness, flow))
        return false;
    struct sent *sent = scratch(sizeof(*sent));
    expect(harness->sent_count < HARNESS_SENT_MAX, "too many messages were sent");
    sent->time = harness->clock.now;
    sent->flow = *flow;
    sent->text = exact_copy(bytes);
    sip_parse(sent->text, &sent->sip);
    harness->sent[harness->sent_count++] = sent;
    return true;
}

static void ignore_keep_open(void *context, const struct flow *flow, uint64_t owner,
                             uint32_t seconds)
{
    (void)owner;
    (void)context;
    (void)flow;
    (void)seconds;
}

static bool route_by_listener(void *context, const struct endpoint *server,
                              const struct address *listener, struct flow *flow)
{
    const struct config *config = ((const struct harness *)context)->config;

    for (size_t i = 0; i < config->listen.count; i++) {
        const struct endpoint *own = &config->listen.items[i];

        if (own->transport != server->transport ||
            own->address.is_ipv6 != server->address.is_ipv6 ||
            (listener != NULL && !address_equal(listener, &own->address)))
            continue;
        *flow = (struct flow){.transport = own->transport,
                              .local = own->address,
                              .peer = server->address,
                              .is_dialed = own->transport != TRANSPORT_UDP};
        return true;
    }
    return false;
}

static void record_lookup(void *context, const char *name, name_listener *done, void *done_context)
{
    struct harness *harness = context;

    harness->lookup = (struct lookup){printed("%s", name), done, done_context};
}

struct sender harness_sender(struct harness *harness)
{
    return (struct sender){
        .send = record_sent,
        .keep_open = ignore_keep_open,
        .is_usable = is_usable,
        .route = route_by_listener,
        .resolve = record_lookup,
        .context = harness,
    };
}

void harness_close_flow(struct harness *harness, const struct flow *flow)
{
    struct receiver receiver = server_receiver(harness->server);

    expect(harness->closed_count < HARNESS_CLOSED_MAX, "too many flows were closed");
    if (!flow->is_dialed)
        harness->closed[harness->closed_count++] = *flow;
    receiver.closed(receiver.context, flow);
}

void harness_resolve(struct harness *harness, const char *name, const char *ip)
{
    struct lookup lookup = harness->lookup;
    struct address address = {0};

    expect(lookup.done != NULL, "no lookup is waiting");
    assert_string_equal(lookup.name, name);
    assert_true(ip == NULL || address_parse_ip(sipauth_text(ip), &address));
    harness->lookup.done = NULL;
    lookup.done(lookup.context, &address, ip != NULL ? 1 : 0);
}

static void open_parts(struct harness *harness)
{
    struct error error;

    harness->store = store_open(harness->config, harness->events, &harness->clock, &error);
    expect(harness->store != NULL, "%s", error.text);
    const struct server_parts parts = {
        .config = harness->config,
        .clock = &harness->clock,
        .random = random_repeatable,
        .sender = harness_sender(harness),
        .store = harness->store,
    };
    harness->server = server_new(&parts, &error);
    expect(harness->server != NULL, "%s", error.text);
}

static void close_parts(struct harness *harness)
{
    store_close(harness->store);
    server_free(harness->server);
    harness->store = NULL;
    harness->server = NULL;
    /* As the network does when it closes. */
    if (harness->lookup.done != NULL)
        harness->lookup.done(harness->lookup.context, NULL, 0);
    harness->lookup.done = NULL;
}

struct harness *harness_start(const char *settings)
{
    const char *text = printed("state_dir = \"%s\";\n"
                               "listen = [ \"udp:192.0.2.1\", \"tcp:192.0.2.1\",\n"
                               "           \"udp:[2001:db8::10]\" ];\n"
                               "realms = ( { name = \"" HARNESS_REALM "\"; } );\n%s\n",
                               scratch_dir(), settings);
    struct error error;

    assert_null(current);
    current = scratch(sizeof(*current));
    random_seed = 0;
    current->clock.unix_base = 1700000000;
    current->flow = (struct flow){.transport = TRANSPORT_UDP,
                                  .local = {.ip = {192, 0, 2, 1}, .port = 5060},
                                  .peer = {.ip = {198, 51, 100, 7}, .port = 5062}};
    current->config = configuration_parse(text, "harness.conf", &error);
    expect(current->config != NULL, "%s", error.text);
    current->events = event_base_new();
    assert_non_null(current->events);
    harness_add_accounts(current, (const char *[]){"alice"}, 1);
    open_parts(current);
    return current;
}

int harness_release(void **state)
{
    bool timers_stopped = true;

    if (current != NULL) {
        close_parts(current);
        timers_stopped = current->clock.earliest == NULL;
        if (current->events != NULL)
            event_base_free(current->events);
        configuration_free(current->config);
        current = NULL;
    }
    return scratch_release(state) == 0 && timers_stopped ? 0 : -1;
}

void harness_restart(struct harness *harness)
{
    close_parts(harness);
    open_parts(harness);
}

void harness_add_accounts(struct harness *harness, const char *const *names, size_t count)
{
    struct error error;
    struct account_db *db = accounts_open(harness->config, &error);

    expect(db != NULL && accounts_begin(db, &error), "%s", error.text);
    for (size_t i = 0; i < count; i++) {
        struct account account = {
            .realm = HARNESS_REALM, .name = names[i], .aliases = "", .epoch = HARNESS_EPOCH};

        assert_true(account_set_password(&account, hasher(), SLICE(HARNESS_PASSWORD)));
        expect(account_db_put(db, &account, &error) == DB_DONE, "%s", error.text);
    }
    expect(accounts_commit(db, &error), "%s", error.text);
    accounts_close(db);
}

void harness_put_account(struct harness *harness, const struct account *account)
{
    struct error error;
    struct account_db *db = accounts_open(harness->config, &error);

    expect(db != NULL && accounts_begin(db, &error) &&
               account_db_put(db, account, &error) == DB_DONE && accounts_commit(db, &error),
           "%s", error.text);
    accounts_close(db);
}

void harness_deliver(struct harness *harness, slice text)
{
    struct receiver receiver = server_receiver(harness->server);

    receiver_deliver(&receiver, &harness->flow, exact_copy(text), SIP_WELL_FORMED);
}

void harness_settle(struct harness *harness)
{
    while (!store_is_idle(harness->store))
        assert_int_equal(event_base_loop(harness->events, EVLOOP_ONCE), 0);
}

const struct sent *harness_ask(struct harness *harness, slice text)
{
    size_t before = harness->sent_count;

    harness_deliver(harness, text);
    harness_settle(harness);
    assert_in_range(harness->sent_count - before, 0, 1);
    return harness->sent_count == before ? NULL : harness->sent[before];
}

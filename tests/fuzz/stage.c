#include "stage.h"

#include "admin/admin.h"
#include "base/verdict.h"
#include "dialog/change.h"
#include "store/accounts.h"

/* The first header of each delivery. The proxy passes it on, which shows what was forwarded. */
#define STAMP "X-Delivery: "
#define PBX_IP "198.51.100.2"

enum { PBX_HOST = 2, START_TIME = 1700000000, LONGEST_TRANSACTION_MS = 600000 };

const char *const USER_NAMES[USERS] = {"alice", "bob", "sim", "gone", "nobody"};
const struct sipauth_aka_keys STAGE_SIM = {.k = {1}, .opc = {2}};

static const struct setup {
    const char *realm;
    const char *settings;
    bool has_pbx;
    bool probes;
} SETUPS[STAGE_SETUPS] = {
    {"",
     "proxy = { routes = ( { domain = \"partner.example\"; servers = [ \"sip:198.51.100.3\" ]; } );"
     " };",
     false, false},
    {"algorithms = [ \"SHA-512-256-sess\", \"MD5\" ]; qop = [ \"auth\", \"auth-int\" ];"
     "userhash = true; opaque = \"o\"; authentication_info = true; nextnonce = true;",
     "registrar = { max_contacts = 2; nat_keepalive = 30; allow_cseq_reset = true; };"
     "proxy = { advertise = \"203.0.113.1\"; };",
     false, false},
    {"", "pbx = { servers = [ \"sip:" PBX_IP "\" ]; probe_interval = 0; };", true, false},
    {"", "pbx = { servers = [ \"sip:" PBX_IP "\" ]; probe_interval = 0; register = \"forward\"; };",
     true, false},
    {"require_qop = true;",
     "pbx = { servers = [ \"sip:pbx.example\", \"sip:" PBX_IP ";transport=tcp\" ];"
     " probe_interval = 60; };",
     true, true},
    /* Its registrations make requests of their own, as probes do. */
    {"",
     "pbx = { servers = [ \"sip:" PBX_IP "\" ]; probe_interval = 0; max_pending = 2;"
     " register = \"login\"; realm = \"pbx\"; };",
     true, true},
};

static const struct {
    const char *user;
    enum user owner;
} ADDRESSES[] = {
    {"alice", ALICE}, {"bob", BOB}, {"200", BOB}, {"sim", SIM_USER}, {"gone", DISABLED_USER}};

struct delivery {
    struct sip_message sip;
    struct proof *proof;
    bool is_trusted; /* it came from the PBX, or with a token for its call */
};

static struct harness *harness;
static struct config *configs[STAGE_SETUPS];

static struct {
    const struct setup *setup;
    /* Not the store's, whose polling would make each minute cost hundreds of queries. */
    struct clock clock;
    uint64_t seed;
    const struct delivery *deliveries[STAGE_DELIVERIES_MAX];
    size_t delivery_count;
    size_t judged; /* of the messages that were sent */
    bool has_let_in;
} play;

struct lookup_result {
    struct store_request request;
    slice bindings;
};

static bool remove_all(struct store_request *request UNUSED, slice bindings,
                       struct writer *replacement UNUSED)
{
    return bindings.len > 0;
}

static void keep_bindings(struct store_request *request, enum store_result result, slice bindings)
{
    assert_int_equal(result, STORE_DONE);
    ((struct lookup_result *)request)->bindings = exact_copy(bindings);
}

static slice read_bindings(size_t address, bool removes)
{
    const struct aor aor = {SLICE(HARNESS_REALM), sipauth_text(ADDRESSES[address].user),
                            HARNESS_EPOCH};
    struct lookup_result found = {.request = {removes ? remove_all : NULL, keep_bindings}};

    store_bindings(harness->store, &aor, &found.request);
    harness_settle(harness);
    return found.bindings;
}

static void let_in_by_proof(const struct delivery *delivery)
{
    struct proof *proof = delivery->proof;

    expect(proof != NULL && proof->user < DISABLED_USER, "let in without a right:\n%.*s",
           SLICE_ARGS(delivery->sip.text));
    expect(proof->spent_on == NULL || proof->spent_on == delivery, "a replay was let in:\n%.*s",
           SLICE_ARGS(delivery->sip.text));
    proof->spent_on = delivery;
    play.has_let_in = true;
}

/* NULL for a message that the server made itself. */
static const struct delivery *origin_of(const struct sip_message *sip)
{
    for (size_t i = 0; i < sip->header_count; i++) {
        struct sip_header header = sip_header_at(sip, i);
        uint64_t number;

        if (slice_starts_with(header.line, SLICE(STAMP)) &&
            slice_to_number(slice_split(&header.value, '.'), &number) &&
            number < play.delivery_count)
            return play.deliveries[number];
    }
    return NULL;
}

static bool has_forwarded(slice call_id)
{
    for (size_t i = 0; i < play.judged; i++) {
        const struct sip_message *sip = &harness->sent[i]->sip;

        if (sip->is_request && origin_of(sip) != NULL && slice_equal(sip->call_id, call_id))
            return true;
    }
    return false;
}

static bool ends_dialog(const struct sip_message *sip)
{
    return (sip->method == SIP_BYE || sip->method == SIP_SUBSCRIBE || sip->method == SIP_NOTIFY) &&
           has_forwarded(sip->call_id);
}

static void judge_request(const struct sip_message *sip)
{
    const struct delivery *origin = origin_of(sip);

    expect(sip->fault == SIP_WELL_FORMED || sip->fault == SIP_TOO_LARGE, "we sent, with %s:\n%.*s",
           sip->fault_detail, SLICE_ARGS(sip->text));
    /* Only bob has a login for the PBX. */
    if (has_text(sip->text, "Digest username=\"bob\", realm=\"pbx\"") && origin != NULL &&
        !origin->is_trusted)
        expect(origin->proof != NULL && origin->proof->user == BOB, "another's login in:\n%.*s",
               SLICE_ARGS(sip->text));
    if (origin == NULL)
        expect(sip_is_first_hop(sip) && (sip->method == SIP_CANCEL || sip->method == SIP_ACK ||
                                         sip->method == SIP_OPTIONS || ends_dialog(sip) ||
                                         (sip->method == SIP_REGISTER && play.has_let_in)),
               "nobody asked for:\n%.*s", SLICE_ARGS(sip->text));
    else if (!origin->is_trusted)
        let_in_by_proof(origin);
}

/* It may answer a retransmission, and so belong to an earlier delivery. */
static void judge_own_success(const struct sip_message *sip)
{
    if (sip->method == SIP_OPTIONS || sip->method == SIP_NOTIFY || sip->method == SIP_CANCEL)
        return;
    for (size_t i = 0; i < play.delivery_count; i++) {
        const struct delivery *each = play.deliveries[i];

        if (each->proof != NULL && each->proof->user < DISABLED_USER &&
            each->sip.method == SIP_REGISTER && slice_equal(each->sip.via.branch, sip->via.branch))
            return;
    }
    expect(false, "no right earned:\n%.*s", SLICE_ARGS(sip->text));
}

static void judge_sent(void)
{
    for (; play.judged < harness->sent_count; play.judged++) {
        const struct sip_message *sip = &harness->sent[play.judged]->sip;

        if (slice_equal(harness->sent[play.judged]->text, SLICE("\r\n\r\n")))
            continue; /* a keepalive */
        if (sip->is_request)
            judge_request(sip);
        else if (sip->status / 100 == 2 && origin_of(sip) == NULL)
            judge_own_success(sip);
    }
}

static slice stamped(slice text)
{
    struct writer out = scratch_writer(text.len + 32);
    size_t first_line = slice_find(text, '\n') + 1;

    write_slice(&out, slice_head(text, first_line));
    write_string(&out, printed(STAMP "%zu.\r\n", play.delivery_count));
    write_slice(&out, slice_skip(text, first_line));
    return writer_text(&out);
}

/* A REGISTER that was forwarded is stored when the PBX accepts it. */
static const struct delivery *cause_of(const struct delivery *delivery)
{
    const struct sip_message *response = &delivery->sip;

    for (size_t i = 0; !response->is_request && i < play.judged; i++) {
        const struct sip_message *sent = &harness->sent[i]->sip;

        if (sent->is_request && sent->method == SIP_REGISTER && response->status / 100 == 2 &&
            slice_equal(sent->via.branch, response->via.branch))
            return origin_of(sent);
    }
    return delivery;
}

void stage_deliver(const struct flow *flow, slice text, struct rights rights)
{
    struct delivery *delivery = scratch(sizeof(*delivery));
    const struct sip_message *sip = &delivery->sip;
    slice before[COUNT_OF(ADDRESSES)];

    if (play.delivery_count == STAGE_DELIVERIES_MAX)
        return;
    text = stamped(text);
    sip_parse(text, &delivery->sip);
    bool has_token = rights.token_call_id.ptr != NULL && sip->to.tag.ptr != NULL &&
                     slice_equal(rights.token_call_id, sip->call_id);
    bool is_pbx = play.setup->has_pbx && flow->peer.ip[3] == PBX_HOST;
    delivery->is_trusted = sip->method != SIP_REGISTER && (has_token || is_pbx);
    delivery->proof = rights.proof;
    play.deliveries[play.delivery_count++] = delivery;
    for (size_t i = 0; i < COUNT_OF(ADDRESSES); i++)
        before[i] = read_bindings(i, false);
    send_from(harness, flow, text);
    for (size_t i = 0; i < COUNT_OF(ADDRESSES); i++) {
        if (slice_equal(read_bindings(i, false), before[i]))
            continue;
        const struct delivery *cause = cause_of(delivery);
        let_in_by_proof(cause);
        assert_int_equal(cause->sip.method, SIP_REGISTER);
        assert_int_equal(cause->proof->user, ADDRESSES[i].owner);
    }
    judge_sent();
}

void stage_skip(uint32_t seconds)
{
    play.clock.unix_base += seconds;
    harness->clock.unix_base = clock_unix(&play.clock);
}

void stage_wait(uint64_t milliseconds)
{
    clock_advance(&play.clock, milliseconds);
    stage_skip(0);
    harness_settle(harness);
    judge_sent();
}

void stage_resolve(bool succeeds)
{
    if (harness->lookup.done != NULL)
        harness_resolve(harness, "pbx.example", succeeds ? PBX_IP : NULL);
    judge_sent();
}

static bool random_repeatable(void *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        ((uint8_t *)bytes)[i] = (uint8_t)random_below(&play.seed, 256);
    return true;
}

void stage_begin(size_t setup)
{
    const struct server_parts parts = {configs[setup], &play.clock, random_repeatable,
                                       harness_sender(harness), harness->store};
    struct error error;

    memset(&play, 0, sizeof(play));
    play.setup = &SETUPS[setup];
    stage_skip(START_TIME);
    harness->sent_count = harness->closed_count = 0;
    memset(harness->send_fails, 0, sizeof(harness->send_fails));
    harness->server = server_new(&parts, &error);
    expect(harness->server != NULL, "%s", error.text);
}

static bool take_first(const struct dialog *dialog, void *first)
{
    *(struct dialog *)first = *dialog;
    return false;
}

/* Or the store would give them to the next input. Each count must come back to zero. */
static void remove_dialogs(void)
{
    struct admin_parts parts;
    struct dialog first;

    server_show(harness->server, &parts);
    do {
        first.state = DIALOG_ENDED;
        dialogs_visit(parts.dialogs, take_first, &first);
        assert_int_not_equal(first.state, DIALOG_EARLY);
        if (first.state == DIALOG_CONFIRMED)
            dialogs_remove(parts.dialogs, &first);
    } while (first.state == DIALOG_CONFIRMED);
    assert_memory_equal(dialogs_counts(parts.dialogs), &(struct dialog_counts){0},
                        sizeof(struct dialog_counts));
    harness_settle(harness);
}

bool stage_end(void)
{
    stage_resolve(false);
    stage_wait(LONGEST_TRANSACTION_MS);
    assert_true(server_is_idle(harness->server));
    remove_dialogs();
    assert_true(play.setup->probes || server_transactions(harness->server) == 0);
    server_free(harness->server);
    harness->server = NULL;
    if (harness->lookup.done != NULL)
        harness_resolve(harness, "pbx.example", NULL);
    assert_null(play.clock.earliest);
    for (size_t i = 0; i < COUNT_OF(ADDRESSES); i++)
        read_bindings(i, true);
    return play.has_let_in;
}

static void add_accounts(void)
{
    struct error error;
    struct account_db *db = accounts_open(harness->config, &error);

    expect(db != NULL && accounts_begin(db, &error), "%s", error.text);
    for (enum user user = BOB; user < UNKNOWN_USER; user++) {
        struct account account = {.realm = HARNESS_REALM,
                                  .name = USER_NAMES[user],
                                  .aliases = user == BOB ? "200\n" : "",
                                  .epoch = HARNESS_EPOCH,
                                  .disabled = user == DISABLED_USER,
                                  .has_sim = user == SIM_USER,
                                  .pbx_login = user == BOB ? "bob\npbx" : NULL,
                                  .sim = {.keys = STAGE_SIM}};

        assert_true(account.has_sim ||
                    account_set_password(&account, hasher(), SLICE(HARNESS_PASSWORD)));
        expect(account_db_put(db, &account, &error) == DB_DONE, "%s", error.text);
    }
    expect(accounts_commit(db, &error), "%s", error.text);
    accounts_close(db);
}

static struct config *config_of(const struct setup *setup)
{
    struct error error;
    struct config *config = configuration_parse(
        printed("state_dir = \"%s\"; nonce = { replay_entries = 16; };"
                "listen = [ \"udp:192.0.2.1\", \"tcp:192.0.2.1\", \"udp:[2001:db8::10]\" ];"
                "realms = ( { name = \"" HARNESS_REALM "\"; %s } ); %s",
                harness->config->state_dir.ptr, setup->realm, setup->settings),
        "stage.conf", &error);

    expect(config != NULL, "%s", error.text);
    return config;
}

struct harness *stage_open(void)
{
    harness = harness_start("");
    struct config *first = harness->config;

    add_accounts();
    /* The store finds hashed names only if its own config has them. */
    harness->config = config_of(&(struct setup){.realm = "userhash = true;", .settings = ""});
    harness_restart(harness);
    configuration_free(first);
    server_free(harness->server);
    harness->server = NULL;
    for (size_t i = 0; i < STAGE_SETUPS; i++)
        configs[i] = config_of(&SETUPS[i]);
    return harness;
}

void stage_close(void)
{
    for (size_t i = 0; i < STAGE_SETUPS; i++)
        configuration_free(configs[i]);
    assert_int_equal(harness_release(NULL), 0);
}

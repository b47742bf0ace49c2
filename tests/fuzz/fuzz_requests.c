/*
 * The whole request path. stage.c holds the rules; this plays the peers. An input is a digit for
 * the server's setup, and then steps. Each is `~`, a letter, a digit for the peer, a digit N and
 * a text:
 *
 *   s  send the text                       r  give the Nth last request that the peer got the
 *   a  send it, and answer the challenge      status and the headers in the text
 *      as user N                           t  wait for the Nth of some spans of time
 *   w  the same with a wrong secret        j  move the time of day by N times two hours
 *   n  send it with the next nonce count   c  close the peer's connection
 *   p  send it with the last credentials   f  make the peer's transport fail, or work again
 *   l  answer the lookup of the PBX; with a failure unless N is 0
 *
 * In a text, $B is a new branch and $b the last one, and $N the last nonce. From the last message
 * with a route that the peer got come $R, its Route headers; $U, its target; and $V, its Vias.
 */
#include "fuzz.h"
#include "stage.h"

#include "sip/response.h"
#include "sipauth/client.h"

enum { STEPS_MAX = 48, TEXT_MAX = 32768 };

static const struct flow PEERS[] = {
    {TRANSPORT_UDP,
     {.ip = {192, 0, 2, 1}, .port = 5060},
     {.ip = {198, 51, 100, 7}, .port = 5060},
     false,
     0},
    {TRANSPORT_TCP,
     {.ip = {192, 0, 2, 1}, .port = 5060},
     {.ip = {198, 51, 100, 8}, .port = 40000},
     false,
     0},
    /* The PBX, and the server of partner.example, in the setups that have them. */
    {TRANSPORT_UDP,
     {.ip = {192, 0, 2, 1}, .port = 5060},
     {.ip = {198, 51, 100, 2}, .port = 5060},
     false,
     0},
    {TRANSPORT_UDP,
     {.ip = {192, 0, 2, 1}, .port = 5060},
     {.ip = {198, 51, 100, 3}, .port = 5060},
     false,
     0},
    {TRANSPORT_UDP,
     {.ip = {0x20, 1, 0x0d, 0xb8, [15] = 0x10}, .port = 5060, .is_ipv6 = true},
     {.ip = {0x20, 1, 0x0d, 0xb8, [15] = 9}, .port = 5060, .is_ipv6 = true},
     false,
     0},
    {TRANSPORT_WSS,
     {.ip = {192, 0, 2, 1}, .port = 443},
     {.ip = {198, 51, 100, 9}, .port = 40001},
     false,
     0},
};

static struct harness *harness;

static struct script {
    const struct flow *peer;
    unsigned branch;
    slice nonce;
    struct sipauth_client *client; /* that answered the last challenge */
    enum user user;
    bool knows_secret;
    slice credentials; /* a whole header line */
    struct proof *proof;
} script;

static const struct sent *last_received(bool (*fits)(const struct sip_message *), size_t skipped)
{
    for (size_t i = harness->sent_count; i-- > 0;) {
        const struct sent *sent = harness->sent[i];

        if (address_same_ip(&sent->flow.peer, &script.peer->peer) &&
            sent->sip.fault == SIP_WELL_FORMED && fits(&sent->sip) && skipped-- == 0)
            return sent;
    }
    return NULL;
}

static enum sip_header_id route_header(const struct sip_message *sip)
{
    return sip->method == SIP_REGISTER ? SIP_PATH : SIP_RECORD_ROUTE;
}

static bool has_route(const struct sip_message *sip)
{
    return sip_header_value(sip, route_header(sip)).ptr != NULL;
}

static bool wants_response(const struct sip_message *sip)
{
    return sip->is_request && sip->method != SIP_ACK;
}

static void write_routes(struct writer *out, const struct sip_message *sip)
{
    size_t count = element_count(sip, route_header(sip));

    for (size_t i = 0; i < count; i++)
        write_header(out, "Route",
                     element_at(sip, route_header(sip), sip->is_request ? i : count - 1 - i));
}

static slice expanded(slice text, struct rights *rights)
{
    struct writer out = scratch_writer(TEXT_MAX);
    const struct sent *routed = last_received(has_route, 0);
    struct sip_name_addr contact;

    for (write_slice(&out, slice_split(&text, '$')); text.len > 0;
         write_slice(&out, slice_split(&text, '$'))) {
        char name = text.ptr[0];

        text = slice_skip(text, 1);
        if (name == 'B' || name == 'b') {
            script.branch += name == 'B';
            write_string(&out, printed("z9hG4bK%u", script.branch));
        } else if (name == 'N') {
            write_slice(&out, script.nonce);
        } else if (routed == NULL) {
            continue;
        } else if (name == 'R') {
            write_routes(&out, &routed->sip);
            rights->token_call_id = routed->sip.call_id;
        } else if (name == 'U' && sip_first_address(&routed->sip, SIP_CONTACT, &contact)) {
            write_slice(&out, contact.uri.text);
        } else if (name == 'V') {
            write_vias(&out, &routed->sip, &(struct sip_source){0});
        }
    }
    return writer_text(&out);
}

static slice with_headers(slice message, slice headers)
{
    struct writer out = scratch_writer(message.len + headers.len);
    size_t first_line = slice_find(message, '\n') + 1;

    write_slice(&out, slice_head(message, first_line));
    write_slice(&out, headers);
    write_slice(&out, slice_skip(message, first_line));
    return writer_text(&out);
}

static void sign(slice text)
{
    struct sip_message sip;
    struct sipauth_answer answer;

    if (script.client == NULL || sip_parse(text, &sip) != SIP_WELL_FORMED ||
        !sipauth_client_answer(
            script.client,
            &(struct sipauth_request){sip.method_name, sip.uri.text, sip.body, SLICE("c")},
            &answer))
        return;
    script.credentials = sipauth_text(printed(
        "%sAuthorization: %s\r\n", sip.method == SIP_REGISTER ? "" : "Proxy-", answer.value));
    script.proof = script.knows_secret ? scratch(sizeof(*script.proof)) : NULL;
    if (script.proof != NULL)
        script.proof->user = script.user;
}

static void send_text(slice text, char step)
{
    struct rights rights = {0};

    text = expanded(text, &rights);
    if (step == 'n')
        sign(text);
    if (step != 's') {
        text = with_headers(text, script.credentials);
        rights.proof = script.proof;
    }
    stage_deliver(script.peer, text, rights);
}

/* `way` picks the user, the challenge, the qop and whether a SIM is ahead of the network. */
static bool take_challenge(const struct sip_message *response, size_t way, bool is_right)
{
    static const struct sipauth_aka_keys WRONG_SIM = {.k = {3}};
    enum sip_header_id id = response->status == 401 ? SIP_WWW_AUTHENTICATE : SIP_PROXY_AUTHENTICATE;
    struct sip_cursor cursor = sip_cursor(response, id);
    slice challenge = SLICE_ABSENT;
    struct sipauth_offer offer;
    const char *problem;

    for (size_t i = 0; i <= way / USERS % 3; i++)
        sip_next_value(&cursor, &challenge);
    if (challenge.ptr == NULL)
        return false;
    assert_int_equal(sipauth_challenge_parse(challenge, &offer, &problem), SIPAUTH_PARSED);
    script.nonce = exact_copy(offer.challenge.nonce);
    script.user = way % USERS;
    sipauth_client_free(script.client);
    script.client = sipauth_client_new(
        &(struct sipauth_login){.username = sipauth_text(USER_NAMES[script.user]),
                                .password = sipauth_text(is_right ? HARNESS_PASSWORD : "guess"),
                                .sim = is_right ? &STAGE_SIM : &WRONG_SIM,
                                .sqn = way / USERS >= 3 ? UINT32_MAX : 0,
                                .prefers_auth_int = way % 2 == 1});
    assert_non_null(script.client);
    enum sipauth_choice choice = sipauth_client_choose(script.client, &challenge, 1, NULL);
    assert_true(choice != SIPAUTH_NOTHING_USABLE && choice != SIPAUTH_CHOICE_FAILED);
    script.knows_secret = is_right && choice == SIPAUTH_WILL_LOG_IN;
    return true;
}

static void log_in(slice text, size_t way, bool is_right)
{
    size_t before = harness->sent_count;

    send_text(text, 's');
    if (harness->sent_count != before + 1)
        return;
    const struct sip_message *sip = &harness->sent[before]->sip;
    /* One that was relayed may hold anything. */
    if (!sip->is_request && !has_text(sip->text, "X-Delivery") &&
        take_challenge(sip, way, is_right))
        send_text(text, 'n');
}

static void reply(slice text, size_t skipped)
{
    const struct sent *request = last_received(wants_response, skipped);
    struct rights rights = {0};
    uint64_t status;

    if (request == NULL || !slice_to_number(slice_head(text, 3), &status))
        return;
    slice_split(&text, '\n');
    stage_deliver(&request->flow,
                  with_headers(response_text(request, (unsigned)status), expanded(text, &rights)),
                  rights);
}

static void take_step(slice text)
{
    static const uint32_t SPANS_MS[] = {1, 500, 4000, 5000, 32000, 64000, 181000, 301000};
    char step = (char)('0' + take_choice(&text, 256));

    script.peer = &PEERS[take_choice(&text, COUNT_OF(PEERS))];
    size_t number = take_choice(&text, 30);
    if (step == 's' || step == 'n' || step == 'p')
        send_text(text, step);
    else if (step == 'a' || step == 'w')
        log_in(text, number, step == 'a');
    else if (step == 'r')
        reply(text, number % 4);
    else if (step == 't')
        stage_wait(SPANS_MS[number % COUNT_OF(SPANS_MS)]);
    else if (step == 'j')
        stage_skip((uint32_t)number * 7200);
    else if (step == 'l')
        stage_resolve(number == 0);
    else if (step == 'f')
        harness->send_fails[script.peer->transport] ^= true;
    else if (step == 'c' && script.peer->transport != TRANSPORT_UDP &&
             harness->closed_count < HARNESS_CLOSED_MAX)
        harness_close_flow(harness, script.peer);
}

static bool check(slice input)
{
    script = (struct script){0};
    stage_begin(take_choice(&input, STAGE_SETUPS));
    slice_split(&input, '~');
    for (size_t i = 0; i < STEPS_MAX && input.len > 0; i++)
        take_step(slice_split(&input, '~'));
    sipauth_client_free(script.client);
    return stage_end();
}

static void start(void)
{
    harness = stage_open();
}

const struct fuzz_target TARGET = {check, start, stage_close};

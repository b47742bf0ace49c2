/* Only hints, so an escaped name or a login that is not the address costs nothing but speed. */
#include "request/request.h"

void server_expect(struct server *server, struct message *const *messages, size_t count)
{
    struct message *requests[RECEIVE_BATCH_MAX];
    uint32_t accounts[RECEIVE_BATCH_MAX];
    uint32_t addresses[RECEIVE_BATCH_MAX];
    struct login_attempt login_attempts[RECEIVE_BATCH_MAX];
    size_t request_count = 0;
    size_t account_count = 0;
    size_t answer_count = 0;

    for (size_t i = 0; i < count; i++) {
        const struct sip_message *sip = &messages[i]->sip;

        if (!sip->is_request)
            continue;
        requests[request_count++] = messages[i];
        const struct sip_uri *claimed = sip_claimed_address(sip);
        const struct realm *realm = realm_by_domain(server->parts.config, claimed->host);
        if (realm == NULL)
            continue;
        uint32_t hash = accounts[account_count++] = table_hash_name(realm->name, claimed->user);
        if (sip_header_value(sip, auth_credentials_header(sip)).ptr == NULL)
            continue;
        addresses[answer_count] =
            claimed == &sip->to.uri ? hash : table_hash_name(realm->name, sip->to.uri.user);
        login_attempts[answer_count++] = (struct login_attempt){
            .address = &messages[i]->flow.peer, .realm = realm->name, .login = claimed->user};
    }
    if (request_count > 0)
        txn_expect_requests(server->txns, requests, request_count);
    if (account_count > 0)
        account_table_prefetch(store_accounts(server->parts.store), accounts, account_count);
    if (answer_count > 0) {
        store_expect(server->parts.store, addresses, answer_count);
        bans_expect(server->monitor->bans, login_attempts, answer_count);
    }
}

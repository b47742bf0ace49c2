/* Requests that wait while the cluster says whether their nonce is fresh. */
#include <stdlib.h>

#include "base/container.h"
#include "request/request.h"
#include "txn/id.h"

enum { PARKED_MAX = 4096 };

struct parked {
    struct table_link link;
    struct spending spending;
    struct server *server;
    struct message *request;
};

bool server_has_parked(const struct server *server, const struct message *request)
{
    struct table_link *link = NULL;

    while ((link = table_find(&server->parked, txn_id_hash(request->txn_id), link)) != NULL) {
        const struct message *parked = CONTAINER_OF(link, struct parked, link)->request;

        if (memcmp(parked->txn_id, request->txn_id, TXN_ID_SIZE) == 0 &&
            parked->sip.method == request->sip.method)
            return true;
    }
    return false;
}

static void on_spent(struct spending *spending, enum spend_result result)
{
    struct parked *parked = CONTAINER_OF(spending, struct parked, spending);

    table_remove(&parked->server->parked, &parked->link);
    server_handle_request(parked->server, parked->request, result);
    server_start_registrations(parked->server);
    message_release(parked->request);
    free(parked);
}

void exchange_park(struct exchange *exchange)
{
    struct server *server = exchange->server;
    struct parked *parked = server->parked.count < PARKED_MAX ? malloc(sizeof(*parked)) : NULL;

    if (parked == NULL) {
        server_handle_request(server, exchange->request, SPEND_UNAVAILABLE);
        return;
    }
    *parked = (struct parked){.spending = {exchange->spend.use, on_spent},
                              .server = server,
                              .request = message_hold(exchange->request)};
    table_insert(&server->parked, &parked->link, txn_id_hash(exchange->request->txn_id));
    store_spend(server->parts.store, &parked->spending);
}

/* The SIP server without its sockets: it makes the parts, and hands each message to the right one.
 */
#ifndef SERVER_H
#define SERVER_H

#include "base/random.h"
#include "net/ports.h"
#include "store/store.h"

/* Everything that it needs of the world. What these point to must outlive the server. */
struct server_parts {
    const struct config *config;
    struct clock *clock;
    random_source *random;
    struct sender sender;
    struct store *store; /* except this: close it first, so that waiting requests are answered */
};

struct server;

/* Returns NULL on failure. */
struct server *server_new(const struct server_parts *parts, struct error *error);
void server_free(struct server *server);

struct receiver server_receiver(struct server *server);

size_t server_transactions(const struct server *server);

/* Follows the configuration after it has changed. False, with nothing changed, without memory. */
bool server_reconfigure(struct server *server);

/* Fills in the parts that are the server's. */
struct admin_parts;
void server_show(struct server *server, struct admin_parts *admin);

/* From now on, requests outside dialogs get 503. */
void server_stop(struct server *server);
/* Whether every proxied request has had its final response. Aborting gives the others 503. */
bool server_is_idle(const struct server *server);
void server_abort(struct server *server);

#endif

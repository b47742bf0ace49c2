/*
 * The whole request path with no sockets: a fake clock, repeatable randomness, a sender that only
 * records, and a real store in a scratch directory. One harness exists at a time.
 */
#ifndef TESTS_SUPPORT_SERVER_H
#define TESTS_SUPPORT_SERVER_H

#include "support_sip.h"

#include "server.h"

/* A test that uses a harness, which is stopped when the test ends. */
#define SERVER_TEST(function) cmocka_unit_test_teardown(function, harness_release)

/* The only realm. Its one account to begin with is `alice`. */
#define HARNESS_REALM "example.com"
#define HARNESS_PASSWORD "secret"

enum { HARNESS_EPOCH = 1, HARNESS_SENT_MAX = 16384, HARNESS_CLOSED_MAX = 8 };

/* In scratch memory. */
struct sent {
    uint64_t time;
    struct flow flow;
    slice text;
    struct sip_message sip;
};

/* A name that the server has asked for. */
struct lookup {
    const char *name;
    name_listener *done; /* NULL once it has been answered */
    void *context;
};

struct harness {
    struct config *config;
    struct event_base *events;
    struct clock clock; /* move it with clock_advance() */
    struct store *store;
    struct server *server;
    struct flow flow; /* that messages arrive on; a test may change it */
    const struct sent *sent[HARNESS_SENT_MAX];
    size_t sent_count;
    bool send_fails[TRANSPORT_COUNT]; /* while a test has it set; nothing is recorded then */
    struct flow closed[HARNESS_CLOSED_MAX];
    size_t closed_count;
    struct lookup lookup; /* the last one */
};

/* `settings` is added to the smallest config, which listens on 192.0.2.1 (UDP and TCP) and
 * [2001:db8::10]. */
struct harness *harness_start(const char *settings);
int harness_release(void **state);

/* The fake network, for a test of one layer. */
struct sender harness_sender(struct harness *harness);

/* Tells the server that a connection has ended. One that the peer opened stays unusable. */
void harness_close_flow(struct harness *harness, const struct flow *flow);

/* Answers the waiting lookup of `name` with an IP address, or with a failure for NULL. */
void harness_resolve(struct harness *harness, const char *name, const char *ip);

/* Closes and reopens the store and the server. The clock and the files carry over. */
void harness_restart(struct harness *harness);

/* Adds accounts with HARNESS_PASSWORD and HARNESS_EPOCH. A restart makes the server see them. */
void harness_add_accounts(struct harness *harness, const char *const *names, size_t count);
/* The same for one account that the test has made itself. */
void harness_put_account(struct harness *harness, const struct account *account);

/* Hands over one message and returns at once: an answer that needs the store has not been sent. */
void harness_deliver(struct harness *harness, slice text);

/* Waits until the store has finished all that was asked of it. The clock does not move. */
void harness_settle(struct harness *harness);

/* Delivers and settles. Returns the one message that this sent, or NULL if it sent none. */
const struct sent *harness_ask(struct harness *harness, slice text);

#endif

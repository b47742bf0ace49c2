/* What a node knows of the cluster, and the call of hello.lua by which it learns that. */
#ifndef STORE_REDIS_MEMBERSHIP_H
#define STORE_REDIS_MEMBERSHIP_H

#include "digest/mac.h"
#include "store/redis/session.h"

enum { NODES_MAX = 64, SHA_LENGTH = 40, CHANNEL_SIZE = 64 };

/* In the order of hello.lua's reply. */
enum shared_secret { SECRET_NONCE, SECRET_ROUTE, SECRET_DECOY, SECRET_NODE, SECRET_COUNT };
extern const char *const SECRET_NAMES[SECRET_COUNT];

/* It holds secrets: wipe it after use. */
struct membership {
    uint32_t node;
    uint16_t database;
    uint64_t nonce_epoch;      /* the `run` of the nonces that are good */
    uint64_t generation;       /* grows each time that writes may have been lost */
    uint32_t nodes[NODES_MAX]; /* that are alive, with this one */
    size_t node_count;
    char scripts[SCRIPT_COUNT][SHA_LENGTH];
    char fingerprint[SHA_LENGTH];
    uint8_t secrets[SECRET_COUNT][MAC_KEY_SIZE];
};

/* Blocks. Gives a node its id, which is kept in `state_dir`, and secrets to offer. */
bool membership_init(struct membership *membership, const struct config *config,
                     struct error *error);
bool node_id_read(const char *state_dir, uint32_t *node, struct error *error);

bool membership_has_node(const struct membership *membership, uint32_t node);
/* The channel of one node, or with 0 that of all. It lasts as long as `space`. */
slice membership_channel(const struct membership *membership, uint32_t node,
                         char space[CHANNEL_SIZE]);

/* A call of hello.lua. Its words point into the struct and into the membership. */
struct hello {
    slice words[WORDS_MAX];
    size_t count;
    char numbers[4][DECIMAL_SIZE];
    char channel[CHANNEL_SIZE];
};

bool hello_prepare(struct hello *hello, const struct membership *membership, uint32_t lifetime);
/* False, with nothing changed, if the reply is not whole. */
bool membership_update(struct membership *membership, const redisReply *reply);

#endif

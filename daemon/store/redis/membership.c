#include "store/redis/membership.h"

#include "base/random.h"
#include "sipauth/nonce.h"
#include "store/state_dir.h"

const char *const SECRET_NAMES[SECRET_COUNT] = {"secret", "route-secret", "decoy-secret",
                                                "node-secret"};

bool node_id_read(const char *state_dir, uint32_t *node, struct error *error)
{
    uint8_t bytes[sizeof(*node)];

    if (!state_secret(state_dir, "node", bytes, sizeof(bytes), error))
        return false;
    *node = (uint32_t)big_endian_at(bytes, sizeof(bytes)) | 1;
    return true;
}

bool membership_init(struct membership *membership, const struct config *config,
                     struct error *error)
{
    *membership = (struct membership){.database = config->cluster.redis.database};
    return node_id_read(config->state_dir.ptr, &membership->node, error) &&
           state_number_read(config->state_dir.ptr, "generation", &membership->generation, error) &&
           (random_system(membership->secrets, sizeof(membership->secrets)) ||
            fail(error, "OpenSSL has no random numbers"));
}

bool membership_has_node(const struct membership *membership, uint32_t node)
{
    for (size_t i = 0; i < membership->node_count; i++) {
        if (membership->nodes[i] == node)
            return true;
    }
    return false;
}

/* Channels, unlike keys, are common to all of a server's databases. */
slice membership_channel(const struct membership *membership, uint32_t node,
                         char space[CHANNEL_SIZE])
{
    struct writer name = {.data = space, .capacity = CHANNEL_SIZE};

    write_literal(&name, KEY("news:"));
    write_number(&name, membership->database);
    write_char(&name, ':');
    if (node != 0)
        write_number(&name, node);
    return writer_text(&name);
}

bool hello_prepare(struct hello *hello, const struct membership *membership, uint32_t lifetime)
{
    uint64_t nonce_epoch;

    hello->count = 0;
    if (!random_system(&nonce_epoch, sizeof(nonce_epoch)))
        return false;
    const slice words[] = {
        SLICE("EVALSHA"),
        {membership->scripts[SCRIPT_HELLO], SHA_LENGTH},
        SLICE("2"),
        SLICE(KEY("state")),
        SLICE(KEY("nodes")),
        decimal(hello->numbers[0], membership->node),
        membership_channel(membership, 0, hello->channel),
        decimal(hello->numbers[1], lifetime),
        decimal(hello->numbers[2], nonce_epoch & SIPAUTH_NONCE_FIELD_MAX),
        {membership->fingerprint, SHA_LENGTH},
    };
    memcpy(hello->words, words, sizeof(words));
    hello->count = COUNT_OF(words);
    return true;
}

bool membership_update(struct membership *membership, const redisReply *reply)
{
    const redisReply *nodes = redis_element(reply, 2);
    slice fingerprint = redis_text(redis_element(reply, 3));
    const redisReply *secrets = redis_element(reply, 4);
    bool has_secrets = redis_element(secrets, 0) != NULL;

    for (size_t i = 0; has_secrets && i < SECRET_COUNT; i++) {
        if (redis_text(redis_element(secrets, i)).len != MAC_KEY_SIZE)
            return false;
    }
    if (fingerprint.len != SHA_LENGTH || secrets == NULL)
        return false;
    membership->nonce_epoch = redis_number(redis_element(reply, 0));
    membership->generation = redis_number(redis_element(reply, 1));
    for (membership->node_count = 0;
         membership->node_count < NODES_MAX && redis_element(nodes, membership->node_count) != NULL;
         membership->node_count++)
        membership->nodes[membership->node_count] =
            (uint32_t)redis_number(redis_element(nodes, membership->node_count));
    memcpy(membership->fingerprint, fingerprint.ptr, SHA_LENGTH);
    for (size_t i = 0; has_secrets && i < SECRET_COUNT; i++)
        memcpy(membership->secrets[i], redis_text(redis_element(secrets, i)).ptr, MAC_KEY_SIZE);
    return true;
}

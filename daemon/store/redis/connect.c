#include "store/redis/connect.h"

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

static bool load_scripts(struct connect_attempt *attempt)
{
    bool is_loaded = true;

    for (size_t i = 0; is_loaded && i < SCRIPT_COUNT; i++) {
        redisReply *reply = session_ask(
            attempt->commands,
            WORDS(SLICE("SCRIPT"), SLICE("LOAD"), sipauth_text(REDIS_SCRIPTS[i])), &attempt->error);

        is_loaded = reply != NULL && (redis_text(reply).len == SHA_LENGTH ||
                                      fail(&attempt->error, "Redis: its reply is garbled"));
        if (is_loaded)
            memcpy(attempt->membership.scripts[i], redis_text(reply).ptr, SHA_LENGTH);
        freeReplyObject(reply);
    }
    return is_loaded;
}

/* If CONFIG is forbidden, nothing can be said against it. */
static bool persists(redisContext *session, const redisReply *info)
{
    struct error unused;
    redisReply *save =
        session_ask(session, WORDS(SLICE("CONFIG"), SLICE("GET"), SLICE("save")), &unused);
    bool saves = save == NULL || redis_text(redis_element(save, 1)).len > 0;

    freeReplyObject(save);
    return saves || slice_equal(info_field(info, "aof_enabled"), SLICE("1"));
}

/* run_id is new after a restart, and master_replid after a promotion. */
static bool say_hello(struct connect_attempt *attempt, const redisReply *info)
{
    struct membership *membership = &attempt->membership;
    char space[4 * SHA_LENGTH];
    struct writer primary = WRITER_ON(space);
    struct hello hello;

    /* With no fingerprint, the reply brings the secrets that count. */
    memset(membership->fingerprint, 0, SHA_LENGTH);
    if (!random_system(membership->secrets[SECRET_NONCE], MAC_KEY_SIZE) ||
        !hello_prepare(&hello, membership, attempt->lifetime))
        return fail(&attempt->error, "OpenSSL has no random numbers");
    write_slice(&primary, info_field(info, "run_id"));
    write_slice(&primary, info_field(info, "master_replid"));
    hello.words[hello.count++] = writer_text(&primary);
    hello.words[hello.count++] = decimal(hello.numbers[3], membership->generation);
    for (size_t i = 0; i < SECRET_COUNT; i++) {
        hello.words[hello.count++] = sipauth_text(SECRET_NAMES[i]);
        hello.words[hello.count++] = (slice){(const char *)membership->secrets[i], MAC_KEY_SIZE};
    }
    redisReply *reply = session_ask(attempt->commands, hello.words, hello.count, &attempt->error);
    bool is_done = reply != NULL && (membership_update(membership, reply) ||
                                     fail(&attempt->error, "Redis: " KEY("state") " is damaged"));
    freeReplyObject(reply);
    return is_done;
}

static bool subscribe(struct connect_attempt *attempt)
{
    const struct membership *membership = &attempt->membership;
    char spaces[2][CHANNEL_SIZE];

    return session_run(attempt->subscription,
                       WORDS(SLICE("SUBSCRIBE"),
                             membership_channel(membership, membership->node, spaces[0]),
                             membership_channel(membership, 0, spaces[1])),
                       &attempt->error);
}

void connect_to_redis(struct connect_attempt *attempt)
{
    struct error *error = &attempt->error;
    uint64_t generation = attempt->membership.generation;
    redisReply *info = NULL;

    attempt->subscription = NULL;
    /* The generation is kept here too, so that it goes on growing if Redis loses everything. */
    bool is_connected =
        (attempt->commands = session_open(&attempt->config, error)) != NULL &&
        (attempt->subscription = session_open(&attempt->config, error)) != NULL &&
        subscribe(attempt) && load_scripts(attempt) &&
        (info = session_ask(attempt->commands, WORDS(SLICE("INFO")), error)) != NULL &&
        say_hello(attempt, info) &&
        (generation == attempt->membership.generation ||
         state_number_write(attempt->state_dir, "generation", attempt->membership.generation,
                            error));

    if (is_connected) {
        attempt->persists = persists(attempt->commands, info);
    } else {
        redisFree(attempt->commands);
        redisFree(attempt->subscription);
        attempt->commands = attempt->subscription = NULL;
    }
    freeReplyObject(info);
}

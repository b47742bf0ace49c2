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

bool standing_init(struct standing *standing, const struct config *config, struct error *error)
{
    *standing = (struct standing){.database = config->cluster.redis.database};
    return node_id_read(config->state_dir.ptr, &standing->node, error) &&
           state_number_read(config->state_dir.ptr, "generation", &standing->generation, error) &&
           (random_system(standing->secrets, sizeof(standing->secrets)) ||
            fail(error, "OpenSSL has no random numbers"));
}

bool standing_has_node(const struct standing *standing, uint32_t node)
{
    for (size_t i = 0; i < standing->node_count; i++) {
        if (standing->nodes[i] == node)
            return true;
    }
    return false;
}

/* Channels, unlike keys, are common to all of a server's databases. */
slice standing_channel(const struct standing *standing, uint32_t node, char space[CHANNEL_SIZE])
{
    struct writer name = {.data = space, .capacity = CHANNEL_SIZE};

    write_literal(&name, KEY("news:"));
    write_number(&name, standing->database);
    write_char(&name, ':');
    if (node != 0)
        write_number(&name, node);
    return writer_text(&name);
}

bool hello_prepare(struct hello *hello, const struct standing *standing, uint32_t lifetime)
{
    uint64_t era;

    if (!random_system(&era, sizeof(era)))
        return false;
    const slice words[] = {
        SLICE("EVALSHA"),
        {standing->scripts[SCRIPT_HELLO], SHA_LENGTH},
        SLICE("2"),
        SLICE(KEY("state")),
        SLICE(KEY("nodes")),
        decimal(hello->numbers[0], standing->node),
        standing_channel(standing, 0, hello->channel),
        decimal(hello->numbers[1], lifetime),
        decimal(hello->numbers[2], era & SIPAUTH_NONCE_FIELD_MAX),
        {standing->fingerprint, SHA_LENGTH},
    };
    memcpy(hello->words, words, sizeof(words));
    hello->count = COUNT_OF(words);
    return true;
}

bool standing_update(struct standing *standing, const redisReply *reply)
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
    standing->era = redis_number(redis_element(reply, 0));
    standing->generation = redis_number(redis_element(reply, 1));
    for (standing->node_count = 0;
         standing->node_count < NODES_MAX && redis_element(nodes, standing->node_count) != NULL;
         standing->node_count++)
        standing->nodes[standing->node_count] =
            (uint32_t)redis_number(redis_element(nodes, standing->node_count));
    memcpy(standing->fingerprint, fingerprint.ptr, SHA_LENGTH);
    for (size_t i = 0; has_secrets && i < SECRET_COUNT; i++)
        memcpy(standing->secrets[i], redis_text(redis_element(secrets, i)).ptr, MAC_KEY_SIZE);
    return true;
}

static bool load_scripts(struct greeting *greeting)
{
    bool is_loaded = true;

    for (size_t i = 0; is_loaded && i < SCRIPT_COUNT; i++) {
        redisReply *reply =
            session_ask(greeting->commands,
                        WORDS(SLICE("SCRIPT"), SLICE("LOAD"), sipauth_text(REDIS_SCRIPTS[i])),
                        &greeting->error);

        is_loaded = reply != NULL && (redis_text(reply).len == SHA_LENGTH ||
                                      fail(&greeting->error, "Redis: its reply is garbled"));
        if (is_loaded)
            memcpy(greeting->standing.scripts[i], redis_text(reply).ptr, SHA_LENGTH);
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
static bool say_hello(struct greeting *greeting, const redisReply *info)
{
    struct standing *standing = &greeting->standing;
    char space[4 * SHA_LENGTH];
    struct writer primary = WRITER_ON(space);
    struct hello hello;

    /* With no fingerprint, the reply brings the secrets that count. */
    memset(standing->fingerprint, 0, SHA_LENGTH);
    if (!random_system(standing->secrets[SECRET_NONCE], MAC_KEY_SIZE) ||
        !hello_prepare(&hello, standing, greeting->lifetime))
        return fail(&greeting->error, "OpenSSL has no random numbers");
    write_slice(&primary, info_field(info, "run_id"));
    write_slice(&primary, info_field(info, "master_replid"));
    hello.words[hello.count++] = writer_text(&primary);
    hello.words[hello.count++] = decimal(hello.numbers[3], standing->generation);
    for (size_t i = 0; i < SECRET_COUNT; i++) {
        hello.words[hello.count++] = sipauth_text(SECRET_NAMES[i]);
        hello.words[hello.count++] = (slice){(const char *)standing->secrets[i], MAC_KEY_SIZE};
    }
    redisReply *reply = session_ask(greeting->commands, hello.words, hello.count, &greeting->error);
    bool is_done = reply != NULL && (standing_update(standing, reply) ||
                                     fail(&greeting->error, "Redis: " KEY("state") " is damaged"));
    freeReplyObject(reply);
    return is_done;
}

static bool subscribe(struct greeting *greeting)
{
    const struct standing *standing = &greeting->standing;
    char spaces[2][CHANNEL_SIZE];

    return session_run(greeting->subscription,
                       WORDS(SLICE("SUBSCRIBE"),
                             standing_channel(standing, standing->node, spaces[0]),
                             standing_channel(standing, 0, spaces[1])),
                       &greeting->error);
}

void greet(struct greeting *greeting)
{
    struct error *error = &greeting->error;
    uint64_t generation = greeting->standing.generation;
    redisReply *info = NULL;

    greeting->subscription = NULL;
    /* The generation is kept here too, so that it goes on growing if Redis loses everything. */
    bool is_greeted =
        (greeting->commands = session_open(&greeting->config, error)) != NULL &&
        (greeting->subscription = session_open(&greeting->config, error)) != NULL &&
        subscribe(greeting) && load_scripts(greeting) &&
        (info = session_ask(greeting->commands, WORDS(SLICE("INFO")), error)) != NULL &&
        say_hello(greeting, info) &&
        (generation == greeting->standing.generation ||
         state_number_write(greeting->state_dir, "generation", greeting->standing.generation,
                            error));

    if (is_greeted) {
        greeting->persists = persists(greeting->commands, info);
    } else {
        redisFree(greeting->commands);
        redisFree(greeting->subscription);
        greeting->commands = greeting->subscription = NULL;
    }
    freeReplyObject(info);
}

#include "store/redis/connect.h"

#include "base/random.h"
#include "store/state_dir.h"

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

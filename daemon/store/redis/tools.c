#include "store/redis/tools.h"

#include <openssl/crypto.h>

#include "base/random.h"
#include "store/redis/requests.h"

static bool load_page(redisContext *session, const redisReply *keys, struct binding_table *table,
                      struct error *error)
{
    bool is_loaded = true;

    for (size_t i = 0; is_loaded && redis_element(keys, i) != NULL; i++)
        is_loaded =
            session_append(session, WORDS(SLICE("GET"), redis_text(redis_element(keys, i))), error);
    for (size_t i = 0; is_loaded && redis_element(keys, i) != NULL; i++) {
        redisReply *record = session_reply(session, error);

        is_loaded = record != NULL && (!record_is_sound(redis_text(record)) ||
                                       binding_table_put(table, redis_text(record), 0) ||
                                       fail(error, "out of memory"));
        freeReplyObject(record);
    }
    return is_loaded;
}

bool cluster_load_bindings(const struct cluster_config *config, struct binding_table *table,
                           struct error *error)
{
    redisContext *session = session_open(config, error);
    bool is_loaded = session != NULL;
    uint64_t cursor = 0;

    while (is_loaded) {
        redisReply *page =
            session_ask(session,
                        WORDS(SLICE("SCAN"), DECIMAL(cursor), SLICE("MATCH"),
                              SLICE(KEY("bindings:*")), SLICE("COUNT"), SLICE("1000")),
                        error);

        is_loaded = page != NULL && load_page(session, redis_element(page, 1), table, error);
        cursor = redis_number(redis_element(page, 0));
        freeReplyObject(page);
        if (cursor == 0)
            break;
    }
    redisFree(session);
    return is_loaded;
}

bool cluster_next_seq(redisContext *session, const char *realm, const char *name,
                      uint64_t *next_seq, struct error *error)
{
    char space[KEY_SIZE];
    slice key = key_of_name(space, KEY("sqn:"), sipauth_text(realm), sipauth_text(name));
    redisReply *reply = session_ask(session, WORDS(SLICE("GET"), key), error);
    bool is_read = reply != NULL;
    struct sim_count count;
    uint64_t generation;

    *next_seq = read_shared_count(redis_text(reply), &count, &generation) ? count.next_seq : 0;
    freeReplyObject(reply);
    return is_read;
}

bool cluster_renew_nonce_secret(const struct cluster_config *config, struct error *error)
{
    char secret[MAC_KEY_SIZE];
    redisContext *session = session_open(config, error);
    bool is_renewed =
        session != NULL &&
        (random_system(secret, sizeof(secret)) || fail(error, "OpenSSL has no random numbers")) &&
        session_run(session,
                    WORDS(SLICE("HSET"), SLICE(KEY("state")),
                          sipauth_text(SECRET_NAMES[SECRET_NONCE]), {secret, sizeof(secret)}),
                    error);

    OPENSSL_cleanse(secret, sizeof(secret));
    redisFree(session);
    return is_renewed;
}

#include "store/redis/news.h"

#include <openssl/evp.h>

#include "base/random.h"

/* Sealed: IV, AES-256-GCM of sender (4), recipient (4), Unix time (4) and the news, and the tag. */
enum {
    IV_SIZE = 12,
    TAG_SIZE = 16,
    HEAD_SIZE = 12,
    SEALED_MAX = IV_SIZE + HEAD_SIZE + BUS_MESSAGE_MAX + TAG_SIZE,
    /* Someone who may only listen and publish could send old news again. */
    AGE_MAX_S = 30,
};

#define LASTING_KEPT "20000"
#define LASTING_SECONDS "172800"

/* In place. Opening is false unless the tag is right. */
static bool run_cipher(const struct redis_node *cluster, bool seals, char *sealed, size_t size)
{
    uint8_t *text = (uint8_t *)sealed + IV_SIZE;
    int length = (int)(size - IV_SIZE - TAG_SIZE);
    uint8_t *tag = text + length;
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    int written;
    bool is_done =
        cipher != NULL &&
        EVP_CipherInit_ex(cipher, EVP_aes_256_gcm(), NULL, cluster->membership.secrets[SECRET_NODE],
                          (uint8_t *)sealed, seals) == 1 &&
        EVP_CipherUpdate(cipher, text, &written, text, length) == 1 &&
        (seals || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_SET_TAG, TAG_SIZE, tag) == 1) &&
        EVP_CipherFinal_ex(cipher, tag, &written) == 1 &&
        (!seals || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_GET_TAG, TAG_SIZE, tag) == 1);

    EVP_CIPHER_CTX_free(cipher);
    return is_done;
}

bool news_send(struct redis_node *cluster, uint32_t node, slice news, bool is_lasting)
{
    char space[SEALED_MAX];
    struct writer out = WRITER_ON(space);
    char channel[CHANNEL_SIZE];

    if (pipeline_is_crowded(cluster->commands) ||
        !random_system(writer_claim(&out, IV_SIZE), IV_SIZE))
        return false;
    write_big_endian(&out, cluster->membership.node, 4);
    write_big_endian(&out, node, 4);
    write_big_endian(&out, clock_unix(cluster->clock), 4);
    write_slice(&out, news);
    if (writer_claim(&out, TAG_SIZE) == NULL || !run_cipher(cluster, true, space, out.len))
        return false;
    if (is_lasting) {
        pipeline_send(cluster->commands, NULL, NULL,
                      WORDS(SLICE("RPUSH"), SLICE(KEY("guesses")), writer_text(&out)));
        pipeline_send(
            cluster->commands, NULL, NULL,
            WORDS(SLICE("LTRIM"), SLICE(KEY("guesses")), SLICE("-" LASTING_KEPT), SLICE("-1")));
        pipeline_send(cluster->commands, NULL, NULL,
                      WORDS(SLICE("EXPIRE"), SLICE(KEY("guesses")), SLICE(LASTING_SECONDS)));
    }
    return pipeline_send(cluster->commands, NULL, NULL,
                         WORDS(SLICE("PUBLISH"),
                               membership_channel(&cluster->membership, node, channel),
                               writer_text(&out)));
}

void news_announce(struct redis_node *cluster)
{
    news_send(cluster, 0, SLICE(""), false);
}

static bool is_fresh(const struct redis_node *cluster, const char *iv, uint32_t sent, uint32_t now)
{
    uint64_t key = big_endian_at((const uint8_t *)iv, sizeof(key));

    if ((now > sent ? now - sent : sent - now) > AGE_MAX_S) {
        log_detail(LEVEL_WARNING, "dropped",
                   "a node's message is dated over %d seconds from now; are the clocks in step?",
                   AGE_MAX_S);
        return false;
    }
    if (cache_find(cluster->heard, key) != NULL) {
        log_detail(LEVEL_WARNING, "dropped", "a node's message in Redis was sent again");
        return false;
    }
    cache_keep(cluster->heard, key, (uint64_t)(sent + AGE_MAX_S + 1 - now) * 1000);
    return true;
}

/* True for an announcement, which is empty, and not for the listener. */
static bool open_news(const struct redis_node *cluster, slice sealed, bool is_recalled)
{
    char space[SEALED_MAX];
    uint32_t now = clock_unix(cluster->clock);

    if (cluster->listener.news == NULL || sealed.ptr == NULL)
        return false;
    if (sealed.len < IV_SIZE + HEAD_SIZE + TAG_SIZE || sealed.len > sizeof(space) ||
        !run_cipher(cluster, false, memcpy(space, sealed.ptr, sealed.len), sealed.len)) {
        log_detail(LEVEL_WARNING, "dropped", "a message in Redis is not from one of our nodes");
        return false;
    }
    struct reader in = {.rest = {space + IV_SIZE, sealed.len - IV_SIZE - TAG_SIZE}};
    uint32_t sender = (uint32_t)read_big_endian(&in, 4);
    uint32_t recipient = (uint32_t)read_big_endian(&in, 4);
    uint32_t sent = (uint32_t)read_big_endian(&in, 4);
    uint32_t age = now > sent ? now - sent : 0;
    bool is_for_us = recipient == 0 || recipient == cluster->membership.node;
    bool is_taken = is_recalled ? recipient == 0
                                : is_for_us && sender != cluster->membership.node &&
                                      is_fresh(cluster, space, sent, now);
    if (is_taken && in.rest.len > 0)
        cluster->listener.news(cluster->listener.context, sender, is_recalled ? age : 0, in.rest);
    return is_taken && in.rest.len == 0;
}

bool news_receive(const struct redis_node *cluster, const redisReply *reply)
{
    return slice_equal(redis_text(redis_element(reply, 0)), SLICE("message")) &&
           open_news(cluster, redis_text(redis_element(reply, 2)), false);
}

void news_recall(struct redis_node *cluster)
{
    struct error error;
    redisContext *session = session_open(&cluster->config->cluster, &error);
    redisReply *list =
        session == NULL
            ? NULL
            : session_ask(session,
                          WORDS(SLICE("LRANGE"), SLICE(KEY("guesses")), SLICE("0"), SLICE("-1")),
                          &error);

    if (list == NULL)
        log_detail(LEVEL_ERROR, "store_failed", "earlier bans are not known: %s", error.text);
    for (size_t i = 0; redis_element(list, i) != NULL; i++)
        open_news(cluster, redis_text(redis_element(list, i)), true);
    freeReplyObject(list);
    redisFree(session);
}

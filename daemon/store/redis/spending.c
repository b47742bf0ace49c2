/* Using up a nonce's count for all nodes at once. */
#include "store/redis/requests.h"

static void on_reply(void *context, const redisReply *reply)
{
    static const enum spend_result BY_REPLY[] = {SPEND_FRESH, SPEND_REPLAY, SPEND_STALE};
    struct spending *spending = context;
    bool is_known = reply != NULL && reply->type == REDIS_REPLY_INTEGER && reply->integer >= 0 &&
                    (size_t)reply->integer < COUNT_OF(BY_REPLY);

    spending->done(spending, is_known ? BY_REPLY[reply->integer] : SPEND_UNAVAILABLE);
}

void cluster_spend(struct cluster *cluster, struct spending *spending)
{
    const struct nonce_use *use = &spending->use;
    char space[KEY_SIZE];
    struct writer key = WRITER_ON(space);

    write_literal(&key, KEY("nonce:"));
    write_number(&key, use->nonce.issued);
    write_char(&key, ':');
    write_number(&key, use->nonce.counter);
    if (!pipe_send(cluster->commands, on_reply, spending,
                   WORDS(SLICE("EVALSHA"), cluster_script(cluster, SCRIPT_SPEND), SLICE("2"),
                         SLICE(KEY("state")), writer_text(&key), DECIMAL(use->nonce.run),
                         DECIMAL(use->nonce.issued),
                         use->is_whole ? SLICE("*") : DECIMAL(use->count))))
        spending->done(spending, SPEND_UNAVAILABLE);
}

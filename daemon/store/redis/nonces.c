/* Using up a nonce's count for all nodes at once. */
#include "store/redis/requests.h"

static void on_reply(void *context, const redisReply *reply)
{
    static const enum nonce_result BY_REPLY[] = {NONCE_FRESH, NONCE_REPLAYED, NONCE_STALE_IN_REDIS};
    struct nonce_use *use = context;
    bool is_known = reply != NULL && reply->type == REDIS_REPLY_INTEGER && reply->integer >= 0 &&
                    (size_t)reply->integer < COUNT_OF(BY_REPLY);

    use->done(use, is_known ? BY_REPLY[reply->integer] : NONCE_UNAVAILABLE);
}

void cluster_consume_nonce(struct redis_node *node, struct nonce_use *use)
{
    char space[KEY_SIZE];
    struct writer key = WRITER_ON(space);

    write_literal(&key, KEY("nonce:"));
    write_number(&key, use->nonce.issued);
    write_char(&key, ':');
    write_number(&key, use->nonce.counter);
    if (!pipeline_send(node->commands, on_reply, use,
                       WORDS(SLICE("EVALSHA"), node_script(node, SCRIPT_CONSUME_NONCE), SLICE("2"),
                             SLICE(KEY("state")), writer_text(&key), DECIMAL(use->nonce.run),
                             DECIMAL(use->nonce.issued),
                             use->is_whole ? SLICE("*") : DECIMAL(use->count))))
        use->done(use, NONCE_UNAVAILABLE);
}

#include "store/redis/pubsub.h"

#define RETAINED SLICE(KEY("guesses"))
#define RETAINED_MAX "20000"
#define RETAINED_SECONDS "172800"

static bool is_alive(struct pubsub *pubsub, uint32_t id)
{
    return membership_has_node(&CONTAINER_OF(pubsub, struct redis_node, pubsub)->membership, id);
}

static bool publish(struct pubsub *pubsub, uint32_t id, slice message, bool is_retained)
{
    const struct redis_node *node = CONTAINER_OF(pubsub, struct redis_node, pubsub);
    struct pipeline *commands = node->commands;
    char space[CHANNEL_SIZE];
    slice channel = membership_channel(&node->membership, id, space);

    if (pipeline_is_crowded(commands))
        return false;
    if (is_retained) {
        pipeline_send(commands, NULL, NULL, WORDS(SLICE("RPUSH"), RETAINED, message));
        pipeline_send(commands, NULL, NULL,
                      WORDS(SLICE("LTRIM"), RETAINED, SLICE("-" RETAINED_MAX), SLICE("-1")));
        pipeline_send(commands, NULL, NULL,
                      WORDS(SLICE("EXPIRE"), RETAINED, SLICE(RETAINED_SECONDS)));
    }
    return pipeline_send(commands, NULL, NULL, WORDS(SLICE("PUBLISH"), channel, message));
}

static bool list(struct pubsub *pubsub, void (*visit)(void *context, slice message), void *context,
                 struct error *error)
{
    const struct redis_node *node = CONTAINER_OF(pubsub, struct redis_node, pubsub);
    redisContext *session = session_open(&node->base.config->cluster, error);
    redisReply *reply =
        session == NULL
            ? NULL
            : session_ask(session, WORDS(SLICE("LRANGE"), RETAINED, SLICE("0"), SLICE("-1")),
                          error);
    bool is_read = reply != NULL;

    for (size_t i = 0; redis_element(reply, i) != NULL; i++)
        visit(context, redis_text(redis_element(reply, i)));
    freeReplyObject(reply);
    redisFree(session);
    return is_read;
}

struct pubsub *pubsub_init(struct redis_node *node)
{
    node->pubsub = (struct pubsub){.node = node->membership.node,
                                   .key = node->membership.secrets[SECRET_NODE],
                                   .is_alive = is_alive,
                                   .publish = publish,
                                   .list = list};
    return &node->pubsub;
}

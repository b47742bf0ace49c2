/* The keys that only a restart can change. */
#include "config/config.h"

static bool same_listeners(const struct config *a, const struct config *b)
{
    for (size_t i = 0; i < a->listen.count; i++) {
        if (!config_has_listener(b, &a->listen.items[i]))
            return false;
    }
    return a->listen.count == b->listen.count;
}

static bool same_name_servers(const struct proxy_config *a, const struct proxy_config *b)
{
    for (size_t i = 0; i < a->name_servers.count && i < b->name_servers.count; i++) {
        if (!address_equal(&a->name_servers.items[i], &b->name_servers.items[i]))
            return false;
    }
    return a->name_servers.count == b->name_servers.count;
}

static bool same_url(const struct redis_url *a, const struct redis_url *b)
{
    return strcmp(a->user, b->user) == 0 && strcmp(a->password, b->password) == 0 &&
           strcmp(a->host, b->host) == 0 && a->port == b->port && a->database == b->database;
}

static bool same_cluster(const struct cluster_config *a, const struct cluster_config *b)
{
    for (size_t i = 0; i < SENTINELS_MAX; i++) {
        if (!same_url(&a->sentinels[i], &b->sentinels[i]))
            return false;
    }
    return same_url(&a->redis, &b->redis);
}

bool config_can_replace(const struct config *old, const struct config *new, struct error *error)
{
    const struct {
        const char *name;
        bool is_same;
    } keys[] = {
        {"state_dir", slice_equal(old->state_dir, new->state_dir)},
        {"listen", same_listeners(old, new)},
        {"cluster", same_cluster(&old->cluster, &new->cluster)},
        {"http.listen", address_equal(&old->http.listen, &new->http.listen)},
        {"proxy.name_servers", same_name_servers(&old->proxy, &new->proxy)},
        {"nonce.replay_entries", old->nonce.replay_entries == new->nonce.replay_entries},
        {"limits.message_size", old->limits.message_size == new->limits.message_size},
        {"limits.connections", old->limits.connections == new->limits.connections},
        {"limits.transaction_memory",
         old->limits.transaction_memory == new->limits.transaction_memory},
    };
    char space[256];
    struct writer changed = WRITER_ON(space);

    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        if (keys[i].is_same)
            continue;
        write_string(&changed, changed.len > 0 ? ", " : "");
        write_string(&changed, keys[i].name);
    }
    return changed.len == 0 ||
           fail(error, "a change of %.*s needs a restart", (int)changed.len, space);
}

#include "proxy/proxy.h"

#include <stdlib.h>

#include "base/keyed_hash.h"
#include "proxy/response_context.h"

bool proxy_reread_secret(struct proxy *proxy, struct error *error)
{
    return store_renew_key(proxy->parts.store, "route-secret", &proxy->token_key, error);
}

static bool open_proxy(struct proxy *proxy, struct error *error)
{
    if (!proxy_reread_secret(proxy, error))
        return false;
    proxy->hash_key = hash_key_new(proxy->parts.random);
    if (proxy->hash_key == NULL)
        return fail(error, "cannot set up the proxy: out of memory, or OpenSSL failed");
    return true;
}

struct proxy *proxy_new(const struct proxy_parts *parts, struct error *error)
{
    struct proxy *proxy = calloc(1, sizeof(*proxy));

    if (proxy == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    proxy->parts = *parts;
    if (open_proxy(proxy, error))
        return proxy;
    proxy_free(proxy);
    return NULL;
}

void proxy_free(struct proxy *proxy)
{
    if (proxy == NULL)
        return;
    for (struct response_context *context = LIST_FIRST(&proxy->contexts), *next; context != NULL;
         context = next) {
        next = LIST_NEXT(context, link);
        context_free(context);
    }
    hash_key_free(proxy->hash_key);
    mac_free(proxy->token_key);
    free(proxy);
}

bool proxy_is_idle(const struct proxy *proxy)
{
    const struct response_context *context;

    LIST_FOREACH (context, &proxy->contexts, link) {
        if (!context->is_answered)
            return false;
    }
    return true;
}

void proxy_abort(struct proxy *proxy)
{
    struct response_context *context;

    LIST_FOREACH (context, &proxy->contexts, link)
        context_abort(context, "the daemon is stopping");
}

void proxy_hang_up(void *transaction)
{
    context_hang_up(transaction);
}

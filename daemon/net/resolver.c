#include "net/resolver.h"

#include <event2/dns.h>
#include <event2/event.h>
#include <stdlib.h>
#include <sys/queue.h>

enum { ADDRESSES_MAX = 16 };

struct lookup {
    LIST_ENTRY(lookup) link;
    struct evdns_getaddrinfo_request *request;
    name_listener *done;
    void *context;
};

struct resolver {
    struct event_base *events;
    const struct proxy_config *config;
    struct evdns_base *dns; /* NULL until a name needs it */
    LIST_HEAD(, lookup) lookups;
};

struct resolver *resolver_new(struct event_base *events, const struct proxy_config *config)
{
    struct resolver *resolver = malloc(sizeof(*resolver));

    if (resolver != NULL)
        *resolver = (struct resolver){.events = events, .config = config};
    return resolver;
}

void resolver_free(struct resolver *resolver)
{
    struct lookup *lookup;

    if (resolver == NULL)
        return;
    /* libevent frees a cancelled lookup only in its callback. */
    LIST_FOREACH (lookup, &resolver->lookups, link)
        evdns_getaddrinfo_cancel(lookup->request);
    if (!LIST_EMPTY(&resolver->lookups))
        event_base_loop(resolver->events, EVLOOP_NONBLOCK);
    if (resolver->dns != NULL)
        evdns_base_free(resolver->dns, 0);
    free(resolver);
}

static void log_library_message(int is_warning, const char *text)
{
    log_detail(is_warning != 0 ? LEVEL_WARNING : LEVEL_DEBUG, "dns", "%s", text);
}

static struct evdns_base *open_dns(const struct resolver *resolver)
{
    const struct proxy_config *config = resolver->config;
    struct evdns_base *dns = evdns_base_new(resolver->events, 0);
    union socket_address server;

    if (dns == NULL)
        return NULL;
    evdns_set_log_fn(log_library_message);
    for (size_t i = 0; i < config->name_servers.count; i++) {
        socklen_t size = address_to_socket(&config->name_servers.items[i], &server);

        evdns_base_nameserver_sockaddr_add(dns, &server.any, size, 0);
    }
    if (config->name_servers.count == 0)
        evdns_base_resolv_conf_parse(
            dns, DNS_OPTION_NAMESERVERS | DNS_OPTION_SEARCH | DNS_OPTION_MISC, "/etc/resolv.conf");
    evdns_base_load_hosts(dns, "/etc/hosts");
    return dns;
}

static void on_answer(int status, struct evutil_addrinfo *answers, void *context)
{
    struct lookup *lookup = context;
    struct address addresses[ADDRESSES_MAX];
    size_t count = 0;

    for (const struct evutil_addrinfo *each = answers;
         status == 0 && each != NULL && count < ADDRESSES_MAX; each = each->ai_next) {
        union socket_address address = {0};

        if (each->ai_addrlen > sizeof(address))
            continue;
        memcpy(&address, each->ai_addr, each->ai_addrlen);
        addresses[count++] = address_from_socket(&address);
    }
    if (answers != NULL)
        evutil_freeaddrinfo(answers);
    LIST_REMOVE(lookup, link);
    lookup->done(lookup->context, addresses, count);
    free(lookup);
}

void resolver_look_up(struct resolver *resolver, const char *name, name_listener *done,
                      void *context)
{
    const struct evutil_addrinfo hints = {
        .ai_family = AF_UNSPEC, .ai_socktype = SOCK_DGRAM, .ai_protocol = IPPROTO_UDP};

    if (resolver->dns == NULL)
        resolver->dns = open_dns(resolver);
    struct lookup *lookup = resolver->dns == NULL ? NULL : malloc(sizeof(*lookup));
    if (lookup == NULL) {
        done(context, NULL, 0);
        return;
    }
    *lookup = (struct lookup){.done = done, .context = context};
    LIST_INSERT_HEAD(&resolver->lookups, lookup, link);
    /* No request comes back if the callback has run already, and has freed the lookup. */
    struct evdns_getaddrinfo_request *request =
        evdns_getaddrinfo(resolver->dns, name, NULL, &hints, on_answer, lookup);
    if (request != NULL)
        lookup->request = request;
}

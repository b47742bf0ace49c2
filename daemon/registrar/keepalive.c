#include "registrar/keepalive.h"

#include "base/container.h"

enum { TICK_MS = 20 };

/* One that came through a proxy, or to another node, is theirs to keep open. */
static bool needs_ping(const struct binding *binding, uint32_t node)
{
    return binding->flow.transport == TRANSPORT_UDP && binding->via_port == 0 &&
           binding->path.len == 0 && (binding->flow.node == 0 || binding->flow.node == node);
}

static bool has_flow(const struct flow *flows, size_t count, const struct flow *flow)
{
    for (size_t i = 0; i < count; i++) {
        if (flow_equal(&flows[i], flow))
            return true;
    }
    return false;
}

static void ping_bindings(const struct record *record, void *context)
{
    const struct keepalive *keepalive = context;
    slice bindings = record->bindings;
    struct binding binding;
    struct flow pinged[CONTACTS_MAX];
    size_t count = 0;

    while (count < CONTACTS_MAX &&
           binding_next(&bindings, clock_unix(keepalive->clock), &binding)) {
        if (!needs_ping(&binding, store_node(keepalive->store)) ||
            has_flow(pinged, count, &binding.flow))
            continue;
        pinged[count++] = binding.flow;
        keepalive->sender->send(keepalive->sender->context, &binding.flow, SLICE("\r\n\r\n"));
    }
}

static void on_tick(struct timer *timer)
{
    struct keepalive *keepalive = CONTAINER_OF(timer, struct keepalive, timer);
    uint64_t interval = UINT64_C(1000) * keepalive->config->registrar.nat_keepalive;
    uint64_t now = clock_now(keepalive->clock);
    uint64_t elapsed =
        now - keepalive->pass_start < interval ? now - keepalive->pass_start : interval;
    size_t due = (size_t)(store_scan_length(keepalive->store) * elapsed / interval);

    if (due > keepalive->cursor)
        store_scan(keepalive->store, &keepalive->cursor, due - keepalive->cursor, ping_bindings,
                   keepalive);
    if (elapsed == interval) {
        keepalive->pass_start = now;
        keepalive->cursor = 0;
    }
    timer_start(keepalive->clock, timer, TICK_MS);
}

void keepalive_configure(struct keepalive *keepalive)
{
    if (keepalive->config->registrar.nat_keepalive == 0) {
        keepalive_stop(keepalive);
    } else if (!timer_is_running(&keepalive->timer)) {
        keepalive->timer.fire = on_tick;
        keepalive->pass_start = clock_now(keepalive->clock);
        keepalive->cursor = 0;
        timer_start(keepalive->clock, &keepalive->timer, TICK_MS);
    }
}

void keepalive_stop(struct keepalive *keepalive)
{
    timer_stop(keepalive->clock, &keepalive->timer);
}

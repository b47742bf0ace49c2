#include "core/daemon.h"

#include <malloc.h>
#include <sys/stat.h>

#include "base/log_sink.h"
#include "core/loop.h"
#include "core/server.h"
#include "net/net.h"

enum { REPORT_INTERVAL_MS = 1000, STOP_PATIENCE_MS = 3000 };

struct daemon {
    struct loop loop;
    struct receiver receiver;
    struct net *net;
    struct store *store;
    struct server *server;
};

static bool open_parts(struct daemon *daemon, const struct config *config, struct error *error)
{
    struct loop *loop = &daemon->loop;

    if (!loop_init(loop, error))
        return false;
    daemon->store = store_open(config, loop->events, &loop->clock, error);
    if (daemon->store == NULL)
        return false;
    daemon->net = net_open(config, loop->events, &loop->clock, &daemon->receiver, error);
    if (daemon->net == NULL)
        return false;
    const struct server_parts parts = {config, &loop->clock, random_system, net_sender(daemon->net),
                                       daemon->store};
    daemon->server = server_new(&parts, error);
    if (daemon->server == NULL)
        return false;
    daemon->receiver = server_receiver(daemon->server);
    return true;
}

static void close_parts(struct daemon *daemon)
{
    store_close(daemon->store);
    server_free(daemon->server);
    net_close(daemon->net);
    loop_release(&daemon->loop);
}

static void log_ready(const struct config *config)
{
    char space[LISTENERS_MAX * (ADDRESS_TEXT_SIZE + 8)];
    struct writer listeners = WRITER_ON(space);

    for (size_t i = 0; i < config->listen.count; i++) {
        write_string(&listeners, i > 0 ? "," : "");
        write_string(&listeners, transport_name(config->listen.items[i].transport));
        write_char(&listeners, ':');
        write_address(&listeners, &config->listen.items[i].address);
    }
    const struct log_field fields[] = {{"version", SLICE(SIPAUTH_VERSION)},
                                       {"listen", writer_text(&listeners)}};
    /* At every level: scripts wait for this line. */
    log_fields(LEVEL_INFO, "ready", fields, COUNT_OF(fields));
}

/* Before anything is freed, so that the figures show what was left over. */
static void log_stopped(const struct daemon *daemon)
{
    char digits[2][20];
    struct writer transactions = WRITER_ON(digits[0]);
    struct writer heap = WRITER_ON(digits[1]);

    write_number(&transactions, server_transactions(daemon->server));
    write_number(&heap, (mallinfo2().uordblks + mallinfo2().hblkhd) / 1024);
    const struct log_field fields[] = {{"transactions", writer_text(&transactions)},
                                       {"heap_kib", writer_text(&heap)}};
    if (log_admit(LEVEL_INFO))
        log_fields(LEVEL_INFO, "stopped", fields, COUNT_OF(fields));
}

static bool turn(struct daemon *daemon, struct error *error)
{
    if (!loop_turn(&daemon->loop))
        return fail(error, "the event loop failed");
    net_flush(daemon->net);
    return true;
}

static bool serve(struct daemon *daemon, struct error *error)
{
    const struct clock *clock = &daemon->loop.clock;
    uint64_t next_report = 0;

    while (!daemon->loop.stop_wanted) {
        if (!turn(daemon, error))
            return false;
        if (clock_now(clock) >= next_report) {
            log_report_suppressed();
            next_report = clock_now(clock) + REPORT_INTERVAL_MS;
        }
    }
    server_stop(daemon->server);
    uint64_t deadline = clock_now(clock) + STOP_PATIENCE_MS;
    while (!store_is_idle(daemon->store) && clock_now(clock) < deadline) {
        if (!turn(daemon, error))
            return false;
    }
    return true;
}

bool daemon_run(const struct config *config, struct error *error)
{
    struct daemon daemon = {0};

    umask(0077);
    log_set_level(config->log.level);
    if (!log_sink_start())
        return fail(error, "cannot start the thread that writes the log");
    bool served = open_parts(&daemon, config, error);
    if (served) {
        log_ready(config);
        served = serve(&daemon, error);
        log_stopped(&daemon);
    }
    close_parts(&daemon);
    log_report_suppressed();
    log_sink_stop();
    return served;
}

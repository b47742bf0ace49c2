#include "daemon.h"

#include <malloc.h>
#include <sys/stat.h>

#include "admin/admin.h"
#include "base/log_sink.h"
#include "loop.h"
#include "net/tls.h"
#include "server.h"
#include "systemd.h"

enum { REPORT_INTERVAL_MS = 1000, STOP_TIMEOUT_MS = 2000 };

struct daemon {
    struct config *config;
    const char *path;
    struct loop loop;
    struct systemd systemd;
    struct receiver receiver;
    struct net *net;
    struct store *store;
    struct server *server;
    struct admin *admin;
};

static void swap_configs(struct config *a, struct config *b)
{
    struct config first = *a;

    *a = *b;
    *b = first;
}

static bool replace_config(struct daemon *daemon, struct config *other, struct error *error)
{
    if (other == NULL || !config_can_replace(daemon->config, other, error))
        return false;
    struct certificates *certificates = certificates_load(&other->tls, error);
    if (certificates == NULL)
        return false;
    swap_configs(daemon->config, other);
    if (server_reconfigure(daemon->server)) {
        net_use_certificates(daemon->net, certificates);
        return true;
    }
    swap_configs(daemon->config, other);
    certificates_free(certificates);
    return fail(error, "out of memory");
}

static bool reload(void *context, struct error *error)
{
    struct daemon *daemon = context;

    systemd_begin_reload();
    struct config *other = configuration_load(daemon->path, error);
    bool is_replaced = replace_config(daemon, other, error);
    configuration_free(other);
    log_configure(daemon->config->log.level, daemon->config->log.is_json);
    if (is_replaced) {
        log_fields(LEVEL_INFO, "reloaded", NULL, 0);
    } else {
        log_detail(LEVEL_ERROR, "reload_failed", "%s", error->text);
        error_set(error, "%s. The old configuration stays", error->text);
    }
    systemd_end_reload();
    return is_replaced;
}

static bool open_admin(struct daemon *daemon, struct error *error)
{
    struct admin_parts parts = {
        .config = daemon->config,
        .events = daemon->loop.events,
        .clock = &daemon->loop.clock,
        .store = daemon->store,
        .net = daemon->net,
        .reload = reload,
        .context = daemon,
    };

    server_show(daemon->server, &parts);
    daemon->admin = admin_open(&parts, error);
    return daemon->admin != NULL;
}

static bool open_parts(struct daemon *daemon, struct error *error)
{
    const struct config *config = daemon->config;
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
    return open_admin(daemon, error);
}

static void close_parts(struct daemon *daemon)
{
    store_close(daemon->store);
    admin_close(daemon->admin);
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
    const struct mallinfo2 usage = mallinfo2();
    char digits[2][20];
    struct writer transactions = WRITER_ON(digits[0]);
    struct writer heap = WRITER_ON(digits[1]);

    write_number(&transactions, server_transactions(daemon->server));
    write_number(&heap, (usage.uordblks + usage.hblkhd) / 1024);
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
    struct loop *loop = &daemon->loop;
    uint64_t next_report = 0;

    while (!loop->stop_wanted) {
        if (!turn(daemon, error))
            return false;
        if (loop->reload_wanted) {
            loop->reload_wanted = false;
            reload(daemon, error);
        }
        if (clock_now(&loop->clock) >= next_report) {
            log_report_suppressed();
            next_report = clock_now(&loop->clock) + REPORT_INTERVAL_MS;
        }
    }
    return true;
}

/* A call that is still ringing after this could not be answered through us, so it is cancelled. */
static bool finish_in_flight(struct daemon *daemon, struct error *error)
{
    uint64_t deadline = clock_now(&daemon->loop.clock) + STOP_TIMEOUT_MS;

    systemd_stop();
    server_stop(daemon->server);
    while (!(store_is_idle(daemon->store) && server_is_idle(daemon->server)) &&
           clock_now(&daemon->loop.clock) < deadline) {
        if (!turn(daemon, error))
            return false;
    }
    server_abort(daemon->server);
    loop_flush(&daemon->loop);
    return true;
}

bool daemon_run(struct config *config, const char *path, struct error *error)
{
    struct daemon daemon = {.config = config, .path = path};

    umask(0077);
    /* Or glibc would merge small freed blocks late, and after a mass expiry in one long pause. */
    mallopt(M_MXFAST, 0);
    log_configure(config->log.level, config->log.is_json);
    if (!log_sink_start())
        return fail(error, "cannot start the thread that writes the log");
    bool served = open_parts(&daemon, error);
    if (served) {
        log_ready(config);
        systemd_start(&daemon.systemd, &daemon.loop.clock);
        served = serve(&daemon, error) && finish_in_flight(&daemon, error);
        log_stopped(&daemon);
    }
    close_parts(&daemon);
    log_report_suppressed();
    log_sink_stop();
    return served;
}

bool daemon_check(const struct config *config, struct error *error)
{
    struct certificates *certificates = certificates_load(&config->tls, error);
    bool is_sound = certificates != NULL;

    certificates_free(certificates);
    return is_sound;
}

#include "admin/pbx_check.h"
#include "admin/state.h"
#include "base/control_socket.h"
#include "base/pages.h"
#include "net/socket.h"

static struct admin_server *open_server(struct admin *admin, int fd,
                                        const struct admin_service *service, struct error *error)
{
    struct admin_server *server = NULL;

    if (fd >= 0 &&
        (server = admin_server_open(admin->parts.events, admin->parts.clock, fd, service)) == NULL)
        error_set(error, "out of memory");
    return server;
}

static bool open_servers(struct admin *admin, struct error *error)
{
    const struct config *config = admin->parts.config;

    admin->control =
        open_server(admin, control_socket_listen(config->state_dir.ptr, error),
                    &(struct admin_service){control_admit, control_serve, admin}, error);
    if (admin->control == NULL || config->http.listen.port == 0)
        return admin->control != NULL;
    admin->http = open_server(
        admin, socket_listen(&(struct endpoint){TRANSPORT_TCP, config->http.listen}, error),
        &(struct admin_service){NULL, http_serve, admin}, error);
    return admin->http != NULL;
}

struct admin *admin_open(const struct admin_parts *parts, struct error *error)
{
    struct admin *admin = pages_new(sizeof(*admin));

    if (admin == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    admin->parts = *parts;
    admin->started = clock_unix(parts->clock);
    binding_scans_init(&admin->scans, parts->clock, parts->store);
    if (open_servers(admin, error))
        return admin;
    admin_close(admin);
    return NULL;
}

void admin_close(struct admin *admin)
{
    if (admin == NULL)
        return;
    pbx_check_abort(admin);
    binding_scans_release(&admin->scans);
    admin_server_close(admin->http);
    admin_server_close(admin->control);
    control_socket_remove(admin->parts.config->state_dir.ptr);
    pages_free(admin, sizeof(*admin));
}

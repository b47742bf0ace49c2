#include "admin/state.h"
#include "base/pages.h"
#include "net/socket.h"
#include "store/control_socket.h"

static struct desk *open_desk(struct admin *admin, int fd, const struct desk_service *service,
                              struct error *error)
{
    struct desk *desk = NULL;

    if (fd >= 0 && (desk = desk_open(admin->parts.events, admin->parts.clock, fd, service)) == NULL)
        error_set(error, "out of memory");
    return desk;
}

static bool open_desks(struct admin *admin, struct error *error)
{
    const struct config *config = admin->parts.config;

    admin->control = open_desk(admin, state_control_listen(config->state_dir.ptr, error),
                               &(struct desk_service){control_admit, control_serve, admin}, error);
    if (admin->control == NULL || config->http.listen.port == 0)
        return admin->control != NULL;
    admin->http = open_desk(
        admin, socket_listen(&(struct endpoint){TRANSPORT_TCP, config->http.listen}, error),
        &(struct desk_service){NULL, http_serve, admin}, error);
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
    surveys_init(&admin->surveys, parts->clock, parts->store);
    if (open_desks(admin, error))
        return admin;
    admin_close(admin);
    return NULL;
}

void admin_close(struct admin *admin)
{
    if (admin == NULL)
        return;
    surveys_release(&admin->surveys);
    desk_close(admin->http);
    desk_close(admin->control);
    state_control_remove(admin->parts.config->state_dir.ptr);
    pages_free(admin, sizeof(*admin));
}

/* The admin's own state, which owns the desks and the surveys. Private to admin/. */
#ifndef ADMIN_STATE_H
#define ADMIN_STATE_H

#include "admin/admin.h"
#include "admin/admin_server.h"
#include "admin/binding_scan.h"

enum { REPLY_MAX = 1024 * 1024 };

struct admin {
    struct admin_parts parts;
    uint32_t started; /* Unix time */
    struct desk *control;
    struct desk *http; /* NULL if it is off */
    struct surveys surveys;
    char reply[REPLY_MAX]; /* each is composed here, and copied by visit_reply() */
};

/* control.c and http.c: a `struct desk_service` each. */
bool control_admit(int fd);
void control_serve(void *admin, struct visit *visit, slice request);
void http_serve(void *context, struct visit *visit, slice text);

/* metrics.c: Prometheus's text format. page.c: HTML. Each is for a survey that has finished. */
void write_metrics(struct writer *out, const struct admin *admin, const struct survey *survey);
void write_page(struct writer *out, const struct admin *admin, const struct survey *survey);
/* plot.c: an SVG element. */
void write_traffic_plot(struct writer *out, const struct stats *stats);

#endif

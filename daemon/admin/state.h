/* The admin's own state, which owns the servers and the scans. Private to admin/. */
#ifndef ADMIN_STATE_H
#define ADMIN_STATE_H

#include "admin/admin.h"
#include "admin/admin_server.h"
#include "admin/binding_scan.h"

enum { REPLY_MAX = 1024 * 1024 };

struct admin {
    struct admin_parts parts;
    uint32_t started; /* Unix time */
    struct admin_server *control;
    struct admin_server *http; /* NULL if it is off */
    struct binding_scans scans;
    struct pbx_check *check; /* NULL unless one is under way */
    char reply[REPLY_MAX];   /* each is composed here, and copied by admin_reply() */
};

/* control.c and http.c: a `struct admin_service` each. */
bool control_admit(int fd);
void control_serve(void *admin, struct admin_connection *connection, slice request);
void http_serve(void *context, struct admin_connection *connection, slice text);

/* metrics.c: Prometheus's text format. page.c: HTML. Each is for a scan that has finished. */
void write_metrics(struct writer *out, const struct admin *admin, const struct binding_scan *scan);
void write_page(struct writer *out, const struct admin *admin, const struct binding_scan *scan);
/* plot.c: an SVG element. */
void write_traffic_plot(struct writer *out, const struct stats *stats);

#endif

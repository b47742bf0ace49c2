/* One new request, while the server decides what to do with it. Private to core/. */
#ifndef CORE_EXCHANGE_H
#define CORE_EXCHANGE_H

#include "core/server.h"
#include "gate/gate.h"
#include "txn/txn.h"

struct server {
    struct server_parts parts;
    struct txn_layer *txns;
    struct gate *gate;
    bool is_stopping;
};

struct exchange {
    struct server *server;
    struct message *request;
    struct verdict verdict;
    struct writer headers; /* for the answer */
};

/* Logs the verdict with this reason, and answers. Only a proven request leaves any state. */
void exchange_refuse(struct exchange *exchange, enum reason reason);

/*
 * Writes Unsupported for the tags in a Require or Proxy-Require header other than `known`, which
 * may be absent. Returns REASON_ACCEPTED if there are none.
 */
enum reason exchange_check_extensions(struct exchange *exchange, enum sip_header_id id,
                                      slice known);

/* The status for a reason, after adding to `headers` what always goes with it. */
unsigned answer_status(enum reason reason, struct writer *headers);

/* register.c: answers now or later. */
void exchange_register(struct exchange *exchange);

#endif

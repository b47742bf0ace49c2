#include "store/redis/calls.h"

#include <stdlib.h>

#include "base/log.h"
#include "store/call_records.h"

#define RECORDS SLICE(KEY("calls"))

/* The words that follow the script's name. */
#define SCAN_ARGUMENTS(cursor) SLICE("0"), (cursor), SLICE(KEY("dialog:*"))
#define ADD_ARGUMENTS(config, writer, number, packed)                                              \
    SLICE("2"), RECORDS, (writer), DECIMAL(number), (packed), DECIMAL(CALL_RECORDS_MAX),           \
        DECIMAL(((uint64_t)(config)->calls.history_days + 1) * DAY_S)

/* Of each queue, so that a burst leaves the pipeline to the requests that a peer waits for. */
enum { IN_FLIGHT_MAX = 512, PAGE_RECORDS = 1000 };

struct redis_calls {
    struct redis_node *node;

    struct call_queue dialogs; /* a write leaves it when it is sent */
    size_t dialogs_in_flight;
    struct call_queue records; /* a record leaves it when Redis has answered */
    size_t records_in_flight;
    const struct call_write *next_record; /* the first that is not in flight */
    uint64_t records_stored;
    uint64_t next_trim;

    struct dialog_listener listener;
    uint64_t scanned_connection; /* the last on which a scan was whole */
    bool is_scanning;
};

static slice key_with_id(char space[KEY_SIZE], const char *prefix, const void *id, size_t size)
{
    struct writer key = {.data = space, .capacity = KEY_SIZE};

    write_string(&key, prefix);
    write_hex(&key, id, size);
    return writer_text(&key);
}

static reply_listener on_dialog_written, on_record_added, on_scanned;

static bool send_dialog(struct redis_calls *calls, const struct call_write *write)
{
    struct pipeline *commands = calls->node->commands;
    char space[KEY_SIZE];
    slice key = key_with_id(space, KEY("dialog:"), write->id, DIALOG_ID_SIZE);

    /* Redis takes an expiry of 0 for an error, which would end the connection. */
    if (write->kind == REMOVE_DIALOG || write->expires == 0)
        return pipeline_send(commands, on_dialog_written, calls, WORDS(SLICE("DEL"), key));
    return pipeline_send(
        commands, on_dialog_written, calls,
        WORDS(SLICE("SET"), key, write->bytes, SLICE("EXAT"), DECIMAL(write->expires)));
}

static bool send_record(struct redis_calls *calls, const struct call_write *write)
{
    const struct redis_node *node = calls->node;
    char space[KEY_SIZE];
    slice writer = key_with_id(space, KEY("calls-written:"), &node->base.nonce_seed,
                               sizeof(node->base.nonce_seed));
    uint64_t number = calls->records_stored + calls->records_in_flight + 1;

    return pipeline_send(node->commands, on_record_added, calls,
                         WORDS(SLICE("EVALSHA"), node_script(node, SCRIPT_ADD_CALL_RECORD),
                               ADD_ARGUMENTS(node->base.config, writer, number, write->bytes)));
}

static bool has_room(const struct redis_calls *calls, size_t in_flight)
{
    return in_flight < IN_FLIGHT_MAX && !pipeline_is_crowded(calls->node->commands);
}

static void send_queued(struct redis_calls *calls)
{
    while (!STAILQ_EMPTY(&calls->dialogs.writes) && has_room(calls, calls->dialogs_in_flight) &&
           send_dialog(calls, STAILQ_FIRST(&calls->dialogs.writes))) {
        call_queue_pop(&calls->dialogs);
        calls->dialogs_in_flight++;
    }
    while (calls->next_record != NULL && has_room(calls, calls->records_in_flight) &&
           send_record(calls, calls->next_record)) {
        calls->next_record = STAILQ_NEXT(calls->next_record, queue);
        calls->records_in_flight++;
    }
}

static void on_dialog_written(void *context, const redisReply *reply)
{
    struct redis_calls *calls = context;

    calls->dialogs_in_flight--;
    if (reply != NULL)
        send_queued(calls);
}

static void on_record_added(void *context, const redisReply *reply)
{
    struct redis_calls *calls = context;

    calls->records_in_flight--;
    if (reply == NULL) {
        calls->next_record = STAILQ_FIRST(&calls->records.writes);
        return;
    }
    call_queue_pop(&calls->records);
    calls->records_stored++;
    send_queued(calls);
}

static void queue_write(struct backend *backend, const struct call_write *write)
{
    struct redis_calls *calls = node_of(backend)->calls;

    if (write->kind == ADD_RECORD) {
        const struct call_write *queued = call_queue_add(&calls->records, write, backend->clock);

        if (calls->next_record == NULL)
            calls->next_record = queued;
    } else if (calls->node->commands != NULL) {
        call_queue_add(&calls->dialogs, write, backend->clock);
    }
    send_queued(calls);
}

/* Returns the next cursor, which is absent if the reply is not what the script gives. */
static slice visit_step(const struct dialog_listener *listener, const redisReply *reply)
{
    slice cursor = redis_text(redis_element(reply, 0));

    for (size_t i = 1; redis_element(reply, i) != NULL; i++) {
        slice bytes = redis_text(redis_element(reply, i));

        if (bytes.ptr != NULL)
            listener->visit(listener->context, bytes);
    }
    if (slice_equal(cursor, SLICE("0")))
        listener->end(listener->context);
    return cursor;
}

static void scan_from(struct redis_calls *calls, slice cursor)
{
    calls->is_scanning =
        cursor.ptr != NULL &&
        pipeline_send(calls->node->commands, on_scanned, calls,
                      WORDS(SLICE("EVALSHA"), node_script(calls->node, SCRIPT_SCAN_DIALOGS),
                            SCAN_ARGUMENTS(cursor)));
}

static void on_scanned(void *context, const redisReply *reply)
{
    struct redis_calls *calls = context;
    slice cursor = visit_step(&calls->listener, reply);

    calls->is_scanning = false;
    if (slice_equal(cursor, SLICE("0")))
        calls->scanned_connection = calls->node->connections;
    else
        scan_from(calls, cursor);
}

static bool scan_blocking(redisContext *session, const struct dialog_listener *listener,
                          struct error *error)
{
    redisReply *reply = NULL;
    slice cursor = SLICE("0");

    listener->begin(listener->context);
    do {
        redisReply *next =
            session_ask(session,
                        WORDS(SLICE("EVAL"), sipauth_text(REDIS_SCRIPTS[SCRIPT_SCAN_DIALOGS]),
                              SCAN_ARGUMENTS(cursor)),
                        error);

        freeReplyObject(reply);
        reply = next;
        cursor = visit_step(listener, reply);
    } while (cursor.ptr != NULL && !slice_equal(cursor, SLICE("0")));
    bool is_whole =
        cursor.ptr != NULL || (reply != NULL && fail(error, "Redis: its reply is garbled"));
    freeReplyObject(reply);
    return is_whole;
}

static bool read_dialogs(struct backend *backend, const struct dialog_listener *listener,
                         struct error *error)
{
    struct redis_calls *calls = node_of(backend)->calls;
    redisContext *session = session_open(&backend->config->cluster, error);
    bool is_read = session != NULL && scan_blocking(session, listener, error);

    redisFree(session);
    calls->listener = *listener;
    calls->scanned_connection = calls->node->connections;
    return is_read;
}

static void on_trimmed(void *context, const redisReply *reply)
{
    struct redis_calls *calls = context;

    if (redis_number(reply) > 0)
        calls->next_trim = 0;
}

/* An entry's id begins with the time when Redis took it, in milliseconds. */
static void trim(struct redis_calls *calls)
{
    const struct redis_node *node = calls->node;
    uint64_t oldest = history_start(node->base.config, node->base.clock);

    calls->next_trim = clock_now(node->base.clock) + CALL_TIDY_INTERVAL_MS;
    pipeline_send(node->commands, on_trimmed, calls,
                  WORDS(SLICE("EVALSHA"), node_script(node, SCRIPT_TRIM_CALL_RECORDS), SLICE("1"),
                        RECORDS, DECIMAL(oldest * 1000)));
}

void redis_calls_resume(struct redis_node *node)
{
    struct redis_calls *calls = node->calls;

    /* Other nodes may have changed these dialogs since. */
    if (node->commands == NULL) {
        call_queue_clear(&calls->dialogs);
        return;
    }
    send_queued(calls);
    if (clock_now(node->base.clock) >= calls->next_trim)
        trim(calls);
    if (calls->listener.begin != NULL && !calls->is_scanning &&
        calls->scanned_connection != node->connections) {
        calls->listener.begin(calls->listener.context);
        scan_from(calls, SLICE("0"));
    }
}

struct redis_calls *redis_calls_new(struct redis_node *node)
{
    struct redis_calls *calls = calloc(1, sizeof(*calls));

    if (calls == NULL)
        return NULL;
    calls->node = node;
    STAILQ_INIT(&calls->dialogs.writes);
    STAILQ_INIT(&calls->records.writes);
    return calls;
}

void redis_calls_free(struct redis_calls *calls)
{
    if (calls == NULL)
        return;
    size_t lost = call_queue_clear(&calls->records);
    if (lost > 0)
        log_detail(LEVEL_ERROR, "store_failed", "Redis: %zu call records may be lost", lost);
    call_queue_clear(&calls->dialogs);
    free(calls);
}

bool redis_calls_are_idle(const struct redis_calls *calls)
{
    return calls->dialogs_in_flight == 0 && calls->records_in_flight == 0 && !calls->is_scanning &&
           (calls->node->commands == NULL || calls->dialogs.size + calls->records.size == 0);
}

bool redis_calls_are_failing(const struct redis_calls *calls)
{
    return calls->dialogs.has_dropped || calls->records.has_dropped;
}

bool redis_calls_copy(redisContext *session, const struct config *config, uint32_t node,
                      uint64_t id, slice packed, struct error *error)
{
    char space[KEY_SIZE];
    struct writer writer = WRITER_ON(space);

    write_literal(&writer, KEY("calls-copied:"));
    write_number(&writer, node);
    return session_append(session,
                          WORDS(SLICE("EVAL"), sipauth_text(REDIS_SCRIPTS[SCRIPT_ADD_CALL_RECORD]),
                                ADD_ARGUMENTS(config, writer_text(&writer), id, packed)),
                          error);
}

static bool read_records(const struct config *config, packed_call_visitor *visit, void *context,
                         struct error *error)
{
    char space[2 * DECIMAL_SIZE + 2] = "-";
    struct writer from = {.data = space, .len = 1, .capacity = sizeof(space)};
    redisContext *session = session_open(&config->cluster, error);
    bool is_read = session != NULL;

    for (size_t count = PAGE_RECORDS; is_read && count == PAGE_RECORDS;) {
        const redisReply *entry;
        redisReply *page = session_ask(session,
                                       WORDS(SLICE("XRANGE"), RECORDS, writer_text(&from),
                                             SLICE("+"), SLICE("COUNT"), DECIMAL(PAGE_RECORDS)),
                                       error);

        is_read = page != NULL;
        for (count = 0; is_read && (entry = redis_element(page, count)) != NULL; count++) {
            from = WRITER_ON(space);
            write_char(&from, '(');
            write_slice(&from, redis_text(redis_element(entry, 0)));
            is_read =
                visit(0, redis_text(redis_element(redis_element(entry, 1), 1)), context, error);
        }
        freeReplyObject(page);
    }
    redisFree(session);
    return is_read;
}

const struct call_ops CALLS_IN_REDIS = {queue_write, read_dialogs, read_records};

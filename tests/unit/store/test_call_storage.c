/* Dialogs and call records in both stores, checked against SQL and Redis commands. */
#include "support_limits.h"
#include "support_redis.h"

#include <event2/event.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "store/packed_call.h"
#include "store/redis/session.h"
#include "store/sqlite/calls_file.h"

#define ON_SQLITE(test)                                                                            \
    {                                                                                              \
#test " (SQLite)", test, start_sqlite, stop, NULL                                          \
    }
#define ON_REDIS(test)                                                                             \
    {                                                                                              \
#test " (Redis)", test, start_redis, stop, NULL                                            \
    }
#define ON_BOTH(test) ON_SQLITE(test), ON_REDIS(test)

#define RECORDS "'" KEY("calls") "'"

enum { IDS = 600, HOUR = 3600 };

static struct harness *harness;
static pid_t redis;
static redisContext *session; /* NULL on SQLite */
static struct error error;

static struct {
    size_t begun, visited, ended;
    slice dialogs[IDS];
} seen;

static struct {
    size_t count;
    struct call_record last;
    unsigned statuses[4096];
} history;

static void start(const char *settings)
{
    harness = harness_start(settings);
    /* Redis, and whoever reads records, go by the system's clock. */
    harness->clock.unix_base = (uint32_t)time(NULL);
    memset(&seen, 0, sizeof(seen));
}

static int start_sqlite(void **state UNUSED)
{
    start("");
    return 0;
}

static int start_redis(void **state UNUSED)
{
    unsigned port;

    redis = redis_start(&port);
    start(printed("cluster = { redis = \"redis://127.0.0.1:%u\"; };", port));
    session = session_open(&harness->config->cluster, &error);
    expect(session != NULL && session_set_timeout(session, 120), "%s", error.text);
    return 0;
}

static int stop(void **state)
{
    int result = harness_release(state);

    if (session != NULL)
        child_kill(&redis);
    redisFree(session);
    session = NULL;
    return result;
}

static uint32_t now(void)
{
    return clock_unix(&harness->clock);
}

static const char *calls_path(void)
{
    return printed("%s/calls.db", harness->config->state_dir.ptr);
}

static uint64_t sql(const char *query)
{
    sqlite3 *db;
    sqlite3_stmt *row;

    assert_int_equal(sqlite3_open(calls_path(), &db), SQLITE_OK);
    sqlite3_busy_timeout(db, 20000);
    expect(sqlite3_prepare_v2(db, query, -1, &row, NULL) == SQLITE_OK, "%s", sqlite3_errmsg(db));
    assert_in_range(sqlite3_step(row), SQLITE_ROW, SQLITE_DONE);
    uint64_t number = (uint64_t)sqlite3_column_int64(row, 0);
    sqlite3_finalize(row);
    sqlite3_close(db);
    return number;
}

static uint64_t ask(const slice *words, size_t count)
{
    redisReply *reply = session_ask(session, words, count, &error);

    expect(reply != NULL, "%s", error.text);
    uint64_t number = redis_number(reply);
    freeReplyObject(reply);
    return number;
}

static uint64_t lua(const char *script)
{
    return ask(WORDS(SLICE("EVAL"), sipauth_text(script), SLICE("0")));
}

static uint64_t stored_dialogs(void)
{
    return session != NULL ? lua("return #redis.call('KEYS', 'sipauth:1:dialog:*')")
                           : sql("SELECT count(*) FROM dialogs");
}

static uint64_t stored_records(void)
{
    return session != NULL ? lua("return redis.call('XLEN', " RECORDS ")")
                           : sql("SELECT count(*) FROM records");
}

static const uint8_t *id_of(size_t number)
{
    static uint8_t id[DIALOG_ID_SIZE];

    memcpy(id + DIALOG_ID_SIZE - sizeof(number), &number, sizeof(number));
    return id;
}

/* It begins with its number. */
static slice dialog_of(size_t number, size_t size, unsigned filling)
{
    char *bytes = scratch(size);

    memset(bytes, (int)filling, size);
    memcpy(bytes, &number, sizeof(number));
    return (slice){bytes, size};
}

static void put(size_t number, uint32_t expires)
{
    store_put_dialog(harness->store, id_of(number), dialog_of(number, 16, 0), expires);
}

static void on_begin(void *context UNUSED)
{
    seen.begun++;
    seen.visited = 0;
    memset(seen.dialogs, 0, sizeof(seen.dialogs));
}

static void on_visit(void *context UNUSED, slice bytes)
{
    size_t number;

    assert_true(seen.begun > seen.ended && bytes.len >= sizeof(number));
    memcpy(&number, bytes.ptr, sizeof(number));
    assert_true(number < IDS);
    seen.visited += seen.dialogs[number].ptr == NULL;
    seen.dialogs[number] = exact_copy(bytes);
}

static void on_end(void *context UNUSED)
{
    seen.ended++;
}

static void read_dialogs(void (*visit)(void *context, slice bytes))
{
    size_t ended = seen.ended;

    expect(store_read_dialogs(harness->store,
                              &(struct dialog_listener){on_begin, visit, on_end, NULL}, &error),
           "%s", error.text);
    assert_int_equal(seen.ended, ended + 1);
}

/* Tests tell records apart by their status. */
static void add(unsigned status, uint32_t end)
{
    store_add_call_record(harness->store,
                          &(struct call_record){.start = end, .end = end, .status = status});
}

static bool on_record(const struct call_record *record, void *context UNUSED,
                      struct error *failure UNUSED)
{
    struct writer out = scratch_writer(PACKED_CALL_MAX);

    assert_true(history.count < COUNT_OF(history.statuses));
    history.statuses[history.count++] = record->status;
    write_packed_call(&out, record);
    return read_packed_call(writer_text(&out), &history.last);
}

static size_t read_history(struct call_filter filter)
{
    history.count = 0;
    expect(call_records_read(harness->config, &filter, on_record, NULL, &error), "%s", error.text);
    return history.count;
}

static void expect_history_in_order(size_t count)
{
    assert_int_equal(stored_records(), count);
    assert_int_equal(read_history((struct call_filter){0}), count);
    for (size_t i = 0; i < count; i++)
        assert_int_equal(history.statuses[i], i);
}

static void random_writes_leave_what_an_array_would(void **state UNUSED)
{
    slice model[IDS] = {0};
    unsigned seed = 19;
    unsigned records = 0;

    for (int round = 0; round < 6; round++) {
        size_t count = 0;

        for (int i = rand_r(&seed) % 3000; i >= 0; i--) {
            size_t number = (size_t)rand_r(&seed) % IDS;
            int choice = rand_r(&seed) % 100;
            size_t size = choice == 0 ? DIALOG_SIZE_MAX : 8 + (size_t)rand_r(&seed) % 700;

            if (choice < 50) {
                model[number] = dialog_of(number, size, (unsigned)i);
                store_put_dialog(harness->store, id_of(number), model[number], now() + HOUR);
            } else if (choice < 75) {
                model[number] = SLICE_ABSENT;
                store_remove_dialog(harness->store, id_of(number));
            } else if (choice < 97) {
                add(records++, now());
            } else {
                event_base_loop(harness->events, EVLOOP_NONBLOCK);
            }
        }
        /* On SQLite, closing the store writes what is left. */
        if (session != NULL || round % 2 == 0)
            harness_settle(harness);
        harness_restart(harness);
        read_dialogs(on_visit);
        for (size_t i = 0; i < IDS; i++) {
            assert_true(slice_equal(seen.dialogs[i], model[i]));
            count += model[i].ptr != NULL;
        }
        assert_int_equal(stored_dialogs(), count);
        expect_history_in_order(records);
    }
}

static void an_expired_dialog_is_not_read_and_is_deleted(void **state UNUSED)
{
    for (size_t i = 0; i < 3; i++)
        put(i, now() + HOUR);
    put(1, now() - 1);
    put(2, 0);
    harness_settle(harness);
    read_dialogs(on_visit);
    assert_int_equal(seen.visited, 1);
    assert_non_null(seen.dialogs[0].ptr);
    if (session != NULL) {
        assert_in_range(lua("return redis.call('TTL', 'sipauth:1:dialog:' .. ('0'):rep(32))"),
                        HOUR - 60, HOUR);
    } else {
        clock_advance(&harness->clock, CALL_TIDY_INTERVAL_MS);
        harness_settle(harness);
    }
    assert_int_equal(stored_dialogs(), 1);
    assert_false(store_is_failing(harness->store));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_BOTH(random_writes_leave_what_an_array_would),
        ON_BOTH(an_expired_dialog_is_not_read_and_is_deleted),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

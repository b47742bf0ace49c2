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

/* clang-format off */
#define ON_SQLITE(test) {#test " (SQLite)", test, start_sqlite, stop, NULL}
#define ON_REDIS(test) {#test " (Redis)", test, start_redis, stop, NULL}
/* clang-format on */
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
    session = redisConnect("127.0.0.1", (int)port);
    /* The node may do only what docs/guides/cluster.md allows. */
    freeReplyObject(redisCommand(session, "ACL SETUSER node on >pw ~sipauth:* &sipauth:* +@all"
                                          " -@dangerous +info +config|get"));
    start(printed("cluster = { redis = \"redis://node:pw@127.0.0.1:%u\"; };", port));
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

static uint64_t lua(const char *script)
{
    redisReply *reply =
        session_ask(session, WORDS(SLICE("EVAL"), sipauth_text(script), SLICE("0")), &error);

    expect(reply != NULL, "%s", error.text);
    uint64_t number = redis_number(reply);
    freeReplyObject(reply);
    return number;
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

static void a_dialog_past_8192_bytes_is_not_stored(void **state UNUSED)
{
    store_put_dialog(harness->store, id_of(0), dialog_of(0, 8193, 0), now() + HOUR);
    store_put_dialog(harness->store, id_of(1), dialog_of(1, 8192, 0), now() + HOUR);
    harness_settle(harness);
    assert_int_equal(stored_dialogs(), 1);
}

static void remove_visited(void *context, slice bytes)
{
    size_t number;

    on_visit(context, bytes);
    memcpy(&number, bytes.ptr, sizeof(number));
    store_remove_dialog(harness->store, id_of(number));
}

static void put_all(void)
{
    for (size_t i = 0; i < IDS; i++)
        put(i, now() + HOUR);
    harness_settle(harness);
}

static void the_listener_may_write(void **state UNUSED)
{
    put_all();
    read_dialogs(remove_visited);
    harness_settle(harness);
    assert_int_equal(seen.visited, IDS);
    assert_int_equal(stored_dialogs(), 0);
}

static void a_record_is_stored_as_documented(void **state UNUSED)
{
    slice long_text = dialog_of(0, 300, 0xff);
    const struct call_record record = {
        SLICE("r"), SLICE("a"), SLICE("cr"), SLICE("ca"), SLICE("from"), SLICE("to"), SLICE("src"),
        long_text,  1,          2,           0xf0000003,  486,           SLICE("by")};

    store_add_call_record(harness->store, &record);
    harness_settle(harness);
    if (session != NULL)
        assert_true(lua("local entry = redis.call('XRANGE', " RECORDS ", '-', '+')[1][2]\n"
                        "return entry[1] == 'r' and entry[2] == '\\1r\\1a\\2cr\\2ca\\4from\\2to'"
                        " .. '\\3src\\129\\0' .. ('\\0'):rep(8) .. ('\\255'):rep(248) .. '\\2by'"
                        " .. struct.pack('>I4I4I4I2', 1, 2, 0xf0000003, 486)"));
    else
        assert_true(sql("SELECT (realm, account, callee_realm, callee_account, caller, callee,"
                        " source, length(CAST(call_id AS BLOB)), started, answered, ended, status,"
                        " ended_by) = ('r', 'a', 'cr', 'ca', 'from', 'to', 'src', 256, 1, 2,"
                        " 0xf0000003, 486, 'by') FROM records"));
    assert_int_equal(read_history((struct call_filter){0}), 1);
    struct writer written = scratch_writer(PACKED_CALL_MAX);
    struct writer read = scratch_writer(PACKED_CALL_MAX);
    write_packed_call(&written, &record);
    write_packed_call(&read, &history.last);
    assert_slice(writer_text(&read), writer_text(&written));
    assert_slice(history.last.call_id, slice_head(long_text, 256));
}

static bool refuse(const struct call_record *record UNUSED, void *count, struct error *failure)
{
    ++*(int *)count;
    return fail(failure, "enough");
}

static void a_filter_takes_either_party_and_a_span_of_starts(void **state UNUSED)
{
    const slice x = SLICE("x"), y = SLICE("y"), ann = SLICE("ann"), bob = SLICE("bob");
    const struct call_record records[] = {
        {x, ann, y, bob, .start = 10, .end = now(), .status = 0},
        {.callee_realm = x, .callee_account = ann, .start = 20, .end = now(), .status = 1},
        {y, ann, .start = 30, .end = now(), .status = 2},
        {x, ann, .start = 20, .end = now() - 30 * DAY_S - 1, .status = 3},
    };
    const struct {
        struct call_filter filter;
        unsigned statuses; /* a bit for each */
    } cases[] = {
        {{.since = 0}, 7}, {{x, ann, 0, 0}, 3}, {{y, bob, 0, 0}, 1}, {{x, bob, 0, 0}, 0},
        {{.realm = y}, 5}, {{.since = 20}, 6},  {{.until = 20}, 1},  {{x, ann, 11, 21}, 2},
    };
    int visits = 0;

    for (size_t i = 0; i < COUNT_OF(records); i++)
        store_add_call_record(harness->store, &records[i]);
    harness_settle(harness);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        unsigned statuses = 0;

        for (size_t left = read_history(cases[i].filter); left > 0; left--)
            statuses |= 1U << history.statuses[left - 1];
        assert_int_equal(statuses, cases[i].statuses);
    }
    assert_false(call_records_read(harness->config, &cases[0].filter, refuse, &visits, &error));
    assert_int_equal(visits, 1);
    assert_string_equal(error.text, "enough");
}

/* In steps, because a command that waits through two seconds of this clock is given up. */
static void pass_time(void)
{
    clock_advance(&harness->clock, 250);
    for (int i = 0; i < 3; i++)
        run_briefly(harness, time(NULL), "");
}

#define pass_time_until(condition)                                                                 \
    for (time_t began = time(NULL); !(condition); pass_time())                                     \
    expect(time(NULL) - began < 120, "never: %s", #condition)

/* Makes records that ended `age` seconds ago behind the store's back. */
static void plant_records(unsigned count, uint32_t age)
{
    if (session != NULL)
        lua(printed("for i = 1, %u do redis.call('XADD', " RECORDS ", '%u000-' .. i, 'r', '') end",
                    count, now() - age));
    else
        sql(printed("WITH RECURSIVE n(i) AS (VALUES (1) UNION ALL SELECT i + 1 FROM n LIMIT %u)"
                    " INSERT INTO records SELECT NULL, '', '', '', '', '', '', '', '', '',"
                    " 0, 0, %u, 0 FROM n",
                    count, now() - age));
}

static void await_trim(uint64_t left)
{
    clock_advance(&harness->clock, CALL_TIDY_INTERVAL_MS);
    pass_time_until(stored_records() == left);
}

static void records_are_deleted_by_the_age_that_the_config_has_now(void **state UNUSED)
{
    plant_records(25000, 30 * DAY_S + 1);
    plant_records(7, 29 * DAY_S);
    add(0, now());
    await_trim(8);
    harness->config->calls.history_days = 28;
    await_trim(1);
    harness->config->calls.history_days = 0;
    assert_int_equal(read_history((struct call_filter){0}), 0);
    await_trim(0);
    add(1, now());
    harness_settle(harness);
    assert_int_equal(stored_records(), 0);
}

static void add_many(unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        add(i, now());
    harness_settle(harness);
}

static void the_newest_million_records_are_kept(void **state UNUSED)
{
    plant_records(1000000 - 1, HOUR);
    add_many(5000);
    assert_int_equal(stored_records(), 1000000);
    if (session != NULL) {
        assert_true(lua("return redis.call('XRANGE', " RECORDS ", '-', '+', 'COUNT', 1)[1][1]"
                        ":sub(-5) == '-5000'"));
        return;
    }
    assert_int_equal(sql("SELECT min(id) FROM records"), 5000);
    uint64_t pages = sql("PRAGMA page_count");
    for (int i = 0; i < 10; i++)
        add_many(5000);
    /* The ids and these statuses are longer than the first ones. */
    assert_in_range(sql("PRAGMA page_count"), pages, pages + 100);
}

/* Nothing leaves the queue while the loop stands still. */
static void at_most_16_mib_of_writes_wait(void **state UNUSED)
{
    enum { FITTING = (size_t)16 * MIB / (DIALOG_SIZE_MAX + sizeof(struct call_write)) };
    slice bytes = dialog_of(0, DIALOG_SIZE_MAX, 0);
    size_t count = 0;

    for (; !store_is_failing(harness->store); count++) {
        assert_true(count <= FITTING + 512);
        store_put_dialog(harness->store, id_of(count), bytes, now() + HOUR);
    }
    assert_int_equal(count - 1, FITTING + (session != NULL ? 512 : 0));
    harness_settle(harness);
    assert_false(store_is_failing(harness->store));
    assert_int_equal(stored_dialogs(), count - 1);
}

static void writes_outlast_a_full_disk(void **state UNUSED)
{
    struct rlimit before;

    signal(SIGXFSZ, SIG_IGN);
    assert_int_equal(getrlimit(RLIMIT_FSIZE, &before), 0);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, before.rlim_max}), 0);
    put(0, now() + HOUR);
    add_many(100);
    clock_advance(&harness->clock, 1000);
    harness_settle(harness);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &before), 0);
    assert_true(store_is_failing(harness->store));
    assert_int_equal(stored_records(), 0);

    clock_advance(&harness->clock, 1000);
    harness_settle(harness);
    assert_false(store_is_failing(harness->store));
    assert_int_equal(stored_dialogs(), 1);
    expect_history_in_order(100);
}

static void a_write_is_committed_without_a_turn_of_the_loop(void **state UNUSED)
{
    put(0, now() + HOUR);
    for (time_t began = time(NULL); stored_dialogs() == 0;)
        assert_true(time(NULL) - began < 60);
}

static bool checkpoint(const struct call_record *record UNUSED, void *context UNUSED,
                       struct error *failure UNUSED)
{
    put(0, now() + HOUR);
    harness_settle(harness);
    return sql("PRAGMA wal_checkpoint(TRUNCATE)") == 0;
}

static void a_slow_reader_does_not_hold_the_wal(void **state UNUSED)
{
    add_many(2);
    assert_true(
        call_records_read(harness->config, &(struct call_filter){0}, checkpoint, NULL, &error));
}

static void a_damaged_file_is_named_and_a_missing_one_is_empty(void **state UNUSED)
{
    add_many(1000);
    store_close(harness->store);
    harness->store = NULL;
    assert_int_equal(truncate(calls_path(), 5 * 4096 + 100), 0);
    assert_null(store_open(harness->config, harness->events, &harness->clock, &error));
    assert_true(slice_matches(sipauth_text(error.text), SLICE("*/calls.db is damaged*Move it*")));
    error_set(&error, "none");
    assert_false(
        call_records_read(harness->config, &(struct call_filter){0}, on_record, NULL, &error));
    assert_non_null(strstr(error.text, "calls.db is damaged"));
    assert_int_equal(unlink(calls_path()), 0);
    assert_int_equal(read_history((struct call_filter){0}), 0);
    assert_int_not_equal(access(calls_path(), F_OK), 0);
}

/* No reply is read meanwhile, so the node gives up. It is back once the loop has run. */
static void lose_connection(void)
{
    clock_advance(&harness->clock, 3000);
    assert_true(store_is_failing(harness->store));
}

static void records_wait_for_redis_and_dialogs_do_not(void **state UNUSED)
{
    lose_connection();
    put(0, now() + HOUR);
    for (unsigned i = 0; i < 2000; i++)
        add(i, now());
    assert_true(store_is_idle(harness->store));
    assert_int_equal(stored_records(), 0);
    pass_time_until(stored_records() == 2000);
    expect_history_in_order(2000);
    assert_int_equal(stored_dialogs(), 0);
}

static void a_record_whose_reply_is_lost_is_stored_once(void **state UNUSED)
{
    for (unsigned i = 0; i < 10; i++)
        add(i, now());
    /* One turn sends them, and the timeout comes before the next can read the replies. */
    event_base_loop(harness->events, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    for (time_t began = time(NULL); stored_records() < 10;)
        assert_true(time(NULL) - began < 60);
    assert_false(store_is_idle(harness->store));
    lose_connection();
    add(10, now());
    pass_time_until(!store_is_failing(harness->store) && store_is_idle(harness->store));
    expect_history_in_order(11);
}

static void dialogs_are_read_again_after_a_reconnection(void **state UNUSED)
{
    put_all();
    read_dialogs(on_visit);
    lua("redis.call('DEL', 'sipauth:1:dialog:' .. ('0'):rep(32))\n"
        "for i = 1, 20000 do redis.call('SET', 'other' .. i, '') end");
    lose_connection();
    for (time_t began = time(NULL); seen.begun == 1;) {
        assert_true(time(NULL) - began < 60);
        clock_advance(&harness->clock, 1);
        event_base_loop(harness->events, EVLOOP_ONCE | EVLOOP_NONBLOCK);
    }
    /* That scan is cut short, so it has no end. */
    lose_connection();
    assert_int_equal(seen.ended, 1);
    pass_time_until(seen.ended == 2);
    assert_true(seen.begun >= 3);
    assert_int_equal(seen.visited, IDS - 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ON_BOTH(random_writes_leave_what_an_array_would),
        ON_BOTH(an_expired_dialog_is_not_read_and_is_deleted),
        ON_BOTH(a_dialog_past_8192_bytes_is_not_stored),
        ON_BOTH(the_listener_may_write),
        ON_BOTH(a_record_is_stored_as_documented),
        ON_BOTH(a_filter_takes_either_party_and_a_span_of_starts),
        ON_BOTH(records_are_deleted_by_the_age_that_the_config_has_now),
        ON_BOTH(the_newest_million_records_are_kept),
        ON_BOTH(at_most_16_mib_of_writes_wait),
        ON_SQLITE(writes_outlast_a_full_disk),
        ON_SQLITE(a_write_is_committed_without_a_turn_of_the_loop),
        ON_SQLITE(a_slow_reader_does_not_hold_the_wal),
        ON_SQLITE(a_damaged_file_is_named_and_a_missing_one_is_empty),
        ON_REDIS(records_wait_for_redis_and_dialogs_do_not),
        ON_REDIS(a_record_whose_reply_is_lost_is_stored_once),
        ON_REDIS(dialogs_are_read_again_after_a_reconnection),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

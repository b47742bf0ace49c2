#include "store/pins.h"

#include <stdlib.h>
#include <time.h>

#include "base/container.h"
#include "base/worker.h"
#include "store/accounts.h"

enum { QUEUE_MAX = 1024, PAUSE_NS = 100 * 1000 * 1000, RETRY_MS = 5000 };

struct pin {
    char realm[REALM_NAME_MAX + 1];
    char name[USER_NAME_MAX + 1];
    uint64_t epoch;
    enum sipauth_algorithm algorithm;
};

struct pins {
    struct clock *clock;
    struct worker *writer;
    struct timer retry;
    size_t count;

    /* The writer's while it runs, with the first `taken` of the queue. */
    struct account_db *db;
    size_t taken;
    bool follows_a_write;
    bool failed;
    struct error error;
    struct pin queue[QUEUE_MAX];
};

static bool write_pin(struct pins *pins, const struct pin *pin)
{
    struct account *account;
    enum db_result result =
        account_db_get(pins->db, pin->realm, sipauth_text(pin->name), &account, &pins->error);

    if (result == DB_DONE && account->epoch == pin->epoch) {
        account->pinned = (uint8_t)pin->algorithm;
        result = account_db_put(pins->db, account, &pins->error);
    }
    return result != DB_FAILED;
}

static void write_pins(void *context)
{
    struct pins *pins = context;

    /* Or a stream of pins would keep the accounts locked against sipauthctl. No request waits. */
    if (pins->follows_a_write)
        nanosleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
    bool written = accounts_begin(pins->db, &pins->error);

    for (size_t i = 0; written && i < pins->taken; i++)
        written = write_pin(pins, &pins->queue[i]);
    pins->failed = !written || !accounts_commit(pins->db, &pins->error);
    accounts_roll_back(pins->db);
}

static void start_writing(struct pins *pins)
{
    if (pins->count == 0 || worker_is_busy(pins->writer) || timer_is_running(&pins->retry))
        return;
    pins->taken = pins->count;
    worker_start(pins->writer);
}

static void on_retry(struct timer *timer)
{
    start_writing(CONTAINER_OF(timer, struct pins, retry));
}

static void on_written(void *context)
{
    struct pins *pins = context;

    if (pins->failed) {
        log_detail(LEVEL_WARNING, "pins_delayed", "%s", pins->error.text);
        timer_start(pins->clock, &pins->retry, RETRY_MS);
        return;
    }
    pins->count -= pins->taken;
    memmove(pins->queue, pins->queue + pins->taken, pins->count * sizeof(*pins->queue));
    pins->follows_a_write = pins->count > 0;
    start_writing(pins);
}

bool pins_add(struct pins *pins, const struct account *account, enum sipauth_algorithm algorithm)
{
    if (pins->count == QUEUE_MAX)
        return false;
    struct pin *pin = &pins->queue[pins->count++];
    slice_to_string(sipauth_text(account->realm), pin->realm, sizeof(pin->realm));
    slice_to_string(sipauth_text(account->name), pin->name, sizeof(pin->name));
    pin->epoch = account->epoch;
    pin->algorithm = algorithm;
    start_writing(pins);
    return true;
}

bool pins_are_idle(const struct pins *pins)
{
    return !worker_is_busy(pins->writer);
}

struct pins *pins_open(const struct config *config, struct event_base *events, struct clock *clock,
                       struct error *error)
{
    struct pins *pins = calloc(1, sizeof(*pins));

    if (pins == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    pins->clock = clock;
    pins->retry.fire = on_retry;
    pins->writer = worker_new(events, write_pins, on_written, pins);
    if (pins->writer == NULL)
        error_set(error, "cannot start the thread that stores pins");
    else if ((pins->db = accounts_open(config, error)) != NULL)
        return pins;
    pins_close(pins);
    return NULL;
}

void pins_close(struct pins *pins)
{
    if (pins == NULL)
        return;
    timer_stop(pins->clock, &pins->retry);
    worker_free(pins->writer);
    accounts_close(pins->db);
    free(pins);
}

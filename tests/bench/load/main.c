/* mixed_load: starts exchanges, retransmits for them and counts how they end. See options.c. */
#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "messages.h"
#include "mix.h"
#include "wire.h"

enum {
    SECOND = 1000000,
    REPORT_INTERVAL = SECOND / 5,
    CALLEE_REFRESH = 600 * SECOND,
    TICK = 250,
    /* RFC 3261 section 17.1.2.2: T1, doubled up to T2. */
    T1 = SECOND / 2,
    BACKOFF_LEVELS = 4,
    /* So that a generator that has fallen behind still reads its answers. */
    MOST_SENDS_AT_ONCE = 256,
    MOST_COMPLAINTS = 3,
};

TAILQ_HEAD(queue, exchange);

static struct options options;
static struct exchange *slots;
/* All in one queue wait equally long, so each is in the order of its deadlines. */
static struct queue idle, waiting[BACKOFF_LEVELS];
static int64_t now, in_flight, callee_due;
static uint32_t last_serial;
static FILE *times;

static struct {
    int64_t exchanges, skipped, requests, resends;
    int64_t outcomes[OUTCOME_COUNT], expected[KIND_COUNT];
} counts;

static int64_t clock_us(void)
{
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    return (int64_t)time.tv_sec * SECOND + time.tv_nsec / 1000;
}

static int level_of(const struct exchange *exchange)
{
    return exchange->resends < BACKOFF_LEVELS ? exchange->resends : BACKOFF_LEVELS - 1;
}

static void transmit(struct exchange *exchange, uint8_t resends)
{
    exchange->resends = resends;
    exchange->due_us = now + ((int64_t)T1 << level_of(exchange));
    TAILQ_INSERT_TAIL(&waiting[level_of(exchange)], exchange, link);
    counts.requests += resends == 0;
    counts.resends += resends > 0;
    send_request(exchange);
}

static void stop_waiting(struct exchange *exchange)
{
    TAILQ_REMOVE(&waiting[level_of(exchange)], exchange, link);
}

static void count_outcome(enum outcome outcome, enum kind kind, const char *message)
{
    if (++counts.outcomes[outcome] <= MOST_COMPLAINTS && outcome >= UNEXPECTED)
        warnx("%s got this:\n%s", kind_name(kind), message);
    counts.expected[kind] += outcome == EXPECTED;
}

static void finish(struct exchange *exchange, enum outcome outcome, const char *message)
{
    stop_waiting(exchange);
    count_outcome(outcome, exchange->kind, message);
    if (times != NULL)
        fprintf(times, "%" PRId64 " %" PRId64 " %d\n", exchange->started_us, now,
                outcome == EXPECTED);
    mix_release(exchange);
    free(exchange->route);
    exchange->is_live = false;
    TAILQ_INSERT_HEAD(&idle, exchange, link);
    in_flight--;
}

static void start(bool is_callee)
{
    struct exchange *exchange = TAILQ_FIRST(&idle);

    TAILQ_REMOVE(&idle, exchange, link);
    *exchange = (struct exchange){.slot = exchange - slots,
                                  .serial = ++last_serial,
                                  .started_us = now,
                                  .is_live = true,
                                  .is_callee = is_callee};
    mix_draw(exchange);
    counts.exchanges++;
    in_flight++;
    transmit(exchange, 0);
    if (exchange->kind == MALFORMED && malformed_status(exchange) == 0)
        finish(exchange, EXPECTED, "");
}

/* `exchange` is NULL if the request that this was forwarded for is no longer in flight. */
static void be_callee(const char *request, enum kind kind, struct exchange *exchange)
{
    if (is_stranger(kind) || (exchange != NULL && exchange->step == ASKING))
        count_outcome(WRONGLY_ACCEPTED, kind, request);
    else if (kind == IGNORED_MESSAGE || kind == IGNORED_CALL) {
        if (exchange != NULL)
            finish(exchange, EXPECTED, request);
    } else if (strncmp(request, "ACK ", strlen("ACK ")) != 0)
        send_callee_ok(request);
}

static void on_message(const char *message)
{
    static const char VERSION[] = "SIP/2.0 ";
    struct mark mark;

    if (!read_mark(message, &mark) || mark.slot >= options.window || mark.kind >= KIND_COUNT)
        return;
    now = clock_us();
    struct exchange *exchange = &slots[mark.slot];
    if (!exchange->is_live || exchange->serial != mark.serial || exchange->request != mark.request)
        exchange = NULL;
    if (strncmp(message, VERSION, strlen(VERSION)) != 0) {
        be_callee(message, mark.kind, exchange);
        return;
    }
    int status = (int)strtol(message + strlen(VERSION), NULL, 10);
    if (status < 200)
        return;
    if (exchange == NULL) {
        /* The answer to a retransmission counts too. */
        if (status < 300 && (is_stranger(mark.kind) || mark.request == 0))
            count_outcome(WRONGLY_ACCEPTED, mark.kind, message);
        return;
    }
    enum outcome outcome = exchange_advance(exchange, status, message);
    if (outcome != GOING_ON) {
        finish(exchange, outcome, message);
        return;
    }
    stop_waiting(exchange);
    transmit(exchange, 0);
}

static void resend_due(struct queue *queue)
{
    for (int i = 0; i < MOST_SENDS_AT_ONCE; i++) {
        struct exchange *exchange = TAILQ_FIRST(queue);
        if (exchange == NULL || exchange->due_us > now)
            return;
        if (exchange->resends == options.resends) {
            finish(exchange, TIMED_OUT, "");
        } else {
            stop_waiting(exchange);
            transmit(exchange, exchange->resends + 1);
        }
    }
}

/* How many exchanges the pace has asked for by now, or -1 after its last stage. */
static int64_t arrivals(int64_t elapsed)
{
    int64_t total = 0;

    for (int i = 0; i < options.stage_count; i++) {
        const struct stage *stage = &options.stages[i];
        if (elapsed < stage->seconds * SECOND)
            return total + stage->rate * elapsed / SECOND;
        total += stage->rate * stage->seconds;
        elapsed -= stage->seconds * SECOND;
    }
    return -1;
}

/* Returns false once there is nothing more to start. */
static bool start_due(int64_t elapsed)
{
    bool is_paced = options.stage_count > 0;
    int64_t wanted = is_paced ? arrivals(elapsed) : INT64_MAX;

    if (wanted < 0 || elapsed >= options.seconds * SECOND)
        return false;
    for (int i = 0; i < MOST_SENDS_AT_ONCE && counts.exchanges + counts.skipped < wanted; i++) {
        if (counts.exchanges >= options.exchanges || counts.requests >= options.requests)
            return false;
        if (TAILQ_EMPTY(&idle)) {
            if (is_paced)
                counts.skipped = wanted - counts.exchanges;
            break;
        }
        /* Nothing else starts until the callee has registered. */
        if (options.mix == MIX_ALL && now >= callee_due) {
            callee_due = now + CALLEE_REFRESH;
            start(true);
        } else if (options.mix != MIX_ALL || counts.exchanges > in_flight) {
            start(false);
        }
    }
    return true;
}

static void report(int64_t began)
{
    static const char *const OUTCOMES[OUTCOME_COUNT] = {
        NULL, "expected", "shed", "timed_out", "unexpected", "wrongly_accepted"};

    printf("{\"began_us\": %" PRId64 ", \"seconds\": %.3f, \"exchanges\": %" PRId64
           ", \"skipped\": %" PRId64 ", \"requests\": %" PRId64 ", \"resends\": %" PRId64,
           began, (double)(now - began) / SECOND, counts.exchanges, counts.skipped, counts.requests,
           counts.resends);
    for (int i = EXPECTED; i < OUTCOME_COUNT; i++)
        printf(", \"%s\": %" PRId64, OUTCOMES[i], counts.outcomes[i]);
    for (int i = 0; i < KIND_COUNT; i++)
        printf("%s\"%s\": %" PRId64, i == 0 ? ", \"kinds\": {" : ", ", kind_name(i),
               counts.expected[i]);
    if (puts("}}") == EOF || fflush(stdout) != 0)
        err(1, "cannot report");
}

static void make_slots(void)
{
    slots = calloc(options.window, sizeof(*slots));
    if (slots == NULL)
        err(1, "no room for the window");
    TAILQ_INIT(&idle);
    for (int i = 0; i < BACKOFF_LEVELS; i++)
        TAILQ_INIT(&waiting[i]);
    for (int64_t i = 0; i < options.window; i++)
        TAILQ_INSERT_TAIL(&idle, &slots[i], link);
}

int main(int argc, char **argv)
{
    options = options_read(argc, argv);
    if (options.times != NULL)
        times = fopen(options.times, "w");
    if (options.times != NULL && times == NULL)
        err(1, "%s", options.times);
    wire_open(options.daemon_port, options.own_port);
    messages_init(options.own_port);
    mix_init(&options);
    make_slots();

    int64_t began = now = clock_us(), reported = began;
    while (start_due(now - began) || in_flight > 0) {
        for (int i = 0; i < BACKOFF_LEVELS; i++)
            resend_due(&waiting[i]);
        wire_flush();
        /* Sending for longer than a tick means that more is due already. */
        wire_receive(clock_us() - now < TICK ? TICK : 0, on_message);
        now = clock_us();
        if (now - reported >= REPORT_INTERVAL) {
            report(began);
            reported = now;
        }
    }
    wire_flush();
    if (times != NULL && fclose(times) != 0)
        err(1, "%s", options.times);
    report(began);
    return 0;
}

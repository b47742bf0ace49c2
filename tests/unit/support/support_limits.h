/* For tests that go past a limit: measuring memory, filling a table, and running other programs. */
#ifndef TESTS_SUPPORT_LIMITS_H
#define TESTS_SUPPORT_LIMITS_H

#include "support_server.h"

#include <sys/types.h>
#include <time.h>

enum { KIB = 1024, MIB = KIB * KIB };

/* Bytes that have been allocated and not freed. */
size_t heap_in_use(void);

/* Gives a table the same hash in each run, so that the same entries compete for a place. */
bool random_fixed(void *bytes, size_t count);

/* A table in which a new entry replaces the one of eight that expires soonest. */
struct fixed_table {
    uint32_t capacity;
    struct clock *clock; /* moved by 12 ms in all; an entry must last for at least 10 */
    void (*add)(uint32_t number);
    bool (*has)(uint32_t number); /* asked once for each number, so it may change the entry */
    uint32_t sample;              /* how many entries to ask about at a time */
    bool is_renewable;            /* adding an entry again makes it last longer */
};

/* Adds three times what fits, and checks which entries stay and that memory stops growing. */
void assert_fixed_table(const struct fixed_table *table);

/* Runs the harness's event loop until the condition holds. The fake clock does not move. */
#define run_until(harness, condition)                                                              \
    for (time_t since = time(NULL); !(condition);)                                                 \
    run_briefly(harness, since, #condition)
void run_briefly(struct harness *harness, time_t since, const char *awaited);

/* Starts a program, which ends with this one at the latest. It writes to the files named. */
pid_t child_start(const char *const *arguments, const char *output, const char *errors);
/* Accepts 0. */
void child_kill(pid_t *child);
/* Once it has, `*child` is 0. Any exit status but 0 fails the test. */
bool child_has_ended(pid_t *child);

#endif

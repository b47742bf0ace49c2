#include "support_limits.h"

#include <event2/event.h>
#include <fcntl.h>
#include <malloc.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* Only a failing test waits this long, so it can be generous to a loaded machine. */
enum { PATIENCE_S = 20 };

/* NULL without AddressSanitizer. */
size_t __sanitizer_get_current_allocated_bytes(void) __attribute__((weak));

size_t heap_in_use(void)
{
    if (__sanitizer_get_current_allocated_bytes != NULL)
        return __sanitizer_get_current_allocated_bytes();
    const struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

/* The tables are mapped pages, which the heap knows nothing of. */
static size_t resident_memory(void)
{
    static const char NAME[] = "\nAnonymous:";
    char text[4096] = "";
    int fd = open("/proc/self/smaps_rollup", O_RDONLY | O_CLOEXEC);

    expect(fd >= 0 && read(fd, text, sizeof(text) - 1) > 0, "cannot read smaps_rollup");
    close(fd);
    const char *line = strstr(text, NAME);
    expect(line != NULL, "%s", text);
    return strtoul(line + strlen(NAME), NULL, 10) * KIB;
}

bool random_fixed(void *bytes, size_t count)
{
    memset(bytes, 1, count);
    return true;
}

/* Three samples of old entries come first, then one that is renewed, and then the flood. */
enum { SAMPLE_MAX = 100, RENEWED = 3 * SAMPLE_MAX, FLOOD = RENEWED + 1 };

/* The guard's three tables have 16 MiB together, and the sanitizer adds an eighth. */
enum { TABLES_MEMORY_MAX = 24 * MIB };

/* From and to so many quarters of the capacity. Each quarter takes a millisecond. */
static void flood(const struct fixed_table *table, uint32_t from, uint32_t to)
{
    const uint32_t quarter = table->capacity / 4;

    for (uint32_t number = from * quarter; number < to * quarter; number++) {
        if (number % quarter == 0) {
            clock_advance(table->clock, 1);
            table->add(RENEWED);
        }
        table->add(FLOOD + number);
    }
}

static unsigned percent_left(const struct fixed_table *table, uint32_t first)
{
    const uint32_t sample = table->sample;
    unsigned left = 0;

    expect(sample > 0 && sample <= SAMPLE_MAX, "the sample is out of range");
    for (uint32_t i = 0; i < sample; i++)
        left += table->has(first + i);
    return 100 * left / sample;
}

/*
 * An entry goes when eight later ones have fallen on its places. By Poisson's law that is so for 5%
 * after half the capacity, 55% after all of it, and 99% after twice as many. A table of half or
 * twice the size would lose 99% or 5% in place of the 55%.
 */
void assert_fixed_table(const struct fixed_table *table)
{
    const size_t empty = resident_memory();

    for (uint32_t number = 0; number < RENEWED; number++)
        table->add(number);
    flood(table, 0, 2);
    assert_in_range(percent_left(table, 0), 80, 100);
    flood(table, 2, 4);
    assert_in_range(percent_left(table, SAMPLE_MAX), 25, 65);
    flood(table, 4, 8);
    assert_in_range(percent_left(table, 2 * SAMPLE_MAX), 0, 10);

    const size_t full = resident_memory();
    const size_t heap = heap_in_use();
    flood(table, 8, 12);
    assert_in_range(heap_in_use(), 0, heap + (size_t)16 * KIB);
    assert_in_range(resident_memory(), 0, full + (size_t)256 * KIB);
    assert_in_range(full, 0, empty + TABLES_MEMORY_MAX);
    assert_int_equal(percent_left(table, FLOOD + 3 * table->capacity - table->sample), 100);
    assert_true(!table->is_renewable || table->has(RENEWED));
}

static void ignore(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    (void)context;
}

void run_briefly(struct harness *harness, time_t since, const char *awaited)
{
    expect(time(NULL) - since <= PATIENCE_S, "waited %d s for %s", PATIENCE_S, awaited);
    struct event *limit = evtimer_new(harness->events, ignore, NULL);

    assert_int_equal(evtimer_add(limit, &(struct timeval){.tv_usec = 10000}), 0);
    assert_int_equal(event_base_loop(harness->events, EVLOOP_ONCE), 0);
    event_free(limit);
}

pid_t child_start(const char *const *arguments, const char *output, const char *errors)
{
    int output_fd = open(output, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    int errors_fd = open(errors, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

    expect(output_fd >= 0 && errors_fd >= 0, "cannot write %s or %s", output, errors);
    pid_t child = fork();
    if (child == 0) {
        if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && dup2(output_fd, STDOUT_FILENO) >= 0 &&
            dup2(errors_fd, STDERR_FILENO) >= 0)
            execvp(arguments[0], (char *const *)arguments);
        _exit(127);
    }
    close(output_fd);
    close(errors_fd);
    expect(child > 0, "cannot start %s", arguments[0]);
    return child;
}

void child_kill(pid_t *child)
{
    if (*child != 0 && kill(*child, SIGKILL) == 0)
        waitpid(*child, NULL, 0);
    *child = 0;
}

bool child_has_ended(pid_t *child)
{
    int status;

    if (waitpid(*child, &status, WNOHANG) == 0)
        return false;
    *child = 0;
    expect(WIFEXITED(status), "the program was killed");
    expect(WEXITSTATUS(status) != 127, "the program was not found");
    assert_int_equal(WEXITSTATUS(status), 0);
    return true;
}

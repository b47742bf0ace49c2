#include "base/log_sink.h"

#include <errno.h>
#include <poll.h>
#include <time.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/worker.h"
#include "text/writer.h"

enum {
    QUEUE_SIZE = 512 * 1024,
    /* Waking the thread costs more than a request does, so a long run of lines goes in batches. */
    PROMPT_WRITES = 200,
    WRITE_EVERY_MS = 50,
};

static char spaces[2][QUEUE_SIZE]; /* the loop fills one while the thread writes the other */

static struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    pthread_t thread;
    struct writer queue;
    bool running;
} sink = {.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};

static void write_all(slice text)
{
    while (text.len > 0) {
        ssize_t written = write(STDERR_FILENO, text.ptr, text.len);

        if (written > 0)
            text = slice_skip(text, (size_t)written);
        else if (written < 0 && errno == EAGAIN)
            poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, -1);
        else if (written == 0 || errno != EINTR)
            return;
    }
}

static void rest_if_busy(uint64_t *busy_until)
{
    uint64_t now = clock_now(&(struct clock){.is_system = true});

    *busy_until = (*busy_until > now ? *busy_until : now) + WRITE_EVERY_MS;
    if (*busy_until - now > (uint64_t)PROMPT_WRITES * WRITE_EVERY_MS)
        poll(NULL, 0, WRITE_EVERY_MS);
}

static void *drain(void *unused)
{
    uint64_t busy_until = 0;

    pthread_mutex_lock(&sink.lock);
    while (sink.running || sink.queue.len > 0) {
        slice lines = writer_text(&sink.queue);

        if (lines.len == 0) {
            pthread_cond_wait(&sink.changed, &sink.lock);
            continue;
        }
        sink.queue = WRITER_ON(spaces[lines.ptr == spaces[0]]);
        pthread_mutex_unlock(&sink.lock);
        write_all(lines);
        rest_if_busy(&busy_until);
        pthread_mutex_lock(&sink.lock);
    }
    pthread_mutex_unlock(&sink.lock);
    return unused;
}

bool log_sink_start(void)
{
    pthread_mutex_lock(&sink.lock);
    sink.queue = WRITER_ON(spaces[0]);
    sink.running = thread_start(&sink.thread, drain, NULL);
    pthread_mutex_unlock(&sink.lock);
    return sink.running;
}

void log_sink_stop(void)
{
    struct timespec deadline;

    if (!sink.running)
        return;
    pthread_mutex_lock(&sink.lock);
    sink.running = false;
    pthread_cond_signal(&sink.changed);
    pthread_mutex_unlock(&sink.lock);
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec++;
    if (pthread_timedjoin_np(sink.thread, NULL, &deadline) != 0)
        pthread_detach(sink.thread);
}

bool log_sink_write(slice line)
{
    if (!sink.running) {
        write_all(line);
        return true;
    }
    pthread_mutex_lock(&sink.lock);
    write_slice(&sink.queue, line);
    bool queued = !sink.queue.overflowed;
    pthread_cond_signal(&sink.changed);
    pthread_mutex_unlock(&sink.lock);
    return queued;
}

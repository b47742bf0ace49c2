#include "base/worker.h"

#include <event2/event.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

struct worker {
    void (*work)(void *context);
    void (*done)(void *context);
    void *context;
    pthread_t thread;
    bool has_thread;
    sem_t wanted;
    atomic_bool stopping;
    atomic_bool finished; /* publishes the results of a run to the loop */
    int wake_fd;
    struct event *wake;
    bool busy;
};

bool thread_start(pthread_t *thread, void *(*run)(void *context), void *context)
{
    sigset_t all;
    sigset_t before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool started = pthread_create(thread, NULL, run, context) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return started;
}

static void *serve(void *context)
{
    struct worker *worker = context;

    for (;;) {
        if (sem_wait(&worker->wanted) != 0)
            continue;
        if (atomic_load(&worker->stopping))
            return NULL;
        worker->work(worker->context);
        atomic_store(&worker->finished, true);
        eventfd_write(worker->wake_fd, 1);
    }
}

static void on_wake(evutil_socket_t fd, short what, void *context)
{
    struct worker *worker = context;
    eventfd_t count;

    (void)what;
    /* The event is edge-triggered, so the count is read only to end a wake-up without cause. */
    if (!atomic_load(&worker->finished))
        eventfd_read(fd, &count);
    if (!atomic_exchange(&worker->finished, false))
        return;
    worker->busy = false;
    worker->done(worker->context);
}

struct worker *worker_new(struct event_base *events, void (*work)(void *context),
                          void (*done)(void *context), void *context)
{
    struct worker *worker = malloc(sizeof(*worker));

    if (worker == NULL)
        return NULL;
    *worker = (struct worker){.work = work, .done = done, .context = context};
    sem_init(&worker->wanted, 0, 0);
    worker->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (worker->wake_fd >= 0)
        worker->wake =
            event_new(events, worker->wake_fd, EV_READ | EV_PERSIST | EV_ET, on_wake, worker);
    worker->has_thread = worker->wake != NULL && event_add(worker->wake, NULL) == 0 &&
                         thread_start(&worker->thread, serve, worker);
    if (!worker->has_thread) {
        worker_free(worker);
        return NULL;
    }
    return worker;
}

void worker_free(struct worker *worker)
{
    if (worker == NULL)
        return;
    if (worker->has_thread) {
        atomic_store(&worker->stopping, true);
        sem_post(&worker->wanted);
        pthread_join(worker->thread, NULL);
    }
    if (worker->wake != NULL)
        event_free(worker->wake);
    if (worker->wake_fd >= 0)
        close(worker->wake_fd);
    sem_destroy(&worker->wanted);
    free(worker);
}

void worker_start(struct worker *worker)
{
    if (worker->busy)
        return;
    worker->busy = true;
    sem_post(&worker->wanted);
}

bool worker_is_busy(const struct worker *worker)
{
    return worker->busy;
}

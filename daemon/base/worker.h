/*
 * A thread for one kind of work that may block. The loop starts a run, `work` is called on the
 * thread, and then `done` on the loop. In between, the loop must not touch what `work` uses.
 */
#ifndef BASE_WORKER_H
#define BASE_WORKER_H

#include <pthread.h>
#include <stdbool.h>

struct event_base;
struct worker;

/* Returns NULL on failure. */
struct worker *worker_new(struct event_base *events, void (*work)(void *context),
                          void (*done)(void *context), void *context);

/* Waits for a run in progress, whose `done` is then not called. */
void worker_free(struct worker *worker);

/* Does nothing if a run has begun and its `done` has not. */
void worker_start(struct worker *worker);
bool worker_is_busy(const struct worker *worker);

/* pthread_create, with every signal blocked in the new thread. */
bool thread_start(pthread_t *thread, void *(*run)(void *context), void *context);

#endif

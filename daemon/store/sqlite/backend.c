#include "store/sqlite/backend.h"

#include <stdlib.h>

#include "digest/replay.h"
#include "store/sqlite/accounts.h"
#include "store/sqlite/bindings.h"
#include "store/sqlite/calls.h"
#include "store/sqlite/nonces.h"
#include "store/sqlite/sequences.h"
#include "store/state_dir.h"

static struct backend *open_backend(const struct backend *base, struct error *error)
{
    struct sqlite_backend *state = calloc(1, sizeof(*state));

    if (state == NULL ||
        (state->used_nonces = replay_new(base->config->nonce.replay_entries)) == NULL) {
        error_set(error, "cannot set up nonces: out of memory, or OpenSSL failed");
        free(state);
        return NULL;
    }
    state->base = *base;
    return &state->base;
}

static bool load(struct backend *backend, struct error *error)
{
    struct sqlite_backend *state = sqlite_of(backend);

    return (state->bindings = bindings_open(backend, error)) != NULL &&
           (state->sequences =
                sequences_open(backend->config->state_dir.ptr, backend->events, error)) != NULL &&
           (state->calls = call_writer_open(backend, error)) != NULL;
}

static void close_backend(struct backend *backend)
{
    struct sqlite_backend *state = sqlite_of(backend);

    bindings_close(state->bindings);
    sequences_close(state->sequences);
    call_writer_close(state->calls);
    replay_free(state->used_nonces);
    free(state);
}

static bool is_idle(struct backend *backend)
{
    const struct sqlite_backend *state = sqlite_of(backend);

    return bindings_are_idle(state->bindings) && sequences_are_idle(state->sequences) &&
           call_writer_is_idle(state->calls);
}

static bool is_failing(struct backend *backend)
{
    const struct sqlite_backend *state = sqlite_of(backend);

    return bindings_are_failing(state->bindings) || sequences_are_failing(state->sequences) ||
           call_writer_is_failing(state->calls);
}

static bool read_secret(struct backend *backend, const char *name, void *secret, size_t size,
                        struct error *error)
{
    return state_secret(backend->config->state_dir.ptr, name, secret, size, error);
}

const struct backend_ops BACKEND_SQLITE = {
    .open = open_backend,
    .load = load,
    .close = close_backend,
    .is_idle = is_idle,
    .is_failing = is_failing,
    .secret = read_secret,
    .accounts = &ACCOUNTS_IN_SQLITE,
    .bindings = &BINDINGS_IN_SQLITE,
    .calls = &CALLS_IN_SQLITE,
    .nonces = &NONCES_IN_MEMORY,
    .sequences = &SEQUENCES_IN_SQLITE,
};

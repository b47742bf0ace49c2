#include "support_txn.h"

static struct bench current;

static bool random_zeros(void *bytes, size_t count)
{
    memset(bytes, 0, count);
    return true;
}

struct bench *bench_start(enum transport transport)
{
    assert_int_equal(bench_release(NULL), 0);
    current.harness = harness_start("");
    current.flow = peer(transport, 2);
    struct sender sender = harness_sender(current.harness);
    current.layer = txn_layer_new(&current.harness->clock, random_zeros, &sender, BENCH_MEMORY);
    assert_non_null(current.layer);
    return &current;
}

int bench_release(void **state)
{
    txn_layer_free(current.layer);
    current = (struct bench){0};
    return harness_release(state);
}

void assert_ends_at(struct bench *bench, uint64_t time)
{
    if (time > bench->harness->clock.now) {
        run_to(bench->harness, time - 1);
        assert_int_not_equal(txn_count(bench->layer), 0);
    }
    run_to(bench->harness, time);
    assert_int_equal(txn_count(bench->layer), 0);
}

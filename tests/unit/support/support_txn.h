/* A transaction layer on its own, with the harness's clock and network. */
#ifndef TESTS_SUPPORT_TXN_H
#define TESTS_SUPPORT_TXN_H

#include "support_call.h"

#include "txn/txn.h"

#define TXN_TEST(function) cmocka_unit_test_teardown(function, bench_release)

enum { BENCH_MEMORY = 1 << 20 };

struct bench {
    struct harness *harness;
    struct txn_layer *layer;
    const struct flow *flow; /* to the only peer */
};

/* Releases the one before it, if there is one. */
struct bench *bench_start(enum transport transport);
int bench_release(void **state);

/* Checks that the last transaction goes at exactly this time. */
void assert_ends_at(struct bench *bench, uint64_t time);

#endif

/* Keeps an account table equal to what account_db has, reading on a thread of its own. */
#ifndef STORE_ACCOUNT_FEED_H
#define STORE_ACCOUNT_FEED_H

#include "base/clock.h"
#include "config/config.h"
#include "store/account_table.h"

struct event_base;
struct account_feed;

/*
 * Begins to fill the table. Call account_feed_await() before any other use of the table or the
 * feed. The arguments must outlive the feed. Returns NULL on failure.
 */
struct account_feed *account_feed_open(const struct config *config, struct event_base *events,
                                       struct clock *clock, struct account_table *table,
                                       struct error *error);
/* Blocks until the table is full. */
bool account_feed_await(struct account_feed *feed, struct error *error);
void account_feed_close(struct account_feed *feed);

bool account_feed_is_failing(const struct account_feed *feed);

#endif

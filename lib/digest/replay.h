/*
 * Which counts have been used with which nonces. A nonce is known by its counter, which the issuer
 * never repeats. Record a use only after its digest has verified, so that strangers add nothing.
 *
 * The size is fixed. When it is full, the nonce that was first used longest ago is forgotten, and
 * from then on it and every older nonce that is not remembered are refused.
 */
#ifndef DIGEST_REPLAY_H
#define DIGEST_REPLAY_H

#include <stdint.h>

/* A count this far behind the highest one is taken as seen. */
enum { REPLAY_WINDOW = 64 };

enum replay_result { REPLAY_FRESH, REPLAY_SEEN, REPLAY_FORGOTTEN };

struct replay_table;

/* Returns NULL if memory runs out or `capacity` is 0. */
struct replay_table *replay_new(uint32_t capacity);
void replay_free(struct replay_table *table);

/* Uses one count of a nonce. The first may be any number. */
enum replay_result replay_use_count(struct replay_table *table, uint64_t counter, uint32_t count);

/* Uses up a whole nonce, for an answer that has no protected count. */
enum replay_result replay_use_nonce(struct replay_table *table, uint64_t counter);

#endif

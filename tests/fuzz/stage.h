/*
 * A new server for each input of the target `requests`, and the judge of all that it does. The
 * store is too slow to open each time, so it stays, and is emptied of bindings.
 */
#ifndef TESTS_FUZZ_STAGE_H
#define TESTS_FUZZ_STAGE_H

#include "support_call.h"

enum { STAGE_SETUPS = 6, STAGE_DELIVERIES_MAX = 128 };

/* All have HARNESS_PASSWORD or STAGE_SIM. */
enum user { ALICE, BOB, SIM_USER, DISABLED_USER, UNKNOWN_USER, USERS };
extern const char *const USER_NAMES[USERS];
extern const struct sipauth_aka_keys STAGE_SIM;

/* An answer to a challenge, made with the right secret. It is good for one request. */
struct proof {
    enum user user;
    const void *spent_on; /* NULL to begin with */
};

/* What the sender of a message really had. */
struct rights {
    struct proof *proof; /* or NULL */
    slice token_call_id; /* of the call whose route it copied; or absent */
};

/* For the whole run. */
struct harness *stage_open(void);
void stage_close(void);

void stage_begin(size_t setup);
/* Lets every timer run out. Returns whether any request was let in. */
bool stage_end(void);

/* The test fails if, now or later, the message achieves more than its rights allow. */
void stage_deliver(const struct flow *flow, slice text, struct rights rights);
void stage_wait(uint64_t milliseconds);
/* Moves only the time of day. */
void stage_skip(uint32_t seconds);
/* Answers the lookup of the PBX's name, if one is waiting. */
void stage_resolve(bool succeeds);

#endif

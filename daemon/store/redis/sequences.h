/* A SIM's count, which every node takes from one vector at a time. */
#ifndef STORE_REDIS_SEQUENCES_H
#define STORE_REDIS_SEQUENCES_H

#include "store/sequences.h"

extern const struct sequence_ops SEQUENCES_IN_REDIS;

#endif

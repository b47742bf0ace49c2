#ifndef LOAD_OPTIONS_H
#define LOAD_OPTIONS_H

#include <stdint.h>

enum { MOST_STAGES = 8 };

enum mix { MIX_PHONES, MIX_STRANGERS, MIX_ALL, MIX_COUNT };

struct stage {
    int64_t rate, seconds;
};

/* The usage text in options.c explains each. */
struct options {
    int64_t daemon_port, own_port, users, window, seed, shuffle, resends;
    int64_t exchanges, requests, seconds, expire_at;
    enum mix mix;
    struct stage stages[MOST_STAGES];
    int stage_count;
    const char *times; /* NULL, or points into argv */
};

/* Ends the program with status 2 after a wrong call. */
struct options options_read(int argc, char **argv);

#endif

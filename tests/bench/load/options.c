#include "options.h"

#include <err.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char USAGE[] =
    "usage: mixed_load port=N own_port=N users=N [NAME=VALUE...]\n"
    "Sends SIP over UDP to 127.0.0.1:port, and prints its counts as JSON five times a second.\n"
    "The realm is 127.0.0.1. Account uN has the password pwN, and callee has pw0.\n"
    "  mix=phones|strangers|all   registrations (the default), what must be refused, or all kinds\n"
    "  seed=N                     for the mix\n"
    "  shuffle=1                  take the users at random, and not in turn\n"
    "  window=N                   the most exchanges in flight; default 64, and at most `users`\n"
    "  pace=RATE:SECONDS          open loop: exchanges a second. Repeat it for more stages.\n"
    "                             Without it, an exchange starts whenever the window has room\n"
    "  resends=N                  before a phone gives up; default 9, as RFC 3261 has it\n"
    "  exchanges=N, requests=N    start no more after so many\n"
    "  seconds=N                  or after this long; default 3600\n"
    "  expire_at=UNIX_TIME        when the bindings are to expire; default in an hour\n"
    "  times=FILE                 gets a line for each exchange: when it started and ended, in\n"
    "                             microseconds, and 1 if it ended as expected\n";

enum {
    MOST_USERS = 4000000,
    MOST_EXCHANGES = 250000000, /* a CSeq has 31 bits */
    MOST_RESENDS = 9,           /* RFC 3261 section 17.1.2.2: an end after about 64 * T1 */
    MOST_RATE = 10000000,
    MOST_SECONDS = 86400,
};

static int64_t read_number(const char *text, char last, int64_t least, int64_t most)
{
    char *end;
    int64_t number = strtoll(text, &end, 10);

    if (end == text || *end != last || number < least || number > most)
        errx(2, "\"%s\" is not a number from %lld to %lld", text, (long long)least,
             (long long)most);
    return number;
}

static enum mix read_mix(const char *text)
{
    static const char *const NAMES[MIX_COUNT] = {"phones", "strangers", "all"};

    for (enum mix mix = 0; mix < MIX_COUNT; mix++) {
        if (strcmp(text, NAMES[mix]) == 0)
            return mix;
    }
    errx(2, "there is no mix \"%s\"", text);
}

static void add_stage(struct options *options, const char *text)
{
    const char *colon = strchr(text, ':');

    if (colon == NULL || options->stage_count == MOST_STAGES)
        errx(2, "pace takes RATE:SECONDS, up to %d times", MOST_STAGES);
    options->stages[options->stage_count++] = (struct stage){
        read_number(text, ':', 1, MOST_RATE), read_number(colon + 1, '\0', 1, MOST_SECONDS)};
}

static bool set_option(struct options *options, const char *name, const char *value)
{
    const struct {
        const char *name;
        int64_t *number, least, most;
    } numbers[] = {
        {"port", &options->daemon_port, 1, UINT16_MAX},
        {"own_port", &options->own_port, 1, UINT16_MAX},
        {"users", &options->users, 1, MOST_USERS},
        {"window", &options->window, 1, MOST_USERS},
        {"seed", &options->seed, 0, UINT32_MAX},
        {"shuffle", &options->shuffle, 0, 1},
        {"resends", &options->resends, 0, MOST_RESENDS},
        {"exchanges", &options->exchanges, 1, MOST_EXCHANGES},
        {"requests", &options->requests, 1, MOST_EXCHANGES},
        {"seconds", &options->seconds, 1, MOST_SECONDS},
        {"expire_at", &options->expire_at, 1, UINT32_MAX},
    };

    for (size_t i = 0; i < sizeof(numbers) / sizeof(*numbers); i++) {
        if (strcmp(name, numbers[i].name) == 0) {
            *numbers[i].number = read_number(value, '\0', numbers[i].least, numbers[i].most);
            return true;
        }
    }
    if (strcmp(name, "mix") == 0)
        options->mix = read_mix(value);
    else if (strcmp(name, "pace") == 0)
        add_stage(options, value);
    else if (strcmp(name, "times") == 0)
        options->times = value;
    else
        return false;
    return true;
}

struct options options_read(int argc, char **argv)
{
    struct options options = {.window = 64,
                              .resends = MOST_RESENDS,
                              .exchanges = MOST_EXCHANGES,
                              .requests = INT64_MAX,
                              .seconds = 3600};
    bool is_valid = true;

    for (int i = 1; i < argc && is_valid; i++) {
        char *value = argv[i];
        const char *name = strsep(&value, "=");
        is_valid = value != NULL && set_option(&options, name, value);
    }
    if (!is_valid || options.daemon_port == 0 || options.own_port == 0 || options.users == 0) {
        fputs(USAGE, stderr);
        exit(2);
    }
    if (options.window > options.users)
        options.window = options.users;
    return options;
}

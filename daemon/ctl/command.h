/* What a command is, and what it is given. The tables are in commands.c and options.c. */
#ifndef CTL_COMMAND_H
#define CTL_COMMAND_H

#include "config/config.h"

/* In the order that help shows them. */
enum option_id {
    OPTION_PASSWORD_STDIN,
    OPTION_HASH_STDIN,
    OPTION_AKA_STDIN,
    OPTION_SCHEME,
    OPTION_PARAM,
    OPTION_SERVER,
    OPTION_CA_FILE,
    OPTION_LOGIN,
    OPTION_ALGORITHMS,
    OPTION_ALIAS,
    OPTION_REMOVE_ALIAS,
    OPTION_MAX_CALLS,
    OPTION_NETWORKS,
    OPTION_PBX_PASSWORD_STDIN,
    OPTION_PBX_USER,
    OPTION_REMOVE_PBX_LOGIN,
    OPTION_CONTACT,
    OPTION_HISTORY,
    OPTION_SINCE,
    OPTION_UNTIL,
    OPTION_FORMAT,
    OPTION_ENCODING,
    OPTION_ASSUME,
    OPTION_UPDATE,
    OPTION_SYNC,
    OPTION_SOURCE,
    OPTION_SKIP_INVALID,
    OPTION_SIM_KEYS,
    OPTION_REALM,
    OPTION_AUTH_INT,
    OPTION_ALLOW_DES,
    OPTION_TIMEOUT,
    OPTION_SHOW_SECRETS,
    OPTION_DRY_RUN,
    OPTION_JSON,
    OPTION_CSV,
    OPTION_CONFIG,
    OPTION_HELP,
    OPTION_VERSION,
    OPTION_COUNT
};

typedef uint64_t option_set;
_Static_assert(OPTION_COUNT <= 64, "an option_set has one bit for each option");

#define OPTION_BIT(id) (UINT64_C(1) << (id))
#define COMMON_OPTIONS                                                                             \
    (OPTION_BIT(OPTION_CONFIG) | OPTION_BIT(OPTION_HELP) | OPTION_BIT(OPTION_VERSION))

enum { GIVEN_OPTIONS_MAX = 256 };

/* One command line. The strings are borrowed from argv. */
struct call {
    const struct command *command;
    const char *group;   /* the first word, if it names a group of commands */
    const char *operand; /* NULL if there is none */
    option_set options;
    struct {
        enum option_id id;
        const char *value;
    } given[GIVEN_OPTIONS_MAX];
    size_t given_count;
};

/* Checks run before the configuration is read, and their failure is a wrong call. */
typedef bool value_check(const char *value, struct error *error);
typedef bool call_check(const struct call *call, struct error *error);
typedef bool command_action(const struct call *call, const struct config *config,
                            struct error *error);

struct command_option {
    const char *name;
    const char *short_name; /* may be NULL */
    const char *value_name; /* NULL if it takes no value */
    const char *help;
    value_check *check; /* may be NULL */
    option_set excludes;
    bool repeats;
};

struct operand {
    const char *name;
    value_check *check; /* may be NULL */
    bool is_optional;
    bool is_file;
};

struct command {
    const char *group; /* NULL for a command of one word */
    const char *name;
    const char *summary;
    const char *details;           /* may be NULL */
    void (*print_more_help)(void); /* may be NULL */
    const struct operand *operand; /* NULL if it takes none */
    option_set options;            /* besides COMMON_OPTIONS */
    call_check *check;             /* may be NULL */
    /* Whether this call needs no config, so that `run` gets none. May be NULL. */
    bool (*is_standalone)(const struct call *call);
    command_action *run;
};

extern const struct command_option OPTIONS[OPTION_COUNT];
/* Ends with a row that has no name. */
extern const struct command COMMANDS[];

/* A NULL group holds the commands of one word. */
bool command_is_in(const struct command *command, const char *group);

#endif

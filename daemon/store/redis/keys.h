/* What is where in Redis. docs/internals/storage.md has the layouts. */
#ifndef STORE_REDIS_KEYS_H
#define STORE_REDIS_KEYS_H

#include "config/config.h"
#include "store/account.h"

#define REDIS_FORMAT "1"
#define KEY_FORMAT "sipauth:format"
#define KEY(name) "sipauth:" REDIS_FORMAT ":" name

enum { KEY_SIZE = 32 + REALM_NAME_MAX + USER_NAME_MAX };

/* From db/redis. */
enum script {
    SCRIPT_HELLO,
    SCRIPT_CONSUME_NONCE,
    SCRIPT_COMPARE_AND_SET,
    SCRIPT_SCAN_DIALOGS,
    SCRIPT_ADD_CALL_RECORD,
    SCRIPT_TRIM_CALL_RECORDS,
    SCRIPT_COUNT
};
extern const char *const REDIS_SCRIPTS[SCRIPT_COUNT];

/* No name has a colon, so the first one after the prefix ends it. */
static inline slice key_of_name(char space[KEY_SIZE], const char *prefix, slice realm, slice name)
{
    struct writer key = {.data = space, .capacity = KEY_SIZE};

    write_string(&key, prefix);
    write_slice(&key, name);
    write_char(&key, ':');
    write_slice(&key, realm);
    return writer_text(&key);
}

enum { DECIMAL_SIZE = 20 };

static inline slice decimal(char space[DECIMAL_SIZE], uint64_t number)
{
    struct writer digits = {.data = space, .capacity = DECIMAL_SIZE};

    write_number(&digits, number);
    return writer_text(&digits);
}

/* For the length of the enclosing block. */
#define DECIMAL(number) decimal((char[DECIMAL_SIZE]){0}, (number))

/* The last two arguments of a function that takes a command. */
#define WORDS(...)                                                                                 \
    (const slice[]){__VA_ARGS__}, sizeof((const slice[]){__VA_ARGS__}) / sizeof(slice)

#endif

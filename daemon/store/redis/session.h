/* A blocking connection to the primary: for sipauthctl, and for the daemon's threads. */
#ifndef STORE_REDIS_SESSION_H
#define STORE_REDIS_SESSION_H

#include <hiredis/hiredis.h>

#include "store/redis/keys.h"

enum { WORDS_MAX = 24, SESSION_TIMEOUT_S = 2 };

/*
 * Asks the Sentinels if there are any, logs in, and refuses a server that is no primary, may evict
 * keys, or has a newer format. Returns NULL on failure. Release it with redisFree().
 */
redisContext *session_open(const struct cluster_config *config, struct error *error);

bool session_set_timeout(redisContext *session, int seconds);

/* Each reply is to be released with freeReplyObject(). An error from Redis gives NULL too. */
redisReply *session_ask(redisContext *session, const slice *words, size_t count,
                        struct error *error);
/* The same, for a reply that is of no interest. */
bool session_run(redisContext *session, const slice *words, size_t count, struct error *error);

/* The two halves of session_ask(), for pipelining. */
bool session_append(redisContext *session, const slice *words, size_t count, struct error *error);
redisReply *session_reply(redisContext *session, struct error *error);

/* Absent for anything but a string, and for NULL. */
slice redis_text(const redisReply *reply);
/* NULL if there is no such element. */
const redisReply *redis_element(const redisReply *reply, size_t index);
/* Of an integer or a string of digits; otherwise 0. */
uint64_t redis_number(const redisReply *reply);

/* One value in the reply to INFO, or empty. */
slice info_field(const redisReply *info, const char *name);

/* Returns the length, or -1. The caller frees `*bytes` with redisFreeCommand(). */
int format_command(char **bytes, const slice *words, size_t count);

#endif

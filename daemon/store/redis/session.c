#include "store/redis/session.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>

slice redis_text(const redisReply *reply)
{
    bool is_text =
        reply != NULL && (reply->type == REDIS_REPLY_STRING || reply->type == REDIS_REPLY_STATUS);

    return is_text ? (slice){reply->str, reply->len} : SLICE_ABSENT;
}

const redisReply *redis_element(const redisReply *reply, size_t index)
{
    return reply != NULL && reply->type == REDIS_REPLY_ARRAY && index < reply->elements
               ? reply->element[index]
               : NULL;
}

uint64_t redis_number(const redisReply *reply)
{
    uint64_t number;

    if (reply != NULL && reply->type == REDIS_REPLY_INTEGER)
        return reply->integer > 0 ? (uint64_t)reply->integer : 0;
    return slice_to_number(redis_text(reply), &number) ? number : 0;
}

slice info_field(const redisReply *info, const char *name)
{
    for (slice rest = redis_text(info); rest.len > 0;) {
        slice line = slice_split(&rest, '\n');

        if (slice_equal(slice_split(&line, ':'), sipauth_text(name)))
            return slice_trim(line);
    }
    return SLICE("");
}

int format_command(char **bytes, const slice *words, size_t count)
{
    const char *pointers[WORDS_MAX];
    size_t lengths[WORDS_MAX];

    if (count > WORDS_MAX)
        return -1;
    for (size_t i = 0; i < count; i++) {
        pointers[i] = words[i].ptr != NULL ? words[i].ptr : "";
        lengths[i] = words[i].len;
    }
    /* Newer versions of hiredis return a long long. No command comes near 2 GiB. */
    return (int)redisFormatCommandArgv(bytes, (int)count, pointers, lengths);
}

bool session_append(redisContext *session, const slice *words, size_t count, struct error *error)
{
    char *bytes = NULL;
    int length = format_command(&bytes, words, count);
    bool is_queued =
        length >= 0 && redisAppendFormattedCommand(session, bytes, (size_t)length) == REDIS_OK;

    redisFreeCommand(bytes);
    return is_queued || fail(error, "out of memory");
}

redisReply *session_reply(redisContext *session, struct error *error)
{
    void *untyped = NULL;

    if (redisGetReply(session, &untyped) != REDIS_OK) {
        error_set(error, "Redis: %s",
                  session->err == REDIS_ERR_IO && errno == EAGAIN ? "it does not answer"
                                                                  : session->errstr);
        return NULL;
    }
    redisReply *reply = untyped;
    if (reply->type != REDIS_REPLY_ERROR)
        return reply;
    /* For a command that it does not know, Redis repeats the arguments, and those may be secret. */
    const char *arguments = strstr(reply->str, ", with args");
    error_set(error, "Redis: %.*s",
              (int)(arguments != NULL ? (size_t)(arguments - reply->str) : reply->len), reply->str);
    freeReplyObject(reply);
    return NULL;
}

redisReply *session_ask(redisContext *session, const slice *words, size_t count,
                        struct error *error)
{
    return session_append(session, words, count, error) ? session_reply(session, error) : NULL;
}

bool session_run(redisContext *session, const slice *words, size_t count, struct error *error)
{
    redisReply *reply = session_ask(session, words, count, error);
    bool is_done = reply != NULL;

    freeReplyObject(reply);
    return is_done;
}

bool session_set_timeout(redisContext *session, int seconds)
{
    return redisSetTimeout(session, (struct timeval){.tv_sec = seconds}) == REDIS_OK;
}

static bool log_in(redisContext *session, const struct redis_url *url, struct error *error)
{
    slice password = sipauth_text(url->password);

    if (url->user[0] != '\0')
        return session_run(session, WORDS(SLICE("AUTH"), sipauth_text(url->user), password), error);
    return password.len == 0 || session_run(session, WORDS(SLICE("AUTH"), password), error);
}

static redisContext *dial(const char *host, uint16_t port, const struct redis_url *url,
                          struct error *error)
{
    redisContext *session =
        redisConnectWithTimeout(host, port, (struct timeval){.tv_sec = SESSION_TIMEOUT_S});

    if (session == NULL || session->err != 0 || !session_set_timeout(session, SESSION_TIMEOUT_S) ||
        fcntl(session->fd, F_SETFD, FD_CLOEXEC) != 0)
        error_set(error, "cannot connect to Redis at %s port %u: %s", host, port,
                  session != NULL ? session->errstr : "out of memory");
    else if (log_in(session, url, error))
        return session;
    redisFree(session);
    return NULL;
}

static bool check_server(const redisReply *info, struct error *error)
{
    slice policy = info_field(info, "maxmemory_policy");

    if (!slice_equal(info_field(info, "role"), SLICE("master")))
        return fail(error, "Redis: the server is not a primary");
    /* An evicted record of a used nonce would let a replay in. */
    if (!slice_equal(policy, SLICE("noeviction")))
        return fail(
            error,
            "Redis: maxmemory-policy is %.*s, which could drop our keys; set it to noeviction",
            (int)policy.len, policy.ptr);
    return true;
}

static bool check_format(const redisReply *format, struct error *error)
{
    return slice_equal(redis_text(format), SLICE(REDIS_FORMAT)) ||
           fail(error, "Redis: its data is from a newer sipauthd, and this one knows only "
                       "format " REDIS_FORMAT);
}

static redisContext *open_primary(const char *host, uint16_t port, const struct redis_url *url,
                                  struct error *error)
{
    redisContext *session = dial(host, port, url, error);
    redisReply *info = NULL;
    redisReply *format = NULL;
    bool is_open =
        session != NULL &&
        (url->database == 0 ||
         session_run(session, WORDS(SLICE("SELECT"), DECIMAL(url->database)), error)) &&
        (info = session_ask(session, WORDS(SLICE("INFO")), error)) != NULL &&
        check_server(info, error) &&
        session_run(session,
                    WORDS(SLICE("SET"), SLICE(KEY_FORMAT), SLICE(REDIS_FORMAT), SLICE("NX")),
                    error) &&
        (format = session_ask(session, WORDS(SLICE("GET"), SLICE(KEY_FORMAT)), error)) != NULL &&
        check_format(format, error);

    freeReplyObject(info);
    freeReplyObject(format);
    if (is_open)
        return session;
    redisFree(session);
    return NULL;
}

static redisContext *open_through(const struct redis_url *sentinel, const struct redis_url *url,
                                  struct error *error)
{
    redisContext *session = dial(sentinel->host, sentinel->port, sentinel, error);
    redisReply *reply = session == NULL
                            ? NULL
                            : session_ask(session,
                                          WORDS(SLICE("SENTINEL"), SLICE("get-master-addr-by-name"),
                                                sipauth_text(url->host)),
                                          error);
    slice host = redis_text(redis_element(reply, 0));

    redisFree(session);
    if (reply != NULL && host.ptr == NULL)
        error_set(error, "the Sentinel at %s knows no primary named %s", sentinel->host, url->host);
    session =
        host.ptr == NULL
            ? NULL
            : open_primary(host.ptr, (uint16_t)redis_number(redis_element(reply, 1)), url, error);
    freeReplyObject(reply);
    return session;
}

redisContext *session_open(const struct cluster_config *config, struct error *error)
{
    redisContext *session = NULL;

    /* hiredis uses write(). */
    signal(SIGPIPE, SIG_IGN);
    if (config->sentinel_count == 0)
        return open_primary(config->redis.host, config->redis.port, &config->redis, error);
    for (size_t i = 0; session == NULL && i < config->sentinel_count; i++)
        session = open_through(&config->sentinels[i], &config->redis, error);
    return session;
}

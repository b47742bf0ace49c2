#include "store/redis/account_log.h"

#include <openssl/crypto.h>

#include "store/redis/packed_account.h"

#define ACCOUNTS SLICE(KEY("accounts"))
#define REVISIONS SLICE(KEY("revisions"))
#define COMMITS SLICE(KEY("commits"))
#define HISTORY SLICE(KEY("history"))
/* The last 10,000 are kept. A node that has missed more reads everything again. */
#define NEWEST_DROPPED_RANK SLICE("-10001")
#define CONFLICT "the accounts were changed on another node meanwhile, so nothing has changed here"

enum { PAGE_SIZE = 1000, EXEC_TIMEOUT_S = 120 };

bool account_log_head(redisContext *session, struct commit *head, struct error *error)
{
    redisReply *reply = session_ask(
        session, WORDS(SLICE("ZRANGE"), COMMITS, SLICE("-1"), SLICE("-1"), SLICE("WITHSCORES")),
        error);
    redisReply *history =
        reply == NULL ? NULL : session_ask(session, WORDS(SLICE("GET"), HISTORY), error);
    bool is_read = history != NULL;

    *head = (struct commit){redis_number(redis_element(reply, 1)),
                            redis_number(redis_element(reply, 0)), redis_number(history)};
    freeReplyObject(reply);
    freeReplyObject(history);
    return is_read;
}

bool account_log_has(redisContext *session, const struct commit *commit, bool *has,
                     struct error *error)
{
    redisReply *reply =
        session_ask(session, WORDS(SLICE("ZSCORE"), COMMITS, DECIMAL(commit->time)), error);
    bool is_read = reply != NULL;

    *has = redis_number(reply) == commit->revision;
    freeReplyObject(reply);
    return is_read;
}

static bool visit_next_reply(redisContext *session, account_visitor *visit, void *context,
                             struct error *error)
{
    struct unpacked_account unpacked;
    redisReply *reply = session_reply(session, error);

    if (reply == NULL)
        return false;
    bool is_visited = (read_packed_account(redis_text(reply), &unpacked) ||
                       fail(error, "Redis: an account is damaged")) &&
                      visit(&unpacked.account, unpacked.removed, context, error);
    if (redis_text(reply).ptr != NULL)
        OPENSSL_cleanse(reply->str, reply->len);
    OPENSSL_cleanse(&unpacked.account, sizeof(unpacked.account));
    freeReplyObject(reply);
    return is_visited;
}

/* Moves `since` along, unless nothing is left. */
static bool read_page(redisContext *session, uint64_t *since, account_visitor *visit, void *context,
                      struct error *error)
{
    redisReply *page =
        session_ask(session,
                    WORDS(SLICE("ZRANGEBYSCORE"), REVISIONS, DECIMAL(*since + 1), SLICE("+inf"),
                          SLICE("WITHSCORES"), SLICE("LIMIT"), SLICE("0"), DECIMAL(PAGE_SIZE)),
                    error);
    bool is_read = page != NULL;

    for (size_t i = 0; is_read && redis_element(page, i) != NULL; i += 2)
        is_read = session_append(
            session, WORDS(SLICE("HGET"), ACCOUNTS, redis_text(redis_element(page, i))), error);
    for (size_t i = 0; is_read && redis_element(page, i) != NULL; i += 2) {
        is_read = visit_next_reply(session, visit, context, error);
        *since = redis_number(redis_element(page, i + 1));
    }
    freeReplyObject(page);
    return is_read;
}

/* The head is read last, so what has been visited by then is the whole state at that commit. */
bool account_log_read(redisContext *session, uint64_t since, struct commit *head,
                      account_visitor *visit, void *context, struct error *error)
{
    while (since < head->revision) {
        const struct commit earlier = *head;
        uint64_t before = since;

        if (!read_page(session, &since, visit, context, error) ||
            !account_log_head(session, head, error))
            return false;
        if (head->revision < earlier.revision || head->history != earlier.history)
            return fail(error, "Redis: it lost accounts while they were being read");
        if (since <= before)
            return fail(error, "Redis: " KEY("revisions") " is damaged");
    }
    return true;
}

struct batch {
    redisContext *session;
    uint64_t revision;
    size_t unanswered;
};

static bool take_replies(struct batch *batch, struct error *error)
{
    for (; batch->unanswered > 0; batch->unanswered--) {
        redisReply *reply = session_reply(batch->session, error);

        if (reply == NULL)
            return false;
        freeReplyObject(reply);
    }
    return true;
}

static bool queue_account(const struct account *account, bool removed, void *context,
                          struct error *error)
{
    struct batch *batch = context;
    char key[KEY_SIZE];
    char space[PACKED_ACCOUNT_MAX];
    struct writer packed = WRITER_ON(space);
    slice name = key_of_name(key, "", sipauth_text(account->realm), sipauth_text(account->name));

    write_packed_account(&packed, account, removed);
    batch->revision++;
    batch->unanswered += 2;
    bool is_queued =
        session_append(batch->session, WORDS(SLICE("HSET"), ACCOUNTS, name, writer_text(&packed)),
                       error) &&
        session_append(batch->session,
                       WORDS(SLICE("ZADD"), REVISIONS, DECIMAL(batch->revision), name), error);
    OPENSSL_cleanse(space, packed.len);
    return is_queued && (batch->unanswered < PAGE_SIZE || take_replies(batch, error));
}

static bool watch_head(redisContext *session, const struct commit *head, struct error *error)
{
    struct commit present;

    return session_run(session, WORDS(SLICE("WATCH"), COMMITS), error) &&
           account_log_head(session, &present, error) &&
           (present.time == head->time || fail(error, CONFLICT));
}

static bool execute(redisContext *session, struct error *error)
{
    session_set_timeout(session, EXEC_TIMEOUT_S);
    redisReply *reply = session_ask(session, WORDS(SLICE("EXEC")), error);
    bool is_done = reply != NULL && (reply->type == REDIS_REPLY_ARRAY || fail(error, CONFLICT));

    if (reply == NULL)
        error_set(error, "%s; the change may or may not have been made", error->text);
    freeReplyObject(reply);
    session_set_timeout(session, SESSION_TIMEOUT_S);
    return is_done;
}

/* `next` lacks only its revision. */
static bool write_commit(redisContext *session, struct account_db *db, int64_t since,
                         struct commit *head, struct commit next, struct error *error)
{
    struct batch batch = {session, head->revision, 0};

    if (!watch_head(session, head, error) || !session_run(session, WORDS(SLICE("MULTI")), error) ||
        !account_db_changes(db, &since, -1, queue_account, &batch, error) ||
        !take_replies(&batch, error))
        return false;
    if (batch.revision == head->revision)
        return session_run(session, WORDS(SLICE("DISCARD")), error);
    next.revision = batch.revision;
    if (!session_run(session,
                     WORDS(SLICE("ZADD"), COMMITS, DECIMAL(next.revision), DECIMAL(next.time)),
                     error) ||
        !session_run(session,
                     WORDS(SLICE("ZREMRANGEBYRANK"), COMMITS, SLICE("0"), NEWEST_DROPPED_RANK),
                     error) ||
        !session_run(session, WORDS(SLICE("SET"), HISTORY, DECIMAL(next.history)), error) ||
        !execute(session, error))
        return false;
    *head = next;
    return true;
}

bool account_log_write(redisContext *session, struct account_db *db, int64_t since,
                       struct commit *head, struct error *error)
{
    redisReply *now = session_ask(session, WORDS(SLICE("TIME")), error);
    struct commit next = *head;

    if (now == NULL)
        return false;
    next.time = redis_number(redis_element(now, 0)) * 1000000 + redis_number(redis_element(now, 1));
    freeReplyObject(now);
    /* Later than the last, whatever the clock has done. */
    if (next.time <= head->time)
        next.time = head->time + 1;
    if (next.history == 0)
        next.history = next.time;
    return write_commit(session, db, since, head, next, error);
}

bool account_log_restore(redisContext *session, struct account_db *db, const struct commit *lost,
                         struct commit *head, struct error *error)
{
    struct commit next = {
        .time = (lost->time > head->time ? lost->time : head->time) + 1,
        .history =
            head->history != 0 && head->history < lost->history ? head->history : lost->history,
    };

    return write_commit(session, db, 0, head, next, error);
}

/*
 * TLS on a connection. Our side of a handshake costs as much as a hundred registrations, so clients
 * that have sent their hello wait in line, and each turn of the loop takes only a few.
 */
#include <errno.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <openssl/err.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/container.h"
#include "base/event_reserve.h"
#include "net/connection.h"
#include "net/tls.h"

enum {
    HANDSHAKES_PER_TURN = 2,
    TURN_MS = 1,
    /* A client can make OpenSSL hold 240 KiB during one. */
    UNDER_WAY_MAX = 512,
    UNDER_WAY_PATIENCE_MS = 2000,
    RECORD_HEAD_SIZE = 5,
    HELLO_HEAD_SIZE = RECORD_HEAD_SIZE + 4,
};

/* `queue` may be NULL. */
static void move_to(struct connection *connection, struct handshake_queue *queue)
{
    struct connections *all = connection->all;

    connection->queued_at = clock_now(all->clock);
    if (connection->queue != NULL) {
        TAILQ_REMOVE(connection->queue, connection, line);
        all->under_way_count -= connection->queue == &all->under_way;
    }
    if (queue != NULL) {
        TAILQ_INSERT_TAIL(queue, connection, line);
        all->under_way_count += queue == &all->under_way;
    }
    connection->queue = queue;
}

/* libevent tells of a record only when all of it has come. */
static void on_protocol(int is_writing, int version, int type, const void *bytes, size_t length,
                        SSL *session, void *connection)
{
    (void)version;
    (void)bytes;
    (void)length;
    (void)session;
    if (connection != NULL && is_writing == 0 && type == SSL3_RT_HEADER)
        connection_await_record(connection);
}

void handshake_finish(struct connection *connection)
{
    SSL *session = bufferevent_openssl_get_ssl(connection->stream);

    move_to(connection, NULL);
    if (session != NULL)
        SSL_set_msg_callback_arg(session, connection);
}

bool handshake_is_in_record(const struct connection *connection)
{
    const SSL *session = bufferevent_openssl_get_ssl(connection->stream);

    return session != NULL && strcmp(SSL_rstate_string(session), "RB") == 0; /* "read body" */
}

/* Takes ownership of `fd` and of `session`, which may be NULL. */
static struct bufferevent *secure_stream(struct connections *all, int fd, SSL *session,
                                         enum bufferevent_ssl_state side)
{
    /* Unless callbacks are deferred, a close_notify is reported before the data that it follows. */
    int options = BEV_OPT_CLOSE_ON_FREE | BEV_OPT_DEFER_CALLBACKS;

    /* libevent would not notice a failure to attach the socket, and would then never close it. */
    if (session != NULL && (SSL_set_fd(session, fd) != 1 || !event_reserve_fill())) {
        SSL_free(session);
        session = NULL;
    }
    /* Newer versions of OpenSSL report records only to a callback that the handshake found set. */
    if (session != NULL)
        SSL_set_msg_callback(session, on_protocol);
    /* libevent frees the session when it fails, but leaves the socket. */
    struct bufferevent *stream =
        session == NULL ? NULL
                        : bufferevent_openssl_socket_new(all->events, fd, session, side, options);

    if (stream == NULL)
        close(fd);
    else
        bufferevent_openssl_set_allow_dirty_shutdown(stream, 1);
    return stream;
}

/* Returns the socket, or -1. */
static int stop_waiting(struct connection *connection)
{
    if (connection->hello == NULL)
        return -1;
    int fd = event_get_fd(connection->hello);

    event_free(connection->hello);
    connection->hello = NULL;
    return fd;
}

static bool make_room(struct connections *all)
{
    struct connection *slowest = TAILQ_FIRST(&all->under_way);

    if (all->under_way_count < UNDER_WAY_MAX)
        return true;
    if (clock_now(all->clock) - slowest->queued_at < UNDER_WAY_PATIENCE_MS)
        return false;
    log_close(LEVEL_NOTICE, &slowest->flow, "its handshake is slow, and others are waiting");
    connection_destroy(slowest);
    return true;
}

static void on_turn(struct timer *timer)
{
    struct connections *all = CONTAINER_OF(timer, struct connections, next_handshakes);

    for (int i = 0; i < HANDSHAKES_PER_TURN && !TAILQ_EMPTY(&all->handshakes) && make_room(all);
         i++) {
        struct connection *connection = TAILQ_FIRST(&all->handshakes);
        SSL *session = tls_accept(all->certificates, clock_now(all->clock));

        move_to(connection, &all->under_way);
        if (connection_attach(connection, secure_stream(all, stop_waiting(connection), session,
                                                        BUFFEREVENT_SSL_ACCEPTING)))
            continue;
        log_close(LEVEL_ERROR, &connection->flow, "out of memory");
        connection_destroy(connection);
    }
    if (!TAILQ_EMPTY(&all->handshakes))
        timer_start(all->clock, timer, TURN_MS);
}

/* The first record's size as far as known; 0 if it is not TLS; -1 if the hello exceeds it. */
static int peek_at_hello(int fd)
{
    uint8_t head[HELLO_HEAD_SIZE];
    ssize_t count = recv(fd, head, sizeof(head), MSG_PEEK);

    if (count <= 0 || head[0] != SSL3_RT_HANDSHAKE)
        return 0;
    if (count < HELLO_HEAD_SIZE)
        return HELLO_HEAD_SIZE;
    uint64_t size = RECORD_HEAD_SIZE + big_endian_at(head + 3, 2);
    bool fits = HELLO_HEAD_SIZE + big_endian_at(head + 6, 3) <= size &&
                size <= RECORD_HEAD_SIZE + SSL3_RT_MAX_PLAIN_LENGTH;
    return fits ? (int)size : -1;
}

static bool wake_at(int fd, int size)
{
    return setsockopt(fd, SOL_SOCKET, SO_RCVLOWAT, &size, sizeof(size)) == 0;
}

/* Only a whole hello gets in line: otherwise one byte could take a turn, and cost us later. */
static void on_hello(evutil_socket_t fd, short what, void *context)
{
    struct connection *connection = context;
    struct connections *all = connection->all;
    int size = peek_at_hello(fd);
    int available = 0;

    (void)what;
    ioctl(fd, FIONREAD, &available);
    /* Waking short of what was asked for means that the connection has ended. */
    if (available < size && size > connection->hello_size && wake_at(fd, size) &&
        event_add(connection->hello, NULL) == 0) {
        connection->hello_size = size;
    } else if (size < 0 || available < size || !wake_at(fd, 1)) {
        log_close(LEVEL_NOTICE, &connection->flow,
                  "its TLS hello is cut short, or is not in one record");
        connection_destroy(connection);
    } else {
        move_to(connection, &all->handshakes);
        all->next_handshakes.fire = on_turn;
        if (!timer_is_running(&all->next_handshakes))
            timer_start(all->clock, &all->next_handshakes, 0);
    }
}

bool handshake_await(struct connection *connection, int fd)
{
    connection->hello = event_new(connection->all->events, fd, EV_READ, on_hello, connection);
    if (connection->hello == NULL)
        close(fd);
    return connection->hello != NULL && event_add(connection->hello, NULL) == 0;
}

struct bufferevent *handshake_dial(struct connection *connection, int fd)
{
    struct connections *all = connection->all;
    const char *name = all->receiver->server_name(all->receiver->context, &connection->flow.peer);

    connection->name_hash = table_hash_name(SLICE(""), sipauth_text(name));
    return secure_stream(all, fd, name != NULL ? tls_dial(*all->certificates, name) : NULL,
                         BUFFEREVENT_SSL_CONNECTING);
}

bool handshake_is_for_its_server(const struct connection *connection)
{
    const struct receiver *receiver = connection->all->receiver;

    if (!connection->flow.is_dialed || connection->flow.transport != TRANSPORT_TLS)
        return true;
    const char *name = receiver->server_name(receiver->context, &connection->flow.peer);
    return name == NULL || table_hash_name(SLICE(""), sipauth_text(name)) == connection->name_hash;
}

void handshake_forget(struct connection *connection)
{
    int fd = stop_waiting(connection);

    move_to(connection, NULL);
    if (fd >= 0)
        close(fd);
}

void handshake_log_failure(const struct connection *connection)
{
    int problem = errno;
    const SSL *session = bufferevent_openssl_get_ssl(connection->stream);
    unsigned long first = 0;

    if (session == NULL)
        return;
    /* They come newest first, and among them are codes that are not from OpenSSL's queue. */
    for (unsigned long code; (code = bufferevent_get_openssl_error(connection->stream)) != 0;)
        first = ERR_GET_LIB(code) != 0 ? code : first;
    /* In TLS 1.3 a server refuses our certificate only after our side of the handshake is over. */
    if (first == 0 && (connection->state == OPEN || SSL_is_init_finished(session)))
        return;
    bool is_dialed = connection->flow.is_dialed;
    log_close(is_dialed ? LEVEL_WARNING : LEVEL_NOTICE, &connection->flow,
              is_dialed && first == 0 && problem != 0 && problem != EAGAIN
                  ? strerror(problem)
                  : tls_failure(session, first));
}

void handshake_close(const struct connection *connection)
{
    SSL *session = bufferevent_openssl_get_ssl(connection->stream);

    if (session == NULL)
        return;
    SSL_set_msg_callback_arg(session, NULL); /* the session may outlive the connection */
    if (SSL_is_init_finished(session) && (SSL_get_shutdown(session) & SSL_SENT_SHUTDOWN) == 0)
        SSL_shutdown(session);
    ERR_clear_error();
}

#include "ctl/control.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/control_socket.h"

enum { REQUEST_MAX = 4096, REPLY_MAX = 4 * 1024 * 1024, TIMEOUT_S = 30 };

static bool write_request(struct writer *out, const slice *words, size_t count, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        if (slice_contains(words[i], '\r') || slice_contains(words[i], '\n'))
            return fail(error, "an argument is more than one line");
        write_string(out, i > 0 ? "=" : "");
        write_slice(out, words[i]);
        write_literal(out, "\r\n");
    }
    write_literal(out, "\r\n");
    return !out->overflowed || fail(error, "an argument is too long");
}

static bool converse(int fd, slice request, struct writer *reply, struct error *error)
{
    const struct timeval timeout = {.tv_sec = TIMEOUT_S};
    ssize_t count = -1;

    errno = EAGAIN; /* a short send leaves it alone */
    if (setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout)) == 0 &&
        send(fd, request.ptr, request.len, MSG_NOSIGNAL) == (ssize_t)request.len) {
        while ((count = read(fd, reply->data + reply->len, reply->capacity - reply->len)) > 0)
            reply->len += (size_t)count;
    }
    return count == 0 || fail(error, "the daemon does not answer: %s",
                              errno == EAGAIN ? "it took too long" : strerror(errno));
}

static json_t *read_reply(slice reply, struct error *error)
{
    slice outcome = slice_split(&reply, '\n');
    json_t *value = NULL;

    if (slice_equal(outcome, SLICE("error")))
        error_set(error, "%.*s", (int)reply.len, reply.ptr);
    else if (!slice_equal(outcome, SLICE("ok")) ||
             (value = json_loadb(reply.ptr, reply.len, JSON_ALLOW_NUL, NULL)) == NULL)
        error_set(error, "the daemon's reply is cut short or garbled");
    return value;
}

json_t *control_ask(const struct config *config, const slice *words, size_t count,
                    struct error *error)
{
    char space[REQUEST_MAX];
    struct writer request = WRITER_ON(space);
    json_t *value = NULL;

    if (!write_request(&request, words, count, error))
        return NULL;
    int fd = control_socket_connect(config->state_dir.ptr, error);
    if (fd < 0) {
        if (errno == ENOENT || errno == ECONNREFUSED)
            error_set(error, "sipauthd is not running on %s", config->state_dir.ptr);
        return NULL;
    }
    struct writer reply = {.data = malloc(REPLY_MAX), .capacity = REPLY_MAX};
    if (reply.data == NULL)
        error_set(error, "out of memory");
    else if (converse(fd, writer_text(&request), &reply, error))
        value = read_reply(writer_text(&reply), error);
    free(reply.data);
    close(fd);
    return value;
}

bool control_order(const struct config *config, slice command, struct error *error)
{
    json_t *reply = control_ask(config, &command, 1, error);
    bool is_done = reply != NULL;

    json_decref(reply);
    return is_done;
}

bool control_is_listening(const struct config *config)
{
    struct error unused;
    int fd = control_socket_connect(config->state_dir.ptr, &unused);

    if (fd >= 0)
        close(fd);
    return fd >= 0;
}

slice reply_text(const json_t *object, const char *name)
{
    const json_t *value = json_object_get(object, name);

    return json_is_string(value) ? (slice){json_string_value(value), json_string_length(value)}
                                 : SLICE("");
}

long long reply_number(const json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

bool print_removed(json_t *reply, bool as_json, struct error *error)
{
    if (reply == NULL)
        return false;
    if (as_json)
        return print_json(reply, error);
    printf("%lld removed\n", reply_number(reply, "removed"));
    json_decref(reply);
    return true;
}

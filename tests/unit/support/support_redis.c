#include "support_redis.h"

#include <hiredis/hiredis.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support_limits.h"

static bool is_redis_listening(unsigned port)
{
    redisContext *probe = redisConnect("127.0.0.1", (int)port);
    bool is_listening = probe != NULL && probe->err == 0;

    redisFree(probe);
    return is_listening;
}

/* A socket that is bound but does not listen keeps the port from all others, and lets Redis in. */
pid_t redis_start(unsigned *port)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof(address);
    int holder = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

    assert_int_equal(setsockopt(holder, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)), 0);
    assert_int_equal(bind(holder, (struct sockaddr *)&address, size), 0);
    assert_int_equal(getsockname(holder, (struct sockaddr *)&address, &size), 0);
    *port = ntohs(address.sin_port);
    pid_t redis = child_start((const char *[]){"redis-server", "--bind", "127.0.0.1", "--port",
                                               printed("%u", *port), "--save", "", "--dir",
                                               scratch_dir(), NULL},
                              "/dev/null", "/dev/null");
    for (int tries = 0; !is_redis_listening(*port); tries++) {
        expect(tries < 2000 && !child_has_ended(&redis), "redis-server did not start");
        usleep(10000);
    }
    close(holder);
    return redis;
}

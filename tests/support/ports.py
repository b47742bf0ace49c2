"""Loopback ports that no other test gets, even in another process."""
import errno
import random
import socket

# Below the kernel's ephemeral range, so that no client socket takes a port before its server does.
# Even, because some clients also take the port after the one that they are given.
CANDIDATES = range(10000, 25000, 2)


def _can_bind(family, kind, host, port):
    try:
        with socket.socket(family, kind) as probe:
            probe.bind((host, port))
    except OSError as error:
        return error.errno != errno.EADDRINUSE
    return True


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
            probe.bind(("::1", 0))
    except OSError:
        return False
    return True


class Ports:
    """Hands out ports that are free for UDP and TCP, and keeps them reserved until close()."""

    def __init__(self):
        self._reservations = []

    def take(self):
        for port in random.SystemRandom().sample(CANDIDATES, 200):
            if self._reserve(port) and all(
                _can_bind(family, kind, host, port)
                for family, host in ((socket.AF_INET, "127.0.0.1"), (socket.AF_INET6, "::1"))
                for kind in (socket.SOCK_DGRAM, socket.SOCK_STREAM)
            ):
                return port
        raise RuntimeError("no free port on loopback")

    def _reserve(self, port):
        # An abstract socket is a lock between processes that leaves no file behind.
        lock = socket.socket(socket.AF_UNIX)
        try:
            lock.bind(f"\0sipauthd-tests-port-{port}")
        except OSError:
            lock.close()
            return False
        self._reservations.append(lock)
        return True

    def close(self):
        while self._reservations:
            self._reservations.pop().close()

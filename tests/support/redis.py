"""A redis-server of the test's own, and just enough of its protocol."""
import socket
import subprocess
from contextlib import suppress

from support.wait import TIMEOUT, wait_until


class RedisError(Exception):
    pass


def _read_reply(stream):
    line = stream.readline()
    if not line:
        raise ConnectionError("Redis closed the connection")
    kind, text = line[:1], line[1:-2]
    if kind == b"-":
        raise RedisError(text.decode())
    if kind == b"+":
        return text
    number = int(text)
    if kind == b":":
        return number
    if number < 0:
        return None
    if kind == b"*":
        return [_read_reply(stream) for _ in range(number)]
    return stream.read(number + 2)[:-2]


class Redis:
    """`lines` are its config. It persists nothing unless they say so, and is not yet started."""

    def __init__(self, directory, port, *lines, sentinel=False, namespace=None):
        directory.mkdir()
        self.directory, self.port = directory, port
        self.url = f"redis://127.0.0.1:{port}"
        self.process = None
        self.login = ()
        self._make_socket = namespace.socket if namespace else socket.socket
        self._command = [*(namespace.prefix if namespace else []), "redis-server"]
        self._command += [directory / "redis.conf", *["--sentinel"] * sentinel]
        common = [f"port {port}", "bind 127.0.0.1", f'dir "{directory}"', "logfile redis.log"]
        volatile = [] if sentinel else ['save ""']
        (directory / "redis.conf").write_text("\n".join([*common, *volatile, *lines]) + "\n")

    def start(self):
        self.process = subprocess.Popen(self._command, stdin=subprocess.DEVNULL)
        wait_until(self._is_ready, "Redis to start")
        return self

    def _is_ready(self):
        assert self.process.poll() is None, (self.directory / "redis.log").read_text()
        with suppress(OSError, RedisError):
            return self.ask("PING")
        return False

    def ask(self, *words):
        """One command on a new connection, after AUTH with `login` if that is set."""
        return self.ask_all([words])[0]

    def ask_all(self, commands):
        """The reply to each command, all on one new connection."""
        replies = []
        with self._make_socket(socket.AF_INET, socket.SOCK_STREAM) as connection:
            connection.settimeout(TIMEOUT)
            connection.connect(("127.0.0.1", self.port))
            stream = connection.makefile("rb")
            for command in filter(None, [self.login and ("AUTH", *self.login), *commands]):
                parts = [each if isinstance(each, bytes) else str(each).encode() for each in command]
                body = b"".join(b"$%d\r\n%s\r\n" % (len(part), part) for part in parts)
                connection.sendall(b"*%d\r\n%s" % (len(parts), body))
                replies.append(_read_reply(stream))
        return replies[1:] if self.login else replies

    def close(self):
        """kill -9. It can be started again."""
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

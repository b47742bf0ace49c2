"""A server and its phones, at the same addresses when a release records and when a test reads."""
import json
from contextlib import closing
from pathlib import Path

from support import programs
from support.agent import Agent
from support.daemon import Daemon
from support.namespace import Namespace
from support.office import Office
from support.pbx import Pbx
from support.redis import Redis

RELEASES = Path(__file__).with_name("releases")
SIP_PORT = 5060
REDIS_PORT = 6379

# For each type of key: how to read it, and the command that writes what that gives.
REDIS_TYPES = {
    b"string": (["GET"], "SET"),
    b"hash": (["HGETALL"], "HSET"),
    b"list": (["LRANGE", 0, -1], "RPUSH"),
    b"set": (["SMEMBERS"], "SADD"),
    b"zset": (["ZRANGE", 0, -1, "WITHSCORES"], "ZADD"),
}


class Installation:
    """Bindings and tokens hold addresses and ports, so it has a network namespace to itself."""

    def __init__(self, directory, cleanup):
        self._directory = directory
        self._cleanup = cleanup
        self._namespace = cleanup.enter_context(closing(Namespace()))
        self._stations = {}
        self.daemon = Daemon(directory / "daemon", SIP_PORT, namespace=self._namespace)
        cleanup.enter_context(closing(self.daemon))
        self._office = Office(self.daemon, None, None, cleanup, self._namespace)
        self.redis = None

    def start_redis(self):
        """And make the daemon a node of its cluster."""
        redis = Redis(self._directory / "redis", REDIS_PORT, namespace=self._namespace)
        self.redis = self._cleanup.enter_context(closing(redis)).start()
        self.daemon.configure(cluster={"redis": redis.url})

    def _station(self, host, transport="udp"):
        if host not in self._stations:
            accepts = transport == "tcp"
            self._stations[host] = self._office.station(transport, host, SIP_PORT, accepts)
        return self._stations[host]

    def agent(self, user, host, transport="udp", **more):
        """`more` is for Agent."""
        return Agent(self._station(host, transport), user, **more)

    def pbx(self, host):
        return Pbx(self._station(host))

    def save_state(self, archive):
        owner = "--owner=0", "--group=0", "--numeric-owner"
        programs.run("tar", "-czf", archive, *owner, "--exclude=control", "--sort=name",
                     "-C", self.daemon.directory, self.daemon.state_dir.name)

    def load_state(self, archive):
        programs.run("tar", "-xzf", archive, "--no-same-owner", "-C", self.daemon.directory)

    def save_redis(self, path):
        """As commands, one on each line, with a character for each byte.

        Redis's own dump would tie the file to some versions of Redis, and its keys to a date.
        """
        commands = []
        for key in sorted(self.redis.ask("KEYS", "*")):
            kind, lifetime = self.redis.ask_all([("TYPE", key), ("TTL", key)])
            (read, *arguments), write = REDIS_TYPES[kind]
            values = self.redis.ask(read, key, *arguments)
            values = [values] if kind == b"string" else values[::-1] if kind == b"zset" else values
            commands.append([write, *(word.decode("latin-1") for word in (key, *values))])
            if lifetime > 0:
                commands.append(["EXPIRE", key.decode("latin-1"), str(lifetime)])
        path.write_text("".join(json.dumps(command) + "\n" for command in commands))

    def load_redis(self, path):
        commands = map(json.loads, path.read_text().splitlines())
        self.redis.ask_all([[word.encode("latin-1") for word in words] for words in commands])

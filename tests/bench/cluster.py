"""CPU time and memory for each registration, on a node and in Redis."""
import argparse
from contextlib import closing

from bench.rig import LOAD_REALM, Load, cpu_seconds, memory_kib, new_daemon
from support.redis import Redis

DELETE = "for _, key in ipairs(redis.call('KEYS', ARGV[1])) do redis.call('DEL', key) end"


def main():
    parser = argparse.ArgumentParser(prog="tests/bench/measure cluster", description=__doc__)
    parser.add_argument("--users", type=int, default=100_000, help="default %(default)s")
    users = parser.parse_args().users
    with new_daemon(realms=[{"name": LOAD_REALM}]) as daemon:
        redis = Redis(daemon.directory / "redis", daemon.ports.take(), "appendonly yes")

        def used():
            return int(redis.ask("INFO", "memory").split(b"used_memory:")[1].split()[0])

        with closing(redis.start()):
            daemon.configure(cluster={"redis": redis.url})
            load, empty = Load(daemon, users), used()
            load.import_users()
            with_accounts = used()
            processes = {"node": daemon.start().process, "Redis": redis.process}
            before = {name: cpu_seconds(each) for name, each in processes.items()}
            done = load.run(2 * users)
            for name, each in processes.items():
                spent = (cpu_seconds(each) - before[name]) / done["ok"]
                print(f"{name}: {spent * 1e6:.1f} µs of CPU per registration")
            print(f"node: {memory_kib(daemon.process) / 1024:.0f} MiB, p99 {done['p99_ms']} ms")
            with_nonces = used()
            redis.ask("EVAL", DELETE, 0, "sipauth:1:nonce:*")
            print(f"Redis: {(with_accounts - empty) / users:.0f} bytes for each account,", end=" ")
            print(f"{(used() - with_accounts) / users:.0f} for its binding,", end=" ")
            print(f"{(with_nonces - used()) / done['ok']:.0f} for each used nonce")
            daemon.stop()


if __name__ == "__main__":
    main()

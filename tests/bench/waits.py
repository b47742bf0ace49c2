"""Measure how long phones wait that register one request after another, beside Kamailio."""
import argparse
import json
import os
import runpy
import signal
import statistics
import subprocess
import sys
from contextlib import suppress

from bench.rig import LOAD_REALM, LOAD_SOURCE, Load, add_numbers, new_daemon
from support.paths import SIPAUTHD
from support.wait import wait_until

PORT = 26060
USERS = 1000


def measure(command, program, phones, count):
    """The load generator's result, on a server that is started for it."""
    def load(*numbers):
        arguments = [program, str(PORT), str(USERS), *map(str, numbers)]
        return subprocess.run(arguments, capture_output=True)

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, **quiet) as server:
        try:
            wait_until(lambda: load(1, "MD5", 1).returncode == 0, "a first registration")
            result = json.loads(load(count, "MD5", phones).stdout)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)
    if result["ok"] != count:
        sys.exit(f"{command[0]} did not register them all: {result}")
    return result


def main():
    parser = argparse.ArgumentParser(prog="tests/bench/measure waits", description=__doc__)
    add_numbers(parser, [("count", 10_000, "registrations in a round"), ("rounds", 5, "rounds")])
    options = parser.parse_args()
    os.environ["PATH"] += ":/usr/sbin"
    with new_daemon() as daemon:
        load = Load(daemon, USERS)
        daemon.configure(listen=[f"udp:127.0.0.1:{PORT}"], realms=[{"name": LOAD_REALM}])
        load.import_users()
        kamailio = runpy.run_path(LOAD_SOURCE.with_name("peers.py"))["kamailio"]
        servers = {
            "sipauthd": [SIPAUTHD, "-c", daemon.config_path],
            "Kamailio": kamailio(daemon.directory, USERS, "MD5", tuned=True, children=1),
        }
        for phones in 1, 8:
            rounds = [{name: measure(command, load.program, phones, options.count)
                       for name, command in servers.items()} for _ in range(options.rounds)]
            ours, theirs = (statistics.median(1000 * phones / result[name]["per_second"]
                                              for result in rounds) for name in servers)
            print(f"{phones} at once: a registration takes {ours:.3f} ms, and {theirs:.3f} ms at"
                  f" Kamailio; ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main()

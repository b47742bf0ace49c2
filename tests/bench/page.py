"""The time that the status page, a search and the metrics take while many are registered."""
import argparse
import statistics
import time
import urllib.request

from bench.rig import LOAD_REALM, Load, new_daemon, positive

REQUESTS = 11


def seconds_for(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    began = time.monotonic()
    with opener.open(url) as reply:
        reply.read()
    return time.monotonic() - began


def main():
    parser = argparse.ArgumentParser(prog="tests/bench/measure page", description=__doc__)
    parser.add_argument("--users", type=positive, default=100_000, help="default %(default)s")
    users = parser.parse_args().users
    with new_daemon(realms=[{"name": LOAD_REALM}]) as daemon:
        address = f"127.0.0.1:{daemon.ports.take()}"
        daemon.configure(http={"listen": address})
        load = Load(daemon, users)
        load.import_users()
        daemon.start()
        load.run(users)
        for path in "/", "/?q=u4242", "/metrics":
            times = [seconds_for(f"http://{address}{path}") for _ in range(REQUESTS)]
            print(f"{path}: {statistics.median(times) * 1e3:.0f} ms, the median of {REQUESTS}")


if __name__ == "__main__":
    main()

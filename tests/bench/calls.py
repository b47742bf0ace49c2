"""CPU per SIPp call with a 407, beside Kamailio. Fails if a call fails or anything is left."""
import argparse
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from bench.kamailio import group_cpu_seconds, new_kamailio
from bench.rig import cpu_seconds, fail_on, leftovers, memory_kib, new_daemon, positive
from bench.sipp import HOST, PASSWORD, Phones
from support.ports import Ports

BASELINE_CALLS = 10
# A finished transaction stays for 64 * T1, which is 32 seconds; in Kamailio for 5.
LINGER_SECONDS, KAMAILIO_LINGER_SECONDS = 35, 6
# Hash tables keep their grown bucket arrays.
HEAP_ALLOWANCE_KIB = 2048


def read_options():
    parser = argparse.ArgumentParser(prog="tests/bench/measure calls", description=__doc__)
    parser.add_argument("--calls", type=positive, default=20_000, help="default %(default)s")
    parser.add_argument("--rate", type=positive, default=500, help="a second, default %(default)s")
    parser.add_argument("--skip-kamailio", action="store_true")
    return parser.parse_args()


@contextmanager
def new_proxy():
    with new_daemon(realms=[{"name": HOST}]) as daemon:
        for user in "alice", "bob":
            daemon.add_user(user, password=PASSWORD, realm=HOST)
        daemon.start()
        yield daemon, Phones(daemon.directory, daemon.ports, daemon.port)


def measure_calls(name, phones, spent, linger, options):
    """Returns the µs of CPU per call, and the number of failed calls."""
    print(f"{name}: {options.calls} calls, then {linger} s for its timers", file=sys.stderr)
    before = spent()
    failed, retransmissions = phones.call(options.calls, options.rate)
    # Ending a transaction is part of its cost.
    time.sleep(linger)
    cost = (spent() - before) / options.calls * 1e6
    print(f"{name}: {cost:.0f} µs of CPU per call, {failed} failed, {retransmissions} resent")
    return cost, failed


def measure_daemon(options):
    """Returns the µs of CPU per call, and the checks."""
    with new_proxy() as (baseline, baseline_phones), new_proxy() as (daemon, phones):
        baseline_failed, _ = baseline_phones.call(BASELINE_CALLS, options.rate)
        cost, failed = measure_calls(
            "sipauthd", phones, lambda: cpu_seconds(daemon.process), LINGER_SECONDS, options
        )
        peak = memory_kib(daemon.process, "VmHWM")
        transactions, heap = leftovers(daemon)
        growth = heap - leftovers(baseline)[1]
    print(
        f"sipauthd: peak memory {peak / 1024:.1f} MiB, {transactions} transactions left, heap"
        f" {growth:+} KiB over that after {BASELINE_CALLS} calls ({HEAP_ALLOWANCE_KIB} allowed)"
    )
    return cost, {
        "calls failed": failed or baseline_failed,
        "transactions are left": transactions,
        "memory is left": growth > HEAP_ALLOWANCE_KIB,
    }


def measure_kamailio(name, workers, options):
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bench-")))
        ports = stack.enter_context(closing(Ports()))
        port = ports.take()
        leader = stack.enter_context(new_kamailio(directory, port, workers))
        phones = Phones(directory, ports, port)
        return measure_calls(
            name, phones, lambda: group_cpu_seconds(leader), KAMAILIO_LINGER_SECONDS, options
        )


def main():
    options = read_options()
    ours, checks = measure_daemon(options)
    if not options.skip_kamailio:
        costs = {}
        for name, workers in ("Kamailio with 1 worker", 1), ("Kamailio with 2 workers", 2):
            cost, failed = measure_kamailio(name, workers, options)
            # A failed call is other work, but a few cannot change the figure.
            if cost > 0 and failed <= options.calls / 100:
                costs[name] = cost
        checks["Kamailio gave no figure to compare with"] = not costs
        if costs:
            best = min(costs, key=costs.get)
            print(f"ratio at {options.rate} calls a second: {ours / costs[best]:.2f} of {best}")
    fail_on(checks)


if __name__ == "__main__":
    main()

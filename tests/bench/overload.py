"""Registrations that complete before, during and after more is offered than the daemon can take."""
import argparse
import os
import sys
import time
from collections import defaultdict
from contextlib import ExitStack

from bench.mixed_load import MixedLoad, new_load_daemon, refusals
from bench.pinger import pinging
from bench.rig import add_numbers, fail_on, memory_kib, percentile, positive, running

# The load before and after, as a share of what the daemon can take.
CALM = 0.3
# Latency is judged for the registrations that start in each such part of a second.
SLICES_PER_SECOND = 10
# Normal is a p99 of up to this many times the one before, plus an allowance for scheduling.
NORMAL_FACTOR, NORMAL_ALLOWANCE_MS = 2, 20
# While overloaded, no second may complete less than this share of what the daemon can take.
LEAST_GOODPUT = 0.25
# It also ends if this program is killed.
SPIN = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(100000))"


def read_options():
    parser = argparse.ArgumentParser(prog="tests/bench/measure overload", description=__doc__)
    add_numbers(parser, [
        ("users", 1_000_000, "accounts; each has at most one registration in flight"),
        ("calm", 5, "seconds for finding what it can take, and again before the overload"),
        ("during", 10, "seconds of overload"),
        ("after", 40, "seconds after it; phones go on retransmitting for up to 32"),
    ])
    parser.add_argument("--factors", type=positive, nargs="+", default=[2, 4], help="default 2 4")
    parser.add_argument(
        "--busy", type=int, default=3, help="processes that share the daemon's core, default 3"
    )
    parser.add_argument(
        "--resends", type=int, default=9, choices=range(10), metavar="N",
        help="before a phone gives up, default 9; with 0 nothing prolongs the overload",
    )
    return parser.parse_args()


class Course:
    """What the generator noted of each registration, by seconds since it began."""

    def __init__(self, path, began_us):
        self.completed = defaultdict(int)
        self.ends = defaultdict(int)
        self.latencies = defaultdict(list)
        with path.open() as lines:
            for line in lines:
                start, end, is_ok = map(int, line.split())
                start, end = start - began_us, end - began_us
                self.completed[end // 10**6] += is_ok
                self.ends[start // 10**6] = end  # The lines are in the order of their ends.
                index = start * SLICES_PER_SECOND // 10**6
                self.latencies[index].append((end - start) / 1000 if is_ok else float("inf"))

    def started_in(self, seconds):
        """Their latencies in ms, which are infinite for those that failed."""
        indexes = range(seconds.start * SLICES_PER_SECOND, seconds.stop * SLICES_PER_SECOND)
        return [latency for index in indexes for latency in self.latencies[index]]

    def last_end(self, seconds):
        """When the last of those that started in `seconds` ended, in seconds after them."""
        return max(self.ends[second] for second in seconds) / 10**6 - seconds.stop

    def recovery(self, seconds, normal_ms):
        """The time into `seconds` from which every slice is normal, or None if the last is not."""
        first, end = seconds.start * SLICES_PER_SECOND, seconds.stop * SLICES_PER_SECOND
        index = end
        while index > first and percentile(self.latencies[index - 1] or [0], 99) <= normal_ms:
            index -= 1
        return None if index == end else (index - first) / SLICES_PER_SECOND


def print_phase(name, course, seconds):
    latencies = course.started_in(seconds)
    completed = [course.completed[second] for second in seconds]
    p50, p99 = (percentile(latencies, rank) for rank in (50, 99))
    print(
        f"{name:7} {len(latencies) / len(seconds):9.0f} {sum(completed) / len(seconds):12.0f}"
        f" {min(completed):13} {p50:9.1f} {p99:9.1f} {latencies.count(float('inf')):7}"
    )


def overload(load, wrapper, capacity, factor, options):
    calm, path = max(1, int(CALM * capacity)), load.daemon.directory / "times"
    pace = [(calm, options.calm), (factor * capacity, options.during), (calm, options.after)]
    with pinging(load.daemon.port) as pings:
        began = time.time()
        *_, counts = load.follow(
            pace, wrapper, window=options.users, times=path, resends=options.resends
        )
    course = Course(path, counts["began_us"])
    before = range(options.calm)
    during = range(before.stop, before.stop + options.during)
    after = range(during.stop, during.stop + options.after)

    print(f"\n{factor} times as much, for {options.during} s")
    print("phase   offered/s  completed/s  worst second    p50 ms    p99 ms  failed")
    for name, seconds in ("before", before), ("during", during), ("after", after):
        print_phase(name, course, seconds)
    print("completed in each second:", *(course.completed[each] for each in range(after.stop)))
    print(
        f"retransmissions {counts['resends']}, 503 {counts['shed']}, timed out"
        f" {counts['timed_out']}, peak memory {memory_kib(load.daemon.process, 'VmHWM') >> 10} MiB"
    )
    delays = [delay for sent, delay in pings if int(sent - began) in during]
    print(
        f"other requests meanwhile: {delays.count(float('inf')) / len(delays):.0%} of OPTIONS lost,"
        f" median {percentile(delays, 50):.0f} ms"
    )
    print(f"the overload's last phone stopped retransmitting {course.last_end(during):.1f} s later")
    normal_ms = NORMAL_FACTOR * percentile(course.started_in(before), 99) + NORMAL_ALLOWANCE_MS
    recovery = course.recovery(after, normal_ms)
    when = "not by the end" if recovery is None else f"{recovery:.1f} s after the overload"
    print(f"latency is normal again (p99 up to {normal_ms:.0f} ms): {when}", flush=True)
    offered = len(course.started_in(during)) / options.during
    checks = {
        **refusals(counts),
        "the generator fell short, so raise --busy or --users": offered < 0.95 * factor * capacity,
        "registrations nearly stopped": min(course.completed[second] for second in during)
        < LEAST_GOODPUT * capacity,
        "it did not recover": recovery is None,
    }
    return {f"at {factor} times, {problem}": found for problem, found in checks.items()}


def main():
    options = read_options()
    cores = sorted(os.sched_getaffinity(0))
    fail_on({"it takes two cores": len(cores) < 2})
    beside_daemon, elsewhere = (("taskset", "-c", str(core)) for core in cores[:2])
    with ExitStack() as stack:
        daemon = stack.enter_context(new_load_daemon())
        load = MixedLoad(daemon, options.users)
        daemon.start(beside_daemon)
        # So that every later registration is a refresh, and costs the same.
        load.run(wrapper=elsewhere, exchanges=options.users, window=512)
        for _ in range(options.busy):
            stack.enter_context(running([*beside_daemon, sys.executable, "-c", SPIN]))
        print(
            "So that the generator can outrun it, the daemon is slowed:"
            f" it has one core, and shares that with {options.busy} busy processes."
        )
        # Enough to keep it busy through its waits for the core, and few enough to fit its socket.
        counts = load.run(wrapper=elsewhere, seconds=options.calm, window=2048)
        capacity = int(counts["expected"] / counts["seconds"])
        print(f"It can then take {capacity} registrations a second.", flush=True)
        checks = {}
        for factor in options.factors:
            checks.update(overload(load, elsewhere, capacity, factor, options))
    fail_on(checks)


if __name__ == "__main__":
    main()

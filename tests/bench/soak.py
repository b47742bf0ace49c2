"""Memory and disk under a long mix of good and bad requests, and then under strangers alone."""
import argparse
from contextlib import suppress

from bench.mixed_load import MixedLoad, losses, new_load_daemon, refusals
from bench.rig import add_numbers, fail_on, memory_kib

STEPS = 10
WINDOW = 1024
DAY = 86_400
# The journal and its WAL rise and fall, so peaks are compared. A leak of 1 byte for each of the
# last five million requests is over the memory's allowance.
MEMORY_ALLOWANCE_MIB = 4
DISK_ALLOWANCE_MIB, DISK_ALLOWANCE_SHARE = 4, 0.1
STRANGER_ALLOWANCE_MIB = 0.5


def read_options():
    parser = argparse.ArgumentParser(prog="tests/bench/measure soak", description=__doc__)
    add_numbers(parser, [
        ("requests", 10_000_000, "in the mix"),
        ("strangers", 1_000_000, "requests in each of the two rounds without a password"),
        ("users", 100_000, "accounts"),
        # A finished transaction stays for 32 seconds, so memory follows the rate.
        ("rate", 15_000, "exchanges a second in the mix, of about two requests each"),
        ("seed", 1, "for the mix"),
    ])
    parser.add_argument("--only", choices=["mix", "strangers"])
    return parser.parse_args()


def memory_mib(daemon):
    return memory_kib(daemon.process) / 1024


def disk_mib(daemon):
    size = 0
    for path in daemon.state_dir.iterdir():
        with suppress(FileNotFoundError):
            size += path.stat().st_size
    return size / 2**20


def print_counts(counts):
    kinds = (f"{name} {count}" for name, count in counts["kinds"].items() if count)
    print("ended as they should:", ", ".join(kinds))
    names = "wrongly_accepted", "unexpected", "shed", "timed_out", "resends", "skipped"
    print(", ".join(f"{name} {counts[name]}" for name in names))


def soak(options):
    with new_load_daemon() as daemon:
        load = MixedLoad(daemon, options.users)
        daemon.start()
        print("step    requests  seconds  memory MiB  state MiB  (the peaks of each step)")
        peaks, memory, disk = [], 0, 0
        mix = {"mix": "all", "shuffle": 1, "seed": options.seed, "window": WINDOW}
        limits = {"requests": options.requests, "seconds": DAY, "pace": [(options.rate, DAY)]}
        for counts in load.follow(**mix, **limits):
            memory, disk = max(memory, memory_mib(daemon)), max(disk, disk_mib(daemon))
            if len(peaks) < min(STEPS, counts["requests"] * STEPS // options.requests):
                peaks.append((memory, disk))
                row = f"{len(peaks):4} {counts['requests']:11} {counts['seconds']:8.0f}"
                print(f"{row} {memory:11.1f} {disk:10.1f}", flush=True)
                memory = disk = 0
    print_counts(counts)
    checks = {**refusals(counts), **losses(counts)}
    if len(peaks) < STEPS:
        return {**checks, f"the run was too short for {STEPS} steps": True}
    memories, disks = zip(*peaks)
    memory_growth, disk_growth = (
        max(course[STEPS // 2 :]) - max(course[: STEPS // 2]) for course in (memories, disks)
    )
    disk_allowance = DISK_ALLOWANCE_MIB + DISK_ALLOWANCE_SHARE * max(disks[: STEPS // 2])
    print(
        f"second half over first: memory {memory_growth:+.1f} MiB ({MEMORY_ALLOWANCE_MIB} allowed),"
        f" state {disk_growth:+.1f} MiB ({disk_allowance:.1f} allowed)"
    )
    return {
        **checks,
        "memory is not flat": memory_growth > MEMORY_ALLOWANCE_MIB,
        "the state directory is not flat": disk_growth > disk_allowance,
    }


def strangers(options):
    """The first round touches the pages of the fixed tables. The second must add nothing."""
    with new_load_daemon() as daemon:
        load = MixedLoad(daemon, options.users)
        course = [memory_mib(daemon.start())]
        print(f"strangers: {course[0]:.1f} MiB before", flush=True)
        total = 0
        for seed in options.seed, options.seed + 1:
            total += load.run(mix="strangers", requests=options.strangers, seed=seed)["requests"]
            course.append(memory_mib(daemon))
            growth = course[-1] - course[-2]
            print(f"strangers: {course[-1]:.1f} MiB ({growth:+.1f}) after {total} requests")
        bindings = daemon.ctl_json("status")["bindings"]
    return {
        "the second round of strangers added memory": growth > STRANGER_ALLOWANCE_MIB,
        "strangers made bindings": bindings,
    }


def main():
    options = read_options()
    checks = {}
    for name, part in ("mix", soak), ("strangers", strangers):
        if options.only in (None, name):
            checks.update(part(options))
    fail_on(checks)


if __name__ == "__main__":
    main()

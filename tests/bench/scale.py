"""A million users: memory, pauses from growth, compaction and expiry, and the time to restart."""
import argparse
import os
import time

from bench.mixed_load import MixedLoad, new_load_daemon
from bench.pinger import pinging
from bench.rig import LOAD_REALM, add_numbers, cpu_seconds, fail_on, memory_kib, percentile

PAUSE_MS = 20
HEADING = f"phase     OPTIONS     p50     p99     max  at (s)  over {PAUSE_MS} ms   CPU    MiB"
HEADING += "  REGISTER p99     max"
WINDOW = 1024
HOUR = 3600
# These keep registering while the others expire.
STAYING_USERS = 1000


def read_options():
    parser = argparse.ArgumentParser(prog="tests/bench/measure scale", description=__doc__)
    add_numbers(parser, [
        ("users", 1_000_000, "accounts"),
        ("rate", 15_000, "registrations a second while pauses are measured"),
        ("idle", 20, "seconds of the idle phase"),
        ("expiry", 65, "seconds to watch the expiry; the daemon's sweep takes 60"),
    ])
    options = parser.parse_args()
    if options.users <= STAYING_USERS or options.users / options.rate > HOUR / 6:
        parser.error(f"it takes over {STAYING_USERS} users, and a rate that registers all in 600 s")
    return options


def registration_delays(path):
    """From the first REGISTER to the 200. Unlike OPTIONS, that waits for a commit."""
    if not path.exists():
        return ""
    with path.open() as lines:
        delays = [(int(end) - int(start)) / 1000 for start, end, _ in map(str.split, lines)]
    path.unlink()
    return f" {percentile(delays, 99):13.2f} {max(delays):7.1f}"


def watch(name, daemon, action):
    """Prints the delays of OPTIONS, and of the load's registrations, while `action` runs."""
    with pinging(daemon.port) as pings:
        cpu, began = cpu_seconds(daemon.process), time.time()
        action()
        share = (cpu_seconds(daemon.process) - cpu) / (time.time() - began)
    delays = [delay for _, delay in pings]
    worst_at, worst = max(pings, key=lambda ping: ping[1])
    print(
        f"{name:8} {len(delays):8} {percentile(delays, 50):7.2f} {percentile(delays, 99):7.2f}"
        f" {worst:7.1f} {max(0, worst_at - began):7.1f}"
        f" {sum(delay > PAUSE_MS for delay in delays):11} {share:5.0%}"
        f" {memory_kib(daemon.process) >> 10:6}{registration_delays(daemon.directory / 'times')}",
        flush=True,
    )


def expect_bindings(daemon, count):
    found = daemon.ctl_json("status")["bindings"]
    fail_on({f"there are {found} bindings, not {count}": found != count})


def evict_databases(daemon):
    """As after a reboot, so that the start reads them from the disk."""
    for path in daemon.state_dir.glob("*.db*"):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def time_start(daemon, users):
    """The request is a query, so that its 200 shows a binding from before."""
    phone = daemon.phone(f"u{users - 1}", password=f"pw{users - 1}", domain=LOAD_REALM)
    evict_databases(daemon)
    began = time.monotonic()
    daemon.start()
    contacts = phone.query()
    seconds = time.monotonic() - began
    fail_on({"the first 200 lacks the stored binding": len(contacts) != 1})
    expect_bindings(daemon, users)
    memory = memory_kib(daemon.process) >> 10
    return f"{seconds:.2f} s from exec to the first 200, then {memory} MiB"


def main():
    options = read_options()
    users = options.users
    with new_load_daemon() as daemon:
        paced = {"pace": [(options.rate, HOUR)], "window": WINDOW}
        paced["times"] = daemon.directory / "times"
        load = MixedLoad(daemon, users)
        daemon.start()
        print(f"{users} users, {options.rate} registrations a second; delays in ms")
        print(HEADING)
        watch("idle", daemon, lambda: time.sleep(options.idle))
        watch("growth", daemon, lambda: load.run(exchanges=users, **paced))
        registered = memory_kib(daemon.process) >> 10
        expect_bindings(daemon, users)
        # In turn, the oldest records would always be dead, and compaction would copy nothing.
        watch("refresh", daemon, lambda: load.run(exchanges=2 * users, shuffle=1, **paced))
        peak = memory_kib(daemon.process, "VmHWM") >> 10
        journal = sum(path.stat().st_size for path in daemon.state_dir.glob("bindings.db*")) >> 20

        daemon.kill()
        after_kill = time_start(daemon, users)
        daemon.stop()
        after_stop = time_start(daemon, users)

        expire_at = int(time.time() + 1.2 * users / options.rate) + 3
        load.run(exchanges=users, expire_at=expire_at, window=WINDOW)
        load.run(exchanges=STAYING_USERS, users=STAYING_USERS)
        time.sleep(max(0, expire_at - 1 - time.time()))
        staying = {"users": STAYING_USERS, "seconds": options.expiry + 2}
        watch("expiry", daemon, lambda: load.run(**staying, **paced))
        expect_bindings(daemon, STAYING_USERS)
    print(f"memory: {registered} MiB with all registered, and a peak of {peak} MiB with refreshes")
    print(f"restart with {journal} MiB of journal:")
    print(f"  after kill -9: {after_kill}\n  after SIGTERM: {after_stop}")


if __name__ == "__main__":
    main()

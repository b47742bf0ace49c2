"""Calls and subscriptions in front of a PBX, with the default limits. Fails on an undue 503."""
import argparse
import time
from collections import Counter
from contextlib import closing, contextmanager
from functools import partial

from bench.pinger import pinging
from bench.rig import add_numbers, fail_on, leftovers, memory_kib, new_daemon
from bench.traffic import ANSWERS, HOST, NEVER_ANSWERS, RINGS_RELIABLY, Dialog, Load, Traffic
from support.phone import DOMAIN
from support.wait import wait_until

LAMPS = 10
BYSTANDERS, BYSTANDER_RATE = 20, 100
RELIABLE_CALLS, RELIABLE_RATE = 12_500, 500
RUNAWAY_JOBS = 1_000_000
REFRESHED_CALLS = 10_000
DIALOG_KIB = 2
# A finished transaction stays for 32 seconds.
LINGER_SECONDS = 40
COMMAND_RUNS = 5


@contextmanager
def new_office(accounts):
    with new_daemon() as daemon, closing(Traffic(daemon.port)) as traffic:
        pbx = {"servers": [f"sip:{traffic.names[traffic.pbx]}"], "probe_interval": 0}
        daemon.configure(listen=[f"udp:{HOST}:{daemon.port}"], pbx=pbx)
        daemon.import_users([f"u{number}" for number in range(accounts)])
        yield daemon.start(), traffic


def report(name, load, expected=1):
    """Returns the check that at least `expected` jobs ran, and that none failed."""
    print(f"{name}: {load}", flush=True)
    return {f"{name}: requests failed": load.failures() or load.started < expected}


def new_lamps(traffic, users):
    lamps = [Dialog(traffic, f"u{user}", 200 + lamp) for user in users for lamp in range(LAMPS)]
    traffic.run(load := Load(lamp.subscribe for lamp in lamps))
    fail_on({f"subscribing gave {load}": load.failures()})
    return lamps


def calls_of(traffic, users, number, count):
    return (Dialog(traffic, f"u{users[n % len(users)]}", number).call for n in range(count))


def refresh_loop(options):
    others, count = range(1, 1 + BYSTANDERS), BYSTANDER_RATE * options.seconds
    with new_office(1 + BYSTANDERS) as (_, traffic):
        lamp, lamps = new_lamps(traffic, [0])[0], new_lamps(traffic, others)
        loop = Load((lamp.subscribe for _ in range(RUNAWAY_JOBS)), 1, seconds=options.seconds)
        calls = Load(calls_of(traffic, others, RINGS_RELIABLY, count), rate=BYSTANDER_RATE)
        refreshes = (lamps[n % len(lamps)].subscribe for n in range(count))
        refreshes = Load(refreshes, rate=BYSTANDER_RATE)
        traffic.run(loop, calls, refreshes)
    print(f"a phone that refreshes in a loop for {options.seconds} s: {loop}")
    return report("calls beside it", calls, count) | report("refreshes beside it", refreshes, count)


def diallers(options):
    count = BYSTANDER_RATE * options.seconds
    with new_office(3) as (_, traffic):
        def dial(user):
            jobs = (Dialog(traffic, user, NEVER_ANSWERS).invite for _ in range(RUNAWAY_JOBS))
            return Load(jobs, 32, seconds=options.seconds)

        runaways = dial("u0"), dial("u1")
        calls = Load(calls_of(traffic, [2], RINGS_RELIABLY, count), rate=BYSTANDER_RATE)
        traffic.run(*runaways, calls)
    for load in runaways:
        print(f"a dialler whose calls ring on, for {options.seconds} s: {load}")
    is_short = not all(load.counts["INVITE", 503] for load in runaways)
    checks = {"a dialler did not reach its quota, so raise --seconds": is_short}
    return checks | report("a third account's calls", calls, count)


def reliable(_):
    with new_office(1) as (_, traffic):
        jobs = calls_of(traffic, [0], RINGS_RELIABLY, RELIABLE_CALLS)
        seconds = traffic.run(load := Load(jobs, RELIABLE_CALLS, RELIABLE_RATE))
    print(f"{RELIABLE_CALLS} calls in {seconds:.1f} s, {traffic.resends} requests resent")
    return report("calls with 100rel", load, RELIABLE_CALLS)


def lamp_refreshes(options):
    """The first refresh comes while the transactions that began the subscriptions are kept."""
    checks = {}
    with new_office(options.phones) as (daemon, traffic):
        subscriptions = new_lamps(traffic, range(options.phones))
        for name in "lamps refreshed", "lamps refreshed after a restart":
            if checks:
                daemon.restart()
            seconds = traffic.run(load := Load(lamp.subscribe for lamp in subscriptions))
            checks |= report(name, load, len(subscriptions))
            peak = memory_kib(daemon.process, "VmHWM") >> 10
            print(f"  in {seconds:.1f} s, {traffic.resends} resent so far, peak memory {peak} MiB")
    return checks


def hold_up(daemon, *command):
    """The longest wait of an OPTIONS, in ms, while sipauthctl runs."""
    with pinging(daemon.port) as pings:
        time.sleep(0.05)
        daemon.ctl(*command)
    answered = [delay for _, delay in pings if delay != float("inf")]
    lost = len(pings) - len(answered)
    return f"{max(answered):.1f}" + (f" ({lost} lost)" if lost else "")


def print_complaints(daemon):
    lines = [line for log in daemon.logs for line in log.lines if line.level in ("warning", "error")]
    for event, count in Counter(line.event for line in lines).items():
        example = next(line.text for line in lines if line.event == event)
        print(f"  logged {count} times: {example}")


def open_calls(options, accounts=None):
    accounts, total = accounts or options.phones, options.calls
    name = f"{total} open calls of {accounts} accounts"
    with new_office(accounts) as (daemon, traffic):
        _, empty_heap = leftovers(daemon)
        empty = memory_kib(daemon.start().process)
        calls = [Dialog(traffic, f"u{number % accounts}", ANSWERS) for number in range(total)]
        traffic.run(load := Load((call.invite for call in calls), rate=options.rate))
        checks = report(name, load, total)
        wait_until(lambda: daemon.ctl_json("status")["transactions"] == 0,
                   "the transactions to end", LINGER_SECONDS, 1)
        resident = (memory_kib(daemon.process) - empty) / total
        heap = (leftovers(daemon)[1] - empty_heap) / total
        print(f"  for each: {resident:.2f} KiB resident, {heap:.2f} KiB of heap in use")

        # So that it is killed with a store that it has been writing to.
        daemon.start()
        traffic.run(load := Load(call.invite for call in calls[:REFRESHED_CALLS]))
        checks |= report(f"  re-INVITEs after a restart, {accounts} accounts", load)
        starts, found = [], set()
        for _ in range(COMMAND_RUNS):
            daemon.kill()
            began = time.monotonic()
            found.add(daemon.start().ctl_json("status")["calls"])
            starts.append(f"{time.monotonic() - began:.2f}")
        resident = (memory_kib(daemon.process) - empty) / total
        print(f"  back after kill -9 in s: {', '.join(starts)}; {resident:.2f} KiB resident for each")

        waits = [hold_up(daemon, "calls") for _ in range(COMMAND_RUNS)]
        print("  `calls` holds up the loop, in ms:", ", ".join(waits))
        users = [f"u{number}@{DOMAIN}" for number in range(min(accounts, COMMAND_RUNS))]
        waits = [hold_up(daemon, "user", "kick", user) for user in users]
        print(f"  `user kick` of {total // accounts} calls, in ms:", ", ".join(waits))
        print(f"  peak memory then: {memory_kib(daemon.process, 'VmHWM') >> 10} MiB")
        daemon.stop()
        print_complaints(daemon)
    return checks | {
        f"{name}: over {DIALOG_KIB} KiB of heap for each": heap > DIALOG_KIB,
        f"{name}: {found} came back": found != {total},
    }


PARTS = {
    "loop": refresh_loop,
    "diallers": diallers,
    "100rel": reliable,
    "lamps": lamp_refreshes,
    "open": open_calls,
    "open-one": partial(open_calls, accounts=1),
}


def main():
    parser = argparse.ArgumentParser(prog="tests/bench/measure dialogs", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    add_numbers(parser, [
        ("seconds", 10, "for which a phone or a dialler runs away"),
        ("phones", 5000, "accounts that have lamps, or share the open calls"),
        ("calls", 100_000, "open calls"),
        ("rate", 1000, "calls opened in a second; much faster, one account reaches its quota"),
    ])
    options = parser.parse_args()
    checks = {}
    for part in options.only:
        checks |= PARTS[part](options)
    fail_on(checks)


if __name__ == "__main__":
    main()

"""Phones with lamps come back from a power cut, in front of a slow PBX, while another site calls."""
import argparse
import multiprocessing
import resource
import time
from contextlib import contextmanager

from bench.agents import Loop
from bench.desk_phone import DeskPhone, Site
from bench.dialogs import print_complaints
from bench.rig import add_numbers, cpu_seconds, fail_on, memory_kib, new_daemon, percentile
from bench.slow_pbx import REALM, SlowPbx
from bench.traffic import HOST

STORM_HOST, CALLER_HOST = "127.0.0.3", "127.0.0.4"
CALLER = "caller"
REGISTERED_SECONDS, REQUESTS_FOR_EACH, CALL_SECONDS = 30, 1.2, 1


@contextmanager
def forked(work, *arguments):
    """A process of its own, so that the storm's phones do not hold it up. Gives a pipe to it."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=work, args=(theirs, *arguments))
    process.start()
    theirs.close()
    try:
        yield ours
    finally:
        process.kill()
        process.join()


def run_until_told(loop, pipe):
    told = []
    loop.watch(pipe, lambda: told.append(pipe.recv()))
    loop.run(lambda: told)


def result_of(pipe):
    pipe.send("stop")
    return pipe.recv()


def be_pbx(pipe, proxy, rate):
    pbx = SlowPbx(loop := Loop(), proxy, rate)
    pipe.send(pbx.address)
    run_until_told(loop, pipe)
    pipe.send((pbx.registered, pbx.counts, len(pbx.distinct), pbx.longest_fifo))


def be_caller(pipe, proxy, rate):
    """Its calls start on time, whether or not the earlier ones have been answered."""
    phone = DeskPhone(loop := Loop(), proxy, site := Site(CALLER_HOST), CALLER)
    placed, is_dialling = 0, True

    def dial():
        nonlocal placed
        yield from phone.boot(lamps=0)
        pipe.send("registered")
        while is_dialling:
            placed += 1
            loop.advance(phone.call())
            yield 1 / rate

    loop.advance(dial())
    run_until_told(loop, pipe)
    is_dialling = False
    loop.run(lambda: len(site.call_waits) == placed)
    pipe.send(site)


def restore_power(proxy, users, options):
    """Returns when it came back, the site, and how many requests the phones resent."""
    loop, site, lamps = Loop(), Site(STORM_HOST), len(users) * options.lamps
    phones = [DeskPhone(loop, proxy, site, user) for user in users]
    began = time.monotonic()
    for number, phone in enumerate(phones):
        loop.at(began + options.spread * number / len(phones), loop.advance, phone.boot(options.lamps))
    loop.run(lambda: len(site.subscribed) == len(site.notified) == lamps
             or time.monotonic() > began + options.seconds)
    return began, site, sum(phone.resends for phone in phones)


def finals_text(site):
    return ", ".join(f"{method} {code or 'unanswered'}: {number}"
                     for (method, code), number in sorted(site.finals.items()))


def report_registered(where, waits, phones):
    print(f"registered {where}: {len(waits)} of {phones}, the last after {max(waits, default=0):.1f} s")
    is_late = sum(wait <= REGISTERED_SECONDS for wait in waits) < phones
    return {f"not every phone was registered {where} within {REGISTERED_SECONDS} s": is_late}


def report_lamps(site, began, lamps):
    waits = [at - began for call_id, at in site.subscribed.items() if call_id in site.notified] or [0]
    lit = len(site.subscribed.keys() & site.notified)
    print(f"lamps subscribed and notified: {lit} of {lamps}, half after {percentile(waits, 50):.1f} s,"
          f" the last after {max(waits):.1f} s")
    return {"not every lamp was subscribed and notified": lit < lamps}


def report_pbx(counts, distinct, longest_fifo):
    ratio = counts["requests"] / max(distinct, 1)
    print(f"at the PBX: {counts['requests']} requests for {distinct} distinct, {ratio:.3f} for each")
    print(f"  {counts['challenged']} challenged, {counts['retransmitted']} retransmitted,"
          f" {counts['probes']} probes and queries; at most {longest_fifo} in its FIFO")
    return {
        f"over {REQUESTS_FOR_EACH} requests at the PBX for each distinct one": ratio > REQUESTS_FOR_EACH,
        "the PBX was sent wrong digests": counts["wrong digests"],
    }


def report_calls(site):
    waits = site.call_waits
    print(f"calls from another site: {len(waits)}, answered in {percentile(waits, 50) * 1000:.0f} ms"
          f" at the median and {max(waits) * 1000:.0f} ms at most\n  {finals_text(site)}")
    return {
        "a call was refused, or not hung up": site.finals["BYE", 200] < len(waits),
        f"a call waited over {CALL_SECONDS} s": max(waits) > CALL_SECONDS,
    }


def measure(options):
    users = [f"u{number}" for number in range(options.phones)]
    with new_daemon() as daemon, forked(be_pbx, proxy := (HOST, daemon.port), options.pbx_rate) as pbx:
        settings = {"servers": [f"sip:{pbx.recv()}"], "register": "login", "realm": REALM}
        if options.max_pending:
            settings["max_pending"] = options.max_pending
        daemon.configure(listen=[f"udp:{HOST}:{daemon.port}"], pbx=settings)
        daemon.import_users([CALLER, *users])
        daemon.start()
        with forked(be_caller, proxy, options.call_rate) as caller:
            fail_on({"the caller could not register": not caller.poll(REGISTERED_SECONDS)})
            caller.recv()
            began, site, resends = restore_power(proxy, users, options)
            other_site = result_of(caller)
        at_pbx, *pbx_counts = result_of(pbx)
        at_pbx.pop(CALLER, None)
        checks = report_registered("here", [at - began for at in site.registered], len(users))
        checks |= report_registered("at the PBX", [at - began for at in at_pbx.values()], len(users))
        checks |= report_pbx(*pbx_counts) | report_calls(other_site)
        checks |= report_lamps(site, began, len(users) * options.lamps)
        print(f"  {finals_text(site)}; {resends} requests resent")
        print(f"sipauthd: {cpu_seconds(daemon.process):.1f} s of CPU,"
              f" peak memory {memory_kib(daemon.process, 'VmHWM') >> 10} MiB")
        daemon.stop()
        print_complaints(daemon)
    return checks


def main():
    parser = argparse.ArgumentParser(prog="tests/bench/measure storm", description=__doc__)
    add_numbers(parser, [
        ("phones", 5000, "phones that come back, each with an account and a socket"),
        ("lamps", 10, "subscriptions of each"),
        ("spread", 2, "seconds over which they come back"),
        ("pbx-rate", 500, "requests that the PBX serves in a second"),
        ("call-rate", 4, "calls that the other site places in a second"),
        ("seconds", 300, "after which the lamps that are left count as failed"),
    ])
    parser.add_argument("--max-pending", type=int, help="pbx.max_pending, default sipauthd's own")
    options = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    fail_on(measure(options))


if __name__ == "__main__":
    main()

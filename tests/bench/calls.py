"""Make SIPp calls through the proxy, with a 407 each. Fails if a call fails or anything is left."""
import argparse
import csv
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from support import config
from support.log import Log
from support.paths import BUILD
from support.ports import Ports
from support.wait import TIMEOUT, wait_until

HOST = "127.0.0.1"
PASSWORD = "bench"
HERE = Path(__file__).resolve().parent
REGISTER = HERE.parent / "interop" / "register.xml"

BASELINE_CALLS = 10
# A finished transaction stays for 64 * T1, which is 32 seconds.
LINGER_SECONDS = 35
# Hash tables keep their grown bucket arrays, and up to 256 spare messages stay.
HEAP_ALLOWANCE_KIB = 2048


def read_options(arguments):
    parser = argparse.ArgumentParser(prog="tests/bench/measure calls", description=__doc__)
    parser.add_argument("--calls", type=int, default=20_000, help="default %(default)s")
    parser.add_argument("--rate", type=int, default=500, help="calls a second, default %(default)s")
    options = parser.parse_args(arguments)
    if options.calls < 1 or options.rate < 1:
        parser.error("--calls and --rate must be at least 1")
    return options


def end(process):
    process.kill()
    process.wait()


def is_udp_port_bound(port):
    rows = Path("/proc/net/udp").read_text().splitlines()[1:]
    return any(row.split()[1].endswith(f":{port:04X}") for row in rows)


class Run:
    """A daemon with the accounts alice and bob. Its processes end with `cleanup`."""

    def __init__(self, programs, directory, ports, cleanup):
        directory.mkdir()
        self.directory, self.ports, self.cleanup = directory, ports, cleanup
        self.server = f"{HOST}:{ports.take()}"
        settings = {
            "state_dir": "state",
            "listen": [f"udp:{self.server}"],
            "realms": [{"name": HOST}],
        }
        path, users = directory / "sipauthd.conf", directory / "users.csv"
        path.write_text(config.render(settings))
        users.write_text(f"username,password\nalice,{PASSWORD}\nbob,{PASSWORD}\n")
        load = [programs / "sipauthctl", "-c", path, "import", "--realm", HOST, users]
        subprocess.run(load, stdout=subprocess.DEVNULL, check=True)
        self.daemon = self._spawn("sipauthd", [programs / "sipauthd", "-c", path])
        self.log = Log(directory / "sipauthd.out")
        self.log.wait("ready")

    def _spawn(self, name, command):
        with (self.directory / f"{name}.out").open("wb") as output:
            process = subprocess.Popen(
                [str(word) for word in command],
                cwd=self.directory,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self.cleanup.callback(end, process)
        return process

    def _sipp(self, scenario, port, count, *arguments):
        name = scenario.stem
        command = [
            *("sipp", self.server, "-sf", scenario, "-m", count, "-nostdin"),
            *("-i", HOST, "-p", port, "-bind_local", "-buff_size", 4 << 20),
            *("-mi", HOST, "-ci", HOST, "-cp", self.ports.take()),
            *("-s", "bob", "-ap", PASSWORD, "-recv_timeout", f"{TIMEOUT}s"),
            *("-trace_stat", "-stf", f"{name}.csv", "-trace_err", "-error_file", f"{name}.errors"),
            *arguments,
        ]
        return self._spawn(name, command)

    def _statistics(self, name):
        with (self.directory / f"{name}.csv").open() as file:
            return list(csv.DictReader(file, delimiter=";"))[-1]

    def call(self, count, rate):
        """Returns the number of failed calls, by the worse end's count, and of retransmissions."""
        port = self.ports.take()
        if self._sipp(REGISTER, port, 1).wait() != 0:
            self.fail("the callee could not register")
        callee = self._sipp(HERE / "callee.xml", port, count)
        wait_until(lambda: is_udp_port_bound(port), "the callee to listen")
        # Without -l, SIPp would slow down for a slow proxy.
        pace = ("-r", rate, "-l", count)
        self._sipp(HERE / "caller.xml", self.ports.take(), count, *pace, "-au", "alice").wait()
        try:
            callee.wait(TIMEOUT)
        except subprocess.TimeoutExpired:
            # It is waiting for calls that never came.
            callee.terminate()
            callee.wait()
        ends = [self._statistics(name) for name in ("caller", "callee")]
        completed = min(int(row["SuccessfulCall(C)"]) for row in ends)
        return count - completed, sum(int(row["Retransmissions(C)"]) for row in ends)

    def _proc(self, name):
        if self.daemon.poll() is not None:
            self.fail(f"the daemon exited with {self.daemon.returncode}")
        return Path(f"/proc/{self.daemon.pid}/{name}").read_text()

    def cpu_seconds(self):
        user, system = self._proc("stat").rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def peak_kib(self):
        return int(re.search(r"VmHWM:\s*(\d+)", self._proc("status"))[1])

    def stop(self):
        """Returns the transactions and the KiB of heap that the daemon still held."""
        self.daemon.terminate()
        if self.daemon.wait(TIMEOUT) != 0:
            self.fail(f"the daemon exited with {self.daemon.returncode}")
        line = self.log.wait("stopped")
        return int(line["transactions"]), int(line["heap_kib"])

    def fail(self, problem):
        for path in [self.log.path, *self.directory.glob("*.errors")]:
            print(f"--- {path.name}\n{path.read_text(errors='replace')[-2000:]}", file=sys.stderr)
        sys.exit(f"tests/bench/measure calls: {problem}")


def measure(baseline, run, options):
    if baseline.call(BASELINE_CALLS, options.rate)[0]:
        baseline.fail("a call of the baseline failed")
    print(f"Making {options.calls} calls, {options.rate} a second", file=sys.stderr)
    cpu_before = run.cpu_seconds()
    failed, retransmissions = run.call(options.calls, options.rate)
    print(f"Waiting {LINGER_SECONDS} s for the last timers", file=sys.stderr)
    time.sleep(LINGER_SECONDS)
    # After the wait, since ending a transaction is part of its cost.
    cpu, peak = run.cpu_seconds() - cpu_before, run.peak_kib()
    transactions, heap = run.stop()
    _, baseline_heap = baseline.stop()
    growth = heap - baseline_heap

    print(f"calls:              {options.calls}")
    print(f"failed:             {failed}")
    print(f"retransmissions:    {retransmissions}")
    print(f"CPU per call:       {cpu / options.calls * 1e6:.0f} µs")
    print(f"peak memory:        {peak / 1024:.1f} MiB")
    print(f"transactions left:  {transactions}")
    print(
        f"heap left:          {heap} KiB, against {baseline_heap} KiB after {BASELINE_CALLS} calls"
        f" ({growth:+} KiB, {HEAP_ALLOWANCE_KIB} allowed)"
    )
    checks = {
        "calls failed": failed,
        "transactions are left": transactions,
        "memory is left": growth > HEAP_ALLOWANCE_KIB,
    }
    if problems := [problem for problem, found in checks.items() if found]:
        run.fail(", ".join(problems))


def main(*arguments):
    options = read_options(arguments)
    programs = BUILD / "daemon"
    with ExitStack() as cleanup:
        directory = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="bench-")))
        ports = cleanup.enter_context(closing(Ports()))
        baseline = Run(programs, directory / "baseline", ports, cleanup)
        measure(baseline, Run(programs, directory / "run", ports, cleanup), options)


if __name__ == "__main__":
    main(*sys.argv[1:])

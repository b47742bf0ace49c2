"""Calls from alice to bob, both played by SIPp, through a proxy on loopback."""
import csv
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from bench.rig import fail_on, running
from support.wait import TIMEOUT, wait_until

HOST = "127.0.0.1"
PASSWORD = "bench"
HERE = Path(__file__).resolve().parent
REGISTER = HERE.parent / "interop" / "register.xml"


def is_udp_port_bound(port):
    rows = Path("/proc/net/udp").read_text().splitlines()[1:]
    return any(row.split()[1].endswith(f":{port:04X}") for row in rows)


class Phones:
    """Registers bob with the proxy. SIPp's files go to `directory`."""

    def __init__(self, directory, ports, proxy_port):
        self.directory, self.ports, self.proxy_port = directory, ports, proxy_port
        self.callee_port = ports.take()
        with self._sipp(REGISTER, self.callee_port, 1) as process:
            if process.wait() != 0:
                self._print_errors()
            fail_on({"the callee could not register": process.returncode})

    @contextmanager
    def _sipp(self, scenario, port, count, *arguments):
        name = scenario.stem
        command = [
            *("sipp", f"{HOST}:{self.proxy_port}", "-sf", scenario, "-m", count, "-nostdin"),
            *("-i", HOST, "-p", port, "-bind_local", "-buff_size", 4 << 20),
            *("-mi", HOST, "-ci", HOST, "-cp", self.ports.take()),
            *("-s", "bob", "-ap", PASSWORD, "-recv_timeout", f"{TIMEOUT}s"),
            *("-trace_stat", "-stf", f"{name}.csv", "-trace_err", "-error_file", f"{name}.errors"),
            *arguments,
        ]
        silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with running(command, cwd=self.directory, **silent) as process:
            yield process

    def _statistics(self, name):
        with (self.directory / f"{name}.csv").open() as file:
            return list(csv.DictReader(file, delimiter=";"))[-1]

    def _print_errors(self):
        for path in self.directory.glob("*.errors"):
            print(f"--- {path.name}\n{path.read_text(errors='replace')[-2000:]}", file=sys.stderr)

    def call(self, count, rate):
        """Returns the number of failed calls, by the worse end's count, and of retransmissions."""
        with self._sipp(HERE / "callee.xml", self.callee_port, count) as callee:
            wait_until(lambda: is_udp_port_bound(self.callee_port), "the callee to listen")
            # Without -l, SIPp would slow down for a slow proxy.
            options = ("-r", rate, "-l", count, "-au", "alice")
            with self._sipp(HERE / "caller.xml", self.ports.take(), count, *options) as caller:
                caller.wait()
            try:
                callee.wait(TIMEOUT)
            except subprocess.TimeoutExpired:
                # It is waiting for calls that never came.
                callee.terminate()
                callee.wait()
        ends = [self._statistics(name) for name in ("caller", "callee")]
        failed = count - min(int(row["SuccessfulCall(C)"]) for row in ends)
        if failed:
            self._print_errors()
        return failed, sum(int(row["Retransmissions(C)"]) for row in ends)

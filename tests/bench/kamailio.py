"""Kamailio as the proxy that calls.py compares with."""
import hashlib
import os
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

from bench.rig import cpu_seconds, fail_on, running
from bench.sipp import HOST, PASSWORD, is_udp_port_bound
from support.kamailio import PROGRAM
from support.wait import wait_until

CONFIG = Path(__file__).resolve().with_name("kamailio.cfg")


@contextmanager
def new_kamailio(directory, port, workers):
    """Yields its first process. The others are in that one's process group."""
    command = [
        *(PROGRAM, "-f", CONFIG, "-DD", "-E", "-Y", directory, "-w", directory),
        *("-l", f"udp:{HOST}:{port}", "-n", workers, "-x", "tlsf", "-m", 2048, "-M", 32),
    ]
    for user in "alice", "bob":
        secret = hashlib.md5(f"{user}:{HOST}:{PASSWORD}".encode()).hexdigest()
        command += ["-A", f'{user.upper()}_HA1="{secret}"']
    with running(command, stdout=subprocess.DEVNULL, process_group=0) as process:
        try:
            wait_until(lambda: is_udp_port_bound(port) or process.poll() is not None, "Kamailio")
            fail_on({"Kamailio did not start": process.poll() is not None})
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def group_cpu_seconds(leader):
    total = 0
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(ProcessLookupError):
            if os.getpgid(int(path.name)) == leader.pid:
                total += cpu_seconds(SimpleNamespace(pid=path.name))
    return total

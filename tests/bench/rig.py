"""What the measurements share."""
import io
import os
import re
import tempfile
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path

from support.daemon import Daemon
from support.paths import BUILD
from support.ports import Ports


@contextmanager
def new_daemon(**settings):
    """Not yet started. It is in the build directory, since /tmp may be memory."""
    with tempfile.TemporaryDirectory(prefix="bench-", dir=BUILD) as directory:
        with closing(Ports()) as ports:
            daemon = Daemon(Path(directory) / "daemon", ports.take(), **settings)
            daemon.ports = ports
            try:
                yield daemon
            finally:
                with redirect_stdout(io.StringIO()):
                    daemon.close()


def percentile(values, rank):
    return sorted(values)[min(len(values) - 1, len(values) * rank // 100)]


def cpu_seconds(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def memory_kib(process, field="VmRSS"):
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])

"""What the measurements share."""
import io
import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path

from support.daemon import Daemon
from support.paths import BUILD, PROJECT
from support.ports import Ports

# The load generator fixes the realm, and the names and passwords.
LOAD_REALM = "127.0.0.1"
LOAD_SOURCE = PROJECT.parent / "shared" / "bench" / "regload.c"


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


def write_users(directory, count, more=""):
    """The load generators' accounts as CSV, with `more` rows. Returns the path."""
    path = directory / "users.csv"
    path.write_text(f"username,password\n{more}" + "".join(f"u{n},pw{n}\n" for n in range(count)))
    return path


class Load:
    """Registrations of `users` accounts over UDP, 64 at a time."""

    def __init__(self, daemon, users):
        if not LOAD_SOURCE.exists():
            sys.exit(f"the load generator {LOAD_SOURCE} is absent; it is not part of this repository")
        self.daemon, self.users = daemon, users
        self.program = daemon.directory / "regload"
        subprocess.run(["cc", "-O2", "-o", self.program, LOAD_SOURCE, "-lcrypto"], check=True)

    def import_users(self):
        self.daemon.ctl("import", write_users(self.daemon.directory, self.users), timeout=None)

    def run(self, count, algorithm="MD5"):
        command = [self.program, *map(str, (self.daemon.port, self.users, count, algorithm))]
        done = json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)
        assert done["ok"] == count, done
        return done


def percentile(values, rank):
    return sorted(values)[min(len(values) - 1, len(values) * rank // 100)]


def cpu_seconds(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def memory_kib(process, field="VmRSS"):
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])


def leftovers(daemon):
    """Stops it, and returns the transactions and the KiB of heap that it still held."""
    daemon.stop()
    line = daemon.log.wait("stopped")
    return int(line["transactions"]), int(line["heap_kib"])


def positive(text):
    """An argparse type."""
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def add_numbers(parser, rows):
    """Each row is a positive option's name, default and meaning."""
    for name, default, meaning in rows:
        text = f"{meaning}, default {default}"
        parser.add_argument(f"--{name}", type=positive, default=default, help=text)


def fail_on(checks):
    """Exit with the names of those that are true, if any is."""
    if problems := [problem for problem, found in checks.items() if found]:
        sys.exit("failed: " + "; ".join(problems))


@contextmanager
def running(command, **options):
    """A process that is killed if it outlasts the block."""
    with subprocess.Popen([str(word) for word in command], **options) as process:
        try:
            yield process
        finally:
            process.kill()

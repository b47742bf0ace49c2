"""Debian's Kamailio in the place of a PBX or a registrar, on one loopback UDP port."""
import json
import os
import shutil
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from support.clients import HOST
from support.wait import wait_until

CONFIG = Path(__file__).resolve().parents[1] / "interop" / "kamailio.cfg"
# Debian puts it where only root's PATH looks.
PROGRAM = shutil.which("kamailio") or "/usr/sbin/kamailio"


class Kamailio:
    """Runs `config` with each of `defines`, which that file describes."""

    def __init__(self, directory, port, *defines, config=CONFIG):
        directory.mkdir()
        self.port = port
        self.uri = f"sip:{HOST}:{port}"
        self._log = directory / "output"
        command = [
            *(PROGRAM, "-f", config, "-DD", "-E", "-m", 16, "-M", 4),
            *("-l", f"udp:{HOST}:{port}", "-Y", directory, "-w", directory),
            *(word for define in defines for word in ("-A", define)),
        ]
        with self._log.open("wb") as output:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                # A process group of its own, so that close() reaches its children.
                start_new_session=True,
            )

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def wait_ready(self):
        def is_ready():
            assert self.process.poll() is None, f"Kamailio exited:\n{self.output}"
            return "PBX ready" in self.output

        wait_until(is_ready, "Kamailio to be ready")

    def _records(self, kind, method):
        lines = (line.partition(f"PBX {kind} ")[2] for line in self.output.split("\n")[:-1])
        records = [json.loads(line) for line in lines if line]
        return [record for record in records if record["method"] == method]

    def requests(self, method):
        """What its script noted of each such request so far. An absent header is empty."""
        return self._records("request", method)

    def statuses(self, method):
        """The status of each response that it has received to such a request."""
        return [record["status"] for record in self._records("response", method)]

    def close(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        # pytest shows this only for a test that failed.
        print(f"--- Kamailio on port {self.port}\n{self.output[-6000:]}")

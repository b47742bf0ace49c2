"""Private network and mount namespaces, for what must not touch the machine's own."""
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from support.programs import run

SEND_A_SOCKET = """
import socket, sys
channel, family, kind = map(int, sys.argv[1:])
made = socket.socket(family, kind)
socket.send_fds(socket.socket(fileno=channel), [b"."], [made.fileno()])
"""


class Namespace:
    """Has only a loopback interface. Skips the test where namespaces are not allowed."""

    def __init__(self):
        script = "PATH=$PATH:/sbin; ip link set lo up && echo ready && exec cat"
        self._holder = subprocess.Popen(
            ["unshare", "--map-root-user", "--net", "--mount", "sh", "-c", script],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        answer = self._holder.stdout.readline().strip()
        if answer != "ready":
            self.close()
            pytest.skip(f"cannot make namespaces: {answer}")
        self.prefix = ["nsenter", f"--target={self._holder.pid}", "--preserve-credentials"]
        self.prefix += ["--user", "--net", "--mount"]

    def run(self, *command, **options):
        return run(*self.prefix, *command, **options)

    def path(self, inside):
        """How a path of the namespace is reached from outside."""
        return Path(f"/proc/{self._holder.pid}/root{inside}")

    def socket(self, family, kind):
        """A socket stays in the network namespace where it was made, whoever holds it."""
        ours, theirs = socket.socketpair()
        with ours, theirs:
            arguments = [theirs.fileno(), int(family), int(kind)]
            self.run(sys.executable, "-c", SEND_A_SOCKET, *arguments, pass_fds=[theirs.fileno()])
            return socket.socket(fileno=socket.recv_fds(ours, 1, 1)[1][0])

    def close(self):
        self._holder.communicate()

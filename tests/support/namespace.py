"""Private network and mount namespaces, for what must not touch the machine's own."""
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from support.programs import run

# nft says "Could not process rule: No such file or directory" when a module is missing.
KERNEL_REFUSAL = re.compile(
    "not permitted|not supported|Permission denied|Read-only|Unknown device type|rule: No such file"
)

SEND_A_SOCKET = """
import socket, sys
channel, family, kind = map(int, sys.argv[1:])
made = socket.socket(family, kind)
socket.send_fds(socket.socket(fileno=channel), [b"."], [made.fileno()])
"""


class Namespace:
    """Has only a loopback interface. Skips the test where namespaces are not allowed.

    One that is made `beside` another has the same root user, so that the two can be linked.
    """

    def __init__(self, beside=None):
        script = "PATH=$PATH:/sbin; ip link set lo up && echo ready && exec cat"
        unshare = [*beside.prefix, "unshare"] if beside else ["unshare", "--map-root-user"]
        self._hold([*unshare, "--net", "--mount", "sh", "-c", script], "make namespaces")
        self.prefix = ["nsenter", f"--target={self._holder.pid}", "--preserve-credentials"]
        self.prefix += ["--user", "--net", "--mount"]

    def _hold(self, command, purpose):
        """The command says that it is ready, and then keeps the namespaces until its input ends."""
        self._holder = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        answer = self._holder.stdout.readline().strip()
        if answer != "ready":
            self.close()
            pytest.skip(f"cannot {purpose}: {answer}")

    def run(self, *command, **options):
        return run(*self.prefix, *command, **options)

    def configure(self, *command, **options):
        """Run a network tool. Skips the test if the kernel forbids or lacks what it asks for."""
        with_sbin = "sh", "-c", 'PATH=$PATH:/sbin; LC_ALL=C exec "$@"', "sh"
        result = self.run(*with_sbin, *command, status=None, **options)
        if result.returncode != 0 and KERNEL_REFUSAL.search(result.stderr):
            pytest.skip(f"{command[0]} is not allowed: {result.stderr}")
        assert result.returncode == 0, result.stderr

    def link(self, name, address, other, other_address):
        """Join two namespaces by a veth pair, which has this name at both ends."""
        peer = "peer", "name", name, "netns", other._holder.pid
        self.configure("ip", "link", "add", "name", name, "type", "veth", *peer)
        for end, own in (self, address), (other, other_address):
            end.configure("ip", "address", "add", own, "dev", name)
            end.configure("ip", "link", "set", "dev", name, "up")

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

"""A throwaway copy of this machine, for dpkg to change."""
from support.namespace import Namespace
from support.paths import PROJECT

# An empty /run hides the machine's own systemd, and a tmpfs hides the checkout.
ENTER = """
PATH=$PATH:/usr/sbin:/sbin
ip link set lo up
mount -t tmpfs tmpfs "$1"
cd "$1"
mkdir changes work root
mount -t overlay -o lowerdir=/,upperdir=changes,workdir=work overlay root
test -f root/var/lib/dpkg/status
test ! -d "root$2" || mount -t tmpfs tmpfs "root$2"
for name in dev run tmp; do mount -t tmpfs tmpfs root/$name; done
cp -a /dev/null /dev/zero /dev/urandom root/dev
mount -t proc proc root/proc
exec chroot root sh -c 'echo ready && exec cat'
"""


class Machine(Namespace):
    """Its root is an overlay whose changes stay in memory, and its only network is loopback.

    It needs the real root: a user namespace has only one user, and the package adds another.
    """

    def __init__(self, directory):
        directory.mkdir()
        command = ["unshare", "--net", "--mount", "sh", "-ec", ENTER, "sh", directory, PROJECT]
        self._hold(command, "overlay the root in a namespace")
        self.prefix = ["nsenter", f"--target={self._holder.pid}", "--net", "--mount", "--root"]
        self.prefix += ["--wd", "env", "--ignore-environment", "PATH=/usr/sbin:/usr/bin:/sbin:/bin"]

    def dpkg(self, *arguments):
        """Without triggers, since man-db's takes longer than all the rest."""
        return self.run("dpkg", "--no-triggers", "--force-unsafe-io", *arguments, timeout=120)

    def access(self, path):
        return self.run("stat", "--format=%a %U:%G", path).stdout.strip()

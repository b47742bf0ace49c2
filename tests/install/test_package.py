"""The Debian packages: what they hold, and their life from installation to purge."""
import re
import shutil
from contextlib import closing

import pytest

from support.daemon import Daemon
from support.paths import PROJECT
from support.phone import PASSWORD
from support.programs import run

CONFIG = "/etc/sipauthd/sipauthd.conf"
STATE_DIR = "/var/lib/sipauthd"
AS_THE_SERVICE = ["setpriv", "--reuid=sipauthd", "--regid=sipauthd", "--init-groups"]
CONTENTS = {
    "sipauthd": [
        "man8/sipauthd.8.gz",
        "man8/sipauthctl.8.gz",
        "man5/sipauthd.conf.5.gz",
        "bash-completion/completions/sipauthctl",
        "systemd/system/sipauthd.service",
        "systemd/system/sipauthd.socket",
    ],
    "libsipauth0": ["libsipauth.so.0"],
    "libsipauth-dev": [
        "libsipauth.so",
        "pkgconfig/sipauth.pc",
        *(f"include/sipauth/{path.name}" for path in PROJECT.glob("lib/include/sipauth/*.h")),
    ],
}
LIBRARY_USER = """
#include <sipauth/digest.h>
int main(void) { return sipauth_hasher_new() == NULL; }
"""


@pytest.fixture
def packages(workshop):
    return workshop.packages()


def test_lintian_has_no_objection(workshop, packages):
    [changes] = packages.glob("*.changes")
    workshop.run("lintian", "--no-cfg", "--no-override", "--fail-on=error,warning", changes)


def test_contents(packages):
    for package, names in CONTENTS.items():
        [deb] = packages.glob(f"{package}_*.deb")
        listing = run("dpkg-deb", "--contents", deb).stdout.split()
        for name in names:
            assert any(path.endswith(f"/{name}") for path in listing), f"{package} lacks {name}"


def test_version_is_the_projects():
    version = re.search(r"^  version: '(.*)'", (PROJECT / "meson.build").read_text(), re.M)[1]
    assert (PROJECT / "debian/changelog").read_text().startswith(f"sipauthd ({version}) ")


def make_later_version(machine, deb):
    machine.run("dpkg-deb", "--raw-extract", deb, "/tmp/later")
    machine.run("sed", "-i", "/^Version:/s/$/+1/", "/tmp/later/DEBIAN/control")
    machine.run("dpkg-deb", "-Znone", "--build", "/tmp/later")
    return "/tmp/later.deb"


def assert_private(machine):
    assert machine.access(CONFIG) == "640 root:sipauthd"
    assert machine.access(STATE_DIR) == "700 sipauthd:sipauthd"


def enabled_units(machine):
    return [path.name for path in machine.path("/etc/systemd/system").glob("*.wants/sipauthd.*")]


def test_from_installation_to_purge(machine, packages, cleanup, tmp_path):
    """One test, because each step needs all those before it."""
    debs = {}
    for deb in packages.glob("*.deb"):
        shutil.copy(deb, machine.path("/tmp"))
        debs[deb.name.split("_")[0]] = f"/tmp/{deb.name}"
    if machine.path(CONFIG).exists():
        machine.dpkg("--purge", *debs)

    machine.dpkg("--install", *debs.values())
    assert_private(machine)
    assert enabled_units(machine) == ["sipauthd.service"]
    script = "cc -x c - -o /tmp/program $(pkg-config --cflags --libs sipauth) && /tmp/program"
    machine.run("sh", "-c", script, stdin=LIBRARY_USER)

    daemon = cleanup.enter_context(closing(Daemon(tmp_path / "daemon", 5060, namespace=machine)))
    daemon.sipauthd, daemon.config_path = "/usr/sbin/sipauthd", CONFIG
    command = "sipauthctl user add alice@example.com --password-stdin"
    machine.run(*command.split(), stdin=PASSWORD)
    daemon.start(AS_THE_SERVICE)
    sockets = machine.run("ss", "--no-header", "-ltun").stdout.splitlines()
    assert {line.split()[4] for line in sockets} == {"127.0.0.1:5060"}
    alice = daemon.phone(domain="example.com")
    assert alice.register(contact="sip:first@192.0.2.1").status == 200

    with machine.path(CONFIG).open("a") as config:
        config.write("registrar = { min_expires = 77; };\n")

    def assert_nothing_is_lost():
        assert_private(machine)
        daemon.start(AS_THE_SERVICE)
        assert "sip:first@192.0.2.1" in alice.register().contacts
        assert alice.register(expires=1)["Min-Expires"] == "77"
        daemon.stop()

    later = make_later_version(machine, debs["sipauthd"])
    assert "+1) over (" in machine.dpkg("--install", later).stdout
    daemon.stop()
    assert_nothing_is_lost()

    machine.dpkg("--remove", "sipauthd")
    assert not machine.path("/usr/sbin/sipauthd").exists()
    machine.dpkg("--install", later)
    assert_nothing_is_lost()
    assert enabled_units(machine) == ["sipauthd.service"]

    machine.dpkg("--purge", "sipauthd")
    assert not machine.path(STATE_DIR).exists() and not machine.path("/etc/sipauthd").exists()
    assert enabled_units(machine) == []
    machine.run("dpkg-statoverride", "--list", CONFIG, status=1)

"""From the sources: ./quickstart in a fresh clone, and meson in that clone and in its tarball."""
import contextlib
import os
import re
import shutil
import stat
import subprocess

import pytest

from support import programs
from support.paths import PROJECT
from support.phone import Phone
from support.transport import Udp
from support.wait import wait_until
from workshop import BUILD_TIMEOUT

INSTALLED = [
    "libsipauth.so",
    "sipauth.pc",
    "include/sipauth/digest.h",
    "man8/sipauthd.8",
    "completions/sipauthctl",
    "sipauthd.service",
]


@contextlib.contextmanager
def quickstart(workshop, checkout, *options):
    """Yields what it has printed by the time the daemon is ready."""
    path = checkout.parent / "output"
    with path.open("wb") as output:
        command = [checkout / "quickstart", *map(str, options)]
        process = subprocess.Popen(
            command, cwd=checkout.parent, env=workshop.environment, stdout=output, stderr=output
        )

    def is_ready():
        assert process.poll() is None, path.read_text()
        return "info: ready" in path.read_text()

    try:
        wait_until(is_ready, "quickstart to build and start", BUILD_TIMEOUT, interval=0.1)
        yield path.read_text()
    finally:
        status = programs.stop(process)
    assert status == 0


def printed_accounts(output):
    return dict(re.findall(r"User +(\S+) +password (\S+)", output))


def register_as_printed(output, user, **fields):
    host, port = re.search(r"Server +(\S+):(\d+)", output).groups()
    domain = re.search(r"Domain +(\S+)", output)[1]
    with contextlib.closing(Udp((host, int(port)))) as endpoint:
        return Phone(endpoint, user, printed_accounts(output)[user], domain).register(**fields)


def assert_first_run_and_later_ones(workshop, checkout, ports):
    port, other_port = ports.take(), ports.take()
    config = checkout / "lab/sipauthd.conf"

    with workshop.turn("compiler"), quickstart(workshop, checkout, "--port", port) as output:
        accounts = printed_accounts(output)
        assert f"127.0.0.1:{port}" in output
        assert len(set(accounts.values())) == 2
        assert register_as_printed(output, "alice", contact="sip:first@192.0.2.1").status == 200
        assert register_as_printed(output, "bob").status == 200
    assert stat.S_IMODE((checkout / "lab/passwords").stat().st_mode) == 0o600

    config.write_text(config.read_text() + "registrar = { min_expires = 77; };\n")
    elsewhere = "--address", "127.0.0.2", f"--port={other_port}"
    with quickstart(workshop, checkout, *elsewhere) as output:
        assert f"127.0.0.2:{other_port}" in output
        assert printed_accounts(output) == accounts
        assert "sip:first@192.0.2.1" in register_as_printed(output, "alice").contacts
        assert register_as_printed(output, "alice", expires=1)["Min-Expires"] == "77"

    edited = config.read_text().replace('[ "lab", ', '[ "lab", "pbx.test", ')
    config.write_text(edited)
    programs.run(checkout / "build/daemon/sipauthctl", "-c", config, "user", "remove", "bob@lab")
    with quickstart(workshop, checkout, *elsewhere) as output:
        assert "Keeping your own domains" in output
        assert list(printed_accounts(output)) == ["alice"]
    assert config.read_text() == edited

    with quickstart(workshop, checkout, "--dir", "other lab", "--port", port) as output:
        assert printed_accounts(output)["alice"] != accounts["alice"]
        assert register_as_printed(output, "alice").status == 200
    assert (checkout.parent / "other lab/sipauthd.conf").is_file()


def assert_installation_works(root, daemon):
    for name in INSTALLED:
        assert list(root.rglob(name)), f"{name} is not installed"
    [daemon.sipauthd] = root.rglob("*bin/sipauthd")
    [daemon.sipauthctl] = root.rglob("*bin/sipauthctl")
    daemon.add_user("alice")
    assert daemon.start().phone().register().status == 200


def test_clone(workshop, checkout, ports, make_daemon, tmp_path, monkeypatch):
    """One test, because each part would need a build of its own."""
    monkeypatch.chdir(tmp_path)
    assert_first_run_and_later_ones(workshop, checkout, ports)
    workshop.run("meson", "install", "-C", checkout / "build", "--destdir", tmp_path / "root")
    shutil.rmtree(checkout)
    assert_installation_works(tmp_path / "root", make_daemon())


def test_tarball(workshop, make_daemon, tmp_path, monkeypatch):
    """Uses the meson build that the package's build has made in the unpacked tarball."""
    monkeypatch.chdir(tmp_path)
    [build] = workshop.packages().glob("sipauthd-*/obj-*")
    workshop.run("meson", "install", "-C", build, "--no-rebuild", "--destdir", tmp_path / "root")
    assert_installation_works(tmp_path / "root", make_daemon())


def test_help():
    assert "--address" in programs.run(PROJECT / "quickstart", "--help").stdout


def test_wrong_call_changes_nothing(checkout):
    ports = "--port", "--port 0", "--port 65536"
    for options in "--bogus", *ports, "--address pbx.test", "--address 0.0.0.0":
        result = programs.run(checkout / "quickstart", *options.split(), status=2)
        assert options.split()[0] in result.stderr
        assert not (checkout / "build").exists() and not (checkout / "lab").exists()


@pytest.mark.parametrize("user_id, prefix", [(0, ""), (1000, "sudo ")])
def test_only_missing_packages_are_installed(checkout, tmp_path, user_id, prefix):
    stand_ins = {
        "dpkg-query": 'case "$*" in *libcsv-dev) exit 1;; *meson) printf not-;; esac; '
        "echo installed",
        "id": f"echo {user_id}",
        "sudo": 'printf "sudo " >&2; exec "$@"',
        "apt-get": 'echo "apt-get $*"',
        "meson": "exit 1",
    }
    (tmp_path / "bin").mkdir()
    for name, script in stand_ins.items():
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"}
    said = programs.run(checkout / "quickstart", env=environment, status=1).stderr
    assert "Installing missing packages: meson libcsv-dev\n" in said
    assert re.search(rf"^{prefix}apt-get install( -\S+)* meson libcsv-dev$", said, re.MULTILINE)
    assert said.endswith("the build failed\n")

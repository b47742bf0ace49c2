"""./quickstart, from the first run on a fresh checkout to later ones."""
import contextlib
import os
import re
import stat
import subprocess

import pytest

from support import programs
from support.paths import PROJECT
from support.phone import Phone
from support.transport import Udp
from support.wait import wait_until

BUILD_TIMEOUT = 480


@contextlib.contextmanager
def quickstart(checkout, *options):
    """Yields what it has printed by the time the daemon is ready."""
    path = checkout.parent / "output"
    with path.open("wb") as output:
        command = [checkout / "quickstart", *map(str, options)]
        process = subprocess.Popen(command, cwd=checkout.parent, stdout=output, stderr=output)

    def is_ready():
        assert process.poll() is None, path.read_text()
        return "info: ready" in path.read_text()

    try:
        wait_until(is_ready, "quickstart to build and start", BUILD_TIMEOUT, interval=0.05)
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


def test_first_run_and_later_ones(checkout, ports):
    """One test, because each would need a build of its own."""
    port, other_port = ports.take(), ports.take()
    config = checkout / "lab/sipauthd.conf"

    with quickstart(checkout, "--port", port) as output:
        accounts = printed_accounts(output)
        assert f"127.0.0.1:{port}" in output
        assert len(set(accounts.values())) == 2
        assert register_as_printed(output, "alice", contact="sip:first@192.0.2.1").status == 200
        assert register_as_printed(output, "bob").status == 200
    assert stat.S_IMODE((checkout / "lab/passwords").stat().st_mode) == 0o600

    config.write_text(config.read_text() + "registrar = { min_expires = 77; };\n")
    with quickstart(checkout, "--address", "127.0.0.2", f"--port={other_port}") as output:
        assert f"127.0.0.2:{other_port}" in output
        assert printed_accounts(output) == accounts
        assert "sip:first@192.0.2.1" in register_as_printed(output, "alice").contacts
        assert register_as_printed(output, "alice", expires=1)["Min-Expires"] == "77"

    edited = config.read_text().replace('[ "lab", ', '[ "lab", "pbx.test", ')
    config.write_text(edited)
    programs.run(checkout / "build/daemon/sipauthctl", "-c", config, "user", "remove", "bob@lab")
    with quickstart(checkout, "--address", "127.0.0.2", "--port", other_port) as output:
        assert "Keeping your own domains" in output
        assert list(printed_accounts(output)) == ["alice"]
    assert config.read_text() == edited

    with quickstart(checkout, "--dir", "other lab", "--port", port) as output:
        assert printed_accounts(output)["alice"] != accounts["alice"]
        assert register_as_printed(output, "alice").status == 200
    assert (checkout.parent / "other lab/sipauthd.conf").is_file()


def test_help():
    assert "--address" in programs.run(PROJECT / "quickstart", "--help").stdout


@pytest.mark.parametrize(
    "options",
    ["--bogus", "--port", "--port 0", "--port 65536", "--address pbx.test", "--address 0.0.0.0"],
)
def test_wrong_call_changes_nothing(checkout, options):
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

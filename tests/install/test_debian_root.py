"""What scripts/build-on-debian-13 tells CI when it cannot make a root, and when a step fails."""
import os
import shutil
from pathlib import Path

import pytest

from support import programs
from support.paths import PROJECT

ON_DEBIAN_13 = "VERSION_CODENAME=trixie" in Path("/etc/os-release").read_text()
MIRROR = "http://mirror.invalid/debian/"
DIRECTORIES = "usr/sbin etc/dpkg/dpkg.cfg.d etc/apt/apt.conf.d"
WORKING = {
    "id": "echo 0",
    "unshare": "exit 1",
    "mount": "exit 1",
    "apt-get": f"echo {MIRROR}",
    "chroot": "exit 0",
    "debootstrap": f'test "$4" = {MIRROR} && mkdir "$3" && cd "$3" && mkdir -p {DIRECTORIES}',
}

pytestmark = pytest.mark.skipif(ON_DEBIAN_13, reason="Debian 13 builds without making a root")


@pytest.fixture
def build(tmp_path):
    """build(status, stand_ins) runs the script, and gives all that it printed."""
    shutil.copytree(PROJECT / "scripts", tmp_path / "project/scripts")
    commands, scratch = tmp_path / "bin", tmp_path / "scratch"
    commands.mkdir()
    scratch.mkdir()

    def run(status, stand_ins):
        for name, script in {**WORKING, **stand_ins}.items():
            (commands / name).write_text(f"#!/bin/sh\n{script}\n")
            (commands / name).chmod(0o755)
        environment = {"PATH": f"{commands}:{os.environ['PATH']}", "TMPDIR": str(scratch)}
        script = tmp_path / "project/scripts/build-on-debian-13"
        result = programs.run(script, env=environment, status=status)
        assert list(scratch.iterdir()) == []
        return result.stdout + result.stderr

    return run


def test_root_comes_from_the_mirror_of_apt(build, tmp_path):
    assert build(0, {}) == ""
    (tmp_path / "mirrors").write_text(f"# A comment\n{MIRROR}\tpriority:1\nhttp://other.invalid/\n")
    assert build(0, {"apt-get": f"echo mirror+file:{tmp_path}/mirrors/"}) == ""


@pytest.mark.parametrize("command, script, reason", [
    ("id", "echo 1000", "only root can"),
    ("chroot", "exit 1", "chroot does not work"),
    ("apt-get", "exit 0", "apt uses no Debian mirror"),
    ("debootstrap", "exit 1", "debootstrap failed"),
])
def test_without_a_root_it_says_why_and_goes_on(build, command, script, reason):
    assert reason in build(0, {command: script})


@pytest.mark.parametrize("step", ["apt-get install", "build-on-debian-13"])
def test_failure_in_the_root_is_a_failure(build, step):
    assert "broken" in build(1, {"chroot": f'case "$*" in *"{step}"*) echo broken; exit 1;; esac'})

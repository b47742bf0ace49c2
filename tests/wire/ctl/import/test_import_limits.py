"""The limits of import that take hundreds of megabytes to reach."""
import os

import pytest

from support import programs
from support.memory import KIB, MEMORY_CAP_MIB, cap_memory

GIB = 2**30

costly = pytest.mark.skipif(
    not os.environ.get("SIPAUTH_ALL_CHECKS"), reason="it is costly; SIPAUTH_ALL_CHECKS=1 runs it"
)


@pytest.fixture
def daemon(make_daemon, monkeypatch):
    cap_memory(monkeypatch, MEMORY_CAP_MIB)
    return make_daemon()


def error_for_piped_zeros(daemon, size):
    """The copy is a file in memory, which the sanitizer does not count. So its size is capped."""
    cap = ["prlimit", f"--fsize={GIB + 64 * KIB}"]
    ctl = [*cap, daemon.sipauthctl, "-c", daemon.config_path, "import", "--format", "csv", "-"]
    return programs.run("sh", "-c", f'head -c {size} /dev/zero | "$@"', "sh", *ctl, status=1).stderr


def test_a_pipe_is_refused_past_1_gib(daemon):
    assert "over 1 GiB came through a pipe" in error_for_piped_zeros(daemon, 2 * GIB)


@costly
def test_a_pipe_of_1_gib_is_read(daemon):
    assert "(standard input):1: " in error_for_piped_zeros(daemon, GIB)
    assert "over 1 GiB came through a pipe" in error_for_piped_zeros(daemon, GIB + 1)


def import_sip_conf(daemon, directory, text, status):
    """A dry run of one account and then `text`. Returns what it wrote to standard error."""
    path = directory / "sip.conf"
    path.write_text("[alice]\ntype=friend\nsecret=secret\n" + text)
    return daemon.ctl("import", "--dry-run", path, status=status, timeout=300).stderr


@costly
def test_asterisk_includes_come_to_at_most_256_mib(daemon, tmp_path):
    (tmp_path / "mib.conf").write_text((";" * KIB + "\n") * KIB)
    line = "#include mib.conf\n"
    import_sip_conf(daemon, tmp_path, line * 255, status=0)
    assert "more than 256 MiB" in import_sip_conf(daemon, tmp_path, line * 257, status=1)


@costly
def test_asterisk_includes_at_most_200000_files(daemon, tmp_path):
    (tmp_path / "empty.conf").touch()
    line = "#include empty.conf\n"
    import_sip_conf(daemon, tmp_path, line * 200_000, status=0)
    error = import_sip_conf(daemon, tmp_path, line * 200_001, status=1)
    assert "sip.conf:200004: more than 200000 files are included" in error


@costly
def test_asterisk_sections_take_at_most_128_mib(make_daemon, monkeypatch, tmp_path):
    cap_memory(monkeypatch, 128 + MEMORY_CAP_MIB)
    daemon = make_daemon()
    # With what is kept beside its value, each setting takes about 4 KiB.
    (tmp_path / "mib.conf").write_text(f"contact={'x' * (4 * KIB - 40)}\n" * 256)
    templates = [f"[t{number}](!)\n#include mib.conf\n" for number in range(129)]
    import_sip_conf(daemon, tmp_path, "".join(templates[:127]), status=0)
    error = import_sip_conf(daemon, tmp_path, "".join(templates), status=1)
    assert "the sections need more than 128 MiB" in error

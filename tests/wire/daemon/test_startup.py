"""The command line, and what the daemon needs before it serves."""
import signal
import socket
import stat

import pytest

from support import programs
from support.damage import execute
from support.paths import SIPAUTHD
from support.wait import TIMEOUT

DATABASES = ["accounts.db", "bindings.db"]


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def used(daemon, alice):
    """A daemon that has been used, and whose databases have no log of changes left beside them."""
    assert alice.register().status == 200
    daemon.stop()
    for name in DATABASES:
        execute(daemon.state_dir / name, "PRAGMA wal_checkpoint(TRUNCATE)")
    return daemon


def assert_start_is_refused(daemon, path, words):
    before = path.read_bytes()
    error = daemon.run(status=1).stderr
    assert str(path) in error and words in error, error
    assert path.read_bytes() == before


def test_help():
    assert "--check" in programs.run(SIPAUTHD, "--help").stdout


@pytest.mark.parametrize("arguments", [["-c"], ["--bogus"], ["-c", "file", "extra"]], ids=str)
def test_wrong_call(arguments):
    result = programs.run(SIPAUTHD, *arguments, status=2)
    assert result.stderr and not result.stdout


@pytest.mark.parametrize("kind", [socket.SOCK_DGRAM, socket.SOCK_STREAM], ids=["udp", "tcp"])
def test_busy_port(make_daemon, kind):
    daemon = make_daemon()
    with socket.socket(socket.AF_INET, kind) as squatter:
        squatter.bind(("127.0.0.1", daemon.port))
        error = daemon.run(status=1).stderr
    assert f"127.0.0.1:{daemon.port}" in error and "in use" in error


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_two_daemons_cannot_share_a_port(daemon, make_daemon, transport):
    second = make_daemon(listen=[f"{transport}:127.0.0.1:{daemon.port}"])
    assert "in use" in second.run(status=1).stderr


def test_address_that_is_not_ours(make_daemon, namespace):
    daemon = make_daemon(namespace=namespace, hosts=["192.0.2.1"])
    assert "192.0.2.1" in daemon.run(status=1).stderr


def test_two_daemons_cannot_share_a_state_directory(daemon, alice, make_daemon):
    error = make_daemon(state_dir=daemon.state_dir).run(status=1).stderr
    assert f"{daemon.state_dir} is in use" in error
    assert alice.register().status == 200


def test_check_works_beside_a_running_daemon(daemon):
    assert daemon.run("--check", status=None).returncode == 0


def test_restart_does_not_wait_for_old_connections(daemon):
    assert daemon.phone(transport="tcp").register().status == 200
    assert daemon.restart().phone(transport="tcp").register().status == 200


def test_interrupt_ends_the_daemon_cleanly(daemon):
    daemon.process.send_signal(signal.SIGINT)
    assert daemon.process.wait(TIMEOUT) == 0


def test_relative_state_directory_starts_at_the_config(serve):
    daemon = serve(state_dir="deep/er/state")
    assert (daemon.directory / "deep/er/state/accounts.db").is_file()
    assert daemon.phone().register().status == 200


def test_state_directory_that_cannot_be_made(make_daemon, tmp_path):
    (tmp_path / "file").touch()
    assert str(tmp_path / "file") in make_daemon(state_dir=tmp_path / "file/x").run(status=1).stderr


def test_state_is_private_whatever_the_umask(make_daemon):
    daemon = make_daemon().start(wrapper=["sh", "-c", 'umask 0; exec "$@"', "sh"])
    modes = {path.name: mode(path) for path in daemon.state_dir.iterdir()}
    assert modes.keys() >= {*DATABASES, "secret", "lock"}
    assert modes == dict.fromkeys(modes, 0o600)
    assert mode(daemon.state_dir) == 0o700


def test_files_restored_with_loose_modes_are_made_private(used):
    paths = [used.state_dir / name for name in [*DATABASES, "secret"]]
    for path in paths:
        path.chmod(0o644)
    used.start()
    assert [mode(path) for path in paths] == [0o600] * 3


@pytest.mark.parametrize("name", DATABASES)
def test_newer_database_is_refused(used, name):
    execute(used.state_dir / name, "PRAGMA user_version = 9999")
    assert_start_is_refused(used, used.state_dir / name, "newer")


DAMAGE = {
    "not SQLite": lambda data: b"garbage " * 1024,
    "cut short": lambda data: data[:5000],
    "pages overwritten": lambda data: data[:4096] + b"\xa5" * (len(data) - 4096),
}


@pytest.mark.parametrize("name", DATABASES)
@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_database_is_refused(used, name, damage):
    path = used.state_dir / name
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert_start_is_refused(used, path, "damaged")


def test_database_of_another_program_is_refused(used):
    path = used.state_dir / "accounts.db"
    path.unlink()
    execute(path, "CREATE TABLE subscriber (name)")
    assert_start_is_refused(used, path, "not a sipauthd")


def test_damaged_secret_is_refused(used):
    path = used.state_dir / "secret"
    path.write_bytes(b"")
    assert_start_is_refused(used, path, "damaged")

"""The commands that use the control socket, and sipauthctl under sudo."""
import os
import stat
import tempfile
from pathlib import Path

import pytest

from support import programs
from support.phone import DOMAIN, PASSWORD

ALICE = f"alice@{DOMAIN}"
NOBODY = 65534


def test_status(front, office):
    daemon = office.daemon
    assert daemon.phone(transport="tcp").register().status == 200
    status = daemon.ctl_json("status")
    assert (status["pid"], status["bindings"], status["connections"]) == (daemon.process.pid, 1, 1)
    assert status["accounts"] == len(daemon.ctl_json("user", "list")) and status["store_ok"]
    assert [each["up"] for each in status["pbx"]] == [True]
    assert "bindings      1\n" in daemon.ctl("status").stdout


def test_a_dead_daemon_is_named(daemon):
    daemon.kill()
    for command in ["status"], ["reload"], ["unregister", ALICE]:
        assert "is not running" in daemon.ctl(*command, status=1).stderr
    assert daemon.start().ctl_json("status")["accounts"] == 1


def test_unregister_one_or_all_for_good(daemon):
    phones = [daemon.phone() for _ in range(3)]
    assert [phone.register().status for phone in phones] == [200] * 3
    assert daemon.ctl_json("unregister", ALICE, "--contact", "sip:other@host") == {"removed": 0}
    daemon.ctl("unregister", ALICE, "--contact", "", status=1)
    daemon.ctl("unregister", ALICE, "--contact", "\r\n", status=1)
    assert daemon.ctl_json("unregister", ALICE, "--contact", phones[0].contact) == {"removed": 1}
    assert {each["contact"] for each in daemon.bindings()} == {each.contact for each in phones[1:]}
    assert daemon.ctl("unregister", ALICE).stdout == "2 removed\n"
    assert "no such name" in daemon.ctl("unregister", f"bob@{DOMAIN}", status=1).stderr
    daemon.kill()
    assert daemon.bindings() == []


def test_reload_reports_what_the_daemon_did(daemon, alice, ports):
    daemon.configure(realm={"algorithms": ["MD5"]})
    daemon.ctl("reload")
    assert alice.challenge()["algorithm"] == "MD5"
    daemon.configure(listen=[f"udp:127.0.0.1:{ports.take()}"])
    assert "listen" in daemon.ctl("reload", status=1).stderr


def test_rotating_the_secret_refuses_nobody(daemon, alice):
    secret = daemon.state_dir / "secret"
    old, before, unanswered = secret.read_bytes(), alice.challenge(), alice.challenge()
    daemon.ctl("rotate-secret")
    assert secret.read_bytes() != old
    assert alice.answer(before).status == 200
    after = alice.challenge()
    daemon.restart()
    daemon.assert_refused(alice.answer(unanswered), 401, "foreign_nonce")
    daemon.assert_refused(alice.answer(after), 401, "stale_nonce")


def test_the_socket_is_the_owners_and_survives_junk(daemon):
    path = daemon.state_dir / "control"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with daemon.connect_to_control() as connection:
        connection.sendall(b"\xff\0\r\n\r\n")
        assert connection.recv(99).startswith(b"error\n")
    assert daemon.ctl_json("status")["accounts"] == 1


@pytest.mark.skipif(os.geteuid() != 0, reason="it needs root")
def test_root_leaves_only_files_of_the_owner(make_daemon, tmp_path, cleanup):
    state = Path(cleanup.enter_context(tempfile.TemporaryDirectory(dir="/var/tmp")))
    os.chown(state, NOBODY, NOBODY)
    daemon = make_daemon(state_dir=state)
    # LeakSanitizer cannot look at a process that has given up root.
    dropped = {"env": {**programs.ENVIRONMENT, "ASAN_OPTIONS": "detect_leaks=0"}}
    daemon.ctl("user", "add", ALICE, "--password-stdin", stdin=PASSWORD, **dropped)
    daemon.ctl("rotate-secret", **dropped)
    tmp_path.chmod(0o700)
    daemon.import_users(["bob"])
    daemon.ctl("backup", tmp_path / "backup.tar")
    daemon.ctl("restore", tmp_path / "backup.tar")
    owners = {path.name: (path.stat().st_uid, path.stat().st_gid) for path in state.rglob("*")}
    assert {"accounts.db", "secret", "lock"} <= set(owners)
    assert set(owners.values()) == {(NOBODY, NOBODY)}
    assert (tmp_path / "backup.tar").stat().st_uid == 0

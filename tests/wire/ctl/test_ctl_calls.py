"""sipauthctl calls, hangup and user kick, against a stand-in for the daemon's control socket."""
import csv
import io
import json
import os
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.daemon import REALM

ALICE = f"alice@{REALM}"
CALL = {
    "account": ALICE,
    "callee_account": None,
    "caller": "=cmd|' /C calc'!A0",
    "callee": 'a,"b";@c\x1b[2J\n',
    "source": "192.0.2.7:5060",
    "call_id": "one",
    "start": 1798106400,
    "answer": None,
    "state": "ringing",
}


def ask(daemon, reply, *arguments, **options):
    """The lines that sipauthctl sent, and its result."""

    def serve():
        with listener.accept()[0] as connection, connection.makefile("rb") as stream:
            request = [line[:-2].decode() for line in iter(stream.readline, b"\r\n")]
            connection.sendall(b"ok\n" + json.dumps(reply).encode())
        return request

    directory = os.open(daemon.state_dir, os.O_PATH)
    with socket.socket(socket.AF_UNIX) as listener, ThreadPoolExecutor() as pool:
        listener.bind(f"/proc/self/fd/{directory}/control")
        os.close(directory)
        listener.settimeout(30)
        listener.listen()
        served = pool.submit(serve)
        result = daemon.ctl(*arguments, **options)
    (daemon.state_dir / "control").unlink()
    return served.result(), result


@pytest.fixture
def site(stopped):
    stopped.add_user("alice", "--alias", "201")
    return stopped


def test_calls_in_progress(site):
    reply = {"calls": [CALL], "total": 3, "subscriptions": 1}
    request, result = ask(site, reply, "calls", "--json")
    assert (request, json.loads(result.stdout)) == (["calls", "=", "="], [CALL])
    assert "these are 1 of 3 calls" in result.stderr

    request, result = ask(site, reply, "calls", f"201@{REALM}")
    assert request == ["calls", f"={REALM}", "=alice"]
    _, row, counts = result.stdout.splitlines()
    assert r"@c\x1b[2J\x0a" in row and counts == "3 calls and 1 subscription in progress"

    assert list(csv.DictReader(io.StringIO(ask(site, reply, "calls", "--csv")[1].stdout))) == [
        {
            **{name: value or "" for name, value in CALL.items()},
            "caller": "'" + CALL["caller"],
            "callee": r"""a,"b";'@c\x1b[2J\x0a""",
            "start": "2026-12-24T10:00:00Z",
        }
    ]


def test_no_calls(site):
    reply = {"calls": [], "total": 0, "subscriptions": 0}
    assert ask(site, reply, "calls")[1].stdout == "No calls.\n"
    assert ask(site, reply, "calls", "--json")[1].stdout == "[]\n"
    assert ask(site, reply, "calls", "--csv")[1].stdout == ",".join(CALL) + "\n"
    assert "not running" in site.ctl("calls", status=1).stderr
    assert "no account" in site.ctl("calls", f"bob@{REALM}", status=1).stderr
    assert "not both" in site.ctl("calls", "--json", "--csv", status=2).stderr


@pytest.mark.parametrize("call_id", ["a@b", "--help", "=x", "%s%n`'\"\\"])
def test_hangup_passes_any_call_id(site, call_id):
    request, result = ask(site, {"calls": 1, "subscriptions": 0}, "hangup", "--", call_id)
    assert request == ["hangup", "=" + call_id]
    assert result.stdout == "1 call and 0 subscriptions ended\n"


def test_hangup_fails(site):
    _, result = ask(site, {"calls": 0, "subscriptions": 0}, "hangup", "x", status=1)
    assert "there is no call with this Call-ID" in result.stderr
    assert "more than one line" in site.ctl("hangup", "x\r\n\r\nreload", status=1).stderr
    assert "empty" in site.ctl("hangup", "", status=2).stderr


def test_kick_asks_the_daemon(site):
    request, result = ask(site, {"calls": 2, "subscriptions": 1}, "user", "kick", ALICE)
    assert request == ["kick", f"={REALM}", "=alice"]
    assert result.stdout == "2 calls and 1 subscription ended\n"
    assert "can come back" in result.stderr


def test_kick_without_a_daemon_ends_only_the_bindings(site):
    site.start()
    assert site.phone("alice").register().status == 200
    site.stop()
    assert len(site.bindings()) == 1
    assert "calls could not be ended" in site.ctl("user", "kick", ALICE, status=1).stderr
    assert site.bindings() == []


def test_passwd_mentions_kick(site):
    result = site.ctl("user", "passwd", ALICE, "--password-stdin", stdin="new\n")
    assert result.stdout == "" and "user kick" in result.stderr

"""sipauthctl calls, hangup and user kick, with made-up records and a stand-in control socket."""
import csv
import io
import json
import os
import re
import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime, timedelta, timezone

import pytest

from support import programs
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


def record(call_id, start, **fields):
    return {
        "realm": REALM, "account": "alice", "callee_realm": "", "callee_account": "",
        "caller": "alice", "callee": "900", "source": "192.0.2.7:5060", "call_id": call_id,
        "ended_by": "caller", "started": start, "answered": start + 5, "ended": start + 3730,
        "status": 200, **fields,
    }


def store(daemon, *records):
    daemon.start().stop()
    columns = ", ".join(records[0])
    values = ", ".join(
        f"CAST(:{name} AS TEXT)" if isinstance(value, bytes) else f":{name}"
        for name, value in records[0].items()
    )
    with closing(sqlite3.connect(daemon.state_dir / "calls.db")) as db, db:
        db.executemany(f"INSERT INTO records ({columns}) VALUES ({values})", records)


def history(daemon, *arguments, zone="UTC0"):
    environment = {**programs.ENVIRONMENT, "TZ": zone}
    return daemon.ctl("calls", "--history", *arguments, env=environment).stdout


def call_ids(daemon, *arguments, **options):
    return [each["call_id"] for each in json.loads(history(daemon, "--json", *arguments, **options))]


def test_history_in_each_form(site):
    assert (history(site), history(site, "--json")) == ("No calls.\n", "[]\n")
    start = int(time.time()) - 9000
    hostile = record("-1", start, caller=b"=1+1\x1b\xff\x00", callee='\t;"=2', answered=0, status=486)
    store(site, hostile, record("two", start, account="", callee_realm=REALM, callee_account="bob"))

    def stamp(offset, form):
        return time.strftime(form, time.gmtime(start + offset))

    first, second = json.loads(history(site, "--json"))
    assert (first["caller"], first["answer"]) == ("=1+1\x1b\ufffd\x00", None)
    assert second == {
        "account": None, "callee_account": f"bob@{REALM}", "caller": "alice", "callee": "900",
        "source": "192.0.2.7:5060", "call_id": "two", "start": start, "answer": start + 5,
        "end": start + 3730, "status": 200, "ended_by": "caller",
    }
    heading, row, _ = csv.reader(io.StringIO(history(site, "--csv", zone="EST5")))
    assert heading == list(second)
    utc = "%Y-%m-%dT%H:%M:%SZ"
    assert row == [ALICE, "", "'=1+1\\x1b\ufffd\\x00", "\\x09;'\"=2", "192.0.2.7:5060", "'-1",
                   stamp(0, utc), "", stamp(3730, utc), "486", "caller"]
    rows = [re.split("  +", line) for line in history(site, zone="EST5").splitlines()]
    first, second = (dict(zip(rows[0], row, strict=True)) for row in rows[1:])
    assert (first["DURATION"], second["DURATION"]) == ("-", "1:02:05")
    assert first["START"] == stamp(-5 * 3600, "%Y-%m-%d %H:%M:%S")


def test_history_of_one_account(site):
    start = int(time.time()) - 9000
    to_alice = record("to", start, account="gone", callee_realm=REALM, callee_account="alice")
    store(site, record("from", start), to_alice, record("other", start, realm="other.test"))
    assert call_ids(site, ALICE) == call_ids(site, f"201@{REALM}") == ["from", "to"]
    assert call_ids(site, f"gone@{REALM}") == ["to"]
    assert "there is no account" in site.ctl("calls", "--history", f"alcie@{REALM}").stderr
    assert "unknown realm" in site.ctl("calls", "--history", "alice@nowhere", status=1).stderr


def test_history_of_a_period(site):
    zone = timezone(timedelta(hours=-5))
    day = (datetime.now(zone) - timedelta(days=5)).replace(hour=0, minute=0, second=0, microsecond=0)
    offsets = {"eve": -1, "midnight": 0, "ten": 36000, "last": 86399, "next": 86400}
    records = [record(name, int(day.timestamp()) + offset) for name, offset in offsets.items()]
    store(site, *records, record("recent", int(time.time()) - 5400))
    date = day.date().isoformat()
    for arguments, expected in [
        (("--since", date, "--until", date), "midnight ten last"),
        (("--until", f"{date}T10:00"), "eve midnight"),
        (("--until", f"{date} 10:00:01"), "eve midnight ten"),
        (("--until", f"{date}T10:00Z", "--since", f"{date}T05:00:00Z"), "midnight"),
        (("--since", "2h"), "recent"),
        (("--since", "60m"), ""),
        (("--since", "3d"), "recent"),
        (("--since", "99999999999999999999w", "--until", "9999-01-01"), " ".join(offsets) + " recent"),
        (("--until", "9999w"), ""),
    ]:
        assert call_ids(site, *arguments, zone="EST5") == expected.split(), arguments


@pytest.mark.parametrize(
    "text",
    ["", "7", "h", "-2h", "1.5h", "2M", "yesterday", "26-12-24", "24/12/2026", "2026-02-30",
     "2026-12-24T", "2026-12-24T25:00", "2026-12-24T10:00+01:00", "1969-12-31"],
)
def test_wrong_times(stopped, text):
    result = stopped.ctl("calls", "--history", f"--since={text}", status=2)
    assert "--since: give a date such as" in result.stderr


def test_wrong_periods(stopped):
    assert "need --history" in stopped.ctl("calls", "--until", "2h", status=2).stderr
    backwards = stopped.ctl("calls", "--history", "--since", "1h", "--until", "2h", status=2)
    assert "earlier than" in backwards.stderr

"""What an import does to accounts that exist, and export."""
import csv
import json
import os
import pty
import random
import sqlite3
import stat
import subprocess
from contextlib import closing

from support import programs
from support.digest import hash_hex
from support.phone import DOMAIN
from support.sim import Sim, SimPhone
from support.wait import wait_until

COUNTS = "added", "changed", "removed", "unchanged", "skipped", "no_login", "invalid"


def run_import(daemon, content, *options, name="in.csv", **checks):
    (daemon.directory / name).write_text(content)
    return daemon.ctl("import", daemon.directory / name, *options, **checks)


def counts(daemon, rows, *options, header="username,password\n", **more):
    report = json.loads(run_import(daemon, header + rows, "--json", *options, **more).stdout)
    return {key: report[key] for key in COUNTS if report[key]}


def query(daemon, sql):
    with closing(sqlite3.connect(daemon.state_dir / "accounts.db")) as db:
        return db.execute(sql).fetchall()


def names(daemon):
    return {name for [name] in query(daemon, "SELECT name FROM accounts WHERE NOT removed")}


def test_only_update_changes_an_account_and_only_what_the_file_says(daemon, alice):
    daemon.ctl("user", "set", f"alice@{DOMAIN}", "--alias", "201")
    assert alice.register().status == 200
    assert counts(daemon, "alice,new\n") == {"skipped": 1}
    assert counts(daemon, "alice,new\n", "--update") == {"changed": 1}
    revisions = query(daemon, "SELECT revision FROM accounts")
    assert counts(daemon, "alice,new\n", "--update") == {"unchanged": 1}
    assert query(daemon, "SELECT revision FROM accounts") == revisions
    phone = daemon.phone("201", login="alice", password="new")
    wait_until(lambda: phone.register().status == 200, "the new password", interval=0.1)
    assert len(daemon.bindings()) == 2
    daemon.ctl("user", "disable", f"alice@{DOMAIN}")
    assert counts(daemon, "alice,newer\n", "--update") == {"changed": 1}
    assert not daemon.ctl_json("user", "show", f"alice@{DOMAIN}")["enabled"]


def test_sync_removes_only_what_this_source_brought(stopped):
    stopped.add_user("own")
    counts(stopped, "other,x\n", name="other.csv")
    counts(stopped, "a,x\nb,x\nc,x\nown,x\n", "--sync")
    listing = run_import(stopped, "username,password\na,x\nb,y\nd,x\n", "--sync", "--dry-run").stdout
    lines = [line.split() for line in listing.replace(f"@{DOMAIN}", "").splitlines()]
    assert lines[:3] == [["would", "change", "b"], ["would", "add", "d"], ["would", "remove", "c"]]
    assert names(stopped) == {"own", "other", "a", "b", "c"}
    done = counts(stopped, "a,x\nb,y\nd,x\n", "--sync")
    assert done == {"added": 1, "changed": 1, "removed": 1, "unchanged": 1}
    assert names(stopped) == {"own", "other", "a", "b", "d"}


def test_sync_does_not_take_a_broken_file_for_departures(stopped):
    counts(stopped, "a,x\nb,x\nc,x\n", "--sync")
    assert "remove them all" in run_import(stopped, "username,password\n", "--sync", status=1).stderr
    assert counts(stopped, "a,x\nb,x,y\n,x\n", "--sync", "--skip-invalid")["invalid"] == 2
    assert names(stopped) == {"a", "b", "c"}
    assert counts(stopped, "a,x\nb,\n", "--sync", "--skip-invalid")["removed"] == 1
    assert names(stopped) == {"a", "b"}


def test_sync_of_a_pipe_goes_by_its_name(stopped):
    assert "--source" in stopped.ctl("import", "--sync", "-", status=2).stderr
    for name in "ab":
        text = f"username,password\n{name},x\n"
        stopped.ctl("import", "--sync", "--source", "hr", "-", stdin=text)
    assert names(stopped) == {"b"}


def test_a_lock_in_the_source_is_followed_both_ways(stopped):
    stored = programs.run("mkpasswd", "-m", "md5crypt", "x").stdout.strip()

    def is_disabled_after(lock):
        rows = f"al:{stored}:19000:0:99999:7:::\nbob:{lock}{stored}:19000:0:99999:7:::\n"
        counts(stopped, rows, "--sync", header="")
        return query(stopped, "SELECT disabled > 0 FROM accounts WHERE name = 'bob'") == [(1,)]

    assert [is_disabled_after(lock) for lock in ("", "!", "", "!")] == [False, True, False, True]
    stopped.ctl("user", "disable", f"bob@{DOMAIN}")
    assert is_disabled_after("")


def test_the_summary_says_what_each_group_can_do(stopped):
    md5 = hash_hex("MD5", f"b:{DOMAIN}:x")
    rows = f"a,x,,\nb,,{md5},\nc,,,{{SHA}}{'A' * 27}=\n"
    text = run_import(stopped, "username,password,ha1,hash\n" + rows).stdout
    for phrase in "any algorithm", "MD5 only, and only in this realm", "scheme sha, which needs":
        assert f"1 in {DOMAIN}: {phrase}" in text


def secrets_and_settings(daemon):
    columns = [row[1] for row in query(daemon, "PRAGMA table_info(accounts)")]
    kept = ", ".join(sorted(set(columns) - {"revision", "epoch", "origin", "aka_sqn", "ha1_cut_sha512"}))
    return set(query(daemon, f"SELECT {kept} FROM accounts") + query(daemon, "SELECT * FROM aliases"))


def test_an_export_imports_to_the_same_accounts(make_daemon, tmp_path):
    source, copy, path = make_daemon(), make_daemon(), tmp_path / "export.csv"
    chance = random.Random(6)
    odd = {"".join(chance.choices("=+-@'\",; é0", k=5)).strip() + "x" for _ in range(200)}
    rows = "".join('"' + name.replace('"', '""') + '",x\n' for name in odd)
    counts(source, rows)
    source.add_user("alice", "--alias", "+1 555,0100", "--alias", "=2", "--algorithms", "MD5")
    source.add_user("1001.0")
    source.add_user("bob", "--scheme", "ssha")
    source.ctl("user", "disable", f"bob@{DOMAIN}")
    Sim().enrol(source, "007", amf="8001")
    last_sqn = SimPhone(source.start(), "007").next_sqn()

    assert "--sim-keys" in source.ctl("export", path).stderr
    assert Sim().k.hex() not in path.read_text()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    assert copy.ctl_json("import", path)["no_login"] == 1
    source.ctl("export", "--sim-keys", path)
    assert copy.ctl_json("import", path)["added"] == 1
    assert secrets_and_settings(copy) == secrets_and_settings(source)
    assert SimPhone(copy.start(), "007").next_sqn() > last_sqn


def test_sqn_never_goes_back(stopped):
    header, keys = "imsi,ki,opc,sqn\n", f"001010000000001,{'1a' * 16},{'2b' * 16}"
    counts(stopped, f"{keys},6400\n", header=header)
    assert counts(stopped, f"{keys},32\n", "--update", header=header) == {"unchanged": 1}
    assert query(stopped, "SELECT aka_sqn FROM accounts") == [(6400,)]


def test_an_import_shows_progress_holds_up_no_phone_and_can_be_killed(daemon, alice):
    path = daemon.directory / "many.csv"
    path.write_text("username,password\n" + "".join(f"u{n},x\n" for n in range(200_000)))
    terminal, its_end = pty.openpty()
    command = [daemon.sipauthctl, "-c", daemon.config_path, "import", path]
    with subprocess.Popen(command, stderr=its_end) as process:
        try:
            assert b"] 4096 entries" in os.read(terminal, 999)
            assert alice.register().status == 200
            assert process.poll() is None
        finally:
            process.kill()
            os.close(terminal)
            os.close(its_end)
    assert names(daemon) == {"alice"}


def test_export_keeps_the_longest_list_of_aliases(make_daemon, tmp_path):
    source, copy, path = make_daemon(), make_daemon(), tmp_path / "export.csv"
    aliases = [f"{number:02}".ljust(128, ",") for number in range(64)]
    source.add_user("alice", *(word for alias in aliases for word in ("--alias", alias)))
    source.ctl("export", path)
    copy.ctl("import", path)
    assert sorted(copy.ctl_json("user", "show", f"alice@{DOMAIN}")["aliases"]) == aliases

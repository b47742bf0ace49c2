"""An account's login for the PBX: how it is set, imported and kept."""
import csv
import hashlib
import io
import json
import sqlite3
from contextlib import closing

import pytest

from support.daemon import REALM
from support.phone import PASSWORD

ALICE = f"alice@{REALM}"
PBX = {"servers": ["sip:127.0.0.1:9"], "realm": "asterisk"}
PJSIP = "[201]\ntype=endpoint\nauth=a\n[a]\ntype=auth\nusername=alice\n{}\n"
FREESWITCH = """<domain name="asterisk"><users><user id="alice">
<params><param name="{}" value="{}"/></params></user></users></domain>"""
SIM = f"k={'11' * 16} opc={'22' * 16}"


@pytest.fixture
def site(make_daemon):
    return make_daemon(pbx=PBX)


def login(password, user="alice", realm="asterisk"):
    return user, realm, hashlib.md5(f"{user}:{realm}:{password}".encode()).hexdigest()


def exported(daemon, name="alice"):
    rows = csv.DictReader(io.StringIO(daemon.ctl("export", "-").stdout))
    return next(row for row in rows if row["username"] == name)


def stored(daemon, name="alice"):
    row = exported(daemon, name)
    return (row["pbx_user"], row["pbx_realm"], row["pbx_ha1"]) if row["pbx_ha1"] else None


def add(daemon, *options, stdin=f"{PASSWORD}\nold\n", account=ALICE, status=0):
    options = "--password-stdin", "--pbx-password-stdin", *options
    return daemon.ctl("user", "add", account, *options, stdin=stdin, status=status)


@pytest.mark.both_stores
def test_set_show_and_remove(site):
    add(site, stdin=f"{PASSWORD}\r\n pä:ss \r\n")
    assert stored(site) == login(" pä:ss ")
    assert site.start().phone().register().status == 200
    before = exported(site)["ha1"]

    site.ctl("user", "set", ALICE, "--pbx-password-stdin", "--pbx-user", "201", stdin="new")
    assert stored(site) == login("new", "201") and exported(site)["ha1"] == before
    assert site.ctl_json("user", "show", ALICE)["pbx_login"] == {"user": "201", "realm": "asterisk"}
    assert "PBX login:  201 in realm asterisk\n" in site.ctl("user", "show", ALICE).stdout
    for command in ("show", ALICE), ("show", ALICE, "--json"), ("list",), ("list", "--json"):
        assert stored(site)[2] not in site.ctl("user", *command).stdout

    site.ctl("user", "set", ALICE, "--remove-pbx-login")
    assert stored(site) is None and site.ctl_json("user", "show", ALICE)["pbx_login"] is None
    assert len(site.restart().bindings()) == 1


@pytest.mark.both_stores
def test_import_fills_and_updates_it(site):
    site.ctl("import", "-", stdin=PJSIP.format("password=old"))
    assert stored(site) == login("old")
    assert "1 unchanged" in site.ctl("import", "-", stdin=PJSIP.format("password=old")).stdout
    site.ctl("import", "-", stdin=PJSIP.format("password=new"))
    assert stored(site) == login("old")
    site.ctl("import", "--update", "-", stdin=PJSIP.format("password=new"))
    assert stored(site) == login("new")


@pytest.mark.parametrize(
    "options, stdin",
    [(["--password-stdin"], "new"), (["--aka-stdin"], SIM), (["--hash-stdin"], "ab" * 16)],
)
def test_a_new_secret_for_the_phone_leaves_it(site, options, stdin):
    add(site)
    site.ctl("user", "passwd", ALICE, *options, stdin=stdin)
    site.ctl("user", "set", ALICE, "--alias", "201")
    assert stored(site) == login("old")


def test_it_is_the_last_line_after_a_sim(site):
    options = "--aka-stdin", "--pbx-password-stdin"
    site.ctl("user", "add", ALICE, *options, stdin=SIM.replace(" ", "\n") + "\nold\n")
    assert stored(site) == login("old")


def test_each_realm_has_its_own_pbx_realm(make_daemon):
    site = make_daemon(realms=[{"name": REALM}, {"name": "b", "pbx": {**PBX, "realm": "fs"}}])
    assert f"no pbx.realm for {REALM}" in add(site, status=1).stderr
    add(site, account="bob@b")
    assert stored(site, "bob") == login("old", "bob", "fs")
    report = site.ctl("import", "--realm", REALM, "-", stdin=PJSIP.format("password=x")).stdout
    assert stored(site) is None and "PBX" not in report
    site.configure(realms=[{"name": "b", "pbx": PBX}])
    assert "fs (not the config's pbx.realm)" in site.ctl("user", "show", "bob@b").stdout


@pytest.mark.parametrize(
    "stdin, problem",
    [
        ("one\n", "give two lines"),
        ("one\n\n", "for the PBX, the password is empty"),
        ("\ntwo\n", "the password is empty"),
        ("one\ntwo\nthree\n", "more than one line"),
    ],
)
def test_wrong_input(site, stdin, problem):
    assert problem in add(site, stdin=stdin, status=1).stderr
    assert site.ctl_json("user", "list") == []


@pytest.mark.parametrize(
    "options, problem",
    [
        (["--pbx-user=201"], "needs --pbx-password-stdin"),
        (["--pbx-password-stdin", "--pbx-user=a\r\nb"], "control character"),
        (["--pbx-password-stdin", "--remove-pbx-login"], "--remove-pbx-login"),
    ],
)
def test_wrong_options(site, options, problem):
    assert problem in site.ctl("user", "set", ALICE, *options, status=2).stderr


@pytest.mark.parametrize(
    "text",
    [
        PJSIP.format("auth_type=md5\nmd5_cred=" + login("old")[2]),
        PJSIP.format("password_digest=MD5:" + login("old")[2]),
        "[alice]\ntype=friend\nhost=dynamic\nsecret=old\n",
        FREESWITCH.format("password", "old"),
        FREESWITCH.format("a1-hash", login("old")[2]),
        "username,password\nalice,old\n",
        "extension,secret\nalice,old\n",
    ],
)
def test_formats(make_daemon, text):
    site = make_daemon(pbx=PBX, realms=[{"name": "asterisk", "domains": [REALM]}])
    assert "PBX" not in site.ctl("import", "-", stdin=text).stdout
    assert stored(site) == login("old")


def test_the_report_says_who_got_none(site):
    rows = f"a,x,,\nb,,{'ab' * 16},\nc,,SHA-256:{'ab' * 32},\nd,,,{{SHA}}{'A' * 27}=\n"
    text = "username,password,ha1,hash\n" + rows
    report = site.ctl("import", "-", stdin=text).stdout
    assert "1 without a PBX login: the file has an H(A1) that is not for pbx.realm" in report
    assert "2 without a PBX login: the file has neither" in report

    site.ctl("user", "set", f"b@{REALM}", "--pbx-password-stdin", stdin="own")
    report = json.loads(site.ctl("import", "--update", "--json", "-", stdin=text).stdout)
    assert report["no_pbx_login"] == {"other_realm": 0, "no_md5": 2, "not_given": 0}
    assert stored(site, "b") == login("own", "b")


def test_an_update_warns_that_it_resets_the_phone(site):
    text = PJSIP.format(f"password={PASSWORD}")
    site.ctl("import", "-", stdin=text)
    site.ctl("user", "passwd", ALICE, "--password-stdin", stdin="the phone's own")
    assert "secret of its own" in site.ctl("import", "--update", "-", stdin=text).stderr
    assert site.start().phone().register().status == 200
    assert site.ctl("import", "--update", "-", stdin=PJSIP.format("password=new")).stderr == ""


@pytest.mark.both_stores
def test_export_and_import_carry_it(make_daemon):
    realm, user = "=" + 'r",' * 42, "+" + "u" * 127
    first = make_daemon(pbx={**PBX, "realm": realm})
    second = make_daemon(pbx={**PBX, "realm": REALM})
    add(first, "--pbx-user", user)
    first.add_user("bob")
    add(second, account=f"bob@{REALM}")
    export = first.ctl("export", "-").stdout
    assert stored(first)[2] == login("old", user, realm)[2]

    header, _, bob = export.splitlines()
    older = "".join(line.rsplit(",", 3)[0] + "\n" for line in (header, bob))
    second.ctl("import", "--update", "-", stdin=older)
    assert stored(second, "bob") == login("old", "bob", REALM)

    assert "1 without a PBX login" in second.ctl("import", "--update", "-", stdin=export).stdout
    assert second.ctl("export", "-").stdout == export


@pytest.mark.parametrize("cells", ["u,r,abc", "u,r,", f",r,{'ab' * 16}", f"u,,{'ab' * 16}"])
def test_a_partial_login_in_csv_is_invalid(site, cells):
    text = f"username,password,pbx_user,pbx_realm,pbx_ha1\nalice,x,{cells}\n"
    assert "pbx" in site.ctl("import", "-", stdin=text, status=1).stderr.lower()


def test_backup_and_cluster_copy_carry_it(site, make_daemon, empty_redis, tmp_path):
    add(site)
    site.start().stop()
    site.ctl("backup", tmp_path / "backup")
    other = make_daemon()
    other.ctl("restore", tmp_path / "backup")
    assert stored(other) == login("old")
    other.configure(cluster={"redis": f"{empty_redis.url}/1"})
    other.ctl("cluster", "copy")
    assert stored(other) == login("old")
    empty_redis.ask("FLUSHALL")
    other.ctl("cluster", "restore")
    assert stored(other) == login("old")


@pytest.mark.parametrize("change", ["pbx_ha1 = x'00'", "pbx_realm = NULL", "pbx_user = char(10)"])
def test_a_damaged_login_is_noticed(site, change):
    add(site)
    with closing(sqlite3.connect(site.state_dir / "accounts.db")) as db, db:
        db.execute(f"UPDATE accounts SET {change}")
    assert "damaged" in site.ctl("user", "show", ALICE, status=1).stderr

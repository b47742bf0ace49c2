"""An account's login for the PBX: how it is set, imported and kept."""
import csv
import hashlib
import io

import pytest

from support.daemon import REALM
from support.phone import PASSWORD

ALICE = f"alice@{REALM}"
PBX = {"servers": ["sip:127.0.0.1:9"], "realm": "asterisk"}
PJSIP = "[201]\ntype=endpoint\nauth=a\n[a]\ntype=auth\nusername=alice\n{}\n"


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

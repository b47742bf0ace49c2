"""The report of algorithms, pins, and the fallback to MD5, whose rules tests/unit has."""
import re

import pytest

from support.digest import hash_hex, offered
from support.phone import DOMAIN, PASSWORD
from support.reload import reload
from support.sim import Sim, SimPhone
from support.wait import wait_until

ALICE = f"alice@{DOMAIN}"
STRONG = ["SHA-256", "SHA-512-256"]
ALL = [*STRONG, "MD5"]
PINNING = {"pin_algorithm": True}


def wait_for_offer(daemon, algorithms):
    # Each time from a new port, so that a slow machine cannot bring about the fallback.
    wait_until(lambda: offered(daemon.phone().send()) == algorithms, algorithms, interval=0.1)


def wait_for_stored_pin(daemon, algorithm):
    wait_until(lambda: daemon.ctl_json("user", "show", ALICE)["pinned"] == algorithm, "the pin")


def assert_pinned(daemon):
    phone = daemon.phone()
    assert offered(phone.send()) == STRONG
    response = phone.answer(phone.challenge(), algorithm="MD5")
    assert "pinned" in daemon.assert_refused(response, 401, "algorithm_not_allowed")["detail"]


@pytest.fixture
def pinned(serve):
    """A daemon where alice has used SHA-256, and bob nothing yet."""
    daemon = serve(users=("alice", "bob"), realm=PINNING)
    assert daemon.phone().register("SHA-256").status == 200
    wait_for_stored_pin(daemon, "SHA-256")
    return daemon


def test_report_by_account_and_client(make_daemon):
    daemon = make_daemon()
    daemon.import_users(["alice", "bob", "carol", "absent"])
    daemon.add_user("strict", "--algorithms", "SHA-256", "--alias", "201")
    daemon.start()
    for phone, algorithm, client in [
        (daemon.phone("alice"), "SHA-256", "New/2"),
        (daemon.phone("alice"), "MD5", "Old/1"),
        (daemon.phone("bob"), "SHA-512-256", "New/2"),
        (daemon.phone("carol"), "MD5", "Odd\x1b[2J\udcff"),
        (daemon.phone("201", login="strict"), "SHA-256", None),
    ]:
        assert phone.register(algorithm, user_agent=client).status == 200

    report = daemon.ctl_json("report", "algorithms")
    accounts, clients = (
        [(row["name"], row["algorithms"], row["bindings"], row["md5"]) for row in report[key]]
        for key in ("accounts", "clients")
    )
    assert sorted(accounts) == [
        (ALICE, ["MD5", "SHA-256"], 2, "in use"),
        (f"bob@{DOMAIN}", ["SHA-512-256"], 1, "could be dropped"),
        (f"carol@{DOMAIN}", ["MD5"], 1, "in use"),
        (f"strict@{DOMAIN}", ["SHA-256"], 1, "off"),
    ]
    assert sorted(clients) == [
        ("", ["SHA-256"], 1, "could be dropped"),
        ("New/2", STRONG, 2, "could be dropped"),
        ("Odd\x1b[2J\ufffd", ["MD5"], 1, "in use"),
        ("Old/1", ["MD5"], 1, "in use"),
    ]
    daemon.stop()
    text = daemon.ctl("report", "algorithms").stdout
    assert re.search(rf"^{ALICE} +MD5,SHA-256 +2  in use$", text, re.MULTILINE), text
    assert "\x1b" not in text


def test_only_a_right_and_strong_answer_pins(serve):
    daemon = serve(users=("alice", "bob"), realm=PINNING)
    alice = daemon.phone()
    assert alice.register("MD5").status == 200
    daemon.assert_refused(daemon.phone(password="x").register("SHA-256"), 401, "wrong_password")
    assert offered(alice.send()) == ALL
    assert alice.register("SHA-512-256").status == 200
    assert_pinned(daemon)
    assert offered(alice.send(user_agent="baresip v1.0.0")) == STRONG
    assert alice.register("SHA-256").status == 200
    assert daemon.phone("bob").register("MD5").status == 200


def test_pin_outlasts_a_restart_and_a_new_password_until_unpin(pinned):
    pinned.ctl("user", "passwd", ALICE, "--password-stdin", stdin=PASSWORD + "\n")
    assert_pinned(pinned.restart())
    assert pinned.ctl_json("report", "algorithms")["accounts"][0]["md5"] == "off"
    pinned.ctl("user", "unpin", ALICE)
    wait_for_offer(pinned, ALL)
    assert pinned.phone().register("MD5").status == 200
    assert pinned.phone().register("SHA-512-256").status == 200
    wait_for_stored_pin(pinned, "SHA-512-256")


def test_pin_outlasts_an_export_and_import(pinned, make_daemon, tmp_path):
    pinned.ctl("export", tmp_path / "accounts.csv")
    copy = make_daemon(realm=PINNING)
    copy.ctl("import", tmp_path / "accounts.csv")
    assert_pinned(copy.start())
    assert copy.phone("bob").register("MD5").status == 200


def test_realm_that_does_not_pin_ignores_pins_and_makes_none(pinned):
    reload(pinned, realm={"pin_algorithm": False})
    assert pinned.phone().register("MD5").status == 200
    assert pinned.phone("bob").register("SHA-256").status == 200
    reload(pinned, realm=PINNING)
    assert_pinned(pinned)
    assert offered(pinned.phone("bob").send()) == ALL


@pytest.mark.parametrize("left_by", ["realm", "account", "hashes"])
def test_pin_yields_when_only_md5_is_left(pinned, left_by):
    if left_by == "realm":
        reload(pinned, realm={"algorithms": ["MD5"]})
    elif left_by == "account":
        pinned.ctl("user", "set", ALICE, "--algorithms", "MD5")
    else:
        ha1 = hash_hex("MD5", f"alice:{DOMAIN}:{PASSWORD}")
        pinned.ctl("user", "passwd", ALICE, "--hash-stdin", stdin=f"MD5:{ha1}\n")
    wait_for_offer(pinned, ["MD5"])
    assert pinned.ctl_json("report", "algorithms")["accounts"][0]["md5"] == "in use"
    assert pinned.phone().register("MD5").status == 200


def test_sim_is_pinned_too(make_daemon):
    daemon = make_daemon(realm=PINNING)
    Sim().enrol(daemon, "alice", "--algorithms", "AKAv1-SHA-256,AKAv1-MD5")
    phone = SimPhone(daemon.start())
    assert phone.register("AKAv1-MD5").status == 200
    assert phone.register("AKAv1-SHA-256").status == 200
    assert offered(phone.send()) == ["AKAv1-SHA-256"]


def test_fallback_is_logged_and_can_be_turned_off(serve):
    """Takes ten seconds, nearly all of them idle."""
    daemon, strict = serve(), serve(realm={"md5_fallback": False})
    phone, other = daemon.phone(), strict.phone()
    assert offered(other.send()) == offered(phone.send()) == ALL
    wait_until(
        lambda: offered(phone.send(user_agent="Mute/1.0")) == ["MD5"], "MD5 alone", interval=0.5
    )
    assert offered(other.send()) == ALL
    assert phone.register().status == 200
    daemon.stop()
    [line] = daemon.log.find("md5_fallback", "notice")
    assert (line["source"], line["realm"]) == (phone.endpoint.address, DOMAIN)
    assert (line["user"], line["client"]) == ("alice", "Mute/1.0")

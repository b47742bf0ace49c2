"""The networks that an account may log in from, and how they and its call limit are stored."""
import csv
import io
import ipaddress
import random
import sqlite3
from contextlib import closing

import pytest

from support.daemon import REALM
from support.digest import challenges
from support.wait import wait_until

ALICE = f"alice@{REALM}"
INSIDE, OUTSIDE = "127.0.1.127", "127.0.1.128"
OFFICE = "127.0.1.0/25"


def limits(daemon, account=ALICE):
    shown = daemon.ctl_json("user", "show", account)
    return shown["max_calls"], shown["networks"]


def epoch(daemon):
    with closing(sqlite3.connect(daemon.state_dir / "accounts.db")) as db:
        return db.execute("SELECT epoch FROM accounts").fetchone()


@pytest.mark.both_stores
def test_a_right_password_from_outside_looks_like_a_wrong_one(stopped):
    stopped.add_user("alice", "--networks", f"192.0.2.0/24,{OFFICE}")
    daemon = stopped.start()
    assert daemon.phone(source=INSIDE).register().status == 200

    right = daemon.phone(source=OUTSIDE).register()
    assert OUTSIDE in daemon.assert_refused(right, 401, "wrong_network")["detail"]
    wrong = daemon.phone(source=OUTSIDE, password="wrong").register()
    daemon.assert_refused(wrong, 401, "wrong_password")

    def shape(response):
        lines = str(response).splitlines()
        offers = [{**each, "nonce": None} for each in challenges(response)]
        return [line.partition(":")[0] for line in lines], offers

    assert shape(right) == shape(wrong)
    [why] = [each for each in daemon.ctl_json("why", ALICE) if each["reason"] == "wrong_network"]
    assert OUTSIDE in why["detail"] and "--networks" in why["next_step"]


def test_a_right_password_from_outside_is_banned_as_soon_as_a_wrong_one(stopped):
    for name in "alice", "bob":
        stopped.add_user(name, "--networks", OFFICE)
    daemon = stopped.start()
    right = daemon.phone("alice", source="127.0.2.1")
    wrong = daemon.phone("bob", source="127.0.3.1", password="wrong")
    statuses = [[phone.register().status for _ in range(30)] for phone in (right, wrong)]
    assert statuses[0] == statuses[1] and 403 in statuses[0]


def test_a_call_from_outside_is_refused(stopped):
    stopped.add_user("alice", "--networks", OFFICE)
    phone = stopped.start().phone(source=OUTSIDE)
    challenge = phone.challenge(method="INVITE", uri=f"sip:900@{REALM}")
    invite = phone.request("INVITE", f"sip:900@{REALM}")
    invite["Proxy-Authorization"] = phone.credentials(challenge, invite)
    stopped.assert_refused(phone.exchange(invite), 407, "wrong_network")


@pytest.mark.parametrize(
    "networks, statuses",
    [("0.0.0.0/0", [200, 401]), ("::/127", [401, 200]), ("::2/127,127.0.0.1", [200, 401])],
)
def test_each_family_has_its_own_networks(make_daemon, ipv6, networks, statuses):
    daemon = make_daemon(hosts=("127.0.0.1", "::1"))
    daemon.add_user("alice", "--networks", networks)
    daemon.start()
    assert [daemon.phone(host=host).register().status for host in ("127.0.0.1", "::1")] == statuses


@pytest.mark.both_stores
def test_narrowing_ends_the_bindings(daemon):
    def register(source):
        return daemon.phone(source=source).register().status

    assert register(OUTSIDE) == 200
    daemon.ctl("user", "set", ALICE, "--networks", OFFICE)
    assert daemon.bindings() == []
    inside = daemon.phone(source=INSIDE)
    wait_until(lambda: inside.register(contact=None).contacts == {}, "the daemon to see it")
    assert (register(OUTSIDE), register(INSIDE)) == (401, 200)
    daemon.ctl("user", "set", ALICE, "--networks", "any")
    assert len(daemon.bindings()) == 1


def test_the_epoch_changes_exactly_when_an_address_is_shut_out(stopped):
    chance = random.Random(1)
    block = ipaddress.ip_network("192.0.2.0/29")
    choices = [each for length in (30, 30, 31, 32) for each in block.subnets(new_prefix=length)]
    stopped.add_user("alice", "--networks", block)
    admitted = set(block)
    for _ in range(30):
        networks = chance.choices(choices, k=chance.randint(3, 12))
        before, earlier = epoch(stopped), admitted
        stopped.ctl("user", "set", ALICE, "--networks", ",".join(map(str, networks)))
        admitted = set().union(*networks)
        assert (epoch(stopped) == before) == (earlier <= admitted), networks


@pytest.mark.both_stores
def test_limits_are_stored_until_they_are_reset(stopped):
    stopped.add_user("alice", "--max-calls", "0", "--networks", "192.0.2.7, 2001:DB8:0::/32")
    stopped.ctl("user", "passwd", ALICE, "--password-stdin", stdin="new\n")
    for copy in stopped.state_dir.glob("cluster-accounts.db*"):
        copy.unlink()
    assert limits(stopped) == (0, ["192.0.2.7/32", "2001:db8::/32"])
    shown = stopped.ctl("user", "show", ALICE).stdout
    assert "max calls:  0\nnetworks:   192.0.2.7/32,2001:db8::/32\n" in shown
    stopped.ctl("user", "set", ALICE, "--networks", "any")
    assert limits(stopped) == (0, [])
    stopped.ctl("user", "set", ALICE, "--max-calls", "default")
    assert limits(stopped) == (None, [])


@pytest.mark.both_stores
def test_export_and_import_carry_the_limits(make_daemon):
    first, second = make_daemon(), make_daemon()
    longest = [f"ffff:ffff:ffff:ffff:ffff:ffff:ffff:ff{2 * number:02x}/128" for number in range(64)]
    first.add_user("alice", "--max-calls", "1000000", "--networks", ",".join(longest))
    first.add_user("bob")
    second.add_user("bob", "--max-calls", "1", "--networks", OFFICE)
    export = first.ctl("export", "-").stdout
    assert next(csv.DictReader(io.StringIO(export)))["networks"] == ",".join(longest)
    second.ctl("import", "--update", "-", stdin=export)
    assert (limits(second), limits(second, f"bob@{REALM}")) == ((1000000, longest), (None, []))

    for silent in "username,password\nalice,a\n", "username,password,max_calls,networks\nalice,b,,\n":
        second.ctl("import", "--sync", "--source", "hr", "-", stdin=silent)
        assert limits(second) == (1000000, longest)


@pytest.mark.parametrize(
    "option, problem",
    [
        ("--max-calls=-1", "from 0 to"),
        ("--max-calls=4294967296", "from 0 to"),
        ("--max-calls=", "from 0 to"),
        ("--networks=", "or any"),
        ("--networks=,", "or any"),
        ("--networks=192.0.2.1/24", "network 1 is not"),
        ("--networks=192.0.2.0/24,any", "network 2 is not"),
        ("--networks=192.0.2.0/33", "network 1 is not"),
        ("--networks=::ffff:192.0.2.1", "without ::ffff:"),
        ("--networks=" + "::1," * 65, "at most 64"),
    ],
)
def test_wrong_limits(stopped, option, problem):
    assert problem in stopped.ctl("user", "set", ALICE, option, status=2).stderr

"""Which realm serves a request, and which addresses an account may register."""
import pytest

from support.daemon import REALM
from support.digest import offered

pytestmark = pytest.mark.both_stores


def addresses(daemon):
    return sorted(binding["aor"] for binding in daemon.bindings())


def test_name_with_the_realm_is_the_same_account(daemon):
    for algorithm in ["MD5", "SHA-256", "SHA-512-256"]:
        assert daemon.phone(login=f"alice@{REALM}").register(algorithm).status == 200
    assert addresses(daemon) == [f"alice@{REALM}"] * 3


@pytest.mark.parametrize("login", ["Alice", "alice@other.test"])
def test_near_miss_is_refused_and_named_in_the_log(daemon, login):
    line = daemon.assert_refused(daemon.phone(login=login).register(), 401, "unknown_account")
    assert line["user"] == login
    assert "alice" in line["detail"]


def test_names_that_differ_in_case_are_two_accounts(serve):
    daemon = serve(users=["alice", "Alice"])
    lower, upper = daemon.phone("alice"), daemon.phone("Alice")
    assert list(lower.register().contacts) == [lower.contact]
    assert list(upper.register().contacts) == [upper.contact]
    daemon.assert_refused(daemon.phone("Alice", login="alice").register(), 403, "identity_mismatch")


@pytest.mark.parametrize("victim", ["bob", "nobody", "alic", "alice2", "alice%00"])
def test_account_cannot_register_another_address(serve, victim):
    daemon = serve(users=["alice", "bob"])
    response = daemon.phone(victim, login="alice").register(from_=f"<sip:alice@{REALM}>;tag=1")
    daemon.assert_refused(response, 403, "identity_mismatch")
    assert daemon.bindings() == []


def test_account_cannot_read_or_clear_anothers_bindings(serve):
    daemon = serve(users=["alice", "bob"])
    bob, intruder = daemon.phone("bob"), daemon.phone("bob", login="alice")
    assert bob.register().status == 200
    for fields in {"contact": None}, {"contact": "*", "expires": 0}:
        response = intruder.register(**fields)
        assert (response.status, response.contacts) == (403, {})
    assert list(bob.query()) == [bob.contact]


def test_from_does_not_matter_to_a_registration(alice):
    assert alice.register(from_="<sip:secretary@other.test>;tag=1").status == 200


def test_alias_has_its_own_bindings(make_daemon):
    daemon = make_daemon()
    daemon.add_user("auth-7731", "--alias", "201")
    daemon.start()
    number, name = daemon.phone("201", login="auth-7731"), daemon.phone("auth-7731")
    assert list(number.register().contacts) == [number.contact]
    assert list(name.register().contacts) == [name.contact]
    owners = {binding["aor"]: binding["account"] for binding in daemon.bindings()}
    assert owners == {f"201@{REALM}": "auth-7731", f"auth-7731@{REALM}": "auth-7731"}


def test_alias_is_not_a_login_name(make_daemon):
    daemon = make_daemon()
    daemon.add_user("auth-7731", "--alias", "201")
    line = daemon.assert_refused(daemon.start().phone("201").register(), 401, "unknown_account")
    assert "auth-7731" in line["detail"]


@pytest.mark.parametrize(
    "to",
    [
        f"sip:alice@{REALM}",
        f'"Alice, <A>" <sip:alice@{REALM}:5070;user=phone>',
        f"<sip:%61lice@{REALM.upper()}>",
        "<sip:alice@second.test>",
    ],
)
def test_spellings_of_one_address(serve, to):
    phone = serve(realm={"domains": [REALM, "second.test"]}).phone()
    assert phone.register(to=to).status == 200
    assert list(phone.query()) == [phone.contact]


def test_domain_that_is_not_served(daemon):
    daemon.assert_refused(daemon.phone(domain="other.test").send(), 403, "domain_not_served")


def test_domains_replace_the_realms_name(serve):
    daemon = serve(realm={"domains": ["pbx.test", "192.0.2.1"]})
    daemon.assert_refused(daemon.phone(domain=REALM).send(), 403, "domain_not_served")
    for domain in "pbx.test", "192.0.2.1:5080":
        phone = daemon.phone(domain=domain)
        assert phone.challenge()["realm"] == REALM
        assert phone.register().status == 200
    assert addresses(daemon) == [f"alice@{REALM}"] * 2


def test_to_in_a_foreign_domain(daemon, alice):
    daemon.assert_refused(alice.register(to="<sip:alice@other.test>"), 404, "foreign_address")


def test_to_picks_the_realm_when_the_request_names_our_address(daemon, alice):
    ours = f"sip:127.0.0.1:{daemon.port}"
    assert alice.register(uri=ours).status == 200
    daemon.assert_refused(alice.send(uri=ours, to="<sip:a@other.test>"), 403, "domain_not_served")
    daemon.assert_refused(alice.send(uri="sip:192.0.2.9"), 403, "domain_not_served")


def test_realms_keep_their_accounts_policies_and_bindings_apart(make_daemon):
    daemon = make_daemon(realms=[{"name": REALM}, {"name": "other.test", "algorithms": ["MD5"]}])
    daemon.add_user("alice")
    daemon.add_user("alice", realm="other.test", password="another")
    daemon.start()
    here, there = daemon.phone(), daemon.phone(domain="other.test", password="another")
    assert offered(there.send()) == ["MD5"]
    assert list(here.register().contacts) == [here.contact]
    assert list(there.register().contacts) == [there.contact]
    daemon.assert_refused(daemon.phone(domain="other.test").register(), 401, "wrong_password")
    daemon.assert_refused(here.register(to="<sip:alice@other.test>"), 403, "identity_mismatch")
    assert addresses(daemon) == [f"alice@{REALM}", "alice@other.test"]

"""The daemon follows changes to accounts, whether or not it runs while they are made."""
import pytest

from support.daemon import REALM
from support.digest import is_stale, offered
from support.wait import wait_until

pytestmark = pytest.mark.both_stores

ALICE = f"alice@{REALM}"


def wait_for_status(phone, status):
    """Queries, so that waiting changes no binding."""
    wait_until(
        lambda: phone.register(contact=None).status == status, f"status {status}", interval=0.05
    )


def disable_and_enable(daemon):
    daemon.ctl("user", "disable", ALICE)
    daemon.ctl("user", "enable", ALICE)


def remove_and_add(daemon):
    daemon.ctl("user", "remove", ALICE)
    daemon.add_user("alice")


def test_added_and_imported_accounts(serve):
    daemon = serve(users=[])
    daemon.add_user("alice")
    wait_for_status(daemon.phone(), 200)
    daemon.import_users(f"user{number}" for number in range(3000))
    for name in "user2999", "user0":
        wait_for_status(daemon.phone(name), 200)


def test_new_password_replaces_the_old_and_keeps_the_bindings(daemon, alice):
    alice.register()
    daemon.ctl("user", "passwd", ALICE, "--password-stdin", stdin="changed\n")
    changed = daemon.phone(password="changed")
    wait_for_status(changed, 200)
    assert alice.register().status == 401
    assert list(changed.query()) == [alice.contact]


def test_changed_algorithms(daemon, alice):
    earlier = alice.challenge("MD5")
    daemon.ctl("user", "set", ALICE, "--algorithms", "SHA-256")
    wait_until(lambda: offered(alice.send()) == ["SHA-256"], "the narrower challenge")
    daemon.assert_refused(alice.answer(earlier), 401, "algorithm_not_allowed")
    daemon.ctl("user", "set", ALICE, "--algorithms", "default")
    wait_until(lambda: len(offered(alice.send())) == 3, "the realm's challenge")


def test_alias_moves_to_another_account_without_its_bindings(serve):
    daemon = serve(users=["alice", "bob"])
    old, new = daemon.phone("201", login="alice"), daemon.phone("201", login="bob")
    daemon.ctl("user", "set", ALICE, "--alias", "201")
    wait_for_status(old, 200)
    assert old.register().status == 200
    daemon.ctl("user", "set", ALICE, "--remove-alias", "201")
    daemon.ctl("user", "set", f"bob@{REALM}", "--alias", "201")
    wait_for_status(new, 200)
    assert new.query() == {}
    assert old.register().status == 403


def test_disabled_account_is_refused_like_a_wrong_password(daemon, alice):
    daemon.ctl("user", "disable", ALICE)
    daemon.restart()
    response = alice.register()
    daemon.assert_refused(response, 401, "disabled")
    assert not is_stale(response)
    daemon.assert_refused(daemon.phone(password="wrong").register(), 401, "wrong_password")
    daemon.ctl("user", "enable", ALICE)
    wait_for_status(alice, 200)


@pytest.mark.parametrize("command", ["disable", "remove"])
def test_bindings_go_with_their_account(make_daemon, command):
    daemon = make_daemon()
    daemon.add_user("alice", "--alias", "201")
    daemon.add_user("bob")
    daemon.start()
    alice, alias, bob = daemon.phone(), daemon.phone("201", login="alice"), daemon.phone("bob")
    assert [phone.register().status for phone in (alice, alias, bob)] == [200] * 3
    daemon.ctl("user", command, ALICE)
    wait_for_status(alice, 401)
    assert [binding["contact"] for binding in daemon.bindings()] == [bob.contact]


@pytest.mark.parametrize("change", [disable_and_enable, remove_and_add])
def test_bindings_do_not_return_with_their_account(daemon, alice, change):
    assert alice.register().status == 200
    change(daemon)
    # Changes are seen in order, so both are in force once this later one is.
    daemon.add_user("marker")
    wait_for_status(daemon.phone("marker"), 200)
    assert alice.query() == {}
    daemon.kill()
    daemon.start()
    assert alice.query() == {}


@pytest.mark.parametrize("change", [disable_and_enable, remove_and_add])
def test_bindings_are_dropped_by_changes_made_while_stopped(daemon, alice, change):
    assert alice.register().status == 200
    daemon.stop()
    change(daemon)
    assert daemon.bindings() == []
    daemon.start()
    assert alice.query() == {}
    assert list(alice.register().contacts) == [alice.contact]

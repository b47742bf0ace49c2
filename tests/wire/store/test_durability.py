"""Acknowledged bindings outlast crashes, and a store that fails says so and recovers."""
import contextlib
import errno
import resource
import sqlite3
import time

import pytest

from support.phone import PASSWORD
from support.wait import wait_until

A, B = "sip:alice@192.0.2.1", "sip:alice@192.0.2.2"


def without_expires(bindings):
    return [{**binding, "expires": None} for binding in bindings]


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_bindings_outlast_the_process(daemon, alice, how):
    alice.register(contact=f"<{A}>, <{B}>")
    contact = f'<{A}>;q=0.5;+sip.instance="<urn:uuid:1>";expires=600, <{B}>;expires=0'
    alice.register(contact=contact, cseq="100 REGISTER", path="<sip:e.test;lr>", supported="path")
    before = daemon.bindings()
    getattr(daemon, how)()
    daemon.start()
    assert without_expires(daemon.bindings()) == without_expires(before)
    [(uri, params)] = alice.query().items()
    assert (uri, params["q"], params["+sip.instance"]) == (A, "0.5", '"<urn:uuid:1>"')
    assert 500 < int(params["expires"]) <= 600
    daemon.assert_refused(alice.register(contact=A, cseq="99 REGISTER"), 500, "out_of_order")


def test_lifetime_runs_while_the_daemon_is_stopped(serve):
    daemon = serve(registrar={"min_expires": 1})
    phone = daemon.phone()
    assert phone.register(expires=1).status == 200
    daemon.kill()
    time.sleep(2)
    daemon.start()
    assert phone.query() == {}


def test_kill_in_the_middle_of_a_burst_loses_nothing_acknowledged(make_daemon):
    names = [f"user{number}" for number in range(60)]
    daemon = make_daemon()
    daemon.import_users(names)
    acknowledged = set()
    for kill_after in 0, 5, 20, 50:
        daemon.start()
        phones = [daemon.phone(name) for name in names]
        for phone, request in [(phone, phone.authorized()) for phone in phones]:
            phone.endpoint.send(request)
        wait_until(phones[kill_after].endpoint.is_readable, "an answer", interval=0)
        daemon.kill()
        for phone in phones:
            if phone.endpoint.is_readable():
                assert phone.endpoint.receive().status == 200
                acknowledged.add((phone.user, phone.contact))
    daemon.start()
    assert acknowledged <= {(name, uri) for name in names for uri in daemon.phone(name).query()}


def test_old_binding_outlasts_the_compaction_of_many_refreshes(serve):
    daemon = serve(users=["alice", "bob"])
    quiet, busy = daemon.phone("alice"), daemon.phone("bob")
    assert quiet.register().status == 200
    contacts = [f"<sip:bob@192.0.2.1:{port};x={'y' * 400}>" for port in range(1, 11)]
    challenge = busy.challenge()
    for nc in range(1, 1500):
        assert busy.exchange(busy.authorized(challenge, {"nc": nc}, contact=contacts)).status == 200
    daemon.kill()
    daemon.start()
    assert list(quiet.query()) == [quiet.contact]
    assert len(busy.query()) == len(contacts)


def test_no_password_is_stored(daemon, alice):
    assert alice.register().status == 200
    stored = b"".join(path.read_bytes() for path in daemon.state_dir.iterdir() if path.is_file())
    assert b"alice" in stored and PASSWORD.encode() not in stored


@contextlib.contextmanager
def locked(path):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("BEGIN IMMEDIATE")
        yield


def assert_unavailable(daemon, response):
    daemon.assert_refused(response, 503, "store_unavailable")
    assert int(response["Retry-After"]) > 0


def assert_only_a_is_kept_and_the_store_recovers(daemon, phone):
    """For after a failure during which B was to be added and A removed."""
    wait_until(lambda: phone.register().status == 200, "the store to recover", interval=0.1)
    assert set(phone.query()) == {A, phone.contact}
    daemon.kill()
    daemon.start()
    assert set(phone.query()) == {A, phone.contact}


def test_locked_database(daemon, alice):
    alice.register(contact=A)
    with locked(daemon.state_dir / "bindings.db"):
        assert_unavailable(daemon, alice.register(contact=f"<{A}>;expires=0, <{B}>"))
        assert "locked" in daemon.log.wait(level="error").text
        assert alice.send("OPTIONS").status == 200
        daemon.assert_refused(daemon.phone(password="wrong").register(), 401, "wrong_password")
    assert_only_a_is_kept_and_the_store_recovers(daemon, alice)


def test_changes_that_build_on_each_other_are_all_undone(daemon, alice):
    alice.register(contact=A)
    changes = [f"<{B}>", f"<{A}>;expires=0", f"<{B}>;q=0.1"]
    requests = [alice.authorized(contact=contact) for contact in changes]
    with locked(daemon.state_dir / "bindings.db"):
        for request in requests:
            alice.endpoint.send(request)
        assert [alice.endpoint.receive().status for _ in requests] == [503] * 3
    assert_only_a_is_kept_and_the_store_recovers(daemon, alice)


def test_long_account_transaction_does_not_hold_up_registration(daemon, alice):
    with locked(daemon.state_dir / "accounts.db"):
        assert alice.register().status == 200


def fill_disk(path):
    with path.open("wb", buffering=0) as filler, pytest.raises(OSError) as raised:
        for _ in range(4096):
            filler.write(bytes(4096))
    assert raised.value.errno == errno.ENOSPC


def test_full_disk(serve, namespace, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    namespace.run("mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk)
    daemon = serve(namespace=namespace, state_dir=disk / "state")
    phone = daemon.phone()
    phone.register(contact=A)
    filler = namespace.path(disk / "filler")
    fill_disk(filler)
    # The files may have room left inside them.
    wait_until(lambda: phone.register(contact=A).status == 503, "the files to fill", interval=0)
    assert_unavailable(daemon, phone.register(contact=f"<{A}>;expires=0, <{B}>"))
    assert "full" in daemon.log.wait(level="error").text
    filler.unlink()
    assert_only_a_is_kept_and_the_store_recovers(daemon, phone)


def test_file_size_limit(daemon, alice):
    alice.register(contact=A)
    # Below the end of the database's log of changes, and above all that the daemon's log will hold.
    before = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, before[1]))
    assert_unavailable(daemon, alice.register(contact=f"<{A}>;expires=0, <{B}>"))
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, before)
    assert_only_a_is_kept_and_the_store_recovers(daemon, alice)

"""What someone who overhears a phone, or floods the daemon, must not gain."""
import sqlite3
from contextlib import closing

from support.digest import hash_hex, is_stale
from support.phone import DOMAIN, PASSWORD


def test_cnonce_cannot_carry_hash_padding(daemon, alice):
    # A length extension needs 0x80 and zero bytes inside the hashed text.
    response = alice.answer(alice.challenge(), cnonce="abc\udc80\x00\x00\x01")
    line = daemon.assert_refused(response, 400, "malformed_credentials")
    assert "cnonce" in line["detail"]


def test_credentials_refused_with_420_are_used_up(alice):
    refused = alice.authorized(require="teleport")
    assert alice.exchange(refused).status == 420
    thief = alice.request(contact="<sip:thief@127.0.0.1:9>", authorization=refused["Authorization"])
    assert is_stale(alice.exchange(thief))


def test_a_repeated_answer_needs_the_credentials(alice):
    accepted = alice.authorized()
    assert alice.exchange(accepted).status == 200
    accepted["Authorization"] = None
    assert alice.exchange(accepted).status == 401


def test_a_retransmitted_403_stays_403(alice):
    request = alice.authorized(to=f"<sip:bob@{DOMAIN}>")
    assert [alice.exchange(request).status for _ in range(2)] == [403, 403]


def test_one_account_cannot_hold_every_connection(serve):
    daemon = serve(users=("alice", "bob"), limits={"connections": 20})
    for _ in range(20):
        hoarder = daemon.phone(transport="tcp")
        assert hoarder.register(contact="<sip:alice@127.0.0.1:9>").status == 200
    assert daemon.phone("bob", "tcp").register().status == 200


def test_a_removed_hash_leaves_the_files(daemon):
    ha1 = bytes.fromhex(hash_hex("SHA-256", f"alice:{DOMAIN}:{PASSWORD}"))

    def files_with_hash():
        return [path.name for path in daemon.state_dir.glob("accounts*") if ha1 in path.read_bytes()]

    assert files_with_hash()
    daemon.ctl("user", "remove", f"alice@{DOMAIN}")
    assert files_with_hash() == []


def test_a_lingering_reader_does_not_stop_registrations(daemon, alice):
    with closing(sqlite3.connect(daemon.state_dir / "bindings.db")) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM journal").fetchone()
        assert alice.register().status == 200
        daemon.stop()
    assert daemon.log.find(level="error") == []

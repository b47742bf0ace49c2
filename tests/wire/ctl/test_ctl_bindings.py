"""sipauthctl bindings."""
import pytest

from support.daemon import REALM


def test_every_field(daemon, alice):
    response = alice.register(
        "SHA-256",
        contact=f'<{alice.contact}>;q=0.123;+sip.instance="<urn:uuid:1>";expires=600',
        user_agent="Desk/1",
        supported="path",
        path="<sip:edge.test;lr>",
    )
    assert response.status == 200
    [binding] = daemon.bindings()
    assert 500 < binding.pop("expires") <= 601
    assert binding == {
        "aor": f"alice@{REALM}",
        "account": "alice",
        "contact": alice.contact,
        "q": 0.123,
        "source": alice.endpoint.address,
        "transport": "udp",
        "user_agent": "Desk/1",
        "algorithm": "SHA-256",
        "call_id": alice.call_id,
        "cseq": alice.cseq,
        "instance": "urn:uuid:1",
        "path": "<sip:edge.test;lr>",
    }
    address, _, *rest = daemon.ctl("bindings").stdout.splitlines()[1].split()
    assert address == f"alice@{REALM}"
    assert rest == [f"udp:{alice.endpoint.address}", "SHA-256", alice.contact, "Desk/1"]


def test_absent_fields(daemon, alice):
    assert daemon.bindings() == []
    assert alice.register().status == 200
    [binding] = daemon.bindings()
    assert [binding[key] for key in ("q", "instance", "path", "user_agent")] == [1, None, None, ""]


@pytest.mark.parametrize(
    "asked, shown", [("alice", ["201", "alice"]), ("201", ["201"]), ("bob", ["bob"]), ("eve", [])]
)
def test_one_account(make_daemon, asked, shown):
    daemon = make_daemon()
    daemon.add_user("alice", "--alias", "201")
    daemon.import_users(["bob", "eve"])
    daemon.start()
    for user, login in (("alice", "alice"), ("201", "alice"), ("bob", "bob")):
        assert daemon.phone(user, login=login).register().status == 200
    addresses = [binding["aor"] for binding in daemon.bindings(f"{asked}@{REALM}")]
    assert addresses == [f"{user}@{REALM}" for user in shown]


def test_unknown_account(make_daemon):
    result = make_daemon().ctl("bindings", f"bob@{REALM}", "--json", status=1)
    assert (result.stdout, result.stderr) == ("", f"sipauthctl: there is no account bob@{REALM}\n")


def test_text_from_the_wire_is_made_safe(daemon, alice):
    request = alice.authorized(user_agent="AGENT")
    sent = b'\xc3\xa9\t"\xff\xc2\x9b2J'
    assert alice.exchange(bytes(request).replace(b"AGENT", sent)).status == 200
    assert daemon.ctl("bindings", "--json").stdout.isascii()
    assert daemon.bindings()[0]["user_agent"] == 'é\t"\ufffd\x9b2J'
    assert daemon.ctl("bindings").stdout.endswith('é\\x09"\\xff\\xc2\\x9b2J\n')

"""RFC 3261 section 10.3, with Path and +sip.instance."""
from email.utils import parsedate_to_datetime

import pytest

from support.daemon import REALM
from support.wait import TIMEOUT, wait_until

pytestmark = pytest.mark.both_stores

A, B, C = (f"sip:alice@192.0.2.{host}" for host in (1, 2, 3))
INSTANCE = '+sip.instance="<urn:uuid:00000000-0000-1000-8000-00a0c91e6bf6>"'
PATH = ["<sip:edge.test;lr>", "<sip:192.0.2.50:5070;lr;ob>"]


def assert_lifetimes(contacts, expected):
    """A lifetime starts to run down at once, so it may be a little short but never long."""
    assert contacts.keys() == expected.keys()
    for uri, seconds in expected.items():
        assert seconds - TIMEOUT <= int(contacts[uri]["expires"]) <= seconds, uri


def test_200_answers_the_request_and_lists_the_binding(alice):
    request = alice.authorized(expires=600)
    response = alice.exchange(request)
    assert response.start_line == "SIP/2.0 200 OK"
    for name in "From", "Call-ID", "CSeq":
        assert response[name] == request[name]
    assert response["To"].startswith(request["To"] + ";tag=")
    assert response.via_params["branch"] == request.via_params["branch"]
    assert response["Date"].endswith(" GMT") and parsedate_to_datetime(response["Date"])
    assert_lifetimes(response.contacts, {alice.contact: 600})


def test_binding_keeps_the_source_beside_the_contact(daemon, alice):
    request = alice.authorized(contact=f"<{A}>;q=0.5", expires=600, user_agent="Desk/1.0")
    assert list(alice.exchange(request).contacts) == [A]
    [binding] = daemon.bindings()
    expected = {
        "aor": f"alice@{REALM}",
        "contact": A,
        "q": 0.5,
        "source": alice.endpoint.address,
        "transport": "udp",
        "user_agent": "Desk/1.0",
        "algorithm": "SHA-256",
        "call_id": alice.call_id,
        "cseq": alice.cseq,
    }
    assert {key: binding[key] for key in expected} == expected
    assert_lifetimes({A: binding}, {A: 600})


def test_long_user_agent_is_cut(daemon, alice):
    assert alice.register(user_agent="x" * 500).status == 200
    assert daemon.bindings()[0]["user_agent"] == "x" * 120


def test_contact_is_echoed_as_it_was_sent(alice):
    uri = "sip:%61lice;x=1@Phone.Test:5062;Transport=UDP;rinstance=9f?Subject=hi"
    contact = f'"A, B" <{uri}>;q=0.25;audio;methods="INVITE,BYE";expires=90'
    response = alice.register(contact=contact)
    assert_lifetimes(response.contacts, {uri: 90})
    params = {**response.contacts[uri], "expires": None}
    assert params == {"q": "0.25", "audio": "", "methods": '"INVITE,BYE"', "expires": None}


def test_several_contacts_in_lists_and_on_lines(alice):
    lines = [f"<{A}>;expires=120, {B};expires=240", f"<{C}>"]
    response = alice.register(contact=lines, expires=360)
    assert_lifetimes(response.contacts, {A: 120, B: 240, C: 360})


def test_query_changes_nothing(alice):
    assert alice.query() == {}
    alice.register(expires=600)
    assert_lifetimes(alice.register(contact=None, expires=0).contacts, {alice.contact: 600})
    assert_lifetimes(alice.query(), {alice.contact: 600})


def test_refresh_and_removal_touch_only_their_own_binding(alice):
    alice.register(contact=f"<{A}>, <{B}>", expires=600)
    assert_lifetimes(alice.register(contact=f"<{A}>", expires=120).contacts, {A: 120, B: 600})
    assert_lifetimes(alice.register(contact=f"<{A}>;expires=0").contacts, {B: 600})
    assert_lifetimes(alice.register(contact=f"<{C}>", expires=0).contacts, {B: 600})


@pytest.mark.parametrize(
    "first, second, bindings",
    [
        ("sip:%61lice@phone.test;transport=TCP", "sip:alice@PHONE.test;Transport=tcp", 1),
        ("sip:alice@phone.test;a=1;b=2", "sip:alice@phone.test;b=2;a=1", 1),
        ("sip:alice@phone.test", "sip:alice@phone.test;new=5", 1),
        ("sip:alice@phone.test", "sip:Alice@phone.test", 2),
        ("sip:alice@phone.test", "sips:alice@phone.test", 2),
        ("sip:alice@phone.test", "sip:alice@phone.test:5060", 2),
        ("sip:alice@phone.test", "sip:alice@phone.test;transport=udp", 2),
        ("sip:alice@phone.test;line=1", "sip:alice@phone.test;line=2", 2),
    ],
)
def test_contacts_are_compared_by_section_19_1_4(alice, first, second, bindings):
    assert alice.register(contact=f"<{first}>").status == 200
    contacts = alice.register(contact=f"<{second}>").contacts
    assert second in contacts and len(contacts) == bindings


def test_wildcard_removes_the_bindings_of_every_phone(daemon, alice):
    daemon.phone().register()
    assert len(alice.register().contacts) == 2
    response = alice.register(contact="*", expires=0)
    assert (response.status, response.contacts) == (200, {})
    assert daemon.bindings() == []


BAD_CONTACTS = {
    "wildcard without Expires": {"contact": "*"},
    "wildcard with a lifetime": {"contact": "*", "expires": 600},
    "wildcard with a parameter": {"contact": "*;expires=0"},
    "wildcard in a list": {"contact": f"*, <{B}>", "expires": 0},
    "wildcard on a later line": {"contact": [f"<{B}>", "*"], "expires": 0},
    "port runs into a parameter": {"contact": f"<{B}>, <sip:a@192.0.2.10:5060transport=udp>"},
    "port out of range": {"contact": f"<{B}>, <sip:a@192.0.2.10:65536>"},
    "open bracket": {"contact": [f"<{A}>;expires=0", f"<{B}"]},
    "not SIP": {"contact": f"<{B}>, <mailto:alice@{REALM}>"},
    "q above 1": {"contact": f"<{B}>;q=1.5"},
    "q is not a number": {"contact": f"<{B}>;q=high"},
    "too long": {"contact": f"<{B};x={'y' * 9000}>"},
}


@pytest.mark.parametrize("case", BAD_CONTACTS)
def test_bad_contact_changes_nothing(daemon, alice, case):
    alice.register(contact=f"<{A}>")
    daemon.assert_refused(alice.register(**BAD_CONTACTS[case]), 400, "bad_contact")
    assert list(alice.query()) == [A]


@pytest.mark.parametrize(
    "max_expires, asked, granted",
    [
        (None, None, 3600),
        (None, 60, 60),
        (None, 3601, 3600),
        (None, 2**32 + 100, 3600),
        (None, "9" * 30, 3600),
        (300, None, 300),
        (7200, None, 3600),
        (7200, 86400, 7200),
        (7200, "Thu, 26 Jul 2012 10:34:42 GMT", 3600),
        (7200, "-1", 3600),
    ],
)
def test_granted_lifetime(serve, max_expires, asked, granted):
    phone = serve(registrar={"max_expires": max_expires}).phone()
    assert_lifetimes(phone.register(expires=asked).contacts, {phone.contact: granted})


@pytest.mark.parametrize("setting, minimum", [(None, 60), (120, 120)])
def test_too_brief_interval_changes_nothing(serve, setting, minimum):
    daemon = serve(registrar={"min_expires": setting})
    phone = daemon.phone()
    phone.register(contact=f"<{A}>")
    response = phone.register(contact=f"<{A}>;expires=0, <{B}>, <{C}>;expires={minimum - 1}")
    daemon.assert_refused(response, 423, "interval_too_brief")
    assert response["Min-Expires"] == str(minimum)
    assert list(phone.query()) == [A]


def test_binding_expires_and_frees_its_place(serve):
    daemon = serve(registrar={"min_expires": 1, "max_contacts": 2})
    phone = daemon.phone()
    assert set(phone.register(contact=f"<{A}>;expires=1, <{B}>").contacts) == {A, B}
    wait_until(lambda: list(phone.query()) == [B], "the binding to expire", interval=0.1)
    assert [binding["contact"] for binding in daemon.bindings()] == [B]
    assert set(phone.register(contact=f"<{C}>").contacts) == {B, C}


@pytest.mark.parametrize("setting, limit", [(None, 10), (2, 2), (64, 64)])
def test_max_contacts(serve, setting, limit):
    daemon = serve(registrar={"max_contacts": setting})
    phone = daemon.phone()
    uris = [f"sip:alice@192.0.2.100:{port}" for port in range(6000, 6000 + limit)]
    assert set(phone.register(contact=", ".join(uris)).contacts) == set(uris)
    daemon.assert_refused(phone.register(contact=A), 403, "too_many_contacts")
    assert set(phone.register(contact=uris[0]).contacts) == set(uris)
    swapped = phone.register(contact=f"<{A}>, <{uris[0]}>;expires=0")
    assert set(swapped.contacts) == {A, *uris[1:]}


def test_bindings_of_one_address_are_limited_in_bytes(serve):
    daemon = serve(registrar={"max_contacts": 64})
    phone = daemon.phone()
    responses = [phone.register(contact=f"<{A}:{port};x={'y' * 400}>") for port in range(1, 50)]
    daemon.assert_refused(responses[-1], 403, "too_many_contacts")
    assert len(phone.query()) == sum(response.status == 200 for response in responses) > 20


@pytest.mark.parametrize("cseq", [99, 100])
@pytest.mark.parametrize("contact", [f"<{B}>, <{A}>", f"<{A}>;expires=0", "*"])
def test_known_call_id_needs_a_higher_cseq(daemon, alice, cseq, contact):
    alice.register(contact=A, cseq="100 REGISTER", expires=600)
    expires = 0 if contact == "*" else 120
    response = alice.register(contact=contact, cseq=f"{cseq} REGISTER", expires=expires)
    daemon.assert_refused(response, 500, "out_of_order")
    assert_lifetimes(alice.query(), {A: 600})


def test_new_call_id_may_start_at_any_cseq(daemon, alice):
    alice.register(contact=A, cseq="100 REGISTER", expires=600)
    assert_lifetimes(daemon.phone().register(contact=A, expires=120).contacts, {A: 120})


def test_allow_cseq_reset(serve):
    phone = serve(registrar={"allow_cseq_reset": True}).phone()
    phone.register(contact=A, cseq="100 REGISTER", expires=600)
    assert_lifetimes(phone.register(contact=A, cseq="1 REGISTER", expires=120).contacts, {A: 120})


def test_phone_that_moves_replaces_its_binding_by_instance(daemon, alice):
    alice.register(contact=f"<{A}>;{INSTANCE}")
    contacts = daemon.phone().register(contact=f"<{B}>;{INSTANCE}").contacts
    assert list(contacts) == [B]
    assert f"+sip.instance={contacts[B]['+sip.instance']}" == INSTANCE
    assert "00a0c91e6bf6" in daemon.bindings()[0]["instance"]


def test_reg_id_keeps_the_flows_of_one_instance_apart(alice):
    alice.register(contact=f"<{A}>;{INSTANCE};reg-id=1")
    assert set(alice.register(contact=f"<{B}>;{INSTANCE};reg-id=2").contacts) == {A, B}
    assert set(alice.register(contact=f"<{C}>;{INSTANCE};reg-id=1").contacts) == {B, C}


def test_two_instances_may_share_a_uri(alice):
    alice.register(contact=f"<{A}>;{INSTANCE}")
    response = alice.register(contact=f"<{A}>;{INSTANCE.replace('bf6', 'bf7')}")
    assert len(response.items("Contact")) == 2


def test_reconnected_phone_is_bound_to_its_newest_connection(daemon):
    old, new = daemon.phone(transport="tcp"), daemon.phone(transport="tcp")
    old.register(contact=A)
    new.register(contact=A)
    [binding] = daemon.bindings()
    assert (binding["transport"], binding["source"]) == ("tcp", new.endpoint.address)


@pytest.mark.parametrize("option", [{"supported": "gruu, path"}, {"require": "path"}], ids=str)
def test_path_is_stored_and_returned_in_order(daemon, alice, option):
    assert alice.register(path=PATH, **option).items("Path") == PATH
    assert [each.strip() for each in daemon.bindings()[0]["path"].split(",")] == PATH


def test_refresh_without_path_clears_it(daemon, alice):
    assert alice.register(path=PATH, supported="path").status == 200
    assert alice.register().items("Path") == []
    assert not daemon.bindings()[0]["path"]


def test_path_from_a_phone_that_does_not_support_it(daemon, alice):
    response = alice.register(path=PATH)
    daemon.assert_refused(response, 420, "unsupported_extension")
    assert response.items("Unsupported") == ["path"]
    assert alice.query() == {}


@pytest.mark.parametrize("path", ["<sip:edge", f"<sip:e;x={'y' * 9000}>"], ids=["open", "long"])
def test_bad_path(daemon, alice, path):
    daemon.assert_refused(alice.register(path=path, supported="path"), 400, "bad_path")
    assert alice.query() == {}


def test_unknown_extension_in_require(daemon, alice):
    response = alice.register(require="sec-agree, path, other")
    daemon.assert_refused(response, 420, "unsupported_extension")
    assert response.items("Unsupported") == ["sec-agree", "other"]


def test_record_route_is_not_returned(alice):
    response = alice.register(record_route="<sip:edge.test;lr>")
    assert (response.status, response["Record-Route"]) == (200, None)

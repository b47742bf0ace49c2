"""Who holds the bindings: `register = "local"` and `register = "forward"`."""
import socket
from dataclasses import replace

import pytest

from support.calls import assert_hung_up, at_realm, in_progress
from support.daemon import REALM
from support.dialog import Uri, connect, pick_up
from support.message import parameters
from support.wait import TIMEOUT, wait_until


@pytest.fixture
def pbx(office):
    """A PBX that holds the bindings."""
    pbx = office.pbx()
    office.start(pbx, pbx={"register": "forward"})
    return pbx


def register_at(pbx, phone, **fields):
    """Returns the REGISTER as the PBX got it."""
    sent = phone.post(phone.authorized(**fields))
    register = pbx.expect("REGISTER", sent)
    pbx.reply(register, 200, contact=f"<{phone.contact}>;expires=77")
    assert phone.final(sent).contacts == {phone.contact: {"expires": "77"}}
    return register


def test_local_bindings_are_ours_and_the_pbx_calls_through_us(office, front):
    _, pbx = front
    bob = office.phone("bob", claims=office.agent().sent_by)
    pbx.assert_idle()
    assert [binding["aor"] for binding in office.daemon.bindings()] == [f"bob@{REALM}"]
    for host in REALM, office.address, pbx.sent_by:
        uri = f"sip:bob@{host}"
        call = connect(pbx, bob, uri, from_=f"<sip:5550100@{pbx.sent_by}>;tag=1")
        assert call.invite.uri == bob.contact
        call.hang_up("callee")
    office.daemon.assert_refused(pbx.final(pbx.dial("carol")), 480, "not_registered")
    office.daemon.assert_refused(pbx.final(pbx.dial("nobody")), 404, "no_such_user")


def test_with_two_realms_the_pbx_must_name_the_domain(office):
    pbx = office.pbx()
    office.daemon.configure(realms=[{"name": REALM}, {"name": "two.test"}])
    office.daemon.add_user("bob", realm="two.test")
    office.start(pbx)
    first, second = office.phone("bob"), office.phone("bob", domain="two.test")
    stranger = f"<sip:1@{pbx.sent_by}>;tag=1"
    assert pbx.final(pbx.dial(f"sip:bob@{office.address}", from_=stranger)).status == 403
    connect(pbx, second, "sip:bob@two.test")
    connect(pbx, first)


def test_register_goes_on_with_path_and_identity(office, pbx):
    bob = office.agent("bob")
    register = register_at(pbx, bob, expires=600, p_asserted_identity="<sip:alice@example.test>")
    assert (register.uri, register["Expires"]) == (f"sip:{REALM}", "600")
    assert register["Contact"] == f"<{bob.contact}>"
    assert register.all("Authorization") == register.all("Record-Route") == []
    assert register["P-Asserted-Identity"] == f"<sip:bob@{REALM}>"
    assert register["X-Source-Address"] == f"{bob.sent_by};transport=udp"
    path = Uri.of(register["Path"])
    assert path.user and path.address == office.address and "lr" in parameters(path.params)


@pytest.mark.parametrize("asked", [30, 600])
def test_a_forwarded_registration_is_in_bindings_for_as_long_as_the_pbx_grants(office, pbx, asked):
    bob = office.agent("bob")
    register_at(pbx, bob, expires=asked)
    (binding,) = wait_until(office.daemon.bindings, "the binding")
    assert binding["contact"] == bob.contact and 70 < binding["expires"] <= 77
    sent = bob.post(bob.authorized(expires=0))
    pbx.reply(pbx.expect("REGISTER", sent), 200)
    wait_until(lambda: office.daemon.bindings() == [], "its removal")


def test_a_registration_that_the_pbx_refuses_is_not_in_bindings(office, pbx):
    bob, alice = office.agent("bob"), office.agent("alice")
    sent = bob.post(bob.authorized())
    pbx.reply(pbx.expect("REGISTER", sent), 404)
    register_at(pbx, alice)
    assert [each["account"] for each in wait_until(office.daemon.bindings, "one")] == ["alice"]


def test_a_call_along_a_path_belongs_to_who_registered_whatever_the_contact(office, pbx):
    alice = office.agent("alice")
    alice.contact = f"sip:bob@{alice.sent_by}"
    path = register_at(pbx, alice)["Path"]
    call = pick_up(pbx, pbx.dial(alice.contact, route=path), alice)
    assert in_progress(office.daemon, at_realm("bob")) == []
    office.daemon.ctl("user", "kick", at_realm("alice"))
    assert_hung_up(call)


@pytest.mark.parametrize("command", ["remove", "disable", "kick"])
def test_the_path_of_an_account_that_is_gone_leads_nowhere(office, pbx, command):
    bob = office.agent("bob")
    path = register_at(pbx, bob)["Path"]
    office.daemon.ctl("user", command, at_realm("bob"))
    office.daemon.restart()
    office.daemon.assert_refused(pbx.final(pbx.dial(bob.contact, route=path)), 480,
                                 "not_registered")
    bob.assert_idle()


def test_a_phone_that_has_reconnected_and_registered_at_the_pbx_gets_its_bye(office, pbx):
    bob = office.agent("bob", "tcp", claims="192.168.1.20:5060")
    call = pick_up(pbx, pbx.dial(bob.contact, route=register_at(pbx, bob)["Path"]), bob)
    (old,) = wait_until(office.daemon.bindings, "the binding")
    bob.endpoint.disconnect()
    register_at(pbx, bob)
    wait_until(lambda: office.daemon.bindings()[0]["source"] != old["source"], "the new binding")
    pbx.post(call.caller.request("BYE"))
    assert bob.expect("BYE")["Call-ID"] == call.caller.call_id


def test_supported_gains_path_once(office, pbx):
    bob = office.agent("bob")
    for given, expected in (None, []), ("gruu", ["gruu"]), ("path, gruu", ["gruu"]):
        register = register_at(pbx, bob, supported=given)
        assert sorted(register.items("Supported")) == [*expected, "path"]


def test_register_that_fails_our_check_stays_here(office, pbx):
    daemon = office.daemon
    daemon.assert_refused(office.agent(password="wrong").register(), 401, "wrong_password")
    daemon.assert_refused(office.agent("bob", login="mallory").register(), 403, "identity_mismatch")
    register_at(pbx, office.agent("bob"))


def test_refusal_of_the_pbx_is_relayed(office, pbx):
    bob = office.agent("bob")
    challenge = 'Digest realm="pbx.test", nonce="n"'
    for status, header in (423, ("Min-Expires", "900")), (401, ("WWW-Authenticate", challenge)):
        sent = bob.post(bob.authorized(expires=5))
        pbx.reply(pbx.expect("REGISTER"), status, headers=[header])
        response = bob.final(sent)
        assert (response.status, response[header[0]]) == (status, header[1])


def test_retransmitted_register_reaches_the_pbx_once(office, pbx):
    bob = office.agent("bob")
    sent = bob.post(bob.post(bob.authorized()))
    pbx.reply(pbx.expect("REGISTER"), 200)
    assert bob.final(sent).status == 200
    bob.post(sent)
    pbx.assert_idle(bob)
    assert set(bob.statuses(sent)) - {100} == {200}


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_call_along_the_path_takes_the_phones_flow(office, pbx, transport):
    inside = office.agent()
    bob = office.agent("bob", transport, claims=inside.sent_by)
    path = register_at(pbx, bob).items("Path")
    for who in "caller", "callee":
        call = connect(pbx, bob, bob.contact, route=path, to=f"<sip:bob@{REALM}>")
        assert (call.invite.uri, call.invite.all("Route")) == (bob.contact, [])
        call.hang_up(who)
    inside.assert_idle()


def test_path_outlasts_a_restart(office, pbx):
    bob = office.agent("bob")
    path = register_at(pbx, bob).items("Path")
    office.daemon.restart()
    connect(pbx, bob, bob.contact, route=path).hang_up()


def test_only_the_pbx_can_use_a_path(office, pbx):
    bob, mallory = office.agent("bob"), office.agent()
    path = register_at(pbx, bob).items("Path")
    for fields in {}, {"to": f"<sip:bob@{REALM}>;tag=1"}:
        sent = mallory.dial(bob.contact, "NOTIFY", route=path, **fields)
        assert pbx.expect("NOTIFY", sent).all("Route") == []
        mallory.post(mallory.new(bob.contact, "ACK", route=path, **fields))
    bob.assert_idle(mallory)
    connect(pbx, bob, bob.contact, route=path)


def test_path_with_a_changed_token_leads_nowhere(office, pbx):
    bob = office.agent("bob")
    path = Uri.of(register_at(pbx, bob)["Path"])
    forged = replace(path, user=path.user[:-4] + path.user[:4])
    assert pbx.final(pbx.dial(bob.contact, route=str(forged))).status == 403
    connect(pbx, bob, bob.contact, route=str(path))


def test_forwarded_binding_cannot_lead_elsewhere(office, pbx):
    third = office.agent()
    for mallory, target in (office.agent(), third), (office.agent(host=pbx.endpoint.host), pbx):
        fields = {"contact": f"<{target.contact}>", "path": f"<sip:{target.sent_by};lr>"}
        path = register_at(pbx, mallory, supported="path", **fields).items("Path")
        assert Uri.of(path[0]).address == office.address
        connect(pbx, mallory, target.contact, route=path).hang_up()
        target.assert_idle()


def test_path_has_the_advertised_address(office):
    near, far = office.pbx(host="127.0.1.1"), office.pbx()
    proxy = {"advertise": "127.0.0.2", "local_networks": ["127.0.1.0/24"]}
    office.start(near, far, pbx={"register": "forward"}, proxy=proxy)
    bob = office.agent("bob")
    bob.post(bob.authorized())
    register = near.expect("REGISTER")
    assert Uri.of(register.items("Path")[0]).address == office.address
    near.reply(register, 503)
    path = far.expect("REGISTER").items("Path")
    assert Uri.of(path[0]).address == f"127.0.0.2:{office.daemon.port}"
    connect(far, bob, bob.contact, route=path)


def test_a_phone_that_has_registered_at_the_pbx_gets_keepalives(office):
    pbx = office.pbx()
    office.start(pbx, pbx={"register": "forward"}, registrar={"nat_keepalive": 1})
    with socket.socket(type=socket.SOCK_DGRAM) as nat:
        bob = office.agent("bob", claims="192.168.1.20:5060")
        register_at(pbx, bob)
        bob.endpoint.close()
        nat.bind((bob.endpoint.host, bob.endpoint.port))
        nat.settimeout(TIMEOUT)
        assert nat.recv(100) == b"\r\n\r\n"

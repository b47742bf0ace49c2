"""SIP Outbound (RFC 5626): the registrar, the choice of a flow, the edge proxy and STUN."""
import ipaddress
import secrets
import struct
import zlib

import pytest

from support.daemon import REALM
from support.dialog import Uri, connect, pick_up
from support.message import Address, parameters

DESK = '"<urn:uuid:00000000-0000-1000-8000-00000000000a>"'
MOBILE = '"<urn:uuid:00000000-0000-1000-8000-00000000000b>"'
SUPPORTED = "path, outbound"
# Longer than any test waits, so that silence cannot pass for another cause.
PATIENT = {"timeout": 30}


def contact_of(phone, reg_id=1, instance=DESK):
    return f"<{phone.contact}>;+sip.instance={instance};reg-id={reg_id}"


def register(phone, reg_id=1, instance=DESK, **fields):
    defaults = {"contact": contact_of(phone, reg_id, instance), "supported": SUPPORTED}
    return phone.register(**{**defaults, **fields})


def as_proxy(agent):
    """The Vias of a request that the agent passes on for a phone."""
    return [agent.new_via(), f"SIP/2.0/UDP 127.0.9.9;branch=z9hG4bK{secrets.token_hex(8)}"]


def flows(office, count, transport="udp", instance=DESK):
    """Flows of one of bob's phones, the newest first."""
    made = [office.agent("bob", transport) for _ in range(count)]
    for reg_id, flow in enumerate(made, 1):
        assert register(flow, reg_id, instance).status == 200
    return made[::-1]


@pytest.fixture
def caller(office):
    """A PBX, since only its group in the config can lengthen the wait for a silent flow."""
    pbx = office.pbx()
    office.start(pbx, pbx=PATIENT)
    return pbx


# Section 6: the registrar.


@pytest.mark.parametrize("transport, seconds", [("udp", "29"), ("tcp", "120")])
def test_flow_is_confirmed_to_a_phone_that_supports_outbound(office, transport, seconds):
    office.start()
    bob = office.agent("bob", transport)
    response = register(bob, 7)
    assert (response["Require"], response["Flow-Timer"]) == ("outbound", seconds)
    params = response.contacts[bob.contact]
    assert (params["reg-id"], params["+sip.instance"]) == ("7", DESK)
    for response in register(bob, 7, supported=None), register(bob, contact=None):
        assert (response["Require"], response["Flow-Timer"]) == (None, None)
        assert response.contacts[bob.contact]["reg-id"] == "7"


def test_binding_is_known_by_instance_and_reg_id(office):
    office.start()
    bob, moved = office.agent("bob"), office.agent("bob")

    def bound(response):
        contacts = map(Address.parse, response.items("Contact"))
        return {(one.params["+sip.instance"], one.params["reg-id"], one.uri) for one in contacts}

    register(bob, 1)
    register(bob, 2)
    others = {(DESK, "2", bob.contact), (MOBILE, "1", bob.contact)}
    assert bound(register(bob, 1, MOBILE)) == {(DESK, "1", bob.contact), *others}
    assert bound(register(moved, 1)) == {(DESK, "1", moved.contact), *others}
    assert bound(register(moved, 1, expires=0)) == others


def test_first_hop_without_outbound_gets_439(office):
    office.start()
    edge = office.agent("bob")
    plain, marked = f"<sip:{edge.sent_by};lr>", "<sip:127.0.9.8;lr;ob>"
    for path in None, plain, [plain, marked]:
        response = register(edge, via=as_proxy(edge), path=path)
        office.daemon.assert_refused(response, 439, "no_outbound")
    assert edge.query() == {}


def test_flow_through_an_edge_proxy(office, caller):
    edge = office.agent("bob")
    path = f"<sip:token@{edge.sent_by};lr;ob>"
    response = register(edge, via=as_proxy(edge), path=path)
    assert (response["Require"], response["Path"]) == ("outbound", path)
    assert response["Flow-Timer"] is None
    assert edge.expect("INVITE", caller.dial("bob")).items("Route") == [path]


def test_flow_beside_another_lasting_contact_gets_400(office):
    office.start()
    bob = office.agent("bob")
    flow, plain = contact_of(bob), f"<sip:other@{bob.sent_by}>"
    for contacts in [flow, plain], [plain, flow], [flow, contact_of(bob, 2)]:
        office.daemon.assert_refused(register(bob, contact=contacts), 400, "bad_contact")
    assert bob.query() == {}
    assert bob.register(contact=plain).status == 200
    assert list(register(bob, contact=[f"{plain};expires=0", flow]).contacts) == [bob.contact]


def test_reg_id_is_ignored_without_an_instance_or_a_first_hop_that_keeps_it(office):
    office.start()
    bob = office.agent("bob")
    for reg_id in 1, 2:
        for response in (
            register(bob, contact=f"<{bob.contact}>;reg-id={reg_id}"),
            register(bob, reg_id, via=as_proxy(bob), supported="path"),
        ):
            assert (response.status, response["Require"]) == (200, None)
            assert "reg-id" not in response.contacts[bob.contact]


# Section 7: one flow at a time.


def test_request_takes_the_flow_whatever_the_contact_says(office, caller):
    bob = office.agent("bob")
    ear = office.agent("bob", host=bob.endpoint.host)
    assert register(bob, contact=contact_of(ear)).status == 200
    call = connect(caller, bob)
    assert call.invite.uri == ear.contact
    call.hang_up()
    ear.assert_idle()


@pytest.mark.parametrize("status", [430, 408])
def test_flows_are_tried_one_at_a_time_from_the_newest(office, caller, status):
    *dead, last = waiting = flows(office, 4)
    sent = caller.dial("bob")
    for flow in dead:
        invite = waiting.pop(0).expect("INVITE", sent)
        for other in waiting:
            other.assert_idle()
        flow.reject(invite, status)
    pick_up(caller, sent, last).hang_up()
    assert set(caller.statuses(sent)) - {100} == {200}


def test_refresh_makes_a_flow_the_newest(office, caller):
    newer, older = flows(office, 2)
    assert register(older, 1).status == 200
    connect(caller, older)
    newer.assert_idle()


def test_other_methods_move_on_too(office, caller):
    newer, older = flows(office, 2)
    sent = caller.dial("bob", "MESSAGE")
    newer.reply(newer.expect("MESSAGE", sent), 430)
    older.reply(older.expect("MESSAGE", sent), 200)
    assert caller.final(sent).status == 200


def test_next_flow_after_a_closed_connection(office, caller):
    closed, closing, last = flows(office, 3, "tcp")
    closed.endpoint.listen()
    closed.endpoint.disconnect()
    sent = caller.dial("bob")
    closing.expect("INVITE", sent)
    closing.endpoint.disconnect()
    pick_up(caller, sent, last).hang_up()
    assert closed.endpoint.accepted == []


def test_next_flow_after_silence(office):
    office.start()
    caller, (silent, older) = office.agent("alice"), flows(office, 2)
    sent = caller.dial("bob")
    late = silent.expect("INVITE", sent)
    invite = older.expect("INVITE", sent)
    silent.reply(late, 180)
    silent.give_up(late)
    pick_up(caller, sent, older, invite).hang_up()


def test_any_other_answer_is_the_phones_last_word(office, caller):
    newer, older = flows(office, 2)
    for status, heard in (302, 302), (480, 480), (486, 486), (503, 500), (603, 603):
        sent = caller.dial("bob")
        newer.reject(newer.expect("INVITE", sent), status)
        assert caller.final(sent).status == heard
        older.assert_idle()


def test_cancelled_call_goes_to_no_other_flow(office, caller):
    newer, older = flows(office, 2)
    sent = caller.dial("bob")
    invite = newer.expect("INVITE", sent)
    assert caller.cancel(sent).status == 200
    newer.reject(invite, 430)
    assert caller.final(sent).status == 487
    older.assert_idle()


def test_caller_never_hears_430(office):
    office.start()
    caller, both = office.agent("alice"), flows(office, 2, "tcp")
    for status, heard in (430, 480), (408, 408):
        sent = caller.dial("bob")
        for flow in both:
            flow.reject(flow.expect("INVITE", sent), status)
        assert caller.final(sent).status == heard
    for flow in both:
        flow.endpoint.disconnect()
    assert caller.attempt("bob").status == 480


def test_each_phone_rings_on_a_flow_of_its_own(office, caller):
    old_desk, old_mobile, desk, mobile = (office.agent("bob") for _ in range(4))
    register(old_desk, 1)
    register(old_mobile, 1, MOBILE)
    plain = office.phone("bob")
    register(desk, 2)
    register(mobile, 2, MOBILE)
    sent = caller.dial("bob")
    for phone in plain, mobile:
        phone.reject(phone.expect("INVITE", sent), 486)
    old_desk.assert_idle()
    desk.reject(desk.expect("INVITE", sent), 430)
    pick_up(caller, sent, old_desk)
    old_mobile.assert_idle()


def test_binding_without_reg_id_waits_its_turn_with_its_instance(office, caller):
    before = office.agent("bob")
    assert before.register(contact=f"<{before.contact}>;+sip.instance={DESK}").status == 200
    (flow,) = flows(office, 1)
    sent = caller.dial("bob")
    invite = flow.expect("INVITE", sent)
    before.assert_idle()
    flow.reject(invite, 430)
    pick_up(caller, sent, before)


def test_430_from_a_pbx_is_no_sign_that_it_is_down(office):
    first, second = office.pbx(), office.pbx()
    office.start(first, second, pbx=PATIENT)
    alice = office.agent("alice")
    sent = alice.dial("bob")
    first.reject(first.expect("INVITE", sent), 430)
    second.assert_idle()
    assert alice.final(sent).status == 480
    connect(alice, first)


# Section 5: the edge proxy.


@pytest.fixture
def pbx(office):
    pbx = office.pbx()
    office.start(pbx, pbx={"register": "forward"})
    return pbx


def path_for(pbx, phone, **fields):
    """Register at the PBX, and return the Path that it gets."""
    sent = phone.post(phone.authorized(**{"contact": contact_of(phone), **fields}))
    arrived = pbx.expect("REGISTER", sent)
    assert arrived.items("Contact") == sent.items("Contact")
    pbx.reply(arrived, 200, contact=arrived.all("Contact"), require="outbound")
    assert phone.final(sent)["Require"] == "outbound"
    return arrived["Path"]


def test_path_has_ob_only_for_a_flow_that_starts_here(office, pbx):
    bob = office.agent("bob")

    def has_ob(**fields):
        return "ob" in parameters(Uri.of(path_for(pbx, bob, **fields)).params)

    assert has_ob()
    assert has_ob(contact=[f"<sip:old@{bob.sent_by}>;expires=0", contact_of(bob)])
    assert not has_ob(contact=f"<{bob.contact}>")
    assert not has_ob(via=as_proxy(bob))


def test_edge_uses_the_flow_and_answers_430_once_it_has_closed(office, pbx):
    bob = office.agent("bob", "tcp", accepts=True)
    fields = {"route": path_for(pbx, bob), "to": f"<sip:bob@{REALM}>"}
    call = connect(pbx, bob, bob.contact, **fields)
    assert "ob" not in parameters(Uri.of(call.caller.routes[0]).params)
    call.hang_up()
    bob.endpoint.disconnect()
    assert pbx.final(pbx.dial(bob.contact, **fields)).status == 430
    assert bob.endpoint.accepted == []

    new_path = path_for(pbx, bob)
    assert pbx.final(pbx.dial(bob.contact, **fields)).status == 430
    connect(pbx, bob, bob.contact, **{**fields, "route": new_path}).hang_up("callee")


def test_closed_connection_of_a_path_without_ob_gets_480(office, pbx):
    bob = office.agent("bob", "tcp", claims=office.agent().sent_by)
    path = path_for(pbx, bob, contact=f"<{bob.contact}>")
    bob.endpoint.disconnect()
    assert pbx.final(pbx.dial(bob.contact, route=path)).status == 480


def test_ob_in_a_callers_contact_keeps_the_dialog_on_its_flow(office, pair):
    alice, bob = pair
    ear = office.agent("alice", host=alice.endpoint.host)
    for mark, reached in (";ob", alice), ("", ear):
        call = connect(alice, bob, contact=f"<{ear.contact}{mark}>")
        reached.expect("BYE", bob.post(call.callee.request("BYE")))


# Section 8: STUN, as in RFC 5389.

COOKIE = bytes.fromhex("2112a442")


def attribute(kind, value):
    return struct.pack("!HH", kind, len(value)) + value + bytes(-len(value) % 4)


def stun(attributes=b"", kind=0x0001, length=None, cookie=COOKIE):
    length = len(attributes) if length is None else length
    return struct.pack("!HH", kind, length) + cookie + secrets.token_bytes(12) + attributes


def with_fingerprint(attributes):
    start = stun(attributes, length=len(attributes) + 8)
    return start + attribute(0x8028, struct.pack("!I", zlib.crc32(start) ^ 0x5354554E))


def decode(response):
    """The transaction ID, host and port in a Binding Success Response."""
    kind, length, cookie, transaction = struct.unpack_from("!HH4s12s", response)
    assert (kind, length, cookie) == (0x0101, len(response) - 20, COOKIE)
    attributes, rest = {}, response[20:]
    while rest:
        kind, length = struct.unpack_from("!HH", rest)
        attributes[kind], rest = rest[4 : 4 + length], rest[4 + length + -length % 4 :]
    family, port = struct.unpack_from("!HH", attributes[0x0020])
    masked = attributes[0x0020][4:]
    assert len(masked) == {1: 4, 2: 16}[family]
    host = ipaddress.ip_address(bytes(a ^ b for a, b in zip(masked, cookie + transaction)))
    return transaction, str(host), port ^ 0x2112


def assert_mapped(endpoint, request):
    endpoint.send(request)
    response, sender = endpoint.socket.recvfrom(2048)
    assert sender[:2] == endpoint.server
    assert decode(response) == (request[8:20], endpoint.host, endpoint.port)


def test_decoder_reads_the_addresses_of_rfc_5769():
    transaction = "b7e7a701bc34d686fa87dfae"
    for value, host in (
        ("0001a147e112a643", "192.0.2.1"),
        ("0002a1470113a9faa5d3f179bc25f4b5bed2b9d9", "2001:db8:1234:5678:11:2233:4455:6677"),
    ):
        body = attribute(0x8022, b"test vector") + attribute(0x0020, bytes.fromhex(value))
        head = struct.pack("!HH", 0x0101, len(body)) + COOKIE + bytes.fromhex(transaction)
        assert decode(head + body)[1:] == (host, 32853)


@pytest.mark.parametrize("host, source", [("127.0.0.1", "127.0.0.77"), ("::1", "::1")])
def test_stun_tells_the_source_address(request, serve, host, source):
    if ":" in host:
        request.getfixturevalue("ipv6")
    phone = serve(hosts=[host]).phone(host=host, source=source)
    software = attribute(0x8022, b"phone")
    for binding_request in stun(), stun(software), with_fingerprint(software):
        assert_mapped(phone.endpoint, binding_request)
    assert phone.register().status == 200


def test_stun_junk_is_ignored(alice):
    whole = stun(attribute(0x8022, b"phone"))
    for junk in (
        *(whole[:size] for size in range(1, len(whole))),
        whole + bytes(4),
        stun(cookie=bytes(4)),
        stun(kind=0x0011),  # an indication
        stun(kind=0x0101),  # answering a response could start a loop
        stun(kind=0x0111),
        stun(kind=0x0003),  # TURN's Allocate
        stun(length=0xFFFC),
        stun(b"\x80"),
        stun(b"\x80\x22\x00"),
        stun(b"\x80\x22\xff\xff"),
        stun(b"\x80\x22\x00\x01x"),
        stun(attribute(0x0003, b"\0\0\0\6")),  # CHANGE-REQUEST, which must be understood
        b"\x01" + b"\xff" * 1400,
    ):
        alice.endpoint.send(junk)
        assert_mapped(alice.endpoint, stun())
    assert alice.register().status == 200


@pytest.mark.parametrize("shape", ["new first", "old first", "apart"])
def test_removing_a_phones_old_address_leaves_its_new_one(office, shape):
    office.start()
    old, new = office.agent("bob", "tcp"), office.agent("bob", "tcp")
    register(old)
    contacts = [contact_of(new), contact_of(old) + ";expires=0"]
    requests = {"new first": [contacts], "old first": [contacts[::-1]], "apart": contacts}[shape]
    for contact in requests:
        assert register(new, contact=contact).status == 200
    assert [binding["contact"] for binding in office.daemon.bindings()] == [new.contact]

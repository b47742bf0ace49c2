"""Calls across transports and address families, large requests, and the advertised address."""
import pytest

from support.dialog import Uri, connect, pick_up
from support.message import parameters
from support.transport import host_port

LARGE = b"a=padding\r\n" * 900


def hop(route):
    uri = Uri.of(route)
    return parameters(uri.params).get("transport", "udp").lower(), uri.address


def sent_by(request):
    protocol, address = request.items("Via")[0].split(";")[0].split()
    return protocol.removeprefix("SIP/2.0/").lower(), address


def check_crossing(caller, callee):
    def facing(agent):
        return agent.endpoint.name, host_port(*agent.endpoint.server)

    for who in "caller", "callee":
        call = connect(caller, callee)
        assert sent_by(call.invite) == facing(callee)
        assert list(map(hop, call.callee.routes)) == [facing(callee), facing(caller)]
        assert list(map(hop, call.caller.routes)) == [facing(caller), facing(callee)]
        bye = call.hang_up(who)
        assert (sent_by(bye), bye.all("Route")) == (facing(call.ends(who)[1].agent), [])


@pytest.mark.parametrize("first, second", [("udp", "tcp"), ("tcp", "udp")])
def test_call_across_transports(office, first, second):
    office.start()
    check_crossing(office.agent("alice", first), office.phone("bob", second))


@pytest.mark.parametrize("first, second", [("udp", "udp"), ("udp", "tcp"), ("tcp", "tcp")])
def test_call_across_address_families(office, ipv6, first, second):
    office.listen(*(f"{name}:[::1]:{office.daemon.port}" for name in ("udp", "tcp")))
    office.start()
    alice, bob = office.phone("alice", first), office.phone("bob", second, host="::1")
    check_crossing(alice, bob)
    check_crossing(bob, alice)


def test_call_over_tcp_alone_has_one_record_route(office):
    office.start()
    call = connect(office.agent("alice", "tcp"), office.phone("bob", "tcp"))
    assert list(map(hop, call.callee.routes)) == [("tcp", office.address)]
    call.hang_up("callee")


def test_request_without_content_length_gets_one_for_tcp(office):
    office.start()
    alice, bob = office.agent("alice"), office.phone("bob", "tcp")
    assert connect(alice, bob, body=b"v=0\r\n", content_length=None).invite.body == b"v=0\r\n"


def test_large_request_goes_over_tcp(office):
    office.start()
    alice, bob = office.agent("alice"), office.phone("bob", accepts=True)
    assert connect(alice, bob).invite.flow.transport == "udp"
    call = connect(alice, bob, body=LARGE)
    assert (call.invite.flow.transport, sent_by(call.invite)[0]) == ("tcp", "tcp")
    assert call.invite.body == LARGE
    call.hang_up("callee")


def test_cancel_and_ack_follow_a_large_invite(office):
    office.start()
    alice, bob = office.agent("alice"), office.phone("bob", accepts=True)
    sent = alice.dial("bob", body=LARGE)
    invite = bob.expect("INVITE")
    bob.reply(invite, 180)
    assert alice.cancel(sent).status == 200
    bob.give_up(invite)
    assert alice.final(sent).status == 487
    assert [message.flow for message in bob.endpoint.heard[-3:]] == bob.endpoint.accepted * 3


@pytest.mark.parametrize("connection", ["refused", "stalled"])
def test_large_request_falls_back_to_udp(office, pair, connection):
    alice, bob = pair
    if connection == "stalled":
        bob.endpoint.stall_connections()
    call = connect(alice, bob, body=LARGE)
    assert (call.invite.flow.transport, sent_by(call.invite)[0]) == ("udp", "udp")
    assert call.invite.body == LARGE
    call.hang_up()


def test_large_request_for_a_phone_behind_nat_stays_on_udp(office):
    office.start()
    bob = office.phone("bob", accepts=True, claims=office.agent().sent_by)
    assert connect(office.agent("alice"), bob, body=LARGE).invite.flow.transport == "udp"
    assert bob.endpoint.accepted == []


def test_udp_size_is_the_largest_request_that_stays_on_udp(office):
    office.start(proxy={"udp_size": 4000})
    alice, bob = office.agent("alice"), office.phone("bob", accepts=True)

    def forwarded(size):
        alice.cseq = 10
        alice.dial("bob", "MESSAGE", body=b"x" * size)
        message = bob.expect("MESSAGE")
        bob.reply(message, 200)
        return message

    room = 4000 - (len(bytes(forwarded(2000))) - 2000)
    assert [forwarded(size).flow.transport for size in (room, room + 1)] == ["udp", "tcp"]


@pytest.mark.parametrize("advertise", ["127.0.0.2", "127.0.0.2:{other}", "sip.example.test"])
def test_advertised_address_is_written_in_via_and_record_route(office, ports, advertise):
    advertise = advertise.format(other=ports.take())
    public = advertise if ":" in advertise else f"{advertise}:{office.daemon.port}"
    office.start(proxy={"advertise": advertise, "name_servers": [office.name_server({}).address]})
    alice, bob = office.agent("alice"), office.phone("bob")
    for who in "caller", "callee":
        call = connect(alice, bob, f"sip:bob@{public}")
        assert [sent_by(call.invite), *map(hop, call.caller.routes)] == [("udp", public)] * 2
        assert call.hang_up(who).all("Route") == []


def test_local_networks_get_the_real_address(office):
    office.start(proxy={"advertise": "127.0.0.2", "local_networks": ["127.0.1.0/24"]})
    public, real = ("udp", f"127.0.0.2:{office.daemon.port}"), ("udp", office.address)
    alice, bob = office.agent("alice"), office.phone("bob", host="127.0.1.5")
    call = pick_up(alice, alice.dial("bob"), bob)
    assert [sent_by(call.invite), *map(hop, call.callee.routes)] == [real, real, public]
    assert sent_by(call.hang_up("callee")) == public


def test_advertised_ip_address_applies_to_its_own_family(office, ipv6):
    port = office.daemon.port
    office.listen(f"udp:[::1]:{port}")
    office.start(proxy={"advertise": "127.0.0.2"})
    call = connect(office.agent("alice"), office.phone("bob", host="::1"))
    assert [hop(route)[1] for route in call.callee.routes] == [f"[::1]:{port}", f"127.0.0.2:{port}"]

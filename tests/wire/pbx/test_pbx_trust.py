"""Who is taken for the PBX, and that no phone can point us at it."""
import pytest

from support.dialog import Uri, connect, pick_up


def assert_untrusted(agent, **fields):
    assert agent.exchange(agent.new("bob", **fields)).status == 407


def assert_trusted(agent, bob):
    pick_up(agent, agent.post(agent.new("bob")), bob).hang_up()


def test_trust_needs_the_address_the_port_and_the_transport(office, front):
    _, pbx = front
    bob = office.phone("bob")
    host, port = pbx.endpoint.host, pbx.endpoint.port
    assert_untrusted(office.pbx(host=host))
    assert_untrusted(office.pbx(port=port))
    assert_untrusted(office.pbx("tcp", host=host))
    over_tcp = office.pbx("tcp", host=host)
    over_tcp.endpoint.connect(port)
    assert_untrusted(over_tcp)
    assert_trusted(pbx, bob)


def test_headers_that_name_the_pbx_earn_no_trust(office, front):
    _, pbx = front
    bob = office.phone("bob")
    mallory = office.agent("pbx", claims=pbx.sent_by)
    assert_untrusted(mallory, x_source_address=pbx.sent_by)
    assert_untrusted(mallory, via=f"{mallory.new_via()};received={pbx.endpoint.host}")
    assert_trusted(pbx, bob)


def test_pbx_is_challenged_for_register(front):
    _, pbx = front
    pbx.user = "alice"
    assert pbx.send().status == 401


def test_pbx_on_tcp_is_trusted_on_the_connection_that_we_opened(office):
    pbx = office.pbx("tcp")
    office.start(pbx)
    bob = office.phone("bob")
    assert_untrusted(pbx)
    call = connect(office.agent("alice"), pbx)
    pbx.endpoint.flow = call.invite.flow
    assert_trusted(pbx, bob)
    call.hang_up("callee")
    assert pbx.endpoint.accepted == [call.invite.flow]


def test_trusted_networks_are_trusted_from_any_port(office):
    office.start(office.pbx(), pbx={"trusted_networks": ["127.0.1.16/28"]})
    bob = office.phone("bob")
    for host in "127.0.1.15", "127.0.1.32":
        assert_untrusted(office.pbx(host=host))
    assert_trusted(office.pbx(host="127.0.1.16"), bob)
    assert_trusted(office.pbx("tcp", host="127.0.1.31"), bob)


def test_trust_can_be_limited_to_one_listener(office, ports):
    private = "127.0.0.2", ports.take()
    listener = "udp:%s:%d" % private
    pbx, neighbour = office.pbx(), office.pbx(host="127.0.1.1")
    office.listen(listener)
    office.start(pbx, pbx={"listener": listener, "trusted_networks": ["127.0.1.0/24"]})
    bob = office.phone("bob")
    assert_untrusted(office.pbx(server=private))
    for server in pbx, neighbour:
        assert_untrusted(server)
        server.endpoint.turn_to(private)
        assert_trusted(server, bob)
    call = connect(office.agent("alice"), pbx)
    assert call.invite.flow.peer == call.ack.flow.peer == private
    addresses = [Uri.of(route).address for route in call.callee.routes]
    assert addresses == ["%s:%d" % private, office.address]
    call.hang_up("callee")


def test_pbx_is_no_open_relay_either(office, front):
    _, pbx = front
    third = office.agent()
    for uri in "sip:1@far.test", third.contact:
        office.daemon.assert_refused(pbx.final(pbx.dial(uri)), 403, "domain_not_served")
    third.assert_idle()


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_binding_cannot_lead_into_the_pbx(office, transport):
    pbx, sender = office.pbx(transport, accepts=True), office.pbx()
    office.start(sender, pbx)
    for mallory in office.agent(), office.agent(host=pbx.endpoint.host):
        for fields in [
            {"contact": f"<{pbx.contact}>"},
            {"contact": f"<sip:900@{pbx.sent_by}>"},
            {"contact": f"<sip:900@{pbx.sent_by};transport=tcp>"},
            {"path": f"<{pbx.uri};lr>", "supported": "path"},
        ]:
            assert mallory.register(**fields).status == 200
            connect(sender, mallory).hang_up()
            assert mallory.register(contact="*", expires=0).status == 200
    pbx.assert_idle()
    assert pbx.endpoint.accepted == []


def test_via_cannot_lead_a_call_into_the_pbx(office):
    pbx, sender = office.pbx(), office.pbx()
    office.start(sender, pbx)
    mallory = office.agent(host=pbx.endpoint.host)
    challenge = mallory.challenge()
    mallory.sent_by, mallory.rport = pbx.sent_by, False
    mallory.post(mallory.authorized(challenge, contact=f"<{pbx.contact}>"))
    office.daemon.log.wait("registered")
    connect(sender, mallory)
    pbx.assert_idle()


def test_contact_in_a_dialog_cannot_lead_into_the_pbx(office):
    sender, pbx = office.pbx(), office.pbx()
    office.start(sender, pbx)
    mallory = office.phone("mallory", host=pbx.endpoint.host)
    contact = f"<sip:900@{pbx.sent_by}>"
    connect(mallory, sender, contact=contact).hang_up("callee")
    pick_up(sender, sender.dial("mallory"), mallory, contact=contact).hang_up()
    pbx.assert_idle()

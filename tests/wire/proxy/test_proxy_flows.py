"""Which address, port and connection a phone is reached on."""
import pytest

from support.dialog import Uri, connect


def exercise(caller, callee):
    """A call with a request in each direction."""
    call = connect(caller, callee)
    call.caller.tell(call.callee, "INFO")
    call.hang_up("callee")
    return call


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.parametrize("rport", [True, False])
def test_phones_behind_nat_are_reached_over_their_flows(office, transport, rport):
    office.start()
    inside = office.agent(accepts=True)
    options = {"transport": transport, "claims": inside.sent_by, "rport": rport}
    alice, bob = office.agent("alice", **options), office.phone("bob", **options)
    call = exercise(alice, bob)
    assert (call.invite.uri, call.invite.flow) == (bob.contact, bob.endpoint.flow)
    inside.assert_idle()
    assert inside.endpoint.accepted == []


def test_nat_that_changes_only_the_port(office):
    office.start()
    inside = office.agent()
    options = {"host": inside.endpoint.host, "claims": inside.sent_by}
    exercise(office.agent("alice", **options), office.phone("bob", **options))
    inside.assert_idle()


def test_flow_leaves_from_the_listener_that_the_phone_used(office, ports):
    second = "127.0.0.2", ports.take()
    office.listen(f"udp:0.0.0.0:{second[1]}")
    office.start()
    bob = office.phone("bob", server=second, claims=office.agent().sent_by)
    call = exercise(office.agent("alice"), bob)
    assert call.invite.flow.peer == call.ack.flow.peer == second
    assert [Uri.of(route).address for route in call.callee.routes] == [
        "%s:%d" % second,
        office.address,
    ]


def test_refresh_moves_the_flow(office):
    office.start()
    alice, old = office.agent("alice"), office.phone("bob", claims=office.agent().sent_by)
    connect(alice, office.phone("bob", claims=old.sent_by))
    old.assert_idle()


def test_phone_that_listens_on_the_port_in_its_via(office):
    office.start()
    ear = office.agent("bob")
    mouth = office.agent("bob", host=ear.endpoint.host, claims=ear.sent_by, rport=False)
    elsewhere = f"<{office.agent().contact}>"
    assert ear.final(mouth.post(mouth.authorized(ear.challenge(), contact=elsewhere))).status == 200
    connect(office.agent("alice"), ear)
    assert mouth.endpoint.heard == []


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_contact_on_the_same_host_chooses_port_and_transport(office, transport):
    office.start()
    bob = office.agent("bob")
    ear = office.agent("bob", transport, host=bob.endpoint.host, accepts=True)
    assert bob.register(contact=f"<{ear.contact}>").status == 200
    sent = office.agent("alice").dial("bob")
    assert ear.expect("INVITE", sent).flow.transport == transport
    bob.assert_idle()


def test_path_on_the_same_host_comes_before_the_contact(office):
    office.start()
    bob, beyond = office.agent("bob"), office.agent()
    edge = office.agent(host=bob.endpoint.host)
    path = [f"<sip:{agent.sent_by};lr>" for agent in (edge, beyond)]
    assert bob.register(path=path, supported="path").status == 200
    invite = edge.expect("INVITE", office.agent("alice").dial("bob"))
    assert (invite.uri, invite.items("Route")) == (bob.contact, path)
    bob.assert_idle()
    beyond.assert_idle()


def test_contact_and_path_never_choose_another_host(office):
    office.start()
    alice, mallory, victim = office.agent("alice"), office.agent(), office.agent(accepts=True)
    disguised = f"sip:m@{mallory.sent_by};maddr={victim.endpoint.host}"
    for fields in [
        {"contact": f"<{victim.contact}>"},
        {"contact": f"<{victim.contact};transport=tcp>"},
        {"contact": f"<{disguised}>"},
        {"path": f"<sip:{victim.sent_by};lr>", "supported": "path"},
    ]:
        assert mallory.register(**fields).status == 200
        connect(alice, mallory)
        assert mallory.register(contact="*", expires=0).status == 200
    victim.assert_idle()
    assert victim.endpoint.accepted == []


def test_contact_and_path_do_not_lead_back_into_us(office):
    office.start()
    alice, bob = office.agent("alice"), office.phone("bob")
    mallory = office.agent(host="127.0.0.1")
    for fields in [
        {"contact": f"<sip:bob@{office.address}>"},
        {"contact": f"<sip:mallory@{office.address};transport=tcp>"},
        {"path": f"<sip:{office.address};lr>", "supported": "path"},
    ]:
        assert mallory.register(**fields).status == 200
        assert len(connect(alice, mallory).invite.items("Via")) == 2
        assert mallory.register(contact="*", expires=0).status == 200
    bob.assert_idle()


def test_open_connection_is_used_and_a_closed_one_is_made_anew(office):
    office.start()
    alice, bob = office.agent("alice"), office.phone("bob", "tcp", accepts=True)
    call = connect(alice, bob)
    assert (call.invite.flow, bob.endpoint.accepted) == (bob.endpoint.flow, [])
    bob.endpoint.disconnect()
    assert [call.hang_up().flow] == [connect(alice, bob).invite.flow] == bob.endpoint.accepted


def test_phone_behind_nat_whose_connection_is_gone(office):
    office.start()
    inside = office.agent(accepts=True)
    alice, bob = office.agent("alice"), office.phone("bob", "tcp", claims=inside.sent_by)
    bob.endpoint.disconnect()
    assert alice.attempt("bob").status == 480
    assert inside.endpoint.accepted == []
    assert bob.register().status == 200
    connect(alice, bob)


@pytest.mark.parametrize("who", ["caller", "callee"])
@pytest.mark.parametrize("restart", [False, True])
def test_dialog_follows_a_phone_to_its_new_connection(office, who, restart):
    daemon = office.start()
    phones = [office.phone(user, "tcp", claims=office.agent().sent_by) for user in ("alice", "bob")]
    call = connect(*phones)
    if restart:
        daemon.restart()
    for phone in phones:
        phone.endpoint.disconnect()
    for phone in reversed(phones):
        assert phone.register().status == 200
    assert call.hang_up(who).flow == call.ends(who)[1].agent.endpoint.flow


def test_dialog_does_not_follow_a_registration_from_another_address(office):
    office.start()
    alice, bob = office.agent("alice"), office.phone("bob", "tcp", claims=office.agent().sent_by)
    call = connect(alice, bob)
    bob.endpoint.disconnect()
    other = office.phone("bob", "tcp", claims=bob.sent_by)
    neighbour = office.phone("carol", "tcp", host=bob.endpoint.host, claims=bob.sent_by)
    assert alice.exchange(call.caller.request("INFO")).status == 480
    other.assert_idle()
    neighbour.assert_idle()
    assert bob.register().status == 200
    call.hang_up()


def test_response_is_lost_with_its_connection(office):
    office.start()
    alice, bob = office.agent("alice", "tcp", accepts=True), office.phone("bob")
    sent = alice.dial("bob")
    invite = bob.expect("INVITE")
    alice.endpoint.disconnect()
    alice.sync()
    bob.reject(invite, 486)
    assert (alice.statuses(sent), alice.endpoint.accepted) == ([100], [])

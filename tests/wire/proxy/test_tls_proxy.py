"""Calls over TLS, TLS toward the PBX, and the promise of sips:."""
import ssl

import pytest

from support.certificates import Authority
from support.dialog import connect, pick_up
from support.phone import DOMAIN
from support.reload import reload
from support.tls import TlsOffice, server_context
from support.wait import wait_until

SIPS_BOB, SIPS_100 = f"sips:bob@{DOMAIN}", f"sips:100@{DOMAIN}"


@pytest.fixture
def office(make_daemon, accounts, ports, cleanup, tmp_path):
    return TlsOffice(make_daemon(), accounts, ports, cleanup, Authority(tmp_path))


def sips_agent(office, user, transport="tls"):
    """It takes UDP and plain TCP at its Contact, where anything in the clear would show."""
    agent = office.agent(user, transport, accepts=True)
    agent.contact = f"sips:{user}@{agent.sent_by}"
    return agent


def sips_phone(office, user, transport="tls"):
    phone = sips_agent(office, user, transport)
    assert phone.register().status == 200
    return phone


def assert_nothing_in_the_clear(*agents):
    for agent in agents:
        agent.sync()
        assert {message.flow.transport for message in agent.endpoint.heard} == {"tls"}
        assert {flow.transport for flow in agent.endpoint.accepted} <= {"tls"}


def start_with_name(office, pbx, name):
    names = office.name_server({name: [pbx.endpoint.host]})
    pbx.uri = f"sips:{name}:{pbx.endpoint.port}"
    return office.start(pbx, proxy={"name_servers": [names.address]})


def why_closed(office, pbx):
    return office.daemon.log.wait("closed", "warning", source=pbx.sent_by)["detail"]


@pytest.mark.parametrize("who", ["caller", "callee"])
@pytest.mark.parametrize("transports", [("tls", "udp"), ("udp", "tls"), ("tls", "tls")], ids=str)
def test_call_between_phones(office, transports, who):
    office.start()
    alice, bob = office.agent("alice", transports[0]), office.phone("bob", transports[1])
    call = connect(alice, bob)
    assert call.invite.items("Via")[0].startswith(f"SIP/2.0/{transports[1].upper()} ")
    routes = call.invite.items("Record-Route")
    assert [";transport=tls" in route for route in (routes[-1], routes[0])] == [
        transport == "tls" for transport in transports
    ]
    call.hang_up(who)
    for agent, transport in zip((alice, bob), transports):
        assert {message.flow.transport for message in agent.endpoint.heard} == {transport}


def test_pbx_is_verified_by_address_and_its_connection_is_reused(office):
    pbx = office.tls_pbx()
    pbx.contact = f"sip:pbx@{pbx.sent_by};transport=tls"
    office.start(pbx)
    alice = office.agent("alice")
    for who in "caller", "callee":
        call = connect(alice, pbx)
        pbx.endpoint.flow = call.invite.flow
        call.hang_up(who)
    assert len(pbx.endpoint.accepted) == 1
    assert_nothing_in_the_clear(pbx)


def test_pbx_is_asked_for_its_name_and_may_ask_for_ours(office):
    pbx, names = office.tls_pbx(office.authority.issue("pbx.test")), []
    serving = pbx.endpoint.serving
    serving.sni_callback = lambda state, name, context: names.append(name)
    serving.verify_mode = ssl.CERT_REQUIRED
    serving.load_verify_locations(office.authority.path)
    start_with_name(office, pbx, "pbx.test")
    shown = connect(office.agent("alice", "tls"), pbx).invite.flow.socket.state.getpeercert()
    assert names == ["pbx.test"] and shown["subjectAltName"] == (("IP Address", "127.0.0.1"),)


def test_certificate_of_the_pbx_may_itself_be_what_is_trusted(office):
    issued = office.authority.issue("pbx.test")
    pbx = office.tls_pbx(issued)
    office.configure_tls(ca_file=issued.certificate)
    start_with_name(office, pbx, "pbx.test")
    connect(office.agent("alice", "tls"), pbx).hang_up()


def test_bad_certificates_are_refused_unless_verification_is_off(office, tmp_path):
    pbx = office.tls_pbx()
    daemon = start_with_name(office, pbx, "pbx.example.test")
    alice, issue = office.agent("alice", "tls"), office.authority.issue
    for issued, cause in (
        (issue("other.test"), "hostname mismatch"),
        (issue(pbx.endpoint.host), "hostname mismatch"),
        (issue("p*.example.test"), "hostname mismatch"),
        (issue("pbx.example.test", days=-1), "certificate has expired"),
        (Authority(tmp_path, "other").issue("pbx.example.test"), "unable to get local issuer"),
    ):
        pbx.endpoint.serving = server_context(issued)
        assert alice.attempt("100").status == 500
        assert cause in why_closed(office, pbx)
    assert pbx.endpoint.heard == []
    office.configure_tls(verify_servers=False)
    reload(daemon)
    connect(alice, pbx).hang_up()


def test_wrong_address_is_refused(office):
    pbx = office.tls_pbx(office.authority.issue("127.0.0.2", "pbx.test"))
    office.start(pbx)
    assert office.agent("alice").attempt("100").status == 500
    assert why_closed(office, pbx) == "IP address mismatch"
    assert pbx.endpoint.heard == []


def test_pbx_is_verified_without_a_ca_file_too(office):
    pbx = office.tls_pbx()
    office.start(pbx, tls=office.issued.settings)
    assert office.agent("alice").attempt("100").status == 500
    assert "unable to get local issuer" in why_closed(office, pbx)


def test_pbx_that_refuses_our_certificate_is_logged(office, tmp_path):
    pbx = office.tls_pbx()
    pbx.endpoint.serving.verify_mode = ssl.CERT_REQUIRED
    pbx.endpoint.serving.load_verify_locations(Authority(tmp_path, "other").path)
    office.start(pbx)
    assert office.agent("alice").attempt("100").status == 500
    assert "unknown ca" in why_closed(office, pbx)


def test_pbx_that_is_closed_or_silent_is_logged_and_passed_over(office):
    closed, silent = office.tls_pbx(accepts=False), office.tls_pbx(accepts=False)
    silent.endpoint.stall_connections()
    working = office.tls_pbx()
    office.start(closed, silent, working, pbx={"timeout": 32})
    connect(office.agent("alice", "tls"), working, SIPS_100)
    assert why_closed(office, closed) == "Connection refused"
    assert "too long" in why_closed(office, silent)


def test_health_checks_go_over_tls(office):
    pbx = office.tls_pbx()
    office.start(pbx, pbx={"probe_interval": 1})
    probe = wait_until(lambda: pbx.probes, "a probe")[0]
    assert probe.flow.transport == "tls" and probe["Via"].startswith("SIP/2.0/TLS ")


def test_sips_request_must_come_over_tls(office):
    daemon = office.start()
    bob = sips_phone(office, "bob")
    for transport in "udp", "tcp":
        alice = office.agent("alice", transport)
        daemon.assert_refused(alice.exchange(alice.new(SIPS_BOB)), 403, "tls_required")
    bob.assert_idle()


def test_sips_request_rings_only_the_phones_on_tls(office):
    daemon = office.start()
    alice, clear = sips_agent(office, "alice"), [office.phone("bob", t) for t in ("udp", "tcp")]
    assert alice.attempt(SIPS_BOB).status == 480
    daemon.log.wait("refused", reason="no_secure_path")
    call = connect(alice, office.phone("bob", "tls"), SIPS_BOB)
    assert all(route.startswith("<sips:") for route in call.invite.items("Record-Route"))
    call.hang_up("callee")
    for phone in clear:
        phone.assert_idle(alice)


def test_sips_contact_that_was_registered_in_the_clear_is_not_called(office):
    office.start()
    bob = sips_phone(office, "bob", "udp")
    alice = office.agent("alice", "tls")
    assert alice.attempt("bob").status == 480
    bob.assert_idle(alice)
    assert bob.endpoint.accepted == []


@pytest.mark.parametrize("contact", ["sips:bob@%s", "sip:bob@%s", "sip:bob@%s;transport=tcp"])
def test_phone_whose_connection_has_closed_is_not_dialed(office, contact):
    office.start()
    alice, bob = office.agent("alice", "tls"), office.agent("bob", "tls", accepts=True)
    bob.contact = contact % bob.sent_by
    assert bob.register().status == 200
    call = connect(alice, bob)
    bob.endpoint.disconnect()
    assert alice.attempt("bob").status == 480
    assert alice.exchange(call.caller.request("BYE")).status >= 400
    assert_nothing_in_the_clear(bob)


def test_response_is_not_sent_in_the_clear_when_the_caller_has_gone(office):
    office.start()
    alice, bob = sips_agent(office, "alice"), sips_phone(office, "bob")
    alice.rport = False
    sent = alice.dial(SIPS_BOB)
    invite = bob.expect("INVITE", sent)
    alice.endpoint.disconnect()
    bob.reply(invite, 200)
    bob.sync()
    assert_nothing_in_the_clear(alice)


def test_sips_dialog_follows_a_phone_only_to_tls(office):
    office.start()
    alice, bob = sips_agent(office, "alice"), sips_phone(office, "bob")
    call = connect(alice, bob, SIPS_BOB)
    bob.endpoint.disconnect()
    clear = office.phone("bob", "udp", bob.endpoint.host)
    assert alice.exchange(call.caller.request("INFO")).status >= 400
    assert bob.register().status == 200
    call.hang_up()
    clear.assert_idle(alice)
    assert_nothing_in_the_clear(alice, bob)


@pytest.mark.parametrize("contact", ["sips:bob@%s", "sip:bob@%s;transport=tls"])
def test_sips_dialog_takes_no_request_from_the_clear(office, contact):
    office.start()
    alice, bob = sips_agent(office, "alice"), office.phone("bob", "tls")
    bob.contact = contact % bob.sent_by
    call = connect(alice, bob, SIPS_BOB)
    call.caller.agent = clear = office.agent("alice", "udp", alice.endpoint.host)
    bye = clear.post(call.caller.request("BYE"))
    bob.assert_idle(clear)
    assert clear.final(bye).status == 403


def test_udp_phone_can_hang_up_on_a_sips_contact_that_it_dialed_as_sip(office):
    office.start()
    alice, bob = office.agent("alice"), sips_phone(office, "bob")
    connect(alice, bob).hang_up()
    assert_nothing_in_the_clear(bob)


def test_sips_request_is_not_sent_to_a_pbx_in_the_clear(office):
    servers = office.pbx(), office.pbx("tcp")
    daemon = office.start(*servers)
    alice = sips_agent(office, "alice")
    assert alice.attempt(SIPS_100).status == 480
    daemon.log.wait("refused", reason="no_secure_path")
    for server in servers:
        server.assert_idle(alice)


def test_failover_of_a_sips_request_skips_servers_in_the_clear(office):
    impostor = office.tls_pbx(office.authority.issue("other.test"))
    busy, clear, last = office.tls_pbx(), office.pbx(), office.tls_pbx()
    office.start(impostor, busy, clear, last)
    alice = sips_agent(office, "alice")
    sent = alice.dial(SIPS_100)
    busy.reject(busy.expect("INVITE"), 503)
    pick_up(alice, sent, last).hang_up()
    sent = alice.dial(SIPS_100)
    for server in busy, last:
        server.reject(server.expect("INVITE"), 503)
    assert alice.final(sent).status == 500
    clear.assert_idle(alice)
    assert impostor.endpoint.heard == []


@pytest.mark.parametrize("contact", ["sips:pbx@%s", "sip:pbx@%s;transport=udp"])
def test_connection_to_the_pbx_is_made_and_verified_anew_inside_a_dialog(office, contact):
    pbx = office.tls_pbx()
    pbx.contact = contact % pbx.sent_by
    office.start(pbx)
    alice = sips_agent(office, "alice")
    call = connect(alice, pbx, SIPS_100)
    pbx.endpoint.flow = call.invite.flow
    pbx.endpoint.disconnect()
    pbx.endpoint.flow = call.caller.tell(call.callee, "INFO").flow
    assert [call.invite.flow, pbx.endpoint.flow] == pbx.endpoint.accepted
    pbx.endpoint.disconnect()
    pbx.endpoint.serving = server_context(office.authority.issue("other.test"))
    assert alice.exchange(call.caller.request("BYE")).status >= 400
    assert why_closed(office, pbx) == "IP address mismatch"
    assert_nothing_in_the_clear(pbx)


def test_pbx_is_exempt_from_require_tls(office):
    pbx = office.pbx()
    office.start(pbx, realm={"require_tls": True})
    alice = office.phone("alice", "tls")
    connect(alice, pbx).hang_up("callee")
    connect(pbx, alice).hang_up()
    assert_nothing_in_the_clear(alice)


def test_sips_request_from_the_pbx_does_not_leave_in_the_clear(office):
    pbx = office.pbx()
    office.start(pbx)
    bob = office.phone("bob")
    assert pbx.final(pbx.dial(SIPS_BOB)).status == 480
    bob.assert_idle(pbx)


def test_tickets_from_the_pbx_do_not_count_as_an_unfinished_message(office):
    pbx = office.tls_pbx()
    office.start(pbx, limits={"message_timeout": 1})
    alice = office.agent("alice")
    sent = alice.dial("100")
    invite = pbx.expect("INVITE", sent)
    assert office.endpoint(shakes_hands=False).raw.recv(1) == b""  # the timeout has passed
    pick_up(alice, sent, pbx, invite)
    assert len(pbx.endpoint.accepted) == 1


def test_binding_from_before_require_tls_is_not_called(office):
    daemon = office.start()
    bob = office.phone("bob")
    reload(daemon, realm={"require_tls": True})
    assert office.agent("alice", "tls").attempt("bob").status == 480
    assert [message.status for message in bob.endpoint.heard] == [401, 200]

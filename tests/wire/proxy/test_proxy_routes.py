"""Foreign domains that the config routes, and the host names of servers."""
from support.dialog import connect, pick_up
from support.office import Office
from support.wait import wait_until

NUMBER = "sip:100@partner.test"


def route_to(*uris, **more):
    return {"routes": [{"domain": "partner.test", "servers": list(uris) or None}], **more}


def test_routed_domain_is_open_to_accounts_only(office):
    partner = office.pbx()
    daemon = office.start(proxy=route_to(partner.uri))
    alice = office.agent("alice")
    daemon.assert_refused(office.agent(password="wrong").attempt(NUMBER), 407, "wrong_password")
    for other in "sip:100@sub.partner.test", "sip:100@partner.test.test", partner.contact:
        daemon.assert_refused(alice.attempt(other), 403, "domain_not_served")
    for who in "caller", "callee":
        call = connect(alice, partner, "sip:100@PARTNER.test")
        assert call.invite.uri == "sip:100@PARTNER.test"
        assert call.invite["Proxy-Authorization"] is None
        call.hang_up(who)


def test_server_of_a_route_is_neither_trusted_nor_probed(office):
    partner, pbx = office.pbx(), office.pbx()
    office.start(pbx, pbx={"probe_interval": 1}, proxy=route_to(partner.uri))
    bob = office.phone("bob")
    assert partner.final(partner.dial("bob")).status == 407
    connect(pbx, bob)
    wait_until(lambda: pbx.probes, "a probe of the PBX")
    partner.assert_idle()
    assert partner.probes == []


def test_with_a_pbx_only_the_pbx_uses_routes(office):
    partner, pbx = office.pbx(), office.pbx()
    office.start(pbx, proxy=route_to(partner.uri))
    assert connect(office.agent("alice"), pbx, NUMBER).invite.uri == NUMBER
    connect(pbx, partner, NUMBER).hang_up("callee")


def test_servers_of_a_route_are_tried_one_after_the_other(office):
    closed, busy, working = office.pbx("tcp", accepts=False), office.pbx(), office.pbx("tcp")
    office.start(proxy=route_to(closed.uri, busy.uri, working.uri))
    alice = office.agent("alice")
    sent = alice.dial(NUMBER)
    invite = busy.expect("INVITE")
    working.assert_idle()
    busy.reject(invite, 503)
    assert pick_up(alice, sent, working).hang_up().flow.transport == "tcp"


def test_route_without_servers_goes_to_the_domain(make_daemon, namespace, accounts, ports, cleanup):
    # Port 5060 is ours only in a namespace.
    office = Office(make_daemon(namespace=namespace), accounts, ports, cleanup, namespace)
    partner = office.pbx(port=5060)
    dns = office.name_server({"partner.test": [partner.endpoint.host]})
    office.start(proxy=route_to(name_servers=[dns.address]))
    assert connect(office.agent("alice"), partner, NUMBER).invite.uri == NUMBER


def test_slow_name_server_holds_up_nothing_else(office):
    partner = office.pbx()
    dns = office.name_server({"gw.test": [partner.endpoint.host]}, held=True)
    uri = f"sip:gw.test:{partner.endpoint.port}"
    office.start(proxy=route_to(uri, name_servers=[dns.address]))
    wait_until(lambda: dns.questions, "a question")
    alice = office.agent("alice")
    kept, cancelled = alice.dial(NUMBER), alice.dial(NUMBER)
    connect(alice, office.phone("bob")).hang_up()
    assert alice.cancel(cancelled).status == 200
    assert alice.final(cancelled).status == 487
    dns.release()
    pick_up(alice, kept, partner).hang_up()
    assert set(dns.questions) <= {("gw.test", 1), ("gw.test", 28)}


def test_daemon_stops_cleanly_while_a_question_is_open(office):
    dns = office.name_server({}, held=True)
    daemon = office.start(proxy=route_to(name_servers=[dns.address]))
    alice = office.agent("alice")
    assert alice.response(alice.dial(NUMBER), 100).status == 100
    wait_until(lambda: dns.questions, "a question")
    daemon.stop()


def test_names_from_the_wire_are_never_looked_up(office, ports):
    dns = office.name_server({})
    uri = f"sip:gone.test:{ports.take()}"
    daemon = office.start(proxy=route_to(uri, name_servers=[dns.address]))
    alice, bob = office.agent("alice"), office.phone("bob", claims="phone.test")
    connect(alice, bob, route="<sip:hop.test;lr>", contact="<sip:a@caller.test>").hang_up("callee")
    daemon.assert_refused(alice.attempt("sip:1@far.test"), 403, "domain_not_served")
    daemon.assert_refused(alice.attempt(NUMBER), 503, "unreachable")
    wait_until(lambda: dns.questions, "a question")
    assert {name for name, _ in dns.questions} == {"gone.test"}


def test_four_addresses_of_a_pbx_name_are_used_and_trusted(office, ports):
    port = ports.take()
    servers = [office.pbx(port=port) for _ in range(5)]
    dns = office.name_server({"pbx.test": [server.endpoint.host for server in servers]})
    office.start(pbx={"servers": [f"sip:pbx.test:{port}"]}, proxy={"name_servers": [dns.address]})
    alice, bob = office.agent("alice"), office.phone("bob")
    sent = alice.dial("100")
    *used, fifth = servers
    for server in used:
        server.reject(server.expect("INVITE", sent), 503)
    assert alice.final(sent).status == 500
    fifth.assert_idle()
    assert fifth.final(fifth.dial("bob")).status == 407
    connect(used[-1], bob)


def test_name_with_only_an_ipv6_address(office, ipv6):
    office.listen(f"udp:[::1]:{office.daemon.port}")
    partner = office.pbx(host="::1")
    dns = office.name_server({"gw.test": ["::1"]})
    office.start(proxy=route_to(f"sip:gw.test:{partner.endpoint.port}", name_servers=[dns.address]))
    assert len(connect(office.agent("alice"), partner, NUMBER).caller.routes) == 2


def test_hosts_file_comes_before_the_name_server(office):
    partner, decoy = office.pbx(host="127.0.0.1"), office.pbx()
    dns = office.name_server({"localhost": [decoy.endpoint.host]})
    uri = f"sip:localhost:{partner.endpoint.port}"
    office.start(proxy=route_to(uri, name_servers=[dns.address]))
    connect(office.agent("alice"), partner, NUMBER)
    assert dns.questions == []

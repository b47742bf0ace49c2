"""Several servers, and the health checks that order them."""
import pytest

from support.dialog import connect, pick_up
from support.wait import wait_until


@pytest.fixture
def servers(office):
    return office.pbx(), office.pbx()


def wait_for(office, event, server):
    line = office.daemon.log.wait(event)
    assert server.sent_by in line.text, line.text


def test_503_moves_the_call_and_its_dialog_to_the_next_server(office, servers):
    first, second = servers
    office.start(*servers)
    alice = office.agent("alice")
    sent = alice.dial("100")
    refused = first.expect("INVITE")
    second.assert_idle()
    first.reject(refused, 503)
    call = pick_up(alice, sent, second)
    assert call.invite.via_params["branch"] != refused.via_params["branch"]
    for name in "CSeq", "P-Asserted-Identity", "X-Source-Address", "Max-Forwards":
        assert call.invite[name] == refused[name]
    call.hang_up()
    assert alice.statuses(sent) == [100, 200]
    first.assert_idle()


def test_other_refusals_are_final(office, servers):
    first, second = servers
    office.start(*servers)
    alice = office.agent("alice")
    for status in 302, 404, 408, 480, 500, 603:
        sent = alice.dial("100")
        first.reject(first.expect("INVITE"), status)
        assert alice.final(sent).status == status
    second.assert_idle()


@pytest.mark.parametrize("method", ["INVITE", "MESSAGE"])
def test_503_from_every_server_becomes_500(office, servers, method):
    office.start(*servers)
    alice = office.agent("alice")
    sent = alice.dial("100", method)
    for server in servers:
        server.reply(server.expect(method), 503)
    assert alice.final(sent).status == 500


def test_connection_that_fails_moves_the_call(office):
    closed, working = office.pbx("tcp", accepts=False), office.pbx("tcp")
    office.start(closed, working, pbx={"timeout": 32})
    assert connect(office.agent("alice"), working).invite.flow.transport == "tcp"


def test_connection_to_the_pbx_is_made_anew_inside_a_dialog(office):
    pbx = office.pbx("tcp")
    office.start(pbx)
    call = connect(office.agent("alice"), pbx)
    pbx.endpoint.flow = call.invite.flow
    pbx.endpoint.disconnect()
    assert [call.invite.flow, call.hang_up().flow] == pbx.endpoint.accepted


def test_silence_moves_a_request_but_100_trying_does_not(office, servers):
    first, second = servers
    office.start(*servers, pbx={"timeout": 1})
    alice = office.agent("alice")
    slow = alice.dial("100")
    waiting = first.expect("INVITE")
    first.reply(waiting, 100)
    message, call = alice.dial("100", "MESSAGE"), alice.dial("100")
    first.expect("MESSAGE")
    first.expect("INVITE")
    moved = {each.method: each for each in (second.expect(), second.expect())}
    second.reply(moved["MESSAGE"], 200)
    assert alice.final(message).status == 200
    pick_up(alice, call, second, moved["INVITE"])
    pick_up(alice, slow, first, waiting)
    second.assert_idle()


def test_server_that_rings_after_it_was_given_up_is_cancelled(office, servers):
    first, second = servers
    office.start(*servers, pbx={"timeout": 1})
    alice = office.agent("alice")
    sent = alice.dial("100")
    late = first.expect("INVITE")
    call = pick_up(alice, sent, second)
    first.reply(late, 180)
    first.give_up(late)
    call.hang_up()
    assert alice.statuses(sent) == [100, 200]


def test_cancelled_call_is_not_moved(office, servers):
    first, second = servers
    office.start(*servers)
    alice = office.agent("alice")
    sent = alice.dial("100")
    invite = first.expect("INVITE")
    assert alice.cancel(sent).status == 200
    first.reject(invite, 503)
    assert alice.final(sent).status >= 400
    second.assert_idle()


def test_no_failover_inside_a_dialog(office, servers):
    first, second = servers
    office.start(*servers)
    alice = office.agent("alice")
    call = connect(alice, first)
    info = alice.post(call.caller.request("INFO"))
    first.reply(first.expect("INFO"), 503)
    assert alice.final(info).status == 500
    second.assert_idle()
    call.hang_up()


@pytest.mark.parametrize("sickness", [503, None])
def test_server_that_is_down_is_tried_last_until_it_is_up(office, sickness):
    first, second = office.pbx(health=sickness), office.pbx(health=404)
    daemon = office.start(first, second, pbx={"probe_interval": 1, "timeout": 1})
    alice = office.agent("alice")
    wait_for(office, "server_down", first)
    sent = alice.dial("100")
    second.reject(second.expect("INVITE", sent), 503)
    pick_up(alice, sent, first)
    first.health = 401
    wait_until(
        lambda: [line for line in daemon.log.find("server_up") if first.sent_by in line.text],
        "the first server to be up",
    )
    connect(alice, first)
    assert len(daemon.log.find("server_down")) == 1


def test_probe_of_a_closed_port_finds_it_down(office):
    pbx = office.pbx("tcp", accepts=False)
    office.start(pbx, pbx={"probe_interval": 1})
    wait_for(office, "server_down", pbx)
    pbx.endpoint.listen()
    wait_for(office, "server_up", pbx)
    assert [connect(office.agent("alice"), pbx).invite.flow] == pbx.endpoint.accepted


def test_probes_are_whole_requests_and_each_is_new(office):
    pbx = office.pbx()
    office.start(pbx, pbx={"probe_interval": 1})
    wait_until(lambda: len(set(map(bytes, list(pbx.probes)))) > 1, "two probes")
    first, last = pbx.probes[0], pbx.probes[-1]
    assert first.via_params["branch"] != last.via_params["branch"]
    assert (first["Call-ID"], first["CSeq"]) != (last["Call-ID"], last["CSeq"])
    assert pbx.sent_by in first.uri and ";tag=" in first["From"]
    assert first["To"] and first["Max-Forwards"] and first["CSeq"].endswith(" OPTIONS")


def test_interval_of_0_turns_probes_off(office):
    pbx = office.pbx()
    office.start(pbx, pbx={"probe_interval": 0})
    connect(office.agent("alice"), pbx).hang_up()
    assert pbx.probes == []

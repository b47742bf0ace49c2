"""hangup, user kick, and what a disabled account or a new password does to dialogs."""
import pytest

from support.agent import SDP, sequence
from support.calls import (assert_hung_up, at_realm, counts, history, subscribe, take_own_request,
                           wait_for_counts)
from support.dialog import connect, pick_up
from support.wait import wait_until

pytestmark = pytest.mark.both_stores

ALICE = at_realm("alice")


def test_hangup_ends_one_call_at_both_ends(office, pair):
    call, other = connect(*pair), connect(*pair)
    call.caller.tell(call.callee, "INFO")
    call.callee.tell(call.caller, "INVITE")
    office.daemon.ctl("hangup", call.caller.call_id)
    assert_hung_up(call)
    office.daemon.log.wait("hangup", call_id=call.caller.call_id, ended_by="administrator")
    assert history(office.daemon, 1)[0]["ended_by"] == "administrator"
    office.daemon.ctl("hangup", call.caller.call_id, status=1)
    other.hang_up()


def test_each_bye_follows_the_route_set_of_its_end(office, front):
    alice, pbx = front
    near, far = (f"<sip:{pbx.endpoint.address};lr;n={n}>" for n in (1, 2))
    edge = f"<sip:{alice.endpoint.address};lr>"
    sent = alice.dial("100", record_route=edge)
    invite = pbx.expect("INVITE")
    pbx.reply(invite, 200, record_route=[far, near, *invite.items("Record-Route")])
    alice.final(sent)
    office.daemon.ctl("hangup", sent["Call-ID"])
    assert pbx.expect("BYE").items("Route") == [near, far]
    assert alice.expect("BYE").items("Route") == [edge]


@pytest.mark.parametrize("command, ended_by", [
    ("kick", "administrator"), ("disable", "account_disabled"), ("remove", "account_disabled")])
def test_a_thief_is_thrown_out(office, command, ended_by):
    pbx = office.pbx()
    daemon = office.start(pbx)
    alice, dialler, lamp_phone = office.phone("alice"), office.agent("alice"), office.agent("alice")
    bystander = connect(office.agent("carol"), pbx, "100")
    placed = connect(office.agent("alice"), pbx, "0900")
    taken = pick_up(pbx, pbx.dial("alice"), alice)
    lamp, notifier = subscribe(lamp_phone, pbx)
    sent = dialler.dial("0901")
    ringing = pbx.expect("INVITE", sent)
    pbx.reply(ringing, 180)
    dialler.response(sent)

    daemon.ctl("user", command, ALICE)
    assert dialler.final(sent).status == 487
    take_own_request(placed.caller, "BYE", placed.callee)
    take_own_request(taken.callee, "BYE", taken.caller)
    last = take_own_request(lamp, "NOTIFY", notifier)
    assert (last["Event"], last["Subscription-State"]) == ("dialog", "terminated;reason=rejected")
    at_pbx = {request["Call-ID"]: request for request in (pbx.expect() for _ in range(4))}
    assert {call_id: request.method for call_id, request in at_pbx.items()} == {
        placed.caller.call_id: "BYE",
        taken.caller.call_id: "BYE",
        lamp.call_id: "SUBSCRIBE",
        sent["Call-ID"]: "CANCEL",
    }
    assert (at_pbx[lamp.call_id]["Event"], at_pbx[lamp.call_id]["Expires"]) == ("dialog", "0")
    for request in at_pbx.values():
        pbx.reply(request, 200)
    pbx.reject(ringing, 487)
    assert counts(daemon) == (1, 0)
    assert daemon.bindings() == []
    assert {each["ended_by"] for each in history(daemon, 3)} == {ended_by}
    assert placed.caller.agent.exchange(placed.caller.request("REFER")).status == 407
    bystander.hang_up()


def test_an_account_that_was_disabled_meanwhile_loses_its_calls_at_the_start(office, front):
    call = connect(*front, "100")
    office.daemon.stop()
    office.daemon.ctl("user", "disable", ALICE)
    office.daemon.start()
    assert_hung_up(call)


def test_an_answer_that_crosses_the_cancel_is_hung_up(office, front):
    alice, pbx = front
    sent = alice.dial("100")
    invite = pbx.expect("INVITE")
    pbx.reply(invite, 180)
    alice.response(sent)
    office.daemon.ctl("user", "kick", ALICE)
    pbx.reply(pbx.expect("CANCEL"), 200)
    pbx.reply(invite, 200, SDP, content_type="application/sdp")
    ack = pbx.expect("ACK")
    assert (ack.uri, sequence(ack)) == (pbx.contact, sequence(sent))
    bye = pbx.expect("BYE")
    assert (bye["To"], bye["From"]) == (ack["To"], sent["From"])
    assert sequence(bye) > sequence(sent)
    assert alice.final(sent).status == 487
    assert 200 not in alice.statuses(sent)
    assert counts(office.daemon) == (0, 0)


def test_a_bye_that_is_refused_for_its_cseq_is_sent_again_with_the_highest(office, front):
    call = connect(*front, "100")
    office.daemon.ctl("hangup", call.caller.call_id)
    take_own_request(call.callee, "BYE", call.caller, 500)
    assert sequence(take_own_request(call.callee, "BYE", call.caller, 500)) == 2**31 - 1
    assert sequence(take_own_request(call.callee, "BYE", call.caller, 500)) == 2**32 - 1
    call.callee.agent.assert_idle()


def test_after_a_new_password_dialogs_go_on_and_start_nothing(office, front):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    lamp, notifier = subscribe(alice, pbx)
    changed = office.daemon.ctl("user", "passwd", ALICE, "--password-stdin", stdin="new one\n")
    assert "kick" in changed.stdout + changed.stderr
    wait_until(lambda: alice.register().status == 401, "the daemon to see the change")
    call.caller.tell(call.callee, "INVITE")
    lamp.tell(notifier, "SUBSCRIBE", event="dialog")
    for request in (call.caller.request("REFER", refer_to="<sip:0900@pbx>"),
                    call.caller.request("MESSAGE"), lamp.request("SUBSCRIBE", event="presence")):
        assert alice.exchange(alice.signed(request)).status == 407
    pbx.assert_idle(alice)
    alice.password = "new one"
    call.caller.deliver(alice.signed(call.caller.request("MESSAGE")), call.callee)
    call.caller.tell(call.callee, "MESSAGE")
    call.hang_up()
    wait_for_counts(office.daemon, 0, 1)


def test_kick_goes_on_until_more_calls_than_one_step_takes_have_ended(office, front):
    _, pbx = front
    for station in office.phone("alice").endpoint, pbx.endpoint:
        station.intercept = lambda message: True
    for count in range(1, 502):
        pbx.dial("alice")
        wait_for_counts(office.daemon, count)
    assert "501 calls" in office.daemon.ctl("user", "kick", at_realm("alice")).stdout
    assert counts(office.daemon) == (0, 0)

"""Requests worded to hide a call from the table, or to charge it to another account."""
import pytest

from support.agent import sequence, tag
from support.calls import (assert_hung_up, at_realm, counts, history, in_progress, take_own_request,
                           wait_for_counts)
from support.dialog import End, connect, pick_up

pytestmark = pytest.mark.both_stores

ALICE = at_realm("alice")


def test_a_call_whose_refresh_is_too_large_to_keep_is_hung_up(office, front):
    call = connect(*front, "100")
    call.caller.tell(call.callee, "UPDATE", contact=f"<{front[0].contact};x={'a' * 8200}>")
    assert_hung_up(call)
    assert history(office.daemon, 1)[0]["ended_by"] == "proxy"


@pytest.mark.parametrize("header", ["replaces", "join"])
def test_an_invite_into_another_call_is_no_emergency(office, header):
    pbx = office.pbx()
    office.start(pbx, calls={"max_per_account": 1})
    alice = office.agent("alice")
    end = connect(alice, pbx, "0090012345").caller
    other = f"{end.call_id};to-tag={tag(end.remote)};from-tag={tag(end.local)}"
    office.daemon.assert_refused(alice.final(alice.dial("112", **{header: other})), 403,
                                 "too_many_calls")


def test_the_cseq_of_a_failed_invite_without_route_is_noted(office, front):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    alice.cseq = 3_000_000_000
    sent = alice.post(alice.signed(call.caller.request("INVITE", route=None)))
    pbx.reject(pbx.expect("INVITE"), 488)
    alice.final(sent)
    office.daemon.ctl("user", "kick", ALICE)
    assert sequence(pbx.expect("BYE")) > sequence(sent)
    assert history(office.daemon, 1)[0]["status"] == 200


@pytest.mark.parametrize("status", [200, 481])
def test_a_bye_to_another_uri_is_followed_by_ours(front, status):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    alice.post(alice.signed(call.caller.request("BYE", uri="sip:other@127.0.0.99")))
    pbx.reply(pbx.expect("BYE"), status)
    assert take_own_request(call.callee, "BYE", call.caller).uri == pbx.contact


def test_each_callee_of_a_forking_pbx_is_a_call(office, front):
    alice, pbx = front
    sent = alice.dial("100")
    invite = pbx.expect("INVITE")
    first = pick_up(alice, sent, pbx, invite)
    pbx.tag = "second"
    pick_up(alice, sent, pbx, invite)
    assert counts(office.daemon) == (2, 0)
    first.hang_up()
    wait_for_counts(office.daemon, 1)


def test_the_token_of_an_ended_call_starts_no_subscription(front):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    call.hang_up()
    assert alice.exchange(call.caller.request("SUBSCRIBE", event="dialog")).status == 407


def test_a_made_up_to_charges_nobody(office):
    office.start()
    mallory, her_other_phone = office.agent("mallory"), office.phone("mallory")
    call = connect(mallory, her_other_phone, "mallory", to=f"<sip:{ALICE}>")
    call.hang_up()
    call.caller.deliver(mallory.signed(call.caller.request("INVITE")), call.callee)
    assert in_progress(office.daemon, ALICE) == []
    refer = call.callee.request("REFER", refer_to="<sip:1@example.test>")
    assert her_other_phone.exchange(refer).status == 407


def test_a_token_with_the_tags_of_anothers_call_does_not_act_on_it(office, front):
    alice, pbx = front
    victim = connect(alice, pbx, "100").caller
    mallory = office.agent("mallory")
    end = End(mallory, victim.call_id, f"<sip:{at_realm('mallory')}>;tag={tag(victim.local)}",
              victim.remote, victim.target, [])
    sent = mallory.post(mallory.signed(end.request("NOTIFY", event="talk", route=None)))
    notify = pbx.expect("NOTIFY")
    pbx.reply(notify, 200, record_route=notify.all("Record-Route"), contact=f"<{pbx.contact}>")
    end.routes = mallory.final(sent).items("Record-Route")[::-1]
    assert mallory.exchange(end.request("REFER", refer_to="<sip:1@example.test>")).status == 407
    sent = mallory.post(end.request("BYE"))
    pbx.reply(pbx.expect("BYE"), 481)
    mallory.final(sent)
    assert counts(office.daemon) == (1, 0)

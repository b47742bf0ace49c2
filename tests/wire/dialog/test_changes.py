"""Target refreshes, a changed From (RFC 4916), and several usages of one dialog (RFC 5057)."""
from dataclasses import replace

import pytest

from support.agent import tag
from support.calls import (assert_hung_up, at_realm, counts, history, subscribe, take_own_request,
                           wait_for_counts)
from support.dialog import End, connect, pick_up

pytestmark = pytest.mark.both_stores


def elsewhere(office, end, user=None, **where):
    """The same end of the dialog, at another address."""
    agent = office.agent(user or end.agent.user, **where)
    agent.cseq, agent.tag = end.agent.cseq, end.agent.tag
    return replace(end, agent=agent)


@pytest.mark.parametrize("method", ["INVITE", "UPDATE"])
@pytest.mark.parametrize("who", ["caller", "callee"])
@pytest.mark.parametrize("change", ["address", "port"])
def test_the_bye_follows_a_phone_that_has_moved(office, pair, change, who, method):
    old, other = connect(*pair).ends(who)
    moved = elsewhere(office, old, host=old.agent.endpoint.host if change == "port" else None)
    moved.deliver(moved.agent.signed(moved.request(method)), other)
    moved.tell(other, "INVITE")
    other.target = moved.agent.contact
    other.tell(moved, "BYE")
    old.agent.assert_idle()


def test_a_move_outlasts_a_restart_and_a_hangup_follows_it(office, front):
    call = connect(*front, "100")
    call.caller = elsewhere(office, call.caller, transport="tcp", accepts=True, rport=False)
    call.caller.deliver(call.caller.agent.signed(call.caller.request("INVITE")), call.callee)
    office.daemon.restart()
    office.daemon.ctl("hangup", call.caller.call_id)
    assert_hung_up(call)


def test_a_subscription_follows_its_phone(office, front):
    lamp, notifier = subscribe(*front)
    moved = elsewhere(office, lamp)
    moved.deliver(moved.agent.signed(moved.request("SUBSCRIBE", event="dialog")), notifier)
    notifier.tell(moved, "NOTIFY", event="dialog", uri=moved.agent.contact)


def test_a_token_alone_or_another_account_or_a_failure_moves_nothing(office, front):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    neighbour = elsewhere(office, call.caller, host=alice.endpoint.host)
    assert neighbour.agent.exchange(neighbour.request("UPDATE")).status == 407
    neighbour.tell(call.callee, "NOTIFY", event="talk")
    intruder = elsewhere(office, call.caller, "mallory")
    intruder.deliver(intruder.agent.signed(intruder.request("UPDATE")), call.callee)
    moved = elsewhere(office, call.caller)
    update = moved.agent.post(moved.agent.signed(moved.request("UPDATE")))
    pbx.reply(pbx.expect("UPDATE"), 488)
    moved.agent.final(update)
    call.hang_up("callee")


def test_a_phone_may_change_from_only_to_a_name_of_its_own(office):
    office.daemon.ctl("user", "set", at_realm("alice"), "--alias", "201")
    office.start()
    alice = office.agent("alice")
    call = connect(alice, office.phone("bob"))

    def named(user):
        return f"<sip:{at_realm(user)}>;tag={tag(call.caller.local)}"

    forged = alice.signed(call.caller.request("UPDATE", from_=named("carol")))
    office.daemon.assert_refused(alice.exchange(forged), 403, "identity_mismatch")
    call.caller.local = call.callee.remote = named("201")
    call.caller.deliver(alice.signed(call.caller.request("UPDATE")), call.callee)
    call.caller.tell(call.callee, "INVITE")
    call.hang_up("callee")
    assert counts(office.daemon) == (0, 0)


def test_a_phone_follows_the_new_from_of_the_pbx(office, front):
    call = connect(*front, "100")
    call.callee.local = call.caller.remote = f"<sip:carol@pbx>;tag={tag(call.callee.local)}"
    call.callee.tell(call.caller, "UPDATE")
    call.hang_up()
    assert counts(office.daemon) == (0, 0)


@pytest.mark.parametrize("first", ["call", "subscription", "subscription by 481"])
def test_the_usages_of_a_dialog_end_one_by_one(office, front, first):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    call.caller.tell(call.callee, "SUBSCRIBE", event="kpml;id=7")
    call.callee.tell(call.caller, "SUBSCRIBE", event="kpml;id=7")
    assert counts(office.daemon) == (1, 2)
    call.caller.tell(call.callee, "NOTIFY", event="kpml;id=7", subscription_state="terminated")
    if first == "call":
        call.hang_up()
        assert counts(office.daemon) == (0, 1)
    notify = pbx.post(call.callee.request("NOTIFY", event="kpml;id=7", subscription_state=(
        "active" if "481" in first else "terminated;reason=noresource")))
    alice.reply(alice.expect("NOTIFY"), 481 if "481" in first else 200)
    pbx.final(notify)
    assert counts(office.daemon) == (first != "call", 0)
    if first != "call":
        call.caller.tell(call.callee, "MESSAGE")


def test_481_ends_a_call_only_for_a_request_of_the_call(office, front):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    for method in "PRACK", "INFO", "UPDATE":
        assert counts(office.daemon) == (1, 0)
        request = alice.post(call.caller.request(method))
        pbx.reply(pbx.expect(method), 481)
        alice.final(request)
    assert_hung_up(call)
    assert history(office.daemon, 1)[0]["ended_by"] == "lost"


def test_a_notify_may_overtake_the_response(office, front):
    alice, pbx = front
    for state, left in ("terminated", 0), ("active", 1):
        sent = alice.dial("100", "SUBSCRIBE", event="dialog")
        arrived = pbx.expect("SUBSCRIBE")
        notifier = End.called(pbx, arrived)
        notify = pbx.post(notifier.request("NOTIFY", event="dialog", subscription_state=state))
        alice.reply(alice.expect("NOTIFY"), 200)
        pbx.final(notify)
        pbx.reply(arrived, 200)
        lamp = End.calling(alice, alice.final(sent))
        assert counts(office.daemon) == (0, left)
    notifier.last_cseq = pbx.cseq
    office.daemon.ctl("user", "kick", at_realm("alice"))
    take_own_request(lamp, "NOTIFY", notifier)


def test_each_phone_that_answers_has_a_call(office, pair):
    alice, bob = pair
    second = office.phone("bob")
    sent = alice.dial("bob")
    late = second.expect("INVITE")
    call = pick_up(alice, sent, bob)
    other = pick_up(alice, sent, second, late)
    assert counts(office.daemon) == (2, 0)
    other.hang_up()
    office.daemon.ctl("hangup", sent["Call-ID"])
    assert_hung_up(call)


def test_requests_without_route_stay_in_their_call(office, front):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    again = alice.post(alice.signed(call.caller.request("INVITE", route=None)))
    pbx.reply(pbx.expect("INVITE"), 200)
    alice.final(again)
    assert counts(office.daemon) == (1, 0)
    call.caller.deliver(alice.signed(call.caller.request("BYE", route=None)), call.callee)
    assert counts(office.daemon) == (0, 0)
    assert history(office.daemon, 1)[0]["ended_by"] == "caller"


def test_a_call_that_spirals_through_the_pbx_has_two_legs(office, front):
    alice, pbx = front
    bob = office.phone("bob")
    sent = alice.dial("bob")
    onward = pbx.expect("INVITE").copy()
    onward["Via"] = [pbx.new_via(), *onward.items("Via")]
    onward["Record-Route"] = [f"<{pbx.uri};lr>", *onward.items("Record-Route")]
    pbx.post(onward)
    bob.reply(bob.expect("INVITE"), 200)
    ok = pbx.final(onward).copy()
    ok["Via"] = ok.items("Via")[1:]
    pbx.post(ok)
    assert alice.final(sent).status == 200
    wait_for_counts(office.daemon, 2)
    office.daemon.ctl("user", "kick", at_realm("alice"))
    assert alice.expect("BYE", sent)["Route"] is None
    assert pbx.expect("BYE", sent).items("Route")[0] == f"<{pbx.uri};lr>"

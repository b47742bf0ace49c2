"""With register = "login": the PBX's challenges are answered, and each side keeps its CSeq."""
import pytest

from support.agent import SDP, sequence, sibling, tag
from support.calls import subscribe, take_own_request, wait_for_counts
from support.dialog import End, connect, pick_up
from support.login import (
    assert_cseq_rises,
    assert_saw_no_challenge_of,
    send_in_dialog,
    tell_pbx,
)
from support.wait import wait_until

EVERY_METHOD = set("INVITE UPDATE PRACK INFO REFER BYE SUBSCRIBE NOTIFY MESSAGE OPTIONS".split())
TRANSFER = {"refer_to": "<sip:300@example.test>"}


@pytest.fixture
def alice(site, switch):
    return site.agent("alice")


def ask(phone, pbx, method="MESSAGE", **fields):
    """A request that succeeds, and what the PBX made of each copy of it."""
    sent = phone.dial("100", method, **fields)
    arrived = pbx.expect(method, sent)
    assert arrived.login == phone.login
    pbx.reply(arrived, 200)
    assert phone.final(sent).status == 200
    return pbx.answers(sent)


def call_as(role, alice, pbx):
    contact = pbx.contact_of("alice")
    if role == "caller":
        return connect(alice, pbx, "100")
    return connect(pbx, alice, contact, to=f"<sip:alice@{alice.domain}>")


def test_call_is_retried_with_the_login_and_a_higher_cseq(alice, switch):
    sent = alice.dial("100")
    invite = switch.expect("INVITE", sent)
    assert (invite.login, sequence(invite)) == ("alice", sequence(sent) + 1)
    assert invite.body == sent.body
    switch.reply(invite, 180)
    assert alice.response(sent).status == 180
    proofs = [(name, 'rspauth="of-the-pbx"') for name in
              ("Authentication-Info", "Proxy-Authentication-Info")]
    call = pick_up(alice, sent, switch, invite, headers=proofs)
    assert "of-the-pbx" not in str(call.ok)
    assert sequence(call.ack) == sequence(invite)
    tell_pbx(call.caller, switch, "BYE")
    assert switch.answers(sent) == ["INVITE 407", "INVITE", "BYE"]
    assert_cseq_rises(switch, sent)
    assert_saw_no_challenge_of(switch, alice)


def test_every_method_is_answered_outside_a_dialog(alice, switch):
    for method, fields in {
        "MESSAGE": {},
        "OPTIONS": {},
        "PUBLISH": {"event": "presence"},
        "SUBSCRIBE": {"event": "dialog"},
        "REFER": TRANSFER,
    }.items():
        switch.expire_nonces()
        assert ask(alice, switch, method, **fields)[-2:] == [f"{method} 407", method]
    assert_saw_no_challenge_of(switch, alice)


def test_nonce_is_used_again_by_any_account_until_it_is_stale(site, alice, switch):
    assert ask(alice, switch) == ["MESSAGE 407", "MESSAGE"]
    for phone in site.agent("bob"), alice:
        assert ask(phone, switch) == ["MESSAGE"]
    switch.expire_nonces()
    assert ask(alice, switch) == ["MESSAGE 401", "MESSAGE 407", "MESSAGE"]
    switch.expire_nonces()
    call = connect(alice, switch, "100")
    assert switch.answers(call.invite) == ["INVITE 407", "INVITE"]
    assert sequence(call.ack) == sequence(call.invite)


def test_burst_of_requests_keeps_the_nonce_counts_in_order(alice, switch):
    ask(alice, switch)
    requests = [alice.signed(alice.new("100", "MESSAGE")) for _ in range(10)]
    for request in requests:
        alice.post(request)
    for request in requests:
        switch.reply(switch.expect("MESSAGE", request), 200)
        assert alice.final(request).status == 200
        assert switch.answers(request) == ["MESSAGE"]


@pytest.mark.parametrize("method", ["MESSAGE", "INVITE"])
def test_next_request_with_the_same_call_id_gets_past_the_cseq_of_our_retry(alice, switch, method):
    """As after a 422, or from a phone that keeps one Call-ID for its messages."""
    first = alice.dial("100", method)
    refuse = switch.reject if method == "INVITE" else switch.reply
    refuse(switch.expect(method, first), 422)
    assert alice.final(first).status == 422
    again = first.copy()
    again["Proxy-Authorization"] = None
    again["Via"] = alice.new_via()
    again = alice.retry(again, alice.exchange(alice.new("100", method)))
    again["CSeq"] = f"{sequence(first) + 1} {method}"
    alice.post(again)
    switch.reply(switch.expect(method, again), 200)
    assert alice.final(again).status == 200


def test_subscription_is_refreshed_through_challenges(site, alice, switch):
    own, notifier = subscribe(alice, switch)
    for expires in 600, 600, 0:
        _, arrived = tell_pbx(own, switch, "SUBSCRIBE", event="dialog", expires=expires)
        assert arrived.login == "alice"
    notifier.tell(own, "NOTIFY", event="dialog", subscription_state="terminated")
    assert switch.answers(arrived) == ["SUBSCRIBE 407", "SUBSCRIBE"] * 4
    assert_cseq_rises(switch, arrived)
    assert_saw_no_challenge_of(switch, alice)
    wait_for_counts(site.daemon, 0, 0)


@pytest.mark.parametrize("challenged", [{"MESSAGE"}, EVERY_METHOD], ids=["some", "all"])
@pytest.mark.parametrize("role", ["caller", "callee"])
def test_requests_inside_a_call(site, switch, role, challenged):
    switch.challenged_in_dialog = challenged
    alice = site.phone("alice")
    call = call_as(role, alice, switch)
    own, far = call.ends(role)
    for method in "INVITE", "MESSAGE", "UPDATE", "INFO", "INVITE", "OPTIONS", "INVITE":
        _, arrived = tell_pbx(own, switch, method)
        assert arrived.login == ("alice" if method in challenged else None)
        far.tell(own, "INFO")
    reinvite = switch.post(far.request("INVITE"))
    alice.reply(alice.expect("INVITE", reinvite), 200)
    assert switch.final(reinvite).status == 200
    switch.post(far.ack(reinvite))
    assert sequence(alice.expect("ACK")) == sequence(reinvite)
    tell_pbx(own, switch, "BYE")
    assert_cseq_rises(switch, call.invite)
    assert_saw_no_challenge_of(switch, alice)
    wait_for_counts(site.daemon, 0)


@pytest.mark.parametrize("challenged", [set(), EVERY_METHOD], ids=["none", "all"])
def test_prack_names_the_invite_that_the_pbx_saw(alice, switch, challenged):
    switch.challenged_in_dialog = challenged
    sent = alice.dial("100", supported="100rel")
    invite = switch.expect("INVITE", sent)
    for rseq in 7, 8:
        switch.reply(invite, 183, headers=[("Require", "100rel"), ("RSeq", rseq)])
        early = End.calling(alice, alice.response(sent))
        _, prack = tell_pbx(early, switch, "PRACK", rack=f"{rseq} {sent['CSeq']}")
        assert prack["RAck"] == f"{rseq} {invite['CSeq']}"
    tell_pbx(early, switch, "UPDATE")
    call = pick_up(alice, sent, switch, invite)
    assert sequence(call.ack) == sequence(invite)
    tell_pbx(call.caller, switch, "BYE")
    assert_cseq_rises(switch, sent)


def test_cancel_after_the_challenge_is_for_the_retry(site, alice, switch):
    sent = alice.dial("100")
    invite = switch.expect("INVITE", sent)
    switch.reply(invite, 180)
    assert alice.response(sent).status == 180
    assert alice.cancel(sent).status == 200
    cancel = switch.give_up(invite)
    assert (sequence(cancel), cancel.via_params) == (sequence(invite), invite.via_params)
    assert alice.final(sent).status == 487
    assert [sequence(ack) for ack in switch.seen("ACK")] == [sequence(sent), sequence(invite)]
    wait_for_counts(site.daemon, 0)


@pytest.mark.parametrize("says_trying", [False, True])
def test_cancel_before_the_challenge_stops_the_retry(site, alice, switch, says_trying):
    with switch.paused() as held:
        sent = alice.dial("100")
        wait_until(lambda: held, "the INVITE")
        if says_trying:
            switch.reply(held[0], 100)
        assert alice.cancel(sent).status == 200
    assert alice.final(sent).status == 487
    switch.assert_idle(alice)
    assert len(switch.seen("INVITE")) == len(switch.seen("ACK")) == 1
    wait_for_counts(site.daemon, 0)


def test_cancel_of_a_challenged_reinvite(alice, switch):
    switch.challenged_in_dialog = EVERY_METHOD
    call = connect(alice, switch, "100")
    sent, arrived = send_in_dialog(call.caller, switch, "INVITE", body=SDP)
    switch.reply(arrived, 180)
    assert alice.response(sent).status == 180
    assert alice.exchange(sibling(sent, "CANCEL")).status == 200
    assert sequence(switch.give_up(arrived)) == sequence(arrived)
    assert alice.final(sent).status == 487
    tell_pbx(call.caller, switch, "BYE")
    assert_cseq_rises(switch, sent)


@pytest.mark.parametrize("role", ["caller", "callee"])
def test_lost_ack_is_made_up_for_after_the_next_invite(site, switch, role):
    switch.challenged_in_dialog = EVERY_METHOD
    alice = site.phone("alice")
    call = call_as(role, alice, switch)
    own, _ = call.ends(role)
    invite = call.invite if role == "caller" else tell_pbx(own, switch, "INVITE")[1]
    tell_pbx(own, switch, "INVITE")
    switch.reply(invite, 200)
    ack = switch.expect("ACK", invite)
    assert (sequence(ack), tag(ack["From"])) == (sequence(invite), tag(invite["From"]))


def notify_of_transfer(far, own, arrived, state):
    event = f"refer;id={sequence(arrived)}"
    return far.tell(own, "NOTIFY", event=event, subscription_state=state)["Event"]


@pytest.mark.parametrize("challenged", [{"SUBSCRIBE"}, EVERY_METHOD], ids=["some", "all"])
def test_each_side_knows_a_refer_by_its_own_cseq(alice, switch, challenged):
    switch.challenged_in_dialog = challenged
    own, far = connect(alice, switch, "100").ends("caller")
    for _ in range(3):
        tell_pbx(own, switch, "SUBSCRIBE", event="talk", expires=600)
    transfers = [tell_pbx(own, switch, "REFER", **TRANSFER) for _ in range(2)]
    for sent, arrived in transfers:
        event = f"refer;id={sequence(sent)}"
        assert sequence(sent) != sequence(arrived)
        assert notify_of_transfer(far, own, arrived, "active;expires=60") == event
        _, refresh = tell_pbx(own, switch, "SUBSCRIBE", event=event, expires=60)
        assert refresh["Event"] == f"refer;id={sequence(arrived)}"
        assert notify_of_transfer(far, own, arrived, "terminated") == event


def test_refer_outside_a_dialog_keeps_its_id(alice, switch):
    sent = alice.dial("100", "REFER", **TRANSFER)
    arrived = switch.expect("REFER", sent)
    switch.reply(arrived, 202, record_route=arrived.all("Record-Route"), contact=f"<{switch.uri}>")
    own, far = End.calling(alice, alice.final(sent)), End.called(switch, arrived)
    assert notify_of_transfer(far, own, arrived, "terminated") == f"refer;id={sequence(sent)}"


@pytest.mark.both_stores
def test_numbers_outlast_our_restart_in_mid_call(site, alice, switch):
    switch.challenged_in_dialog = EVERY_METHOD
    call = connect(alice, switch, "100")
    own, far = call.ends("caller")
    for _ in range(3):
        tell_pbx(own, switch, "INFO")
    refer, referred = tell_pbx(own, switch, "REFER", **TRANSFER)
    sent, arrived = send_in_dialog(own, switch, "INVITE", body=SDP)
    switch.reply(arrived, 200)
    assert alice.final(sent).status == 200
    site.daemon.restart()
    alice.post(own.ack(sent))
    assert sequence(switch.expect("ACK")) == sequence(arrived)
    assert notify_of_transfer(far, own, referred, "terminated") == f"refer;id={sequence(refer)}"
    for method in "INVITE", "BYE":
        assert tell_pbx(own, switch, method)[1].login == "alice"
    assert_cseq_rises(switch, sent)


@pytest.mark.parametrize("role", ["caller", "callee"])
def test_bye_of_hangup_answers_a_challenge(site, switch, role):
    switch.challenged_in_dialog = EVERY_METHOD
    alice = site.phone("alice")
    call = call_as(role, alice, switch)
    own, far = call.ends(role)
    tell_pbx(own, switch, "INFO")
    site.daemon.ctl("hangup", own.call_id)
    take_own_request(own, "BYE", far)
    assert take_own_request(far, "BYE", own).login == "alice"
    assert_cseq_rises(switch, call.invite)

"""The queue in front of the PBX, and what phones and `why` hear when the PBX is the trouble."""
import pytest

from support.calls import at_realm
from support.dialog import connect


def lamp(phone, user="100"):
    return phone.dial(user, "SUBSCRIBE", event="dialog", expires=600)


@pytest.fixture
def busy(office):
    """A PBX that takes one request at a time, and has one: gives it and that request."""
    pbx = office.pbx()
    office.start(pbx, pbx={"max_pending": 1, "timeout": 32, "register": "forward"})
    lamp(office.agent("carol"))
    return pbx, pbx.expect("SUBSCRIBE")


def serve(pbx, pending, count):
    """Answers one request after another, and gives those that it was sent."""
    arrived = []
    for _ in range(count):
        pbx.assert_idle()
        if pending.method == "INVITE":
            pbx.reject(pending, 486)
        else:
            pbx.reply(pending, 404)
        pending = pbx.expect()
        arrived.append(pending)
    return arrived


def test_calls_go_first_then_registrations_then_subscriptions(office, busy):
    alice = office.agent("alice")
    lamp(alice)
    alice.post(alice.authorized())
    alice.dial("100")
    alice.sync()
    assert [each.method for each in serve(*busy, 3)] == ["INVITE", "REGISTER", "SUBSCRIBE"]


def test_accounts_take_turns(office, busy):
    for name in "alice", "bob":
        phone = office.agent(name)
        for _ in range(3):
            lamp(phone, name)
        phone.sync()
    assert [each.uri[4:7] for each in serve(*busy, 6)] == ["ali", "bob"] * 3


def test_a_greedy_account_gets_503_with_a_spread_wait_and_leaves_room(office, busy):
    mallory, bob = office.agent("mallory"), office.agent("bob")
    sent = [lamp(mallory) for _ in range(20)]
    refusals = [mallory.final(each) for each in sent[8:]]
    office.daemon.assert_refused(refusals[-1], 503, "pbx_busy")
    waits = {int(each["Retry-After"]) for each in refusals}
    assert len(waits) > 3 and all(5 <= wait <= 60 for wait in waits)
    lamp(bob, "bob")
    bob.sync()
    assert serve(*busy, 2)[1].uri.startswith("sip:bob@")


def test_a_call_that_is_cancelled_in_the_queue_never_reaches_the_pbx(office, busy):
    alice = office.agent("alice")
    sent = alice.dial("100")
    alice.cancel(sent)
    assert alice.final(sent).status == 487
    lamp(alice)
    assert serve(*busy, 1)[0].method == "SUBSCRIBE"


def test_an_emergency_call_does_not_wait(office, busy):
    connect(office.agent("alice"), busy[0], "112")


def test_while_the_pbx_is_down_only_emergency_calls_are_sent(office):
    pbx = office.pbx(health=503)
    office.start(pbx, pbx={"probe_interval": 3600})
    office.daemon.log.wait("server_down")
    alice = office.agent("alice")
    refusal = alice.attempt("100")
    office.daemon.assert_refused(refusal, 503, "pbx_down")
    assert 5 <= int(refusal["Retry-After"]) <= 60
    connect(alice, pbx, "112")
    pbx.health = 200
    office.daemon.log.wait("server_up")
    connect(alice, pbx, "100")


def test_why_names_the_pbx_when_that_refuses_but_not_for_a_busy_callee(office, front):
    alice, pbx = front
    for status in 486, 404:
        sent = alice.dial("100")
        pbx.reject(pbx.expect("INVITE"), status)
        assert alice.final(sent).status == status
    entries = {each["status"]: each for each in office.daemon.ctl_json("why", at_realm("alice"))}
    assert (entries[486]["reason"], entries[404]["reason"]) == ("accepted", "pbx_refused")
    assert "PBX" in entries[404]["cause"] and "pbx check" in entries[404]["next_step"]

"""What a phone that once had a call, and kept its token, cannot do with it."""
import pytest

from support.daemon import REALM
from support.dialog import End, connect, pick_up


def assert_challenged(end, other, method, **fields):
    assert end.agent.exchange(end.request(method, **fields)).status == 407, (method, fields)
    other.agent.assert_idle(end.agent)


@pytest.mark.parametrize("header", ["from_", "to"])
def test_users_cannot_be_swapped(pair, header):
    call = connect(*pair)
    honest = call.caller.local if header == "from_" else call.caller.remote
    forged = f"<sip:carol@{REALM}>;tag=" + honest.split(";tag=")[1]
    assert_challenged(call.caller, call.callee, "INFO", **{header: forged})
    call.hang_up()


def test_a_password_does_not_buy_another_route(front):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    routes = [*call.caller.routes, "<sip:127.0.0.99;lr>"]
    arrived = call.caller.deliver(alice.signed(call.caller.request("INFO", route=routes)), call.callee)
    assert arrived["Route"] is None


def test_a_password_does_not_buy_another_from_after_the_call(office, front):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    call.hang_up()
    thief = office.agent("mallory")
    stolen = End(thief, call.caller.call_id, call.caller.local, call.caller.remote,
                 f"sip:0900@{REALM}", call.caller.routes)
    response = thief.exchange(thief.signed(stolen.request("MESSAGE")))
    office.daemon.assert_refused(response, 403, "identity_mismatch")
    pbx.assert_idle(alice)


def test_a_phone_cannot_use_the_token_of_the_pbx(office):
    pbx = office.pbx()
    office.start(pbx)
    bob = office.phone("bob")
    call = pick_up(pbx, pbx.dial("bob"), bob)
    neighbour = office.agent("mallory", host=pbx.endpoint.host)
    stolen = End(neighbour, call.caller.call_id, call.caller.local, call.caller.remote,
                 call.caller.target, call.caller.routes)
    assert neighbour.exchange(stolen.request("INFO")).status == 407
    bob.assert_idle(pbx)
    call.hang_up()


def test_a_bye_without_the_token_ends_the_call_too(front):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    call.caller.deliver(alice.signed(call.caller.request("BYE", route=None)), call.callee)
    assert_challenged(call.caller, call.callee, "REFER")


def test_a_disabled_account_can_only_hang_up(office, front):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    call.caller.tell(call.callee, "REFER")
    office.daemon.ctl("user", "disable", f"alice@{REALM}")
    for agent in alice, pbx:
        agent.reply(agent.expect("BYE", call.invite), 200)
    alice.reply(alice.expect("NOTIFY"), 200)
    pbx.reply(pbx.expect("SUBSCRIBE"), 200)
    assert_challenged(call.caller, call.callee, "REFER")
    assert_challenged(call.caller, call.callee, "SUBSCRIBE", event="dialog")
    call.hang_up()


def test_old_tokens_cannot_use_up_the_memory_for_calls(office):
    pbx = office.pbx()
    office.start(pbx, limits={"transaction_memory": 1})
    mallory = office.agent("mallory")
    ended = connect(mallory, pbx, "100")
    ended.hang_up()
    pbx.endpoint.intercept = lambda message: message["Subject"] is not None
    for _ in range(80):
        mallory.post(ended.caller.request("BYE", subject="x" * 1000))
    office.daemon.log.wait("refused", reason="overloaded")
    connect(office.agent("alice"), pbx, "101").hang_up()


def test_the_other_end_follows_a_new_contact(pair):
    call = connect(*pair)
    moved = call.caller.agent.contact.replace("sip:alice", "sip:moved")
    call.caller.tell(call.callee, "UPDATE", contact=f"<{moved}>")
    assert call.callee.tell(call.caller, "BYE", uri=moved).uri == moved


@pytest.mark.parametrize("value", [
    "Basic YWxpY2U6c2VjcmV0",
    f'Digest username="alice", realm="{REALM.upper()}", nonce="n", uri="sip:x", response="0"',
])
def test_a_callee_cannot_fish_for_the_password(pair, value):
    call = connect(*pair)
    assert call.caller.tell(call.callee, "INFO", authorization=value)["Authorization"] is None

"""The limits on an account's calls, and the ways around them that must not work."""
from urllib.parse import quote

import pytest

from support.agent import tag
from support.calls import (assert_hung_up, at_realm, counts, history, in_progress, subscribe,
                           take_own_request)
from support.dialog import connect, pick_up
from support.wait import wait_until

pytestmark = pytest.mark.both_stores


@pytest.fixture
def limited(office):
    """limited(**calls) starts the office in front of a PBX, and gives alice and the PBX."""
    def start(limits=None, **calls):
        pbx = office.pbx()
        office.start(pbx, calls=calls, limits=limits or {})
        return office.agent("alice"), pbx

    return start


def assert_limited(office, response, reason="too_many_calls"):
    assert office.daemon.assert_refused(response, 403, reason)["user"] == "alice"


def refer(call, target):
    return call.caller.request("REFER", refer_to=f"<{target}>")


def test_ringing_calls_count_and_other_accounts_and_incoming_calls_do_not(office, limited):
    alice, pbx = limited(max_per_account=2)
    assert alice.register().status == 200
    pick_up(pbx, pbx.dial("alice"), alice)
    call = connect(alice, pbx, "100")
    ringing = pbx.expect("INVITE", alice.dial("101"))
    pbx.reply(ringing, 180)
    assert_limited(office, alice.attempt("102"))
    warning = office.daemon.log.wait("call_limit", "warning", user="alice")
    assert "calls.max_per_account is 2" in warning["detail"]
    assert "too_many_calls" in office.daemon.ctl("why", at_realm("alice"), "--json").stdout
    connect(office.agent("carol"), pbx, "102")
    call.caller.tell(call.callee, "INVITE")
    call.hang_up()
    connect(alice, pbx, "103")
    assert_limited(office, alice.attempt("104"))
    pbx.reject(ringing, 486)
    connect(alice, pbx, "104")


def test_an_account_has_its_own_limit_under_any_of_its_names(office):
    office.daemon.ctl("user", "set", at_realm("alice"), "--max-calls", "2", "--alias", "201")
    pbx = office.pbx()
    office.start(pbx, calls={"max_per_account": 1})
    alice, alias = office.agent("alice"), office.agent("201", login="alice")
    connect(alice, pbx, "100")
    connect(alias, pbx, "100")
    assert_limited(office, alice.attempt("100"))
    assert_limited(office, alias.attempt("100"))


def test_attempts_are_limited_however_they_end(office, limited):
    alice, pbx = limited(max_per_minute=2)
    connect(alice, pbx, "100").hang_up()
    sent = alice.dial("101")
    pbx.reject(pbx.expect("INVITE"), 404)
    alice.final(sent)
    assert_limited(office, alice.attempt("102"), "too_many_attempts")
    assert "max_per_minute" in office.daemon.log.wait("call_limit", user="alice")["detail"]
    connect(office.agent("carol"), pbx, "102")


def test_a_call_ends_at_its_longest_duration_but_an_emergency_call_does_not(office, limited):
    alice, pbx = limited(max_duration=2)
    emergency = connect(office.agent("carol"), pbx, "112")
    assert_hung_up(connect(alice, pbx, "100"))
    assert "max_duration" in office.daemon.log.wait("call_limit", user="alice")["detail"]
    assert history(office.daemon, 1)[0]["ended_by"] == "max_duration"
    emergency.hang_up()


def test_emergency_numbers_are_neither_limited_nor_counted(office, limited):
    alice, pbx = limited(max_per_account=1, max_per_minute=1, emergency=["999"])
    connect(alice, pbx, "999")
    call = connect(alice, pbx, "100")
    connect(alice, pbx, "999")
    call.caller.deliver(refer(call, "sip:999@pbx"), call.callee)
    for number in "112", "9990":
        assert_limited(office, alice.attempt(number))
    assert_limited(office, alice.attempt("0900", to="<sip:999@example.test>"))


def test_a_transfer_counts_until_its_last_notify(office, limited):
    alice, pbx = limited(max_per_account=2)
    call = connect(alice, pbx, "100")
    call.caller.deliver(refer(call, "sip:0900@pbx"), call.callee)
    assert_limited(office, alice.exchange(refer(call, "sip:0901@pbx")))
    assert_limited(office, alice.attempt("101"))
    assert_limited(office, alice.attempt("101", "REFER", refer_to="<sip:0902@pbx>"))
    call.hang_up()
    assert [each["state"] for each in in_progress(office.daemon)] == ["transfer"]
    call.callee.tell(call.caller, "NOTIFY", event="refer", subscription_state="terminated")
    assert counts(office.daemon) == (0, 0)


def test_an_attended_transfer_is_no_new_call_but_a_false_one_is(office, limited):
    alice, pbx = limited(max_per_account=2)
    first, second = connect(alice, pbx, "100"), connect(alice, pbx, "101")
    end = second.caller

    def replacing(to_tag):
        replaces = f"{end.call_id};to-tag={to_tag};from-tag={tag(end.local)}"
        return refer(first, "sip:101@pbx?Replaces=" + quote(replaces))

    assert_limited(office, alice.exchange(replacing("false")))
    first.caller.deliver(replacing(tag(end.remote)), first.callee)


def test_a_to_tag_or_an_old_token_does_not_hide_a_call(office, limited):
    alice, pbx = limited(max_per_account=1)
    ended = connect(alice, pbx, "100")
    ended.hang_up()
    connect(alice, pbx, "101")
    assert_limited(office, alice.attempt("0900", to="<sip:0900@example.test>;tag=x"))
    assert_limited(office, alice.exchange(alice.signed(ended.caller.request("INVITE"))))


@pytest.mark.parametrize("status", [420, 500])
def test_a_bye_that_is_made_to_fail_frees_no_place_for_nothing(office, front, status):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    bye = alice.post(call.caller.request("BYE"))
    pbx.reply(pbx.expect("BYE"), status)
    assert alice.final(bye).status == status
    call.caller.last_cseq = alice.cseq
    take_own_request(call.callee, "BYE", call.caller)
    assert counts(office.daemon) == (0, 0)


def test_a_challenged_bye_leaves_the_call_up(office, front):
    alice, pbx = front
    call = connect(alice, pbx, "100")
    bye = alice.post(call.caller.request("BYE"))
    pbx.reply(pbx.expect("BYE"), 401)
    alice.final(bye)
    assert counts(office.daemon) == (1, 0)


def test_a_twin_call_with_the_same_tags_ends_only_itself(office):
    pbx = office.pbx()
    office.start(proxy={"routes": [{"domain": "carrier.test", "servers": [pbx.uri]}]})
    alice, accomplice = office.agent("alice"), office.phone("bob")
    accomplice.tag = pbx.tag
    paid = connect(alice, pbx, "sip:0900@carrier.test")
    twin = connect(alice, accomplice, call_id=paid.caller.call_id, from_=paid.caller.local)
    twin.hang_up()
    assert [each["callee"] for each in in_progress(office.daemon)] == ["sip:0900@carrier.test"]


@pytest.mark.parametrize("cseq", [2**31 - 1, 2**32 - 1])
def test_a_cseq_that_no_bye_could_follow_is_refused(office, front, cseq):
    call = connect(*front, "100")
    response = call.caller.agent.exchange(call.caller.request("INFO", cseq=f"{cseq} INFO"))
    office.daemon.assert_refused(response, 400, "malformed_request")


def test_a_phone_that_refreshes_in_a_loop_harms_only_itself(office, limited):
    alice, pbx = limited({"transaction_memory": 1})
    lamp, notifier = subscribe(alice, pbx)
    others = subscribe(office.agent("carol"), pbx)
    pbx.endpoint.intercept = lambda message: message["Subject"] is not None
    for _ in range(100):
        alice.post(lamp.request("SUBSCRIBE", event="dialog", subject="x" * 500))
        alice.sync()
    office.daemon.log.wait("refused", reason="overloaded")
    others[0].tell(others[1], "SUBSCRIBE", event="dialog")
    others[1].tell(others[0], "NOTIFY", event="dialog")
    connect(office.agent("bob"), pbx, "100").hang_up()
    connect(alice, pbx, "112")


def test_accounts_that_fill_the_table_leave_room_for_another(office, limited):
    _, pbx = limited({"dialog_memory": 1})
    pbx.endpoint.intercept = lambda message: message["Event"] and pbx.reply(message, 200)
    for user in "alice", "bob":
        phone = office.agent(user)
        contact = f"<{phone.contact};pad={'x' * 7000}>"
        wait_until(lambda: phone.attempt("1", "SUBSCRIBE", event="a", contact=contact).status == 503,
                   "the account's quota", interval=0)
        assert "dialog_memory" in office.daemon.log.wait("call_limit", user=user)["detail"]
    assert 2**20 / 2 / 8192 < counts(office.daemon)[1] < 2**20 * 3 / 4 / 7000
    connect(office.agent("carol"), pbx, "100")
    connect(phone, pbx, "112")


def test_a_dialog_that_is_too_large_is_refused_or_hung_up(office, front):
    alice, pbx = front
    padded = f"<{pbx.contact};pad={'x' * 8192}>"
    office.daemon.assert_refused(alice.attempt("100", contact=padded), 503, "overloaded")
    sent = alice.dial("100")
    pbx.reply(pbx.expect("INVITE"), 200, contact=padded)
    assert alice.final(sent).status == 503
    pbx.expect("ACK", sent)
    pbx.reply(pbx.expect("BYE", sent), 200)
    assert counts(office.daemon) == (0, 0)

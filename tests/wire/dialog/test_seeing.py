"""Calls in progress and call records, as sipauthctl, the status page, the metrics and the log have them."""
import csv
import time

import pytest

from support.calls import (assert_hung_up, at_realm, counts, history, in_progress, subscribe,
                           wait_for_counts)
from support.dialog import connect, pick_up
from support.web import Web

pytestmark = pytest.mark.both_stores


def test_a_call_is_listed_while_it_rings_and_is_up_and_then_has_one_record(office, pair):
    alice, bob = pair
    daemon, before = office.daemon, int(time.time())
    sent = alice.dial("bob")
    invite = bob.expect("INVITE", sent)
    facts = {
        "call_id": sent["Call-ID"],
        "account": at_realm("alice"),
        "callee_account": at_realm("bob"),
        "caller": "sip:" + at_realm("alice"),
        "callee": "sip:" + at_realm("bob"),
        "source": alice.endpoint.address,
    }
    [ringing] = in_progress(daemon)
    assert ringing.items() >= {**facts, "state": "ringing", "answer": None}.items()
    call = pick_up(alice, sent, bob, invite)
    [up] = in_progress(daemon, at_realm("bob"))
    assert up.items() >= {**facts, "state": "up"}.items()
    assert in_progress(daemon, at_realm("carol")) == []
    assert sent["Call-ID"] in daemon.ctl("calls").stdout

    call.hang_up("callee")
    assert in_progress(daemon) == []
    daemon.log.wait("hangup", "info", user="alice", call_id=sent["Call-ID"], ended_by="callee")
    [record] = history(daemon, 1)
    assert record.items() >= {**facts, "status": 200, "ended_by": "callee"}.items()
    assert before <= record["start"] <= record["answer"] <= record["end"] <= time.time()
    [row] = csv.DictReader(daemon.ctl("calls", "--history", "--csv").stdout.splitlines())
    assert (row["account"], row["ended_by"]) == (at_realm("alice"), "callee")


def test_calls_that_fail_have_a_record_each_and_a_challenged_one_has_one_in_all(office, front):
    alice, pbx = front
    sent = alice.dial("100")
    pbx.reject(pbx.expect("INVITE"), 401, www_authenticate='Digest realm="pbx", nonce="n"')
    assert alice.final(sent).status == 401
    sent = alice.dial("100", call_id=sent["Call-ID"])
    pbx.reject(pbx.expect("INVITE"), 486)
    assert alice.final(sent).status == 486

    sent = alice.dial("101")
    invite = pbx.expect("INVITE")
    pbx.reply(invite, 180)
    alice.response(sent)
    alice.cancel(sent)
    pbx.give_up(invite)
    assert alice.final(sent).status == 487
    assert pbx.attempt("bob").status == 480

    assert counts(office.daemon) == (0, 0)
    assert [(each["status"], each["ended_by"], each["answer"], each["account"])
            for each in history(office.daemon, 3)] == [
        (486, "callee", None, at_realm("alice")),
        (487, "caller", None, at_realm("alice")),
        (480, "proxy", None, None),
    ]


def test_records_can_be_turned_off(office):
    daemon = office.start(calls={"history_days": 0})
    alice, bob = office.agent("alice"), office.phone("bob")
    connect(alice, bob).hang_up()
    daemon.restart(calls={})
    recorded = connect(alice, bob)
    recorded.hang_up()
    assert history(daemon, 1)[0]["call_id"] == recorded.caller.call_id


def test_the_page_and_the_metrics_show_calls(office, ports):
    web, pbx = Web(ports.take()), office.pbx()
    daemon = office.start(pbx, http={"listen": f"127.0.0.1:{web.port}"})
    alice = office.agent("alice")
    connect(alice, pbx, "100").hang_up()
    connect(alice, pbx, "101", call_id="<b>x</b>")
    subscribe(alice, pbx)
    ringing = pbx.expect("INVITE", alice.dial("102"))
    metrics = web.metrics()
    assert [metrics[f'calls_in_progress{{state="{state}"}}']
            for state in ("ringing", "up")] == [1, 1]
    assert metrics["subscriptions"] == 1
    assert metrics['calls_ended_total{ended_by="caller"}'] == 1
    page = web.page()
    assert sorted(page.column("calls", "State")) == ["ringing", "up"]
    assert "<b>x</b>" in page.column("calls", "Call-ID")
    assert daemon.ctl_json("status")["calls"] == 2
    pbx.reject(ringing, 486)


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_dialogs_outlast_the_daemon(office, front, ending):
    alice, pbx = front
    daemon = office.daemon
    connect(alice, pbx, "100").hang_up()
    call = connect(alice, pbx, "101")
    call.caller.tell(call.callee, "INFO")
    subscribe(office.agent("carol"), pbx)
    connect(alice, pbx, "102").hang_up()
    # Writes keep their order, so the last record shows that all the rest is stored.
    history(daemon, 2)
    listed = in_progress(daemon)
    getattr(daemon, ending)()
    daemon.start()
    wait_for_counts(daemon, 1, 1)
    assert in_progress(daemon) == listed
    call.callee.tell(call.caller, "INVITE")
    daemon.ctl("hangup", call.caller.call_id)
    assert_hung_up(call)


def test_a_stranger_leaves_no_dialog(office, front):
    thief = office.agent("alice", password="wrong")
    for method in "INVITE", "SUBSCRIBE", "REFER":
        assert thief.attempt("100", method).status == 407
    assert counts(office.daemon) == (0, 0)

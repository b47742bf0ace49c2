"""Two nodes that share their dialogs."""
from dataclasses import replace

import pytest

from support.calls import (assert_hung_up, at_realm, counts, history, in_progress, subscribe,
                           take_own_request, wait_for_counts)
from support.dialog import connect
from support.office import USERS, Office
from support.wait import wait_until

ALICE = at_realm("alice")
DIALOG_KEYS = "redis.call('SELECT', 1) return redis.call('KEYS', 'sipauth:1:dialog:*')"
LOSE_DIALOGS = ("redis.call('SELECT', 1) "
                "return redis.call('DEL', unpack(redis.call('KEYS', 'sipauth:1:dialog:*')))")


@pytest.fixture
def nodes(empty_redis, load_accounts, make_daemon, ports, cleanup):
    """nodes(**calls) gives two running offices, and the PBX that both use."""
    load_accounts(1, *USERS)

    def start(**calls):
        cluster = {"redis": f"{empty_redis.url}/1"}
        offices = [Office(make_daemon(cluster=cluster), None, ports, cleanup, network=f"127.0.{n}")
                   for n in (1, 2)]
        pbx = offices[0].pbx()
        for office in offices:
            office.start(pbx, calls=calls)
        return *offices, pbx

    return start


def test_a_limit_holds_over_both_nodes(nodes):
    here, there, pbx = nodes(max_per_account=2, max_per_minute=3)
    first, second = here.agent("alice"), there.agent("alice")
    call = connect(first, pbx, "100")
    sent = first.dial("101")
    ringing = pbx.expect("INVITE")
    wait_for_counts(there.daemon, 2)
    there.daemon.assert_refused(second.attempt("102"), 403, "too_many_calls")
    call.hang_up()
    pbx.reject(ringing, 486)
    first.final(sent)
    connect(first, pbx, "102").hang_up()
    history(there.daemon, 3)
    wait_for_counts(there.daemon, 0)
    there.daemon.assert_refused(second.attempt("103"), 403, "too_many_attempts")


def test_a_kick_at_one_node_ends_what_began_at_the_other(nodes):
    here, there, pbx = nodes()
    alice = here.agent("alice", "tcp")
    call = connect(alice, pbx, "100")
    lamp, notifier = subscribe(here.agent("alice"), pbx)
    dialler = here.agent("alice")
    sent = dialler.dial("101")
    pbx.reply(pbx.expect("INVITE"), 180)
    wait_for_counts(there.daemon, 2, 1)
    there.daemon.ctl("user", "kick", ALICE)
    take_own_request(call.caller, "BYE", call.callee)
    take_own_request(lamp, "NOTIFY", notifier)
    assert dialler.final(sent).status == 487
    assert sorted(pbx.expect().method for _ in range(3)) == ["BYE", "CANCEL", "SUBSCRIBE"]
    for office in here, there:
        wait_for_counts(office.daemon, 0)
    assert {each["ended_by"] for each in history(here.daemon, 2)} == {"administrator"}


def test_the_survivor_enforces_what_a_dead_node_cannot(nodes):
    here, there, pbx = nodes()
    call = connect(here.agent("alice"), pbx, "100")
    wait_for_counts(there.daemon, 1)
    here.daemon.kill()
    there.daemon.ctl("user", "disable", ALICE)
    assert_hung_up(call)
    assert history(there.daemon, 1)[0]["ended_by"] == "account_disabled"


def test_dialogs_that_redis_has_lost_are_stored_again(nodes, empty_redis):
    here, there, pbx = nodes()
    call = connect(here.agent("alice"), pbx, "100")
    wait_until(lambda: empty_redis.ask("EVAL", DIALOG_KEYS, 0), "the dialog to be stored")
    assert empty_redis.ask("EVAL", LOSE_DIALOGS, 0) == 1
    empty_redis.ask("CLIENT", "KILL", "TYPE", "pubsub")
    wait_until(lambda: empty_redis.ask("EVAL", DIALOG_KEYS, 0), "it to be stored again")
    there.daemon.restart()
    assert counts(there.daemon) == (1, 0)
    call.hang_up()
    wait_for_counts(there.daemon, 0)
    wait_until(lambda: not empty_redis.ask("EVAL", DIALOG_KEYS, 0), "it to be removed")


def test_a_call_that_has_ended_at_one_node_is_not_brought_back_by_another(nodes, empty_redis):
    here, there, pbx = nodes()
    alice = here.agent("alice")
    call = connect(alice, pbx, "100")
    call.caller.tell(call.callee, "REFER", refer_to="<sip:1@example.test>")
    wait_for_counts(there.daemon, 1, 1)
    moved = replace(call.caller, agent=there.agent("alice", host=alice.endpoint.host))
    moved.agent.cseq = alice.cseq
    moved.agent.post(moved.request("BYE"))
    bye = pbx.expect("BYE")
    empty_redis.ask("CLIENT", "PAUSE", 500, "ALL")
    pbx.reply(bye, 200)
    for seconds in 50, 60:
        call.callee.tell(call.caller, "NOTIFY", event="refer",
                         subscription_state=f"active;expires={seconds}")
    wait_until(lambda: in_progress(here.daemon)[0]["state"] == "transfer", "the call's end")
    assert in_progress(there.daemon)[0]["state"] == "transfer"

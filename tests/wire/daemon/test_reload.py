"""SIGHUP applies a new config and loses nothing; SIGTERM finishes what is in flight."""
import signal

import pytest

from support.daemon import REALM
from support.dialog import connect, pick_up
from support.digest import offered
from support.pbx import Pbx
from support.reload import hang_up, reload
from support.wait import TIMEOUT, wait_until

OTHER = "other.test"


def failed_reload(daemon):
    hang_up(daemon)
    return daemon.log.wait("reload_failed", "error")["detail"]


def test_bindings_nonces_and_connections_outlive_new_algorithms(daemon):
    phone = daemon.phone(transport="tcp")
    used, unused, dropped = (phone.challenge(each) for each in ("MD5", "MD5", "SHA-256"))
    assert phone.answer(used).status == 200
    reload(daemon, realm={"algorithms": ["SHA-512-256", "MD5"]})
    assert offered(phone.send()) == ["SHA-512-256", "MD5"]
    assert list(phone.query()) == [phone.contact]
    assert phone.answer(unused).status == 200
    daemon.assert_refused(phone.answer(used), 401, "replay")
    assert phone.answer(used, nc=2).status == 200
    daemon.assert_refused(phone.answer(dropped), 401, "algorithm_not_allowed")


def test_realm_is_added_and_removed_and_keeps_its_bindings(daemon, alice):
    both = [{"name": OTHER}, {"name": REALM}]
    bob = daemon.phone("bob", domain=OTHER)
    challenge = alice.challenge()
    daemon.assert_refused(bob.send(), 403, "domain_not_served")
    reload(daemon, realms=both)
    daemon.add_user("bob", realm=OTHER)
    wait_until(lambda: bob.register().status == 200, "the account in the new realm")
    assert alice.answer(challenge).status == 200
    reload(daemon, realms=both[:1])
    assert alice.send().status == 403
    reload(daemon, realms=both)
    assert [list(phone.query()) for phone in (alice, bob)] == [[alice.contact], [bob.contact]]


def test_userhash_applies_to_accounts_that_are_already_loaded(daemon, alice):
    for is_on, status in (True, 200), (False, 401), (True, 200):
        reload(daemon, realm={"userhash": is_on})
        assert (alice.challenge().get("userhash") == "true") == is_on
        # The accounts are read again, which takes as long as any change to them.
        wait_until(
            lambda: alice.answer(alice.challenge(), userhash="true").status == status,
            f"a hashed name to get {status}",
        )
        assert alice.register().status == 200


def test_log_level(daemon):
    for level in "debug", "error", "notice":
        reload(daemon, log={"level": level})
        assert daemon.phone(password="wrong").register(user_agent=level).status == 401
    daemon.stop()
    assert [line["client"] for line in daemon.log.find("refused")] == ["debug", "notice"]
    assert len(daemon.log.find("challenged")) == 1


def test_pbx_is_added_changed_and_removed(office, pair):
    alice, bob = pair
    first, second = office.pbx(), office.pbx()
    for pbx in first, second:
        reload(office.daemon, pbx={"servers": [pbx.uri], "probe_interval": 0})
        connect(alice, pbx, "bob").hang_up()
        connect(pbx, bob).hang_up()
    assert first.exchange(first.new("bob")).status == 407
    reload(office.daemon, pbx=None)
    connect(alice, bob).hang_up()
    assert second.exchange(second.new("bob")).status == 407
    first.assert_idle(alice)


def test_probes_start_and_a_server_that_is_down_stays_down(office):
    sick, well = office.pbx(health=503), office.pbx()
    daemon = office.start(sick, well)
    reload(daemon, pbx={**daemon.settings["pbx"], "probe_interval": 1})
    daemon.log.wait("server_down")
    sick.health = None
    reload(daemon, log={"level": "debug"})
    connect(office.agent("alice"), well)
    sick.assert_idle()


class Calls:
    """One call that is up, and three that ring: to be answered, refused and cancelled."""

    def __init__(self, caller, callee):
        self.caller, self.callee = caller, callee
        self.up = connect(caller, callee)
        self.ringing = [ring(caller, callee) for _ in range(3)]

    def finish(self, has_accounts):
        """A re-INVITE may start something, so a phone whose account has gone cannot send one."""
        caller, callee = self.caller, self.callee
        answered, refused, cancelled = self.ringing
        pick_up(caller, answered[0], callee, answered[1]).hang_up("callee")
        callee.reject(refused[1], 486)
        assert caller.final(refused[0]).status == 486
        assert caller.cancel(cancelled[0]).status == 200
        callee.give_up(cancelled[1])
        assert caller.final(cancelled[0]).status == 487
        for sender, receiver in map(self.up.ends, ("caller", "callee")):
            sender.tell(receiver, "UPDATE")
            if has_accounts or isinstance(sender.agent, Pbx):
                sender.tell(receiver, "INVITE")
            else:
                assert sender.agent.exchange(sender.request("INVITE")).status == 407
        self.up.hang_up()


def ring(caller, callee):
    """The INVITE as it was sent, and as it arrived."""
    sent = caller.dial(callee.user)
    invite = callee.expect("INVITE", sent)
    callee.reply(invite, 180)
    assert caller.response(sent).status == 180
    return sent, invite


@pytest.mark.parametrize("change", ["algorithms", "realm removed", "pbx added"])
def test_calls_between_phones_go_on(office, change):
    daemon = office.start()
    calls = Calls(office.agent("alice"), office.phone("bob", "tcp"))
    changes = {
        "algorithms": {"realm": {"algorithms": ["MD5"]}},
        "realm removed": {"realms": [{"name": OTHER}]},
        "pbx added": {"pbx": {"servers": [office.pbx().uri]}},
    }
    reload(daemon, **changes[change])
    calls.finish(has_accounts=change != "realm removed")


@pytest.mark.parametrize("direction", ["to", "from"])
@pytest.mark.parametrize("change", ["pbx changed", "pbx removed", "realm removed"])
def test_calls_with_the_pbx_go_on(office, change, direction):
    pbx = office.pbx()
    daemon = office.start(pbx)
    alice = office.phone("alice", "tcp")
    calls = Calls(alice, pbx) if direction == "to" else Calls(pbx, alice)
    changes = {
        "pbx changed": {"pbx": {"servers": [office.pbx().uri]}},
        "pbx removed": {"pbx": None},
        "realm removed": {"realms": [{"name": OTHER}]},
    }
    reload(daemon, **changes[change])
    calls.finish(has_accounts=change != "realm removed")


@pytest.mark.parametrize(
    "change", [{"pbx": None}, {"realms": [{"name": OTHER}]}], ids=["pbx removed", "realm removed"]
)
def test_call_that_fails_over_afterwards_still_names_its_caller(office, change):
    first, second = office.pbx(), office.pbx()
    daemon = office.start(first, second)
    alice = office.agent("alice")
    sent, invite = ring(alice, first)
    reload(daemon, **change)
    first.reject(invite, 503)
    call = pick_up(alice, sent, second)
    assert call.invite["P-Asserted-Identity"] == invite["P-Asserted-Identity"]
    call.hang_up()


def test_forwarded_register_outlives_its_pbx_and_realm(office):
    pbx = office.pbx()
    daemon = office.start(pbx, pbx={"register": "forward"})
    alice = office.agent("alice")
    sent = alice.post(alice.authorized())
    register = pbx.expect("REGISTER")
    reload(daemon, pbx=None, realms=[{"name": OTHER}])
    pbx.reply(register, 200, contact=f"<{alice.contact}>;expires=77")
    assert alice.final(sent).status == 200


def test_registrations_that_wait_for_their_commit_outlive_reloads(daemon, alice):
    challenge = alice.challenge()
    for batch in range(10):
        for nc in range(1, 11):
            alice.endpoint.send(alice.authorized(challenge, {"nc": 10 * batch + nc}))
            hang_up(daemon)
        assert [alice.endpoint.receive().status for _ in range(10)] == [200] * 10
    assert len(daemon.log.find("reloaded")) > 1


def test_bad_file_is_reported_and_the_old_config_stays(daemon, alice):
    before = offered(alice.send())
    daemon.configure(realm={"algorithms": ["MD5"]})
    good = daemon.config_path.read_text()
    for last_line, cause in ("nonce = {{", "syntax"), ("nonse = { };", "nonse"):
        daemon.config_path.write_text(good + last_line)
        detail = failed_reload(daemon)
        assert "sipauthd.conf:4" in detail and cause in detail
    daemon.config_path.unlink()
    assert "No such file" in failed_reload(daemon)
    assert offered(alice.send()) == before
    assert alice.register().status == 200
    reload(daemon)
    assert offered(alice.send()) == ["MD5"]


def test_keys_that_need_a_restart_are_named_and_nothing_applies(daemon, alice, ports):
    original, before = dict(daemon.settings), offered(alice.send())
    changes = {
        "state_dir": {"state_dir": daemon.directory / "elsewhere"},
        "listen": {"listen": original["listen"][:1]},
        "http.listen": {"http": {"listen": f"127.0.0.1:{ports.take()}"}},
        "proxy.name_servers": {"proxy": {"name_servers": [f"127.0.0.1:{ports.take()}"]}},
        "nonce.replay_entries": {"nonce": {"replay_entries": 16}},
        "limits.message_size": {"limits": {"message_size": 2000}},
        "limits.transaction_memory": {"limits": {"transaction_memory": 9}},
        "limits.message_size, limits.connections": {
            "limits": {"message_size": 2000, "connections": 9}
        },
    }
    for names, change in changes.items():
        daemon.settings = dict(original)
        daemon.configure(realm={"algorithms": ["MD5"]}, **change)
        assert failed_reload(daemon) == f"a change of {names} needs a restart"
        assert offered(alice.send()) == before
    assert not (daemon.directory / "elsewhere").exists()
    daemon.settings = original
    reload(daemon, listen=original["listen"][::-1])


def test_sigterm_finishes_what_is_in_flight_and_takes_nothing_new(office, pair):
    alice, bob = pair
    call = connect(alice, bob)
    sent, invite = ring(alice, bob)
    message = alice.dial("bob", "MESSAGE")
    arrived = bob.expect("MESSAGE")
    office.daemon.process.terminate()
    wait_until(lambda: alice.send().status == 503, "new requests to be refused")
    pick_up(alice, sent, bob, invite)
    call.hang_up()
    bob.reply(arrived, 202)
    assert alice.final(message).status == 202
    assert office.daemon.process.wait(TIMEOUT) == 0


def test_sigterm_ends_a_call_that_keeps_ringing_at_both_ends(office):
    daemon = office.start()
    alice, bob = office.agent("alice", "tcp"), office.phone("bob")
    sent, invite = ring(alice, bob)
    daemon.stop()
    bob.expect("CANCEL", invite)
    assert alice.response(sent, 200).status >= 400


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_sigterm_answers_and_keeps_registrations_that_have_arrived(daemon, transport):
    phones = [daemon.phone(transport=transport) for _ in range(8)]
    requests = [phone.authorized() for phone in phones]
    # So that the requests and the signal are all there when it next looks.
    daemon.process.send_signal(signal.SIGSTOP)
    for phone, request in zip(phones, requests):
        phone.endpoint.send(request)
    daemon.process.terminate()
    daemon.process.send_signal(signal.SIGCONT)
    assert [phone.endpoint.receive().status for phone in phones] == [200] * 8
    assert daemon.process.wait(TIMEOUT) == 0
    assert set(daemon.restart().phone().query()) == {phone.contact for phone in phones}

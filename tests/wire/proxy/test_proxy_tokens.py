"""Never an open relay: what the token in Record-Route allows, and what it does not."""
from dataclasses import replace

import pytest

from support.daemon import REALM
from support.dialog import End, Uri, connect, pick_up

either_end = pytest.mark.parametrize("who", ["caller", "callee"])


def assert_stopped(sender, receiver, **fields):
    """With these fields a BYE is challenged, and neither it nor an ACK arrives."""
    assert sender.agent.exchange(sender.request("BYE", **fields)).status == 407, fields
    sender.agent.post(sender.request("ACK", **fields))
    receiver.agent.assert_idle(sender.agent)


def retagged(value):
    return value.split(";tag=")[0] + ";tag=another"


@either_end
def test_requests_of_a_live_call_need_no_credentials(pair, who):
    sender, receiver = connect(*pair).ends(who)
    for method in "INFO", "UPDATE", "INVITE", "REFER", "NOTIFY", "MESSAGE", "BYE":
        assert sender.tell(receiver, method).uri == receiver.agent.contact


@either_end
def test_to_tag_and_route_prove_nothing(office, pair, who):
    sender, receiver = connect(*pair).ends(who)
    ours, theirs = f"<sip:{office.address};lr>", f"<sip:{receiver.agent.sent_by};lr>"
    for route in None, ours, [ours, theirs], f"<sip:token@{office.address};lr>":
        assert_stopped(sender, receiver, route=route)
    sender.tell(receiver, "BYE")


def test_authenticated_request_without_a_token_is_routed_like_a_new_one(office, pair):
    alice, bob = pair
    call = connect(alice, bob)
    route = f"<sip:{office.address};lr>"
    to_contact = alice.signed(call.caller.request("BYE", route=route))
    office.daemon.assert_refused(alice.exchange(to_contact), 403, "domain_not_served")
    to_user = alice.signed(call.caller.request("BYE", route=route, uri=f"sip:bob@{REALM}"))
    call.caller.deliver(to_user, call.callee)


def test_no_character_of_a_token_can_be_changed(pair):
    call = connect(*pair)
    route = Uri.of(*call.caller.routes)
    token = route.user
    forgeries = [token[:-1], token[1:], token + "0", token * 2, token[: len(token) // 2]]
    for at, character in enumerate(token):
        forgeries.append(token[:at] + ("8" if character in "01234567" else "0") + token[at + 1 :])
    for forged in forgeries:
        bye = call.caller.request("BYE", route=str(replace(route, user=forged)))
        assert call.caller.agent.exchange(bye).status == 407, (token, forged)
    call.hang_up()


@either_end
def test_token_is_tied_to_its_dialog(pair, who):
    other = connect(*pair).ends(who)[0]
    call = connect(*pair)
    sender, receiver = call.ends(who)
    assert_stopped(sender, receiver, route=other.routes)
    assert_stopped(sender, receiver, call_id="another")
    assert_stopped(sender, receiver, to=retagged(sender.remote))
    # The callee's token is made before the callee has chosen a tag.
    if who == "caller":
        assert_stopped(sender, receiver, from_=retagged(sender.local))
    call.hang_up(who)


@either_end
def test_token_does_not_start_a_new_dialog(pair, who):
    sender, receiver = connect(*pair).ends(who)
    untagged = sender.remote.split(";tag=")[0]
    for method in "INVITE", "SUBSCRIBE", "REFER", "MESSAGE", "NOTIFY":
        assert sender.agent.exchange(sender.request(method, to=untagged)).status == 407
    sender.tell(receiver, "INVITE")


@either_end
def test_token_of_the_other_end_is_of_no_use(pair, who):
    sender, receiver = connect(*pair).ends(who)
    assert sender.routes != receiver.routes
    assert_stopped(sender, receiver, route=receiver.routes)
    assert_stopped(replace(receiver, agent=sender.agent), sender)
    sender.tell(receiver, "BYE")


@either_end
def test_token_from_another_address_needs_an_account(office, pair, who):
    sender, receiver = connect(*pair).ends(who)
    stranger = replace(sender, agent=office.agent("carol", password="wrong"))
    assert_stopped(stranger, receiver)
    response = stranger.agent.exchange(stranger.agent.signed(stranger.request("BYE")))
    office.daemon.assert_refused(response, 407, "wrong_password")
    moved = replace(sender, agent=office.agent("carol"))
    moved.deliver(moved.agent.signed(moved.request("BYE")), receiver)


def test_token_holds_from_another_port_and_transport(office, pair):
    call = connect(*pair)
    for transport in "udp", "tcp":
        agent = office.agent("alice", transport, host=pair[0].endpoint.host)
        assert replace(call.caller, agent=agent).tell(call.callee, "INFO").uri == pair[1].contact


@either_end
def test_token_reaches_no_third_address(office, pair, who):
    sender, receiver = connect(*pair).ends(who)
    carol = office.phone("carol")
    for fields in [
        {"uri": carol.contact},
        {"uri": f"sip:carol@{REALM}"},
        {"uri": f"{sender.target};maddr={carol.endpoint.host}"},
    ]:
        assert sender.agent.exchange(sender.request("INVITE", **fields)).status == 407
        sender.deliver(sender.agent.signed(sender.request("INFO", **fields)), receiver)
    onward = sender.request("INFO", route=[*sender.routes, f"<sip:{carol.sent_by};lr>"])
    assert sender.agent.exchange(onward).status == 407
    assert sender.agent.exchange(sender.agent.signed(onward)).status == 403
    sender.agent.post(sender.request("ACK", uri=carol.contact))
    carol.assert_idle(sender.agent)


def test_contacts_of_a_dialog_do_not_choose_the_host(office, pair):
    alice, bob = pair
    third = office.agent()
    contact = f"<{third.contact}>"
    call = pick_up(alice, alice.dial("bob", contact=contact), bob, contact=contact)
    assert call.callee.tell(call.caller, "INFO").uri == call.hang_up().uri == third.contact
    third.assert_idle()


def test_proxies_beyond_both_ends_stay_in_the_route(office, pair):
    alice, bob = pair
    near, far = (f"<sip:edge@{agent.sent_by};lr>" for agent in pair)
    sent = alice.dial("bob", record_route=near)
    invite = bob.expect("INVITE")
    ours, theirs = invite.items("Record-Route")
    assert theirs == near
    bob.reply(invite, 200, record_route=f"{far}, {ours}, {near}")
    caller, callee = End.calling(alice, alice.final(sent)), End.called(bob, invite)
    assert caller.routes.pop(0) == near and caller.routes[1:] == [far]
    for sender, receiver, rest in (caller, callee, far), (callee, caller, near):
        assert_stopped(sender, receiver, route=sender.routes[:1])
        assert sender.tell(receiver, "INFO").items("Route") == [rest]


def test_ack_follows_a_contact_that_a_reinvite_has_changed(pair):
    alice, bob = pair
    call = connect(alice, bob)
    sent = alice.post(call.caller.request("INVITE"))
    call.caller.target = f"sip:moved@{bob.sent_by}"
    bob.reply(bob.expect("INVITE"), 200, contact=f"<{call.caller.target}>")
    assert alice.final(sent).status == 200
    alice.post(call.caller.ack(sent))
    assert bob.expect("ACK").uri == call.caller.target


@either_end
@pytest.mark.parametrize("ended_by", ["caller", "callee"])
def test_token_of_an_ended_call_starts_no_other(pair, who, ended_by):
    call = connect(*pair)
    call.hang_up(ended_by)
    sender, receiver = call.ends(who)
    for method in "INVITE", "REFER", "MESSAGE":
        assert sender.agent.exchange(sender.request(method)).status == 407
    sender.tell(receiver, "NOTIFY")


def test_repeated_2xx_does_not_bring_an_ended_call_back(pair):
    alice, bob = pair
    call = connect(alice, bob)
    call.hang_up()
    bob.reply(call.invite, 200)
    assert bob.exchange(call.callee.request("INVITE")).status == 407
    alice.assert_idle()


def test_token_of_a_call_that_was_never_answered_starts_none(pair):
    alice, bob = pair
    sent = alice.dial("bob")
    invite = bob.expect("INVITE")
    bob.reply(invite, 183)
    caller, callee = End.calling(alice, alice.response(sent)), End.called(bob, invite)
    caller.tell(callee, "PRACK")
    callee.tell(caller, "UPDATE")
    bob.reject(invite, 486)
    assert alice.final(sent).status == 486
    for end in caller, callee:
        assert end.agent.exchange(end.request("INVITE")).status == 407
    connect(alice, bob)


def test_subscription_whose_notify_comes_before_its_2xx(pair):
    alice, bob = pair
    sent = alice.dial("bob", "SUBSCRIBE", event="presence")
    subscribe = bob.expect("SUBSCRIBE")
    notifier = End.called(bob, subscribe)
    notify = bob.post(notifier.request("NOTIFY", event="presence"))
    alice.reply(alice.expect("NOTIFY"), 200)
    assert bob.final(notify).status == 200
    bob.reply(subscribe, 200)
    subscriber = End.calling(alice, alice.final(sent))
    assert alice.exchange(subscriber.request("INVITE")).status == 407
    subscriber.tell(notifier, "SUBSCRIBE", event="presence", expires=0)


@either_end
def test_call_can_hang_up_after_a_crash(office, pair, who):
    call = connect(*pair)
    office.daemon.kill()
    office.daemon.start()
    assert call.hang_up(who).uri == call.ends(who)[1].agent.contact


def test_reinvite_in_a_call_that_we_have_lost_is_challenged_once(office, pair):
    alice, bob = pair
    call = connect(alice, bob)
    office.daemon.stop()
    (office.daemon.state_dir / "calls.db").unlink()
    office.daemon.start()
    again = alice.signed(call.caller.request("INVITE"))
    bob.assert_idle(alice)
    call.caller.deliver(again, call.callee)
    call.caller.tell(call.callee, "INVITE")


def test_token_depends_on_the_secret_in_state_dir(office, pair):
    call = connect(*pair)
    daemon = office.daemon
    daemon.restart(state_dir=daemon.directory / "another")
    assert_stopped(call.caller, call.callee)
    daemon.restart(state_dir=daemon.state_dir)
    call.hang_up()

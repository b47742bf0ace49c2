"""One call from start to end, and the requests that cannot become one."""
import pytest

from support.agent import SDP, sibling
from support.daemon import REALM
from support.dialog import End, Uri, connect, pick_up
from support.message import parameters
from support.wait import wait_until


def test_what_the_proxy_changes_in_an_invite(office, pair):
    alice, bob = pair
    sent = alice.dial("bob", x_custom=["one", "two, three"], require="100rel", max_forwards=5)
    invite = bob.expect("INVITE")
    ours, theirs = invite.items("Via")
    assert ours.startswith(f"SIP/2.0/UDP {office.address};")
    assert parameters(ours)["branch"].startswith("z9hG4bK")
    assert parameters(theirs) == {
        "branch": sent.via_params["branch"],
        "received": alice.endpoint.host,
        "rport": str(alice.endpoint.port),
    }
    assert (invite.uri, invite["Max-Forwards"], invite.body) == (bob.contact, "4", SDP)
    route = Uri.of(invite["Record-Route"])
    assert route.user and route.address == office.address and "lr" in parameters(route.params)
    for name in "From", "To", "Call-ID", "CSeq", "Contact", "Content-Type", "X-Custom", "Require":
        assert invite.all(name) == sent.all(name)


@pytest.mark.parametrize("who", ["caller", "callee"])
def test_call_rings_is_answered_and_ends(office, pair, who):
    alice, bob = pair
    sent = alice.dial("bob")
    trying = alice.response(sent, 100)
    assert (trying.status, trying["To"]) == (100, sent["To"])
    invite = bob.expect("INVITE")
    bob.reply(invite, 100)
    for status in 180, 183:
        bob.reply(invite, status)
        assert alice.response(sent).status == status
    call = pick_up(alice, sent, bob, invite)
    assert (call.ok.body, len(call.ok.items("Via"))) == (SDP, 1)
    assert (call.ack.uri, call.ack.all("Route")) == (bob.contact, [])
    bye = call.hang_up(who)
    assert (bye.uri, bye.all("Route"), bye["Max-Forwards"]) == (call.ends(who)[0].target, [], "69")
    assert alice.statuses(sent) == [100, 180, 183, 200]
    office.daemon.log.wait("call", "info", status=200)


def test_missing_max_forwards_is_added(pair):
    assert connect(*pair, max_forwards=None).invite["Max-Forwards"] in ("69", "70")


def test_every_copy_of_a_2xx_and_of_its_ack_is_relayed(pair):
    alice, bob = pair
    sent = alice.dial("bob")
    invite = bob.expect("INVITE")
    invite.flow.send(bob.reply(invite, 200))
    ok = alice.final(sent)
    alice.post(alice.post(End.calling(alice, ok).ack(sent)))
    ack = bob.expect("ACK")
    bob.assert_idle(alice)
    alice.sync()
    assert (alice.endpoint.copies(ok), bob.endpoint.copies(ack)) == (2, 2)


def test_ack_of_a_2xx_may_reuse_the_invites_branch(pair):
    alice, bob = pair
    sent = alice.dial("bob")
    bob.reply(bob.expect("INVITE"), 200)
    alice.post(End.calling(alice, alice.final(sent)).ack(sent, via=sent["Via"]))
    assert bob.expect("ACK", sent).uri == bob.contact


def test_refusal_is_acknowledged_hop_by_hop(office, pair):
    alice, bob = pair
    sent = alice.dial("bob")
    invite = bob.expect("INVITE")
    invite.flow.send(bob.reject(invite, 486, retry_after=30))
    response = alice.final(sent)
    assert (response.status, response["Retry-After"]) == (486, "30")
    bob.assert_idle(alice)
    assert [each.method for each in bob.endpoint.heard].count("ACK") == 2
    office.daemon.log.wait("call", "info", status=486)


def test_unanswered_messages_are_sent_again_over_udp(pair):
    alice, bob = pair
    alice.dial("bob")
    alice.dial("bob", "MESSAGE")
    refused = alice.dial("bob")
    unanswered = [(bob, bob.expect("INVITE")), (bob, bob.expect("MESSAGE"))]
    bob.reject(bob.expect("INVITE"), 486)
    unanswered.append((alice, alice.response(refused)))
    for agent, message in unanswered:
        wait_until(lambda: agent.endpoint.copies(message) > 1, f"a copy of {message.start_line}")


def test_other_methods_get_no_provisional_response_and_are_forwarded_once(pair):
    alice, bob = pair
    sent = alice.dial("bob", "MESSAGE", body=b"hello")
    message = bob.expect("MESSAGE")
    assert message.body == b"hello"
    alice.post(sent)
    alice.sync()
    bob.reply(message, 180)
    bob.reply(message, 202)
    accepted = alice.final(sent)
    alice.post(sent)
    assert [status for status in alice.statuses(sent) if status != 100] == [202]
    assert alice.endpoint.copies(accepted) == 2
    bob.assert_idle()


def test_cancel(office, pair):
    alice, bob = pair
    sent = alice.dial("bob")
    invite = bob.expect("INVITE")
    bob.reply(invite, 180)
    assert alice.response(sent).status == 180
    assert alice.cancel(sent).status == 200
    cancel = bob.give_up(invite)
    assert (cancel.uri, cancel.items("Via")) == (invite.uri, invite.items("Via")[:1])
    for name in "From", "To":
        assert cancel[name] == invite[name]
    assert cancel["CSeq"] == invite["CSeq"].replace("INVITE", "CANCEL")
    assert alice.final(sent).status == 487
    office.daemon.log.wait("call", status=487)


def test_cancel_waits_for_a_provisional_response(pair):
    alice, bob = pair
    sent = alice.dial("bob")
    invite = bob.expect("INVITE")
    assert alice.cancel(sent).status == 200
    bob.assert_idle()
    bob.reply(invite, 100)
    bob.give_up(invite)
    assert alice.final(sent).status == 487


def test_answer_that_crosses_a_cancel_still_makes_a_call(pair):
    alice, bob = pair
    sent = alice.dial("bob")
    invite = bob.expect("INVITE")
    bob.reply(invite, 180)
    assert alice.cancel(sent).status == 200
    bob.reply(bob.expect("CANCEL"), 200)
    pick_up(alice, sent, bob, invite).hang_up()


def test_cancel_of_nothing(office, pair):
    alice, bob = pair
    office.daemon.assert_refused(alice.cancel(alice.new("bob")), 481, "no_such_transaction")
    bob.assert_idle()


def test_only_the_callers_address_can_cancel(office, pair):
    alice, bob = pair
    sent = alice.dial("bob")
    invite = bob.expect("INVITE")
    bob.reply(invite, 180)
    office.daemon.assert_refused(office.agent().cancel(sent), 481, "no_such_transaction")
    bob.assert_idle()
    office.agent(host=alice.endpoint.host).post(sibling(sent, "CANCEL"))
    bob.give_up(invite)
    assert alice.final(sent).status == 487


def test_requests_that_go_nowhere(office, pair):
    alice, bob = pair
    for callee, fields, status, reason in [
        ("nobody", {}, 404, "no_such_user"),
        ("Bob", {}, 404, "no_such_user"),
        ("carol", {}, 480, "not_registered"),
        ("sip:bob@far.test", {}, 403, "domain_not_served"),
        (bob.contact, {}, 403, "domain_not_served"),
        (f"sips:bob@{REALM}", {}, 403, "tls_required"),
        ("tel:+15555550100", {}, 416, "unsupported_scheme"),
        ("bob", {"max_forwards": 0}, 483, "too_many_hops"),
        ("bob", {"proxy_require": "path"}, 420, "unsupported_extension"),
    ]:
        for method in "INVITE", "MESSAGE":
            office.daemon.assert_refused(alice.attempt(callee, method, **fields), status, reason)
    assert connect(alice, bob, max_forwards=1).invite["Max-Forwards"] == "0"


def test_420_lists_what_is_unsupported(pair):
    response = pair[0].attempt("bob", proxy_require=["one, two", "three"])
    assert (response.status, response.items("Unsupported")) == (420, ["one", "two", "three"])


def test_ways_to_name_a_user(office):
    office.start(realm={"domains": [REALM, "other-name.test"]})
    alice, bob = office.agent("alice"), office.phone("bob")
    for name in f"bob@{office.address}", "bob@other-name.test", "%62ob@EXAMPLE.test;user=ip":
        assert connect(alice, bob, f"sip:{name}").invite.uri == bob.contact


def test_address_without_bindings_falls_back_to_the_name_then_the_aliases(office):
    office.daemon.add_user("desk", "--alias", "201", "--alias", "202", "--alias", "203")
    office.start()
    alice, phones = office.agent("alice"), []
    for user in "203", "202", "desk", "201":
        phones.append(office.phone(user, login="desk"))
        assert connect(alice, phones[-1], "201").invite.uri == phones[-1].contact
        for phone in phones:
            phone.assert_idle()


def test_phone_that_has_unregistered_is_not_called(office, pair):
    alice, bob = pair
    assert bob.register(expires=0).status == 200
    office.daemon.assert_refused(alice.attempt("bob"), 480, "not_registered")


def test_loop_is_refused_but_a_spiral_is_not(office, pair):
    alice, bob = pair
    carol = office.phone("carol")
    # Bob's phone acts as a proxy that forwards the call, with the caller's password.
    bob.login = "alice"
    alice.dial("bob")
    invite = bob.expect("INVITE")

    def send_back(user):
        request = invite.copy()
        request.start_line = f"INVITE sip:{user}@{REALM} SIP/2.0"
        request["Via"] = [bob.new_via(), *invite.items("Via")]
        challenge = bob.exchange(bob.new("carol", "MESSAGE"))
        request = bob.retry(request, challenge)
        request["CSeq"] = invite["CSeq"]
        return bob.post(request)

    office.daemon.assert_refused(bob.final(send_back("bob")), 482, "loop_detected")
    send_back("carol")
    assert len(carol.expect("INVITE", invite).items("Via")) == 4


def test_full_transaction_memory_refuses_only_new_requests(office):
    daemon = office.start(limits={"transaction_memory": 1, "message_size": 49152})
    alice, bob = office.agent("alice", "tcp"), office.phone("bob", "tcp")
    held = []
    while True:
        assert len(held) < 100, "nothing was refused"
        sent = alice.dial("bob", body=b"x" * 40000)
        if (response := alice.response(sent, 100)).status != 100:
            break
        held.append((sent, bob.expect("INVITE", sent)))
    daemon.assert_refused(response, 503, "overloaded")
    sent, invite = held[0]
    pick_up(alice, sent, bob, invite)

"""Who may send a request through the proxy, and what is taken out of it."""
from support.agent import SDP, sibling
from support.daemon import REALM
from support.dialog import connect, pick_up
from support.digest import challenges, is_stale, offered
from support.message import Message

FOREIGN = 'Digest  username="a, b",realm="far.test", nonce="n", uri="sip:x", response="00"'


def test_every_method_is_challenged_and_then_forwarded(pair):
    alice, bob = pair
    for method in "MESSAGE", "OPTIONS", "SUBSCRIBE", "NOTIFY", "PUBLISH", "REFER", "BYE", "NOVEL":
        request = alice.new("bob", method)
        response = alice.exchange(request)
        assert (response.status, response.all("WWW-Authenticate")) == (407, [])
        assert offered(response) == ["SHA-256", "SHA-512-256", "MD5"]
        bob.assert_idle()
        sent = alice.post(alice.retry(request, response))
        bob.reply(bob.expect(method, sent), 200)
        assert alice.final(sent).status == 200


def test_challenge_does_not_tell_who_exists_or_is_registered(pair):
    alice, _ = pair
    for callee in "bob", "carol", "nobody":
        assert alice.exchange(alice.new(callee)).status == 407


def test_wrong_answers_do_not_get_through(office, pair):
    alice, bob = pair
    for identity, status, reason in [
        ({"user": "alice", "password": "wrong"}, 407, "wrong_password"),
        ({"user": "nobody"}, 407, "unknown_account"),
        ({"user": "alice", "login": "mallory"}, 403, "identity_mismatch"),
    ]:
        line = office.daemon.assert_refused(office.agent(**identity).attempt("bob"), status, reason)
        assert line["method"] == "INVITE"
    connect(alice, bob)


def test_answer_in_the_registrars_header_is_not_one(pair):
    alice, bob = pair
    request = alice.signed(alice.new("bob"))
    request["Authorization"], request["Proxy-Authorization"] = request["Proxy-Authorization"], None
    assert alice.exchange(request).status == 407
    connect(alice, bob)


def test_overheard_credentials_make_no_second_call(office, pair):
    alice, bob = pair
    sent = alice.dial("bob")
    pick_up(alice, sent, bob)
    stolen = {"proxy_authorization": sent["Proxy-Authorization"]}
    for thief, reason in (alice, "replay"), (office.agent("alice"), "foreign_nonce"):
        response = thief.exchange(thief.new("bob", **stolen))
        office.daemon.assert_refused(response, 407, reason)
        assert is_stale(response)
    connect(alice, bob)


def test_credentials_for_one_callee_do_not_reach_a_routed_domain(office):
    partner = office.pbx()
    office.start(proxy={"routes": [{"domain": "partner.test", "servers": [partner.uri]}]})
    alice = office.agent("alice")
    request = alice.signed(alice.new("sip:1@partner.test"))
    request.start_line = "INVITE sip:2@partner.test SIP/2.0"
    office.daemon.assert_refused(alice.exchange(request), 400, "wrong_uri")
    connect(alice, partner, "sip:2@partner.test")


def test_alias_may_stand_in_from(office):
    office.daemon.add_user("auth-7731", "--alias", "201")
    office.start()
    call = connect(office.agent("201", login="auth-7731"), office.phone("bob"))
    assert call.invite["From"].startswith(f"<sip:201@{REALM}>")


def test_realm_comes_from_from_then_the_request_uri_then_to(office):
    names = [REALM, "two.test", "three.test"]
    office.start(realms=[{"name": name} for name in names])
    alice = office.agent("alice")

    def send(sender, target, to):
        fields = {"from_": f"<sip:alice@{sender}>;tag=1", "to": f"<sip:bob@{to}>"}
        return alice.exchange(alice.new(f"sip:bob@{target}", **fields))

    for unserved, name in enumerate(names):
        hosts = ["far.test"] * unserved + names[unserved:]
        assert challenges(send(*hosts))[0]["realm"] == name
    office.daemon.assert_refused(send(*["far.test"] * 3), 403, "domain_not_served")


def test_auth_int_covers_the_body(office):
    daemon = office.start(realm={"qop": ["auth-int"]})
    alice, bob = office.agent("alice"), office.phone("bob")
    body = SDP + bytes(range(256))
    altered = alice.signed(alice.new("bob", body=body))
    assert "qop=auth-int" in altered["Proxy-Authorization"]
    altered.body = body.replace(b"audio", b"video")
    daemon.assert_refused(alice.exchange(altered), 407, "wrong_password")
    assert connect(alice, bob, body=body).invite.body == body


def test_only_the_credentials_of_our_realms_are_removed(office):
    office.start(realms=[{"name": REALM}, {"name": "two.test"}])
    alice, bob = office.agent("alice"), office.phone("bob")
    second, first = (FOREIGN.replace("far.test", name) for name in ("two.test", REALM))
    fields = {"proxy_authorization": [FOREIGN, second], "authorization": [first, FOREIGN]}
    invite = connect(alice, bob, **fields).invite
    assert invite.all("Proxy-Authorization") == invite.all("Authorization") == [FOREIGN]


def test_credentials_are_removed_where_none_were_needed(pair):
    alice, bob = pair
    sent = alice.dial("bob")
    call = pick_up(alice, sent, bob)
    alice.post(call.caller.ack(sent, proxy_authorization=[sent["Proxy-Authorization"], FOREIGN]))
    assert bob.expect("ACK").all("Proxy-Authorization") == [FOREIGN]
    info = call.caller.request("INFO", proxy_authorization=FOREIGN)
    info = alice.retry(info, alice.exchange(alice.new("bob")))
    # The second time they are a replay, which does not take away what the token allows.
    for _ in range(2):
        info["Via"] = alice.new_via()
        assert call.caller.deliver(info, call.callee).all("Proxy-Authorization") == [FOREIGN]


def test_token_gives_no_cover_for_guessing_at_a_password(office, pair):
    alice, bob = pair
    call = connect(alice, bob)
    alice.password = "wrong"
    guess = alice.retry(call.caller.request("REFER"), alice.exchange(alice.new("bob")))
    office.daemon.assert_refused(alice.exchange(guess), 407, "wrong_password")
    # In a BYE they are not looked at, so there is nothing to learn and nothing to count.
    copied = guess["Proxy-Authorization"]
    call.caller.tell(call.callee, "BYE", proxy_authorization=copied)


def test_retransmitted_invite_is_no_replay_and_rings_once(pair):
    alice, bob = pair
    sent = alice.dial("bob")
    invite = bob.expect("INVITE")
    bob.reply(invite, 180)
    ringing = alice.response(sent)
    alice.post(sent)
    bob.assert_idle(alice)
    assert alice.endpoint.copies(ringing) == 2
    pick_up(alice, sent, bob, invite)
    alice.post(sent)
    bob.assert_idle(alice)
    assert alice.statuses(sent) == [100, 180, 200]


def test_ack_of_our_challenge_goes_no_further(pair):
    alice, bob = pair
    invite = alice.post(alice.new("bob"))
    ack = alice.post(sibling(invite, "ACK", alice.response(invite)["To"]))
    bob.assert_idle(alice)
    assert alice.statuses(ack) == []
    connect(alice, bob)


def test_ack_of_our_challenge_inside_a_dialog_goes_no_further(pair):
    alice, bob = pair
    call = connect(alice, bob)
    call.hang_up()
    # This ACK has the dialog's tags and a valid token, like the ACK of a 2xx.
    again = alice.signed(call.caller.request("INVITE"))
    bob.assert_idle(alice)
    call.caller.deliver(again, call.callee)


def test_route_set_by_the_phone_is_removed(office, pair):
    alice, bob = pair
    third = office.agent()
    ours, theirs = f"<sip:{office.address};lr>", f"<sip:{third.sent_by};lr>"
    for route in ours, theirs, [ours, theirs], f"{ours}, {theirs}", f"<sip:{third.sent_by}>":
        assert connect(alice, bob, route=route).invite.all("Route") == []
    third.assert_idle()


def test_response_that_we_did_not_ask_for_is_not_relayed(pair):
    alice, bob = pair
    sent = alice.dial("bob")
    invite = bob.expect("INVITE")
    branch = invite.via_params["branch"]
    stray = Message.parse(bytes(invite).replace(branch.encode(), b"z9hG4bKguessed"))
    stray.flow = invite.flow
    bob.reply(stray, 200)
    bob.reject(invite, 486)
    assert alice.final(sent).status == 486
    assert alice.statuses(sent) == [100, 486]

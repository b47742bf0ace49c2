"""Requests to and from a PBX, and what each side learns of the caller."""
import pytest

from support.daemon import REALM
from support.dialog import End, connect, pick_up
from support.digest import challenges

FORGED = [
    ("P-Asserted-Identity", "<sip:forged@example.test>"),
    ("p-asserted-identity", "<tel:+15555550100;x=forged>"),
    ("P-Preferred-Identity", "<sip:forged@example.test>"),
    ("Remote-Party-ID ", "<sip:forged@example.test>;screen=yes"),
    ("X-SOURCE-ADDRESS", "forged"),
    ("X-AUTH-IP", "\r\n forged"),
    ("X-Auth-Port", "forged"),
]


def forging(request):
    request.headers += [*FORGED, ("X-Kept", "yes")]
    return request


def assert_cleaned(message):
    assert b"forged" not in bytes(message) and message["X-Kept"] == "yes", message


def source_of(agent):
    address = "%s:%d" % agent.endpoint.flow.socket.getsockname()
    return f"{address};transport={agent.endpoint.name}"


def test_every_authenticated_request_goes_to_the_pbx_unchanged(office, front):
    alice, pbx = front
    bob = office.phone("bob")
    uris = f"sip:bob@{REALM}", f"sip:*97@{REALM};user=phone", "sip:1@far.test", bob.contact
    for uri in uris:
        assert connect(alice, pbx, uri).invite.uri == uri
    for method in "MESSAGE", "SUBSCRIBE", "PUBLISH", "OPTIONS":
        sent = alice.dial("bob", method)
        pbx.reply(pbx.expect(method, sent), 202)
        assert alice.final(sent).status == 202
    bob.assert_idle()


def test_nothing_else_reaches_the_pbx(office, front):
    alice, pbx = front
    mallory = office.agent(password="wrong")
    route = [f"<sip:{office.address};lr>", f"<{pbx.uri};lr>"]
    in_dialog = {"to": f"<sip:100@{REALM}>;tag=1", "route": route}
    for fields in {}, in_dialog:
        for callee in "100", pbx.contact:
            for method in "INVITE", "OPTIONS", "BYE", "NOTIFY", "SUBSCRIBE":
                assert mallory.attempt(callee, method, **fields).status == 407
            assert mallory.attempt(callee, "CANCEL", **fields).status == 481
            mallory.post(mallory.new(callee, "ACK", **fields))
    vias = [f"SIP/2.0/UDP {office.address};branch=z9hG4bK1", pbx.new_via()]
    response = mallory.new("100", via=vias)
    response.start_line = "SIP/2.0 200 OK"
    mallory.post(response)
    assert mallory.register().status == 401
    mallory.sync()
    sent = alice.dial("100")
    assert [pbx.expect("INVITE", sent)] == pbx.endpoint.heard[:1]


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_pbx_learns_the_verified_identity_and_the_true_source(office, transport):
    pbx = office.pbx()
    office.daemon.add_user("auth-7731", "--alias", "201")
    office.start(pbx)
    phone = office.agent("201", transport, login="auth-7731", claims=office.agent().sent_by)
    sender = f'"The Boss" <sip:201@{REALM}>;tag=1'
    sent = phone.post(phone.signed(forging(phone.new("100", from_=sender))))
    invite = pbx.expect("INVITE", sent)
    assert_cleaned(invite)
    assert invite["P-Asserted-Identity"] == f'"The Boss" <sip:201@{REALM}>'
    assert invite["X-Source-Address"] == source_of(phone)
    assert (invite["From"], invite["Proxy-Authorization"]) == (sender, None)


def test_identity_is_never_in_a_foreign_domain(office, front):
    alice, pbx = front
    response = alice.attempt("100", from_="<sip:alice@bank.test>;tag=1")
    office.daemon.assert_refused(response, 403, "identity_mismatch")
    invite = connect(alice, pbx, "100", from_=f"<sip:alice@{alice.sent_by}>;tag=1").invite
    assert invite["P-Asserted-Identity"] == f"<sip:alice@{REALM}>"


def test_source_over_ipv6(office, ipv6):
    pbx = office.pbx()
    office.listen(f"udp:[::1]:{office.daemon.port}")
    office.start(pbx)
    alice = office.agent("alice", host="::1")
    call = connect(alice, pbx)
    assert call.invite["X-Source-Address"] == f"[::1]:{alice.endpoint.port};transport=udp"
    call.hang_up("callee")


def test_request_on_a_token_alone_gets_only_the_source(front):
    alice, pbx = front
    sent = alice.dial("100")
    call = pick_up(alice, sent, pbx)
    alice.post(forging(call.caller.ack(sent)))
    arrived = [pbx.expect("ACK")]
    for method in "INVITE", "UPDATE", "BYE":
        arrived.append(call.caller.deliver(forging(call.caller.request(method)), call.callee))
    for request in arrived:
        assert_cleaned(request)
        assert request["P-Asserted-Identity"] is None
        assert request["X-Source-Address"] == source_of(alice)


def test_answering_a_challenge_in_a_dialog_asserts_nobody_else(office, front):
    alice, pbx = front
    call = connect(alice, pbx)
    fields = {"uri": f"sip:900@{pbx.sent_by}", "from_": call.caller.local.replace("alice", "bob")}
    response = alice.exchange(alice.signed(call.caller.request("INFO", **fields)))
    office.daemon.assert_refused(response, 403, "identity_mismatch")
    own = alice.signed(call.caller.request("INFO", uri=fields["uri"]))
    assert call.caller.deliver(own, call.callee)["P-Asserted-Identity"] == f"<sip:alice@{REALM}>"


def test_identity_is_removed_from_a_phones_responses(office, front):
    _, pbx = front
    bob = office.phone("bob")
    for final in 200, 486:
        sent = pbx.dial("bob")
        invite = bob.expect("INVITE", sent)
        for status in 180, final:
            bob.reply(invite, status, headers=FORGED, x_kept="yes")
            assert_cleaned(pbx.response(sent))


def test_identity_is_removed_between_phones_too(pair):
    alice, bob = pair
    sent = alice.post(alice.signed(forging(alice.new("bob"))))
    call = pick_up(alice, sent, bob, headers=FORGED, x_kept="yes")
    bye = call.callee.deliver(forging(call.callee.request("BYE")), call.caller)
    for message in call.invite, call.ok, bye:
        assert_cleaned(message)
        assert message["X-Source-Address"] is None


def test_identity_from_the_pbx_reaches_the_phone_unless_it_is_private(office, front):
    alice, pbx = front
    bob = office.phone("bob")
    who = f"<sip:300@{REALM}>"
    for privacy, shown in (None, who), ("none", who), ("id", None), ("header; ID", None):
        fields = {"p_asserted_identity": who, "remote_party_id": who, "privacy": privacy}
        invite = connect(pbx, bob, **fields).invite
        ok = pick_up(alice, alice.dial("300"), pbx, **fields).ok
        for message in invite, ok:
            assert (message["P-Asserted-Identity"], message["Remote-Party-ID"]) == (shown, who)


def test_pbx_that_is_a_proxy_may_send_the_same_request_back(office, front):
    alice, pbx = front
    bob = office.phone("bob")
    sent = alice.dial("bob")
    invite = pbx.expect("INVITE")
    onward = invite.copy()
    onward["Via"] = [pbx.new_via(), *invite.items("Via")]
    onward["Record-Route"] = [f"<{pbx.uri};lr>", *invite.items("Record-Route")]
    pbx.post(onward)
    bob.reply(bob.expect("INVITE", sent), 200)
    ok = pbx.final(onward)
    ok["Via"] = ok.items("Via")[1:]
    pbx.post(ok)
    bye = alice.post(End.calling(alice, alice.final(sent)).request("BYE"))
    passing = pbx.expect("BYE", bye)
    assert passing.items("Route")[0] == f"<{pbx.uri};lr>"
    passing["Route"] = passing.items("Route")[1:]
    passing["Via"] = [pbx.new_via(), *passing.items("Via")]
    pbx.post(passing)
    assert bob.expect("BYE", bye).all("Route") == []


def test_token_cannot_dial_another_number_at_the_pbx(front):
    alice, pbx = front
    call = connect(alice, pbx)
    premium = f"sip:900@{pbx.sent_by}"
    assert alice.exchange(call.caller.request("INVITE", uri=premium)).status == 407
    call.hang_up()
    for uri in premium, call.caller.target:
        assert alice.exchange(call.caller.request("INVITE", uri=uri)).status == 407
    connect(alice, pbx, premium)


def test_pbx_is_not_challenged_in_a_dialog_after_a_restart(office, front):
    call = connect(*front)
    office.daemon.restart()
    call.callee.tell(call.caller, "INVITE")
    call.hang_up()


@pytest.mark.parametrize(
    "status, asks, answers",
    [
        (401, "WWW-Authenticate", "Authorization"),
        (407, "Proxy-Authenticate", "Proxy-Authorization"),
    ],
)
def test_challenge_of_the_pbx_is_relayed_and_so_is_its_answer(front, status, asks, answers):
    alice, pbx = front
    challenge = 'Digest realm="pbx.test", nonce="n", qop="auth", algorithm=MD5'
    ours = alice.exchange(first := alice.new("100"))
    sent = alice.post(alice.retry(first, ours))
    pbx.reject(pbx.expect("INVITE"), status, headers=[(asks, challenge)])
    theirs = alice.final(sent)
    assert (theirs.status, theirs.all(asks)) == (status, [challenge])
    pbx.assert_idle(alice)
    third = alice.retry(first, theirs)
    for_pbx = third[answers]
    for_us = alice.credentials(challenges(ours)[0], third, nc=2)
    third["Proxy-Authorization"] = [*third.all("Proxy-Authorization"), for_us]
    invite = pick_up(alice, alice.post(third), pbx).invite
    assert invite.all("Authorization") + invite.all("Proxy-Authorization") == [for_pbx]
    assert (invite[answers], invite["CSeq"]) == (for_pbx, third["CSeq"])

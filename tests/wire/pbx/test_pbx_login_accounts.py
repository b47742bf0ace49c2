"""With register = "login": whose login is used, for whom, and what happens when it is wrong."""
import pytest

from support.agent import is_request, sequence
from support.calls import at_realm
from support.daemon import REALM
from support.dialog import connect
from support.digest import Credentials
from support.freeswitch import credentials_in, pbx_password
from support.login import (
    assert_saw_no_challenge_of,
    freeswitch,
    login_group,
    set_login,
    tell_pbx,
)
from support.wait import wait_until
from support.web import Web

ALICE = at_realm("alice")


def assert_login_failed(site, response, words):
    assert words in site.daemon.assert_refused(response, 403, "pbx_login_failed")["detail"]
    assert not response.all("WWW-Authenticate") + response.all("Proxy-Authenticate")


def login_of_call(phone, pbx):
    return connect(phone, pbx, "100").invite.login


def test_each_account_logs_in_as_itself(site):
    pbx = freeswitch(site, ["alice", "203"])
    site.daemon.configure(pbx=login_group(pbx))
    set_login(site.daemon, "carol", "--pbx-user", "203", password=pbx_password("203"))
    site.start()
    for user, login in ("alice", "alice"), ("carol", "203"), ("alice", "alice"):
        assert login_of_call(site.agent(user), pbx) == login


def test_phone_cannot_borrow_a_login_by_its_from(site, switch):
    login_of_call(site.agent("alice"), switch)
    mallory = site.agent("mallory")
    assert mallory.attempt("100", from_=f"<sip:{ALICE}>;tag=1").status == 403
    assert mallory.attempt("100").status == 403
    assert [credentials_in(each) for each in switch.seen("INVITE")[2:]] == [[]]


@pytest.mark.parametrize("header", ["Authorization", "Proxy-Authorization"])
def test_phones_own_credentials_for_the_pbx_are_stripped(site, header):
    pbx = freeswitch(site)
    pbx.realm = "pbx.test"
    site.start(pbx=login_group(pbx, realm=pbx.realm))
    mallory = site.agent("mallory")
    request = mallory.signed(mallory.new("100"))
    challenge = {"realm": pbx.realm, "nonce": "n", "algorithm": "MD5", "qop": "auth"}
    stolen = Credentials(challenge, request, "bob", pbx_password("bob"))
    request[header] = [*request.all(header), stolen]
    assert_login_failed(site, mallory.exchange(request), "no PBX login")
    assert [credentials_in(each) for each in pbx.seen("INVITE")] == [[]]


def test_challenge_in_another_realm_is_not_answered(site, switch):
    switch.realm = "elsewhere.test"
    alice = site.agent("alice")
    assert_login_failed(site, alice.attempt("100"), "elsewhere.test")
    assert switch.answers(switch.seen()[0]) == ["INVITE 407"]
    switch.realm = None
    assert login_of_call(alice, switch) == "alice"


def test_login_that_was_made_for_another_pbx_realm_is_not_sent(site):
    pbx = freeswitch(site)
    pbx.realm = "pbx.test"
    site.start(pbx=login_group(pbx, realm=pbx.realm))
    assert_login_failed(site, site.agent("alice").attempt("100"), "not made for pbx.realm")
    assert not any(map(credentials_in, pbx.seen()))


def test_challenge_after_ringing_is_not_answered(site, switch):
    alice = site.agent("alice")
    sent = alice.dial("100")
    invite = switch.expect("INVITE", sent)
    switch.reply(invite, 180)
    switch.reject(invite, 407, proxy_authenticate=switch.challenge_header(REALM, stale=True))
    assert_login_failed(site, alice.final(sent), "behind the PBX")
    switch.assert_idle(alice)
    assert login_of_call(alice, switch) == "alice"


def test_challenge_from_a_phone_is_not_answered(site, switch):
    alice = site.phone("alice")
    sent = switch.dial(switch.contact_of("alice"), from_=f"<sip:bob@{REALM}>;tag=1")
    invite = alice.expect("INVITE", sent)
    assert credentials_in(invite) == []
    alice.reject(invite, 407, proxy_authenticate=switch.challenge_header(REALM))
    assert switch.final(sent).status == 407
    alice.assert_idle(switch)


def test_challenge_from_a_route_is_not_answered(site):
    pbx, carrier = freeswitch(site), freeswitch(site)
    carrier.realm = REALM
    route = {"domain": "carrier.test", "servers": [carrier.uri]}
    site.start(pbx=login_group(pbx), proxy={"routes": [route]})
    alice = site.agent("alice")
    sent = alice.dial("sip:100@carrier.test")
    # The PBX passes the call on with the caller's From, as a proxy would.
    invite = pbx.expect("INVITE", sent)
    onward = pbx.dial(invite.uri, from_=invite["From"])
    assert pbx.final(onward).status == 407
    carrier.assert_idle(pbx)
    pbx.reject(invite, 503)
    assert [credentials_in(each) for each in carrier.seen("INVITE")] == [[]]


def test_pbx_that_always_challenges_gets_few_retries(site):
    pbx = site.pbx()
    site.start(pbx=login_group(pbx))
    nonces = []

    def challenge(request):
        if is_request(request):
            nonces.append(sequence(request))
            value = f'Digest realm="{REALM}", nonce="{len(nonces)}", stale=true'
            pbx.reply(request, 401, headers=[("WWW-Authenticate", value)])
        return True

    pbx.endpoint.intercept = challenge
    assert site.agent("alice").attempt("100", "MESSAGE").status == 403
    assert len(set(nonces)) <= 5


def test_wrong_login_gives_403_and_names_the_cause(site, switch):
    switch.passwords["alice"] = "changed"
    alice = site.agent("alice")
    for _ in range(5):
        response = alice.attempt("100")
        assert response.status == 403
    assert len(switch.wrong_passwords) <= 2
    assert site.daemon.log.wait("refused", reason="pbx_login_failed")
    assert_saw_no_challenge_of(switch, alice)
    assert login_of_call(site.agent("bob"), switch) == "bob"


def test_forbidden_number_does_not_hold_a_good_login_back(site, switch):
    alice = site.phone("alice")
    switch.contact_of("alice")
    for _ in range(3):
        sent = alice.dial("900")
        switch.reject(switch.expect("INVITE", sent), 403)
        assert alice.final(sent).status == 403
    assert login_of_call(alice, switch) == "alice"
    assert not site.daemon.log.find(reason="pbx_login_failed")


@pytest.mark.parametrize("refusal", [403, 407])
@pytest.mark.parametrize("registers", [False, True], ids=["unregistered", "registered"])
def test_wrong_login_is_sent_only_a_few_times_for_ten_lamps(site, switch, registers, refusal):
    switch.passwords["alice"] = "changed"
    switch.challenges_wrong_password = refusal == 407
    alice = site.agent("alice")
    lamps = [alice.signed(alice.new(f"{n}", "SUBSCRIBE", event="dialog")) for n in range(10)]
    if registers:
        assert alice.register().status == 200
    for request in lamps:
        alice.post(request)
    assert [alice.final(request).status for request in lamps] == [403] * 10
    assert 1 <= len(switch.wrong_passwords) <= 3


def test_wrong_login_inside_a_call_is_not_repeated(site, switch):
    alice = site.agent("alice")
    call = connect(alice, switch, "100")
    switch.passwords["alice"] = "changed"
    switch.challenges_wrong_password = True
    for _ in range(4):
        assert alice.exchange(call.caller.request("MESSAGE")).status == 403
    assert len(switch.wrong_passwords) == 1
    tell_pbx(call.caller, switch, "BYE")


@pytest.mark.parametrize("user, words", [("alice", "rejects the login"), ("carol", "no PBX login")])
def test_failure_shows_in_why_and_the_metric_until_a_new_login(site, ports, user, words):
    pbx, web = freeswitch(site), Web(ports.take())
    pbx.passwords[user] = "changed"
    site.start(pbx=login_group(pbx), http={"listen": web.address})

    def counts():
        metrics = web.metrics()
        return [metrics[f'pbx_registrations{{state="{s}"}}'] for s in ("registered", "failing")]

    phone = site.phone(user)
    site.daemon.log.wait("pbx_register_failed", user=user, reason="pbx_login_failed")
    assert counts() == [0, 1]
    attempts = site.daemon.ctl_json("why", at_realm(user))
    [attempt] = [each for each in attempts if each["reason"] == "pbx_login_failed"]
    assert words in attempt["detail"] and "PBX" in attempt["cause"] and attempt["next_step"]
    assert_login_failed(site, phone.attempt("100"), words)

    set_login(site.daemon, user, password="changed")
    site.daemon.log.wait("pbx_registered", user=user)
    assert counts() == [1, 0]
    assert login_of_call(phone, pbx) == user
    assert phone.register(expires=0).status == 200
    wait_until(lambda: counts() == [0, 0], "the registration to end")


@pytest.mark.both_stores
def test_new_phone_password_leaves_the_login_alone(site, switch):
    site.daemon.ctl("user", "passwd", ALICE, "--password-stdin", stdin="a new password\n")
    alice = site.agent("alice", password="a new password")
    wait_until(lambda: alice.register().status == 200, "the new password", interval=0.1)
    switch.contact_of("alice")
    assert login_of_call(alice, switch) == "alice"


def test_emergency_calls_try_a_held_login_but_only_twice(site, switch):
    switch.passwords["alice"] = "changed"
    switch.challenges_wrong_password = True
    alice = site.agent("alice")
    for number in "100", "100", "112", "112", "112", "112":
        assert alice.attempt(number).status == 403
    assert len(switch.wrong_passwords) == 3


def test_login_that_a_proxying_pbx_hands_back_does_not_reach_the_callee(site):
    pbx = site.pbx()
    site.start(pbx=login_group(pbx, realm="pbx.test"))
    mallory = site.phone("mallory")
    pbx.expect("REGISTER")
    pbx.dial("mallory", authorization='Digest username="alice", realm="pbx.test", nonce="n", '
             'uri="sip:100", response="00000000000000000000000000000000"')
    assert credentials_in(mallory.expect("INVITE")) == []

"""The life of a nonce: reuse, replay, retransmission, expiry and where it is valid."""
import pytest

from support.daemon import REALM
from support.digest import challenges, is_stale, offered
from support.wait import wait_until

pytestmark = pytest.mark.both_stores


def assert_stale(daemon, response, reason):
    daemon.assert_refused(response, 401, reason)
    assert is_stale(response)


def assert_guess(daemon, response, reason):
    daemon.assert_refused(response, 401, reason)
    assert not is_stale(response)


@pytest.mark.parametrize(
    "counts", [[1, 2, 3], [2, 3], [0x1000, 0x1001], [1, 4, 3, 2, 5], [5, 1], [1, 2**32 - 1]], ids=str
)
def test_each_nc_works_once(daemon, alice, counts):
    challenge = alice.challenge()
    for nc in counts:
        assert alice.answer(challenge, nc=nc).status == 200
    for nc in counts:
        assert_stale(daemon, alice.answer(challenge, nc=nc), "replay")


@pytest.mark.single_node("Redis keeps every count that was used, so it needs no window")
def test_nc_may_arrive_up_to_63_behind(alice):
    challenge = alice.challenge()
    assert [alice.answer(challenge, nc=nc).status for nc in (100, 37, 36)] == [200, 200, 401]


def test_nc_far_behind_is_not_forgotten(daemon, alice):
    challenge = alice.challenge()
    for nc in range(1, 150):
        assert alice.answer(challenge, nc=nc).status == 200
    for nc in range(1, 150):
        assert is_stale(alice.answer(challenge, nc=nc))


def test_captured_credentials_cannot_bind_another_contact(daemon, alice):
    captured = alice.authorized()
    assert alice.exchange(captured).status == 200
    thief = daemon.phone()
    assert_stale(daemon, thief.send(authorization=captured["Authorization"]), "replay")
    assert list(alice.query()) == [alice.contact]


def test_changed_request_with_the_same_branch_binds_nothing(alice):
    captured = alice.authorized()
    assert alice.exchange(captured).status == 200
    captured["Contact"] = "<sip:thief@192.0.2.66>"
    assert "sip:thief@192.0.2.66" not in alice.exchange(captured).contacts
    assert list(alice.query()) == [alice.contact]


def test_answer_without_qop_spends_its_nonce(daemon, alice):
    challenge = alice.challenge()
    assert alice.answer(challenge, qop=None).status == 200
    assert_stale(daemon, alice.answer(challenge, qop=None), "replay")
    assert_stale(daemon, alice.answer(challenge, nc=2), "replay")


def test_stripping_qop_does_not_make_a_replay_new(daemon, alice):
    credentials = alice.credentials(alice.challenge())
    assert alice.send(authorization=credentials).status == 200
    credentials.params["qop"] = None
    assert_stale(daemon, alice.send(authorization=credentials), "replay")


def test_upper_case_nonce_is_not_a_second_nonce(alice):
    challenge = alice.challenge()
    assert alice.answer(challenge).status == 200
    assert is_stale(alice.answer(challenge, nonce=challenge["nonce"].upper()))


def test_stale_challenge_can_be_answered(alice):
    challenge = alice.challenge()
    assert alice.answer(challenge).status == 200
    fresh = challenges(alice.answer(challenge))[0]
    assert fresh["nonce"] != challenge["nonce"]
    assert alice.answer(fresh).status == 200


def test_retransmission_gets_the_same_answer(daemon, alice):
    request = alice.authorized()
    first = alice.exchange(request)
    assert first.status == 200
    assert [bytes(alice.exchange(request)) for _ in range(3)] == [bytes(first)] * 3
    daemon.stop()
    assert len(daemon.log.find("registered")) == 1
    assert daemon.log.find("refused") == []


def test_retransmission_is_not_carried_out_again(alice):
    request = alice.authorized()
    first = alice.exchange(request)
    assert alice.register(expires=0).contacts == {}
    assert bytes(alice.exchange(request)) == bytes(first)
    assert alice.query() == {}


def test_retransmission_before_the_answer_is_no_replay(daemon, alice):
    request = alice.authorized()
    for _ in range(5):
        alice.endpoint.send(request)
    assert alice.endpoint.receive().status == 200
    daemon.stop()
    assert len(daemon.log.find("registered")) == 1
    assert daemon.log.find("refused") == []


def test_retransmission_of_a_refusal_after_authentication(alice):
    request = alice.authorized(expires=1)
    assert [alice.exchange(request).status for _ in range(2)] == [423, 423]


def test_expired_nonce_is_stale_only_for_the_right_password(serve):
    daemon = serve(nonce={"lifetime": 1})
    phone = daemon.phone()
    challenge = phone.challenge()
    counts = iter(range(1, 10000))

    def refusal():
        response = phone.answer(challenge, nc=next(counts))
        return response if response.status != 200 else None

    assert_stale(daemon, wait_until(refusal, "the nonce to expire", interval=0.1), "stale_nonce")
    assert_guess(daemon, daemon.phone(password="wrong").answer(challenge), "wrong_password")
    assert_guess(daemon, daemon.phone("nobody").answer(challenge), "unknown_account")


@pytest.mark.single_node("in a cluster, a nonce outlives the restart of a node")
@pytest.mark.parametrize("how", ["stop", "kill"])
def test_nonce_from_before_a_restart_is_ours_but_stale(daemon, alice, how):
    challenge = alice.challenge()
    getattr(daemon, how)()
    daemon.start()
    assert_stale(daemon, alice.answer(challenge), "stale_nonce")
    assert_guess(daemon, daemon.phone(password="wrong").answer(challenge), "wrong_password")


def test_wrong_answers_do_not_spend_the_nonce(daemon, alice):
    challenge = alice.challenge()
    refusal = daemon.phone(password="wrong").answer(challenge)
    assert_guess(daemon, refusal, "wrong_password")
    assert challenges(refusal)[0]["nonce"] != challenge["nonce"]
    assert_guess(daemon, daemon.phone("nobody").answer(challenge, qop=None), "unknown_account")
    assert alice.answer(challenge).status == 200


def test_wrong_password_on_a_used_nonce_is_a_guess(daemon, alice):
    challenge = alice.challenge()
    assert alice.answer(challenge).status == 200
    assert_guess(daemon, daemon.phone(password="wrong").answer(challenge), "wrong_password")


def test_every_digit_of_a_nonce_is_protected(daemon, alice):
    challenge = alice.challenge()
    nonce = challenge["nonce"]
    forged = [nonce[:-2], nonce + "00", "not hex"]
    for at, digit in enumerate(nonce):
        forged.append(f"{nonce[:at]}{int(digit, 16) ^ 1:x}{nonce[at + 1:]}")
    for each in forged:
        assert_stale(daemon, alice.answer(challenge, nonce=each), "foreign_nonce")


def test_foreign_nonce_tells_nothing_about_the_password(daemon, serve):
    foreign = serve().phone().challenge()
    for phone in daemon.phone(), daemon.phone(password="wrong"), daemon.phone("nobody"):
        assert_stale(daemon, phone.answer(foreign), "foreign_nonce")


def test_nonce_is_bound_to_the_source_address(daemon, alice):
    challenge = alice.challenge()
    assert_stale(daemon, daemon.phone(source="127.0.0.2").answer(challenge), "foreign_nonce")
    assert alice.answer(challenge).status == 200


def test_address_binding_can_be_turned_off(serve):
    daemon = serve(nonce={"bind_address": False})
    challenge = daemon.phone().challenge()
    assert daemon.phone(source="127.0.0.2").answer(challenge).status == 200
    assert_stale(daemon, daemon.phone(source="127.0.0.3").answer(challenge), "replay")


def test_nonce_is_bound_to_the_realm(make_daemon):
    daemon = make_daemon(realms=[{"name": REALM}, {"name": "other.test"}])
    daemon.add_user("alice", realm="other.test")
    challenge = daemon.start().phone().challenge()
    response = daemon.phone(domain="other.test").answer(challenge, realm="other.test")
    assert_stale(daemon, response, "foreign_nonce")


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_answer_may_come_with_another_call_id_port_and_transport(daemon, alice, transport):
    assert daemon.phone(transport=transport).answer(alice.challenge()).status == 200


def test_empty_answer_gets_the_challenge_of_the_account_named(make_daemon):
    daemon = make_daemon()
    daemon.add_user("private-id", "--algorithms", "SHA-512-256")
    empty = f'Digest username="private-id", realm="{REALM}", uri="sip:{REALM}", '
    empty += 'nonce="", response=""'
    response = daemon.start().phone("public-id").send(authorization=empty)
    assert offered(response) == ["SHA-512-256"]
    assert not is_stale(response)
    daemon.stop()
    assert daemon.log.find("refused") == []


@pytest.mark.single_node("Redis keeps used nonces until they expire, in no table of fixed size")
def test_full_replay_table_makes_old_nonces_stale(serve):
    phone = serve(nonce={"replay_entries": 16}).phone()
    used = []
    for _ in range(100):
        used.append(phone.challenge())
        assert phone.answer(used[-1]).status == 200
    assert all(is_stale(phone.answer(challenge)) for challenge in used)
    assert is_stale(phone.answer(used[0], nc=2))
    assert phone.answer(used[-1], nc=2).status == 200


def test_strangers_cannot_fill_the_replay_table(serve):
    daemon = serve(nonce={"replay_entries": 16}, bans={"enabled": False})
    phone, stranger = daemon.phone(), daemon.phone(password="wrong")
    challenge = phone.challenge()
    assert phone.answer(challenge).status == 200
    for _ in range(100):
        assert stranger.register().status == 401
    assert phone.answer(challenge, nc=2).status == 200

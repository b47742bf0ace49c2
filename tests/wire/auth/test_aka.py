"""Digest AKA: challenges, answers, identities and keys."""
from base64 import b64decode, b64encode

import pytest

from support.digest import challenges, is_stale, offered, parse_parameters
from support.phone import DOMAIN
from support.sim import Sim, SimPhone, Vector
from support.wait import wait_until

pytestmark = pytest.mark.both_stores

ALGORITHMS = ["AKAv2-MD5", "AKAv1-SHA-256", "AKAv1-MD5"]
PRIVATE, PUBLIC = "001010123456789", ["+15550100", "+15550101"]


@pytest.fixture
def serve_sim(make_daemon):
    """serve_sim(name, *options) gives a running daemon with that SIM, and bob with a password."""

    def start(name="alice", *options, **settings):
        daemon = make_daemon(**settings)
        daemon.add_user("bob")
        Sim().enrol(daemon, name, *options)
        return daemon.start()

    return start


@pytest.fixture
def daemon(serve_sim):
    return serve_sim()


@pytest.fixture
def alice(daemon):
    return SimPhone(daemon)


def announcement(login):
    return f'Digest username="{login}", realm="{DOMAIN}", uri="sip:{DOMAIN}", nonce="", response=""'


def test_default_challenge(daemon, alice):
    [challenge] = challenges(alice.send())
    assert challenge["algorithm"] == "AKAv1-MD5"
    assert len(b64decode(challenge["nonce"], validate=True)) == 64
    assert Vector.of(challenge).autn[6:8] == b"\x80\x00"
    assert alice.sim.sqn(challenge) >> 5 == 1
    assert alice.answer(challenge).status == 200
    assert daemon.phone("bob").register().status == 200


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_registers_and_calls(serve_sim, algorithm):
    names = ",".join(reversed(ALGORITHMS))
    daemon = serve_sim("alice", "--algorithms", names, realm={"nextnonce": True})
    alice, bob = SimPhone(daemon), daemon.phone("bob")
    assert offered(alice.send()) == ALGORITHMS

    request = alice.request()
    credentials = alice.credentials(alice.challenge(algorithm), request)
    request["Authorization"] = credentials
    response = alice.exchange(request)
    assert response.status == 200
    info = parse_parameters(response["Authentication-Info"])
    assert info["rspauth"] == credentials.rspauth(response)
    assert "nextnonce" not in info
    assert [each["algorithm"] for each in daemon.bindings()] == [algorithm]

    assert bob.register().status == 200
    call = {"method": "INVITE", "uri": f"sip:bob@{DOMAIN}", "to": f"<sip:bob@{DOMAIN}>"}
    challenge = alice.challenge(algorithm, **call)
    invite = alice.request(**call)
    invite["Proxy-Authorization"] = alice.credentials(challenge, invite)
    assert alice.exchange(invite).status == 100
    assert bob.endpoint.receive().method == "INVITE"


def test_res_is_used_once(daemon, alice):
    challenge = alice.challenge()
    assert alice.answer(challenge).status == 200
    for nc in (1, 2):
        response = alice.answer(challenge, nc=nc)
        daemon.assert_refused(response, 401, "replay")
        assert Vector.of(challenges(response)[0]).rand != Vector.of(challenge).rand


def test_res_has_no_zero_byte(alice):
    # By chance, 500 would all be free of one less than once in a million runs.
    rands = {Vector.of(alice.challenge()).rand for _ in range(500)}
    assert len(rands) == 500
    assert not any(0 in alice.sim.res(rand) for rand in rands)


def test_wrong_answers_leave_the_vector_usable(daemon, alice):
    challenge = alice.challenge()
    other = SimPhone(daemon, sim=Sim(k=bytes(16)))
    daemon.assert_refused(other.answer(challenge), 401, "wrong_password")
    response = alice.answer(challenge, algorithm="AKAv2-MD5")
    daemon.assert_refused(response, 401, "algorithm_not_allowed")
    nonce = b64decode(challenge["nonce"])
    for place in (0, 16, 32):
        changed = nonce[:place] + bytes([nonce[place] ^ 1]) + nonce[place + 1 :]
        response = alice.answer({**challenge, "nonce": b64encode(changed).decode()})
        daemon.assert_refused(response, 401, "foreign_nonce")
        assert is_stale(response)
    assert alice.answer(challenge).status == 200


def test_an_account_takes_only_its_kind_of_secret(daemon, alice):
    bob = daemon.phone("bob")
    keyless = SimPhone(daemon, "bob", Sim(k=bytes(16)))
    daemon.assert_refused(keyless.answer(alice.challenge()), 401, "algorithm_not_allowed")
    response = daemon.phone(password="").answer(bob.challenge())
    daemon.assert_refused(response, 401, "algorithm_not_allowed")


def test_private_identity_owns_public_ones(serve_sim):
    daemon = serve_sim(PRIVATE, "--alias", PUBLIC[0], "--alias", PUBLIC[1])
    for public in PUBLIC:
        assert SimPhone(daemon, public, login=PRIVATE).register().status == 200
    assert sorted(each["aor"] for each in daemon.bindings()) == [f"{p}@{DOMAIN}" for p in PUBLIC]


@pytest.mark.parametrize("login", [PRIVATE, f"{PRIVATE}@{DOMAIN}"])
def test_announcement_comes_before_to(serve_sim, login):
    daemon = serve_sim(PRIVATE, "--alias", PUBLIC[0])
    phone = SimPhone(daemon, PUBLIC[0], login=login)
    challenge = phone.challenge(to=f"<sip:bob@{DOMAIN}>", authorization=announcement(login))
    assert phone.sim.sqn(challenge) > 0
    assert phone.answer(challenge).status == 200
    challenge = phone.challenge(authorization=announcement(login))
    request = phone.authorized(challenge, to=f"<sip:bob@{DOMAIN}>")
    daemon.assert_refused(phone.exchange(request), 403, "identity_mismatch")


def test_register_goes_by_to_and_a_call_by_from(alice):
    bob = f"<sip:bob@{DOMAIN}>"
    assert offered(alice.send(from_=bob + ";tag=1")) == ["AKAv1-MD5"]
    assert "AKAv1-MD5" not in offered(alice.send(to=bob))
    assert offered(alice.send("INVITE", to=bob)) == ["AKAv1-MD5"]
    assert "AKAv1-MD5" not in offered(alice.send("INVITE", from_=bob + ";tag=1"))


def test_phone_rejects_the_network(daemon, alice):
    request = alice.request()
    credentials = alice.credentials(alice.challenge(), request)
    credentials.params["response"] = ""
    request["Authorization"] = credentials
    line = daemon.assert_refused(alice.exchange(request), 403, "network_rejected")
    assert "OPc" in line["detail"]


def test_unknown_name_among_sims_gets_a_vector(make_daemon):
    daemon = make_daemon()
    Sim().enrol(daemon, "alice", amf="b9b9")
    stranger = SimPhone(daemon.start(), "nobody")
    real, made_up = SimPhone(daemon).challenge(), stranger.challenge()
    assert {**made_up, "nonce": len(made_up["nonce"])} == {**real, "nonce": len(real["nonce"])}
    assert Vector.of(made_up).autn[6:8] == Vector.of(real).autn[6:8] == b"\xb9\xb9"
    daemon.assert_refused(stranger.answer(made_up), 401, "unknown_account")


def test_password_and_sim_replace_each_other(daemon):
    bob = SimPhone(daemon, "bob")
    bob.sim.enrol(daemon, "bob", command="passwd", op=None, opc=bob.sim.opc.hex())
    daemon.ctl("user", "passwd", f"alice@{DOMAIN}", "--password-stdin", stdin="new\n")
    alice = daemon.phone(password="new")
    wait_until(lambda: "MD5" in offered(alice.send()), "the new password")
    assert (alice.register().status, bob.register().status) == (200, 200)


def test_keys_are_never_printed(serve_sim):
    daemon = serve_sim(log={"level": "debug"})
    alice, account = SimPhone(daemon), f"alice@{DOMAIN}"
    sim = alice.sim
    assert alice.register().status == 200
    assert alice.resynchronise(2**20).status == 401
    shown = daemon.ctl_json("user", "show", account)
    assert (shown["sim"], shown["scheme"], shown["hashes"]) == (True, None, [])
    results = [sim.enrol(daemon, "carol")]
    for command in (("user", "show", account), ("user", "list"), ("bindings",)):
        results += [daemon.ctl(*command), daemon.ctl(*command, "--json")]
    k, op = sim.k.hex(), sim.op.hex()
    for text, problem in [
        (f"k={k}0 op={op}", "k must be"),
        (f"k={k} opc={op}x", "opc must be"),
        (f"k={k}", "either op or opc"),
        (f"k={k} op={op} opc={op}", "either op or opc"),
        (f"k={k} k={k}", "given twice"),
        (f"{k} {op}", "are written"),
        (f"k={k} op={op} amf={k}", "amf must be"),
        (f"k={k} op={op} sqn={2**48}", "sqn must be"),
    ]:
        results.append(daemon.ctl("user", "passwd", account, "--aka-stdin", stdin=text, status=1))
        assert problem in results[-1].stderr
    daemon.stop()
    output = daemon.log.text + "".join(each.stdout + each.stderr for each in results)
    for key in (sim.k, sim.op, sim.opc):
        assert key.hex() not in output.lower()
        assert key.decode("latin-1") not in output

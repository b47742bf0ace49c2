"""sipauthctl why and trace. Each run of it is costly, so a test provokes much and asks once."""
import hashlib
import json
import re
import subprocess

import pytest

from support import programs
from support.digest import hash_hex, parse_parameters
from support.phone import DOMAIN, PASSWORD
from support.sim import Sim, SimPhone
from support.wait import wait_until

OTHER = "other.test"
HOSTILE = "\x1b[2J\x07\u009b31m\udcff"
BOTH_QOPS = {"qop": ["auth", "auth-int"]}


def assert_safe_on_a_terminal(text):
    assert re.fullmatch("[ -~\n\ufffd]*", text), text


def about(attempts, phone):
    """What `why` said about one phone, the oldest first."""
    return [each for each in attempts if each["source"] == phone.endpoint.address][::-1]


def test_each_reason_by_address(make_daemon):
    daemon = make_daemon()
    daemon.import_users(["alice", "carol", "guessed"])
    ha1 = hash_hex("MD5", f"hashed:{DOMAIN}:{PASSWORD}")
    daemon.ctl("user", "add", f"hashed@{DOMAIN}", "--hash-stdin", stdin=f"MD5:{ha1}\n")
    daemon.add_user("strict", "--algorithms", "SHA-256")
    daemon.ctl("user", "disable", f"carol@{DOMAIN}")
    Sim().enrol(daemon, "sim")
    old_challenge = daemon.start().phone().challenge()
    daemon.restart()
    expected = []

    def answer(status, reason, words, phone, challenge=None, **digest):
        assert phone.answer(challenge or phone.challenge(), **digest).status == status, reason
        expected.append((phone, status, reason, words))

    phone = daemon.phone
    answer(401, "wrong_password", "user passwd", phone(password="wrong"))
    answer(401, "unknown_account", "add the account", phone("nobody"))
    answer(401, "algorithm_not_allowed", "realm does not", phone(), algorithm="MD5-sess")
    answer(401, "algorithm_not_allowed", "--algorithms", phone("strict"), algorithm="MD5")
    answer(401, "no_stored_hash", "user passwd", phone("hashed"), algorithm="SHA-256")
    answer(401, "stale_nonce", "too old", phone(), old_challenge)
    used = phone().challenge()
    answer(200, "accepted", "accepted", phone(), used)
    answer(401, "replay", "used before", phone(), used)
    answer(403, "identity_mismatch", "boss is not", phone("boss", login="alice"))
    answer(401, "disabled", "user enable", phone("carol"))
    answer(401, "wrong_password", "K and OPc", SimPhone(daemon, "sim", Sim(k=bytes(16))))

    doubter = SimPhone(daemon, "sim")
    rejection = doubter.credentials(doubter.challenge())
    rejection.params["response"] = ""
    assert doubter.send(authorization=rejection).status == 403
    expected.append((doubter, 403, "network_rejected", "OPc"))
    ahead = SimPhone(daemon, "sim")
    assert ahead.resynchronise(1 << 30).status == 401
    expected.append((ahead, 401, "out_of_sync", "sequence number"))
    astray = phone(domain="elsewhere.test")
    assert astray.send().status == 403
    expected.append((astray, 403, "domain_not_served", "elsewhere.test"))
    guesser = phone("guessed", password="wrong")
    assert 403 in (guesser.register().status for _ in range(31))
    answer(403, "banned", "unban", phone("guessed"))
    # Last, so that no other answer of alice's hides a challenge that still counts as unanswered.
    answer(401, "wrong_realm", "for realm elsewhere", phone(), realm="elsewhere")
    assert phone(source="127.0.0.2", password="wrong").register().status == 401

    attempts = daemon.ctl_json("why", "127.0.0.1")
    for sender, status, reason, words in expected:
        [attempt] = about(attempts, sender)
        assert (attempt["status"], attempt["reason"]) == (status, reason)
        assert attempt["user"] == sender.login
        assert (attempt["next_step"] is None) == (reason == "accepted")
        assert words in "{cause} {detail} {next_step}".format(**attempt), attempt
    assert {each["source"].split(":")[0] for each in attempts} == {"127.0.0.1"}
    assert "unanswered" not in [each["reason"] for each in attempts]

    by_account = daemon.ctl_json("why", f"alice@{DOMAIN}")
    assert by_account[0]["source"].startswith("127.0.0.2:")
    assert by_account[1:] == [each for each in attempts if each["user"] == "alice"]


def test_near_misses_show_under_the_account(make_daemon):
    daemon = make_daemon(realms=[{"name": DOMAIN}, {"name": OTHER}, {"name": "third.test"}])
    daemon.add_user("alice", "--alias", "201")
    daemon.add_user("alice", realm="third.test")
    daemon.start()
    hints = {
        daemon.phone("Alice"): "did you mean alice? Names are case-sensitive",
        daemon.phone(login="alice@example.org"): "did you mean alice? Only the realm's name",
        daemon.phone("201"): "did you mean alice? That is an alias",
        daemon.phone(domain=OTHER): f"did you mean alice@{DOMAIN}?",
    }
    unrelated = [daemon.phone("bob"), daemon.phone(domain="third.test", password="wrong")]
    for phone in [*hints, *unrelated]:
        assert phone.register().status == 401

    attempts = daemon.ctl_json("why", f"alice@{DOMAIN}")
    assert len(attempts) == len(hints)
    for phone, hint in hints.items():
        [attempt] = about(attempts, phone)
        assert attempt["reason"] == "unknown_account" and hint in attempt["detail"]


def test_a_challenge_shows_until_it_is_answered(daemon, alice):
    assert "remembers no attempt" in daemon.ctl("why", f"alice@{DOMAIN}").stdout
    challenge = alice.challenge(user_agent="Mute/1.0")
    text = daemon.ctl("why", f"alice@{DOMAIN}").stdout
    assert f"REGISTER as alice from {alice.endpoint.address} over udp: 401 unanswered\n" in text
    assert "Offered: MD5,SHA-256,SHA-512-256\n  Client:  Mute/1.0\n  Next:  " in text
    assert alice.answer(challenge).status == 200
    assert [each["reason"] for each in daemon.ctl_json("why", "127.0.0.1")] == ["accepted"]


def test_auth_int_names_both_causes(serve):
    daemon = serve(realm=BOTH_QOPS)
    call = {"method": "INVITE", "uri": f"sip:bob@{DOMAIN}", "content_type": "application/sdp"}
    changed, stripped, typo, without_cover = phones = [daemon.phone() for _ in range(4)]
    typo.password = without_cover.password = "wrong"
    for phone in phones:
        challenge = phone.challenge(**call)
        request = phone.request(body=b"v=0", **call)
        qop = "auth" if phone is without_cover else "auth-int"
        request["Proxy-Authorization"] = phone.credentials(challenge, request, qop=qop)
        request.body = {changed: b"v=1", stripped: b""}.get(phone, request.body)
        request["Content-Length"] = len(request.body)
        assert phone.exchange(request).status == 407

    attempts = daemon.ctl_json("why", f"alice@{DOMAIN}")
    for phone in phones:
        [attempt] = about(attempts, phone)
        assert "password is wrong" in attempt["cause"]
        assert ("body was changed" in str(attempt["detail"])) == (phone is not without_cover)


def mistaken_digest(params, password, hashed_qop, covers_body=False, session=False, cut=False):
    def digest(*parts):
        text = ":".join(parts).encode()
        return hashlib.sha512(text).hexdigest()[:64] if cut else hash_hex(params["algorithm"], text)

    ha1 = digest(params["username"], params["realm"], password)
    if session:
        ha1 = digest(ha1, params["nonce"], params["cnonce"])
    ha2 = digest("REGISTER", params["uri"], *([digest("")] if covers_body else []))
    counted = [params["nc"], params["cnonce"], hashed_qop] if hashed_qop else []
    return digest(ha1, params["nonce"], *counted, ha2)


# The algorithm and qop that are named, how the digest is really made, and the words for that.
MISTAKES = [
    ("MD5", "auth", {"hashed_qop": '"auth"'}, "quotes"),
    ("SHA-256", "auth-int", {"hashed_qop": '"auth-int"', "covers_body": True}, "quotes"),
    ("MD5", "auth", {"hashed_qop": "auth,auth-int"}, "whole qop list"),
    ("MD5", "auth", {"hashed_qop": None}, "formula without"),
    ("MD5", "auth-int", {"hashed_qop": "auth-int"}, "other's formula"),
    ("SHA-256", "auth", {"hashed_qop": "auth-int", "covers_body": True}, "other's formula"),
    ("MD5-sess", "auth", {"hashed_qop": "auth"}, "ignored -sess"),
    ("SHA-512-256", "auth", {"hashed_qop": "auth", "cut": True}, "cut short"),
    ("SHA-512-256-sess", "auth", {"hashed_qop": "auth", "cut": True, "session": True}, "cut short"),
]


def test_client_mistakes_are_named_and_refused(serve):
    daemon = serve(realm={**BOTH_QOPS, "algorithms": list({row[0]: 1 for row in MISTAKES})})
    sent = []
    for algorithm, qop, how, words in MISTAKES:
        phone = daemon.phone()
        for password in (PASSWORD, "wrong"):
            credentials = phone.credentials(phone.challenge(algorithm), qop=qop)
            credentials.params["response"] = mistaken_digest(credentials.params, password, **how)
            assert phone.send(authorization=credentials).status == 401
        sent.append((phone, words))

    attempts = daemon.ctl_json("why", f"alice@{DOMAIN}")
    for phone, words in sent:
        right, wrong = about(attempts, phone)
        assert (right["reason"], wrong["reason"]) == ("client_mistake", "wrong_password"), words
        assert words in right["detail"]


def test_plain_output_folds_repeats_and_escapes(daemon):
    typo = daemon.phone(password="wrong")
    for _ in range(3):
        assert typo.register("MD5").status == 401
    hostile = daemon.phone(login="x\u009b2J\udcff")
    assert hostile.register(user_agent=HOSTILE).status == 401
    assert hostile.answer(hostile.challenge(), realm="r\u009b2J").status == 401
    assert daemon.phone("%1b%5b2J%0aforged").send(user_agent=HOSTILE).status == 401

    text = daemon.ctl("why", "127.0.0.1").stdout
    assert_safe_on_a_terminal(text)
    assert " with MD5: 401 wrong_password, 3 times\n  The password is wrong.\n  Next:  " in text
    assert text.lower().count(r"client:  \x1b[2j\x07") == 2
    assert "\nforged" not in text
    assert_safe_on_a_terminal(daemon.ctl("why", "127.0.0.1", "--json").stdout)


def test_junk_does_not_push_out_a_wrong_password(daemon):
    assert daemon.phone(password="wrong").register().status == 401
    stranger = daemon.phone("junk", domain="elsewhere.test")
    for _ in range(1100):
        assert stranger.send().status == 403
    assert [each["reason"] for each in daemon.ctl_json("why", f"alice@{DOMAIN}")] == [
        "wrong_password"
    ]
    assert len(daemon.ctl_json("why", "127.0.0.1")) == 50


@pytest.fixture
def trace(cleanup, tmp_path):
    """trace(daemon, who) starts one, and gives a function that waits for a text and returns all."""

    def start(daemon, who, *options):
        output, errors = tmp_path / f"{who}.out", tmp_path / f"{who}.err"
        with output.open("wb") as stdout, errors.open("wb") as stderr:
            process = subprocess.Popen(
                [daemon.sipauthctl, "-c", daemon.config_path, "trace", who, *options],
                stdout=stdout,
                stderr=stderr,
                env=programs.ENVIRONMENT,
            )
        cleanup.callback(lambda: programs.assert_no_sanitizer_report(errors.read_text()))
        cleanup.callback(programs.stop, process)
        wait_until(lambda: "Tracing" in errors.read_text(), "the trace to begin")

        def until(text):
            wait_until(lambda: re.search(rf"{text}(?s:.*)\n\Z", output.read_text()), text)
            return output.read_text()

        return until

    return start


def test_trace_follows_an_account_and_its_aliases(make_daemon, trace):
    daemon = make_daemon(realm={"authentication_info": True})
    daemon.add_user("alice", "--alias", "201")
    until = trace(daemon.start(), f"alice@{DOMAIN}", "--json")
    assert daemon.phone("bob").send().status == 401
    assert daemon.phone(password="wrong").register().status == 401
    phone = daemon.phone("201", login="alice")
    request = phone.authorized()
    response = phone.exchange(request)
    assert response.status == 200

    text = until("SIP/2.0 200")
    events = [json.loads(line) for line in text.splitlines()]
    kinds = [each["kind"] for each in events]
    assert [kinds.count(kind) for kind in ("received", "sent", "refused")] == [4, 4, 1]
    assert events[kinds.index("refused")]["text"] == "wrong_password"
    assert (events[-1]["peer"], events[-1]["transport"]) == (phone.endpoint.address, "udp")
    assert "bob" not in text
    sent = parse_parameters(request["Authorization"].removeprefix("Digest "))
    proof = parse_parameters(response["Authentication-Info"])
    for secret in (sent["response"], sent["cnonce"], proof["rspauth"]):
        assert secret not in text
    # Whether a phone quotes a value is one of the things that a trace is for.
    for shown in (f'nonce="{sent["nonce"]}"', 'username="alice"', "qop=auth,", "response=***"):
        assert shown in events[-2]["text"]


def test_trace_follows_an_address_and_masks_what_it_cannot_read(daemon, trace):
    until = trace(daemon, "127.0.0.2")
    assert daemon.phone("bob").send().status == 401
    phone = daemon.phone(source="127.0.0.2")
    for name, value in [
        ("authorization", "Basic SECRET"),
        ("authorization", 'Digest username="alice, response="SECRET"'),
        ("authorization", 'Digest username="alice",\r\n response="SECRET", auts="SECRET"'),
        ("proxy_authorization", 'Digest cnonce="SECRET", password=SECRET'),
        ("proxy_authentication_info", 'rspauth="SECRET", cnonce="SECRET"'),
        ("subject", 'x\nAuthorization: Digest response="SECRET"'),
        ("body", b"a=crypto:SECRET"),
        ("user_agent", HOSTILE),
    ]:
        phone.send(**{name: value})
    for line_end in (b"\r", b"\n"):
        request = phone.request(authorization='Digest response="SECRET"')
        phone.endpoint.send(bytes(request).replace(b"\r\n", line_end) + b"\r\n\r\n")
    daemon.phone(transport="tcp", source="127.0.0.2").send(subject="the last")

    text = until("the last")
    assert_safe_on_a_terminal(text)
    assert "SECRET" not in text and "bob" not in text
    assert "(a body of 15 bytes)" in text and r"\x1b[2j" in text.lower()
    assert f"received  udp:{phone.endpoint.address}\n    REGISTER sip:{DOMAIN} SIP/2.0\n" in text


def test_four_traces_at_a_time(daemon, trace):
    for number in range(1, 5):
        trace(daemon, f"127.0.0.{number}")
    assert "too many traces" in daemon.ctl("trace", "127.0.0.5", status=1).stderr

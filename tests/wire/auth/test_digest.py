"""Which answers to a challenge are accepted."""
import pytest

from support.daemon import REALM
from support.digest import Credentials, challenges, hash_hex, is_stale, offered, parse_parameters
from support.message import Message
from support.phone import PASSWORD

pytestmark = pytest.mark.both_stores

PLAIN = ["MD5", "SHA-256", "SHA-512-256"]
ALGORITHMS = PLAIN + [f"{name}-sess" for name in PLAIN]
BODY = b"v=0\r\n\x00\xff binary\r\n"


def send_edited(phone, edit, algorithm=None):
    """Answer a challenge, with the text of Authorization passed through edit()."""
    request = phone.authorized(phone.challenge(algorithm))
    before = request["Authorization"]
    request["Authorization"] = edit(before)
    assert request["Authorization"] != before
    return phone.exchange(request)


def test_our_client_agrees_with_rfc_7616_section_3_9_1():
    challenge = {
        "realm": "http-auth@example.org",
        "nonce": "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
        "algorithm": "SHA-256",
        "qop": "auth",
    }
    request = Message("GET /dir/index.html HTTP/1.1")
    cnonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
    credentials = Credentials(challenge, request, "Mufasa", "Circle of Life", cnonce=cnonce)
    expected = "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"
    assert credentials.params["response"] == expected


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("qop", ["auth", "auth-int"])
def test_right_password_is_accepted_and_wrong_one_refused(serve, algorithm, qop):
    daemon = serve(realm={"algorithms": ALGORITHMS, "qop": ["auth", "auth-int"]})
    right, wrong = daemon.phone(), daemon.phone(password=PASSWORD + "!")
    assert right.register(algorithm, digest={"qop": qop}).status == 200
    daemon.assert_refused(wrong.register(algorithm, digest={"qop": qop}), 401, "wrong_password")
    assert [each["algorithm"] for each in daemon.bindings()] == [algorithm]


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_auth_int_covers_the_body(serve, transport):
    daemon = serve(realm={"qop": ["auth-int"]})
    phone = daemon.phone(transport=transport)
    assert phone.register(body=BODY, content_type="application/sdp").status == 200
    altered = phone.authorized(body=BODY, content_type="application/sdp")
    altered.body = BODY.replace(b"v=0", b"v=1")
    daemon.assert_refused(phone.exchange(altered), 401, "wrong_password")


@pytest.mark.parametrize("algorithm", PLAIN)
def test_answer_without_qop_uses_the_rfc_2069_formula(alice, algorithm):
    assert alice.answer(alice.challenge(algorithm), qop=None).status == 200


def test_nc_and_cnonce_without_qop_may_use_either_formula(alice):
    assert alice.answer(alice.challenge(), qop=None, nc=1, cnonce="0a4f113b").status == 200
    assert send_edited(alice, lambda text: text.replace(", qop=auth", "")).status == 200


def test_require_qop(serve):
    daemon = serve(realm={"require_qop": True})
    phone = daemon.phone()
    daemon.assert_refused(phone.answer(phone.challenge(), qop=None), 401, "qop_not_allowed")
    assert phone.register().status == 200


@pytest.mark.parametrize("allowed, used", [("auth", "auth-int"), ("auth-int", "auth")])
def test_qop_that_was_not_offered(serve, allowed, used):
    daemon = serve(realm={"qop": [allowed]})
    phone = daemon.phone()
    daemon.assert_refused(phone.answer(phone.challenge(), qop=used), 401, "qop_not_allowed")


@pytest.mark.parametrize("algorithm", ["MD5", "SHA-256-sess", None])
def test_algorithm_that_the_realm_does_not_allow(serve, algorithm):
    daemon = serve(realm={"algorithms": ["SHA-256"]})
    phone = daemon.phone()
    response = phone.answer(phone.challenge(), algorithm=algorithm)
    daemon.assert_refused(response, 401, "algorithm_not_allowed")
    assert offered(response) == ["SHA-256"]


SPELLINGS = {
    "quoted qop": ("qop=auth", 'qop="auth"'),
    "quoted nc": ("nc=00000001", 'nc="00000001"'),
    "lower-case algorithm": ("algorithm=MD5", "algorithm=md5"),
    "quoted algorithm": ("algorithm=MD5", 'algorithm="MD5"'),
    "no algorithm": (", algorithm=MD5", ""),
    "upper-case scheme": ("Digest", "DIGEST"),
    "upper-case name": ("username=", "USERNAME="),
    "no spaces": (", ", ","),
    "spaces around equals": ("realm=", "realm = "),
    "folded lines": (", ", ",\r\n\t"),
    "escaped character": ('"alice"', '"al\\ice"'),
    "unknown parameter": ("Digest ", 'Digest x-note="a, nonce=\\"b\\"", '),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.single_node("parsing comes before the store")
def test_spellings_met_in_the_field(alice, spelling):
    assert send_edited(alice, lambda text: text.replace(*SPELLINGS[spelling]), "MD5").status == 200


@pytest.mark.parametrize("missing", "username realm nonce uri response nc cnonce".split())
@pytest.mark.single_node("parsing comes before the store")
def test_missing_parameter(daemon, alice, missing):
    credentials = alice.credentials(alice.challenge())
    credentials.params[missing] = None
    daemon.assert_refused(alice.send(authorization=credentials), 400, "malformed_credentials")


DAMAGE = {
    "open quote": lambda text: text[:-1],
    "no parameters": lambda text: "Digest",
    "repeated username": lambda text: text + ', username="bob"',
    "username and username*": lambda text: text + ", username*=UTF-8''alice",
    "nc is not hex": lambda text: text.replace("nc=00000001", "nc=0000000z"),
    "curly quotes": lambda text: text.replace(f'"{REALM}"', f'"{REALM}\u201d'),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.single_node("parsing comes before the store")
def test_credentials_that_do_not_parse(daemon, alice, damage):
    daemon.assert_refused(send_edited(alice, DAMAGE[damage]), 400, "malformed_credentials")


def test_part_of_the_right_response_is_not_enough(daemon, alice):
    credentials = alice.credentials(alice.challenge("SHA-256"))
    right = credentials.params["response"]
    last_digit_changed = right[:-1] + ("1" if right[-1] == "0" else "0")
    for response in ["", right[:2], right[:32], right + "00", last_digit_changed]:
        credentials.params["response"] = response
        assert alice.send(authorization=credentials).status in (400, 401), response
    assert daemon.bindings() == []


def test_credentials_for_another_realm(daemon, alice):
    response = alice.answer(alice.challenge(), realm="other.test")
    daemon.assert_refused(response, 401, "wrong_realm")
    assert challenges(response)[0]["realm"] == REALM


def test_our_credentials_are_found_among_others(alice):
    challenge = alice.challenge()
    foreign = alice.credentials(challenge, realm="other.test")
    assert alice.send(authorization=[foreign, alice.credentials(challenge)]).status == 200


def test_one_request_is_one_guess(daemon, alice):
    challenge = alice.challenge()
    guesses = [daemon.phone(password="wrong").credentials(challenge), alice.credentials(challenge)]
    daemon.assert_refused(alice.send(authorization=guesses), 401, "wrong_password")


def test_digest_for_another_method_is_refused(daemon, alice):
    credentials = alice.credentials(alice.challenge(), alice.request("INVITE"))
    daemon.assert_refused(alice.send(authorization=credentials), 401, "wrong_password")


@pytest.mark.parametrize(
    "request_uri, digest_uri",
    [
        (f"sip:{REALM}:6060;transport=UDP", f"sip:{REALM}"),
        (f"sip:100@{REALM}:6060;transport=UDP", f"sip:100@{REALM}"),
        (f"sip:{REALM}", f"sip:{REALM.upper()}:5060;lr"),
        (f"sip:{REALM}", "sip:second.test"),
        (f"sip:{REALM}", "sip:127.0.0.1:5999"),
    ],
)
def test_uri_may_differ_from_the_request_uri(serve, request_uri, digest_uri):
    phone = serve(realm={"domains": [REALM, "second.test"]}).phone()
    assert phone.register(uri=request_uri, digest={"uri": digest_uri}).status == 200


@pytest.mark.parametrize("uri", ["sip:other.test", f"sip:{REALM}.other.test", "sip:192.0.2.9"])
def test_uri_that_names_another_server(daemon, alice, uri):
    daemon.assert_refused(alice.answer(alice.challenge(), uri=uri), 400, "wrong_uri")


def test_opaque_must_come_back_unchanged_or_not_at_all(serve):
    daemon = serve(realm={"opaque": 'a "quoted" text'})
    phone = daemon.phone()
    assert phone.challenge()["opaque"] == 'a "quoted" text'
    assert phone.register().status == 200
    assert phone.answer(phone.challenge(), opaque=None).status == 200
    daemon.assert_refused(phone.answer(phone.challenge(), opaque="other"), 401, "wrong_opaque")


@pytest.mark.parametrize("algorithm", PLAIN)
def test_userhash(serve, algorithm):
    daemon = serve(users=["alice", "bob"], realm={"userhash": True})
    phone = daemon.phone()
    challenge = phone.challenge(algorithm)
    assert challenge["userhash"] == "true"
    assert phone.answer(challenge, userhash="true").status == 200
    assert phone.register(algorithm).status == 200
    stranger = daemon.phone(login="nobody")
    daemon.assert_refused(stranger.answer(challenge, userhash="true"), 401, "unknown_account")


def test_hashed_name_is_refused_where_it_is_not_offered(alice):
    assert alice.answer(alice.challenge(), userhash="true").status == 401


@pytest.mark.parametrize("extended_name", [True, False], ids=["username*", "username"])
def test_name_and_password_outside_ascii(make_daemon, extended_name):
    daemon = make_daemon()
    daemon.add_user("jäsøn", password="pässwörd")
    phone = daemon.start().phone("j%C3%A4s%C3%B8n", login="jäsøn", password="pässwörd")
    assert phone.answer(phone.challenge(), extended_name=extended_name).status == 200


def test_account_with_one_stored_hash(make_daemon):
    daemon = make_daemon()
    ha1 = hash_hex("MD5", f"alice:{REALM}:{PASSWORD}")
    daemon.ctl("user", "add", f"alice@{REALM}", "--hash-stdin", stdin=f"MD5:{ha1}\n")
    phone = daemon.start().phone()
    assert offered(phone.send()) == ["MD5"]
    assert phone.register().status == 200
    long_form = daemon.phone(login=f"alice@{REALM}")
    daemon.assert_refused(long_form.register(), 401, "no_stored_hash")


def test_missing_hash_is_not_an_empty_hash(make_daemon):
    daemon = make_daemon()
    daemon.ctl("user", "add", f"alice@{REALM}", "--hash-stdin", stdin=f"MD5:{'ab' * 16}\n")
    phone = daemon.start().phone()
    challenge = phone.challenge()
    ha2 = hash_hex("SHA-256", f"REGISTER:sip:{REALM}")
    for ha1 in ["", "0" * 64]:
        credentials = phone.credentials(challenge, algorithm="SHA-256", qop=None)
        credentials.params["response"] = hash_hex("SHA-256", f"{ha1}:{challenge['nonce']}:{ha2}")
        response = phone.send(authorization=credentials)
        assert response.status == 401 and not is_stale(response)


def test_no_authentication_info_by_default(alice):
    response = alice.register()
    assert (response.status, response["Authentication-Info"]) == (200, None)


@pytest.mark.parametrize(
    "algorithm, qop", [("MD5", None), ("SHA-256", "auth"), ("SHA-512-256-sess", "auth-int")]
)
def test_rspauth_proves_the_server(serve, algorithm, qop):
    realm = {"authentication_info": True, "algorithms": ALGORITHMS, "qop": ["auth", "auth-int"]}
    phone = serve(realm=realm).phone()
    credentials = phone.credentials(phone.challenge(algorithm), qop=qop)
    response = phone.send(authorization=credentials)
    echoed = {name: credentials.params[name] for name in ("qop", "nc", "cnonce") if qop}
    info = parse_parameters(response["Authentication-Info"])
    assert info == {"rspauth": credentials.rspauth(response), **echoed}


def test_nextnonce_saves_the_next_challenge(serve):
    phone = serve(realm={"nextnonce": True}).phone()
    challenge = phone.challenge()
    for _ in range(3):
        response = phone.answer(challenge, qop=None)
        assert response.status == 200
        challenge["nonce"] = parse_parameters(response["Authentication-Info"])["nextnonce"]

"""sipauthctl probe against a scripted server that is odd, broken or hostile."""
import re
import socket
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.digest import Credentials, parse_parameters
from support.message import Message
from support.phone import PASSWORD
from support.probe import answers, probe, run_probe, statuses
from support.sim import Sim
from support.wait import TIMEOUT

WWW, PROXY = "WWW-Authenticate", "Proxy-Authenticate"


def digest(realm="r", nonce="n", more=""):
    return f'Digest realm="{realm}", nonce="{nonce}", algorithm=MD5, qop="auth"{more}'


def reply(request, status, *headers, phrase="Phrase"):
    copied = [(name, request[name]) for name in ("Via", "From", "To", "Call-ID", "CSeq")]
    return Message(f"SIP/2.0 {status} {phrase}", [*copied, *headers, ("Content-Length", "0")])


def verified(request, header="Authorization"):
    """Checks each answer with the Python client, and gives its credentials by realm."""
    found = {}
    for value in request.all(header):
        sent = parse_parameters(value.removeprefix("Digest "))
        own = Credentials(sent, request, "alice", PASSWORD, nc=sent["nc"], cnonce=sent["cnonce"])
        assert sent["response"] == own.params["response"]
        found[sent["realm"]] = own
    return found


class Server:
    """The test plays the server on UDP, while the probe runs in a thread."""

    def __init__(self, cleanup):
        self.socket = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(TIMEOUT)
        self._pool = cleanup.enter_context(ThreadPoolExecutor(1))
        self._seen = set()

    def start(self, *options, run=probe, port=None, **settings):
        port = port or self.socket.getsockname()[1]
        self.result = self._pool.submit(run, port, *options, **settings).result

    def receive(self, again=False):
        while True:
            data, self._peer = self.socket.recvfrom(65535)
            if again or data not in self._seen:
                self._seen.add(data)
                return Message.parse(data)

    def send(self, message):
        self.socket.sendto(bytes(message), self._peer)

    def answer(self, status, *headers, **options):
        request = self.receive()
        self.send(reply(request, status, *headers, **options))
        return request


@pytest.fixture
def server(cleanup):
    return Server(cleanup)


@pytest.mark.parametrize("proof", ["held", "false"])
def test_rspauth_is_checked_and_the_binding_removed(server, proof):
    server.start(status=int(proof == "false"))
    server.answer(401, (WWW, digest()))
    request = server.receive()
    credentials, response = verified(request)["r"], reply(request, 200)
    rspauth = credentials.rspauth(response) if proof == "held" else credentials.params["response"]
    response["Authentication-Info"] = f'rspauth="{rspauth}"'
    server.send(response)
    removal = server.answer(200)
    assert (removal["Contact"], removal["Expires"]) == (request["Contact"], "0")
    assert (server.result()["rspauth"], server.result()["removed"]) == (proof, True)


def test_rspauth_without_qop_proves_nothing(server):
    server.start()
    server.answer(401, (WWW, 'Digest realm="r", nonce="n"'))
    request = server.receive()
    response = reply(request, 200)
    challenge = {"realm": "r", "nonce": "n", "algorithm": "MD5", "qop": ""}
    own = Credentials(challenge, request, "alice", PASSWORD, qop=None)
    response["Authentication-Info"] = f'rspauth="{own.rspauth(response)}"'
    server.send(response)
    server.answer(200)
    assert server.result()["rspauth"] == "absent"


def aka(sqn, algorithm="AKAv1-MD5", realm="r"):
    nonce = b64encode(Sim().challenge(bytes(16), sqn)).decode()
    return f'Digest realm="{realm}", nonce="{nonce}", algorithm={algorithm}, qop="auth"'


def start_with_sim(server, **settings):
    server.start("--aka-stdin", secret=f"k={Sim().k.hex()} op={Sim().op.hex()}", **settings)


def test_akav2_goes_first_in_any_order(server):
    start_with_sim(server)
    server.answer(401, (WWW, aka(64)), (WWW, aka(64, "AKAv2-MD5")))
    server.answer(200)
    server.answer(200)
    assert server.result()["algorithm"] == "AKAv2-MD5"


def test_a_vector_is_used_once_across_realms_and_auts_is_no_login(server):
    start_with_sim(server, status=1)
    server.answer(407, (PROXY, aka(64, realm="p")))
    server.answer(401, (WWW, aka(64)))
    assert "auts=" in server.answer(200)["Authorization"]
    server.answer(200)
    assert "no fresh challenge" in server.result()["error"] and server.result()["removed"]


def test_a_lost_answer_names_the_binding_that_may_stay(server):
    server.start("--timeout", "1", status=1)
    contact = server.answer(401, (WWW, digest()))["Contact"]
    assert f"{contact.strip('<>')} is bound for 60 seconds" in server.result()["error"]


def test_hostile_challenges_get_no_answer(server):
    hostile = [
        'Basic realm="r"',
        digest(more=', pwd-algo=crypt-des, pwd-param="ab"'),
        digest(more=f', pwd-algo=crypt-blowfish, pwd-param="$2b$31${"." * 22}"'),
        digest(more=', pwd-algo=crypt-sha512, pwd-param="$6$rounds=999999999$a"'),
        digest(nonce="a\r\n Contact: *"),
        digest(nonce="n" * 20000),
        digest(realm="other"),
        'Digest realm="r',
    ]
    server.start("--realm", "r", status=1)
    server.answer(401, *((WWW, value) for value in hostile))
    [request] = server.result()["requests"]
    assert [each["value"] for each in request["challenges"] if each["objection"]] == hostile


def test_text_from_the_server_is_safe_on_a_terminal(server):
    server.start(run=run_probe, status=1)
    challenges = (WWW, "Basic \x1b]0;title\x07"), (WWW, digest(realm="\x9b2J\udcff"))
    server.answer(401, *challenges)
    server.answer(403, phrase="\x9b2J\udc9b")
    text = server.result().stdout + server.result().stderr
    assert re.fullmatch(r"[ -~\n]*", text)
    assert r"\x1b]0;title\x07" in text and r"answered 403 \xc2\x9b2J\x9b" in text


def test_a_proxy_and_the_realms_behind_it(server):
    server.start()
    server.answer(407, (PROXY, digest("p")))
    server.answer(401, *((WWW, digest(realm)) for realm in "aabcde"))
    request = server.answer(200)
    assert verified(request, "Proxy-Authorization")["p"].params["nc"] == "00000002"
    assert len(request.all("Authorization")) == 3 and list(verified(request)) == ["a", "b", "c"]
    server.answer(200)
    assert statuses(server.result()) == [407, 401, 200, 200]


def test_stale_is_answered_but_not_forever(server):
    server.start(status=1)
    for number in range(8):
        server.answer(401, (WWW, digest(nonce=number, more=", stale=true")))
    assert [each["nonce"] for each in answers(server.result())] == list("0123456")
    assert "none of 8 requests" in server.result()["error"]


@pytest.mark.parametrize(
    "status, headers, message",
    [
        (401, [], "has no challenge"),
        (302, [("Contact", "<sip:127.0.0.1:1>")], "answered 302"),
        (423, [("Min-Expires", "1")], "Min-Expires"),
        (423, [("Min-Expires", "9" * 30)], "Min-Expires"),
    ],
)
def test_dead_ends(server, status, headers, message):
    server.start(status=1)
    server.answer(status, *headers)
    assert statuses(server.result()) == [status] and message in server.result()["error"]


def test_retransmits_and_ignores_strays(server):
    server.start()
    request = server.receive()
    assert bytes(server.receive(again=True)) == bytes(request)
    stray = reply(request, 403)
    stray["Via"] += "x"
    for message in b"", b"\xff" * 99, request, stray, reply(request, 100), reply(request, 200):
        server.send(message)
    server.answer(200)
    assert (statuses(server.result()), server.result()["algorithm"]) == ([200, 200], None)


def test_silence(server):
    server.start("--timeout", "1", status=1)
    assert statuses(server.result()) == [None]
    assert "no final response within 1 s" in server.result()["error"]


def test_a_binding_that_stays_is_a_failure(server):
    server.start(status=1)
    contact = server.answer(200)["Contact"]
    server.answer(200, ("Contact", f"{contact};expires=60"))
    assert (server.result()["registered"], server.result()["removed"]) == (True, False)


@pytest.mark.parametrize(
    "data, message",
    [
        (b"\r\n\r\nSIP/2.0 200 OK\r\n", "closed the connection"),
        (b"SIP/2.0 200 OK\r\n\r\n", "Content-Length"),
        (b"SIP/2.0 200 OK\r\nContent-Length: 70000\r\n\r\n", "more than 65535 bytes"),
    ],
)
def test_a_broken_stream(server, data, message):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(TIMEOUT)
        server.start(port=listener.getsockname()[1], server="tcp:127.0.0.1", status=1)
        with listener.accept()[0] as connection:
            connection.sendall(data)
            connection.shutdown(socket.SHUT_WR)
            assert message in server.result()["error"]

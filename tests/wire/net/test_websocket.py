"""SIP over WebSocket: RFC 6455 and RFC 7118."""
import struct
from contextlib import closing, suppress

import pytest

from support.agent import Agent
from support.certificates import Authority
from support.dialog import connect
from support.wait import wait_until
from support.websocket import BINARY, CLOSE, CONTINUATION, PING, PONG, TEXT
from support.websocket import WebSocket, frame, handshake, http_status

NORMAL, PROTOCOL_ERROR, NOT_UTF8, TOO_BIG = 1000, 1002, 1007, 1009
GOODBYE = frame(CLOSE, struct.pack("!H", NORMAL))
TOO_SLOW = "a message took over limits.message_timeout"

both_schemes = pytest.mark.parametrize("scheme", ["ws", "wss"])


class Site:
    """An Office with a ws or wss listener."""

    def __init__(self, office, scheme, port, authority, cleanup, **settings):
        office.listen(f"{scheme}:127.0.0.1:{port}")
        self.log = office.start(tls=authority.issue("127.0.0.1").settings, **settings).log
        self._server = "127.0.0.1", port
        self._ca_file = authority.path if scheme == "wss" else None
        self._cleanup = cleanup

    def connect(self):
        return self._cleanup.enter_context(closing(WebSocket(self._server, self._ca_file)))

    def open(self):
        return self.connect().open()

    def agent(self, user="alice"):
        """Like a browser, it does not know its address (RFC 7118 appendix B.1)."""
        agent = Agent(self.open(), user, claims=f"{user}.invalid", rport=False)
        agent.contact = f"sip:{user}@{user}.invalid;transport=ws"
        return agent

    def phone(self, user="alice"):
        phone = self.agent(user)
        assert phone.register().status == 200
        return phone

    def assert_closed(self, endpoint, detail):
        line = self.log.wait("closed", source=endpoint.address)
        assert (line["transport"], line["detail"]) == (endpoint.name, detail)


@pytest.fixture
def start(office, ports, tmp_path, cleanup):
    def make(scheme="ws", **settings):
        return Site(office, scheme, ports.take(), Authority(tmp_path), cleanup, **settings)

    return make


def options(agent, **fields):
    return agent.new(f"sip:{agent.domain}", "OPTIONS", **fields)


def in_fragments(data, size):
    starts = range(0, len(data), size)
    return [
        frame(CONTINUATION if at else TEXT, data[at : at + size], at == starts[-1]) for at in starts
    ]


@both_schemes
def test_registration(start, scheme):
    site = start(scheme)
    alice = site.agent()
    assert list(alice.register().contacts) == [alice.contact]
    alice.password = "wrong"
    assert alice.register().status == 401


@both_schemes
def test_calls_with_a_udp_phone(start, office, scheme):
    browser, desk = start(scheme).phone(), office.phone("bob")
    for who in "caller", "callee":
        connect(browser, desk).hang_up(who)
        call = connect(desk, browser)
        assert call.invite.uri == browser.contact
        assert call.invite.items("Via")[0].startswith(f"SIP/2.0/{scheme.upper()} ")
        assert ";transport=ws" in call.callee.routes[0]
        call.hang_up(who)


def test_call_between_browsers(start):
    site = start("wss")
    connect(site.phone("alice"), site.phone("bob")).hang_up("callee")


def test_phone_that_has_closed_is_unavailable(start, office):
    alice = start().phone()
    alice.endpoint.write(GOODBYE)
    assert alice.endpoint.close_code() == NORMAL
    assert office.agent("bob").attempt("alice").status == 480


@both_schemes
def test_fragments_with_a_ping_between_them(start, scheme):
    alice = start(scheme).agent()
    for size in 1, 100:
        request = options(alice, subject="Grüße")
        first, *others = in_fragments(bytes(request), size)
        alice.endpoint.write(first + frame(CONTINUATION, final=False) + frame(PING, b"there?"))
        assert alice.endpoint.read_frame() == (PONG, b"there?")
        alice.endpoint.write(b"".join(others))
        assert alice.final(request).status == 200


def test_frames_need_not_match_segments(start):
    site = start()
    alice = site.agent()
    requests = [options(alice) for _ in range(3)]
    data = b"".join(frame(TEXT, bytes(request)) for request in requests)
    for byte in data:
        alice.endpoint.write([byte])
    eager = site.connect().open(followed_by=data)
    for endpoint in alice.endpoint, eager:
        assert [endpoint.receive()["CSeq"] for _ in requests] == [each["CSeq"] for each in requests]


def test_bodies_cross_in_binary_and_text_frames(start, office):
    alice, bob = start().phone(), office.phone("bob")
    for body, opcode in (bytes(range(256)), BINARY), ("Grüße ☎".encode(), TEXT):
        fields = {"body": body, "content_type": "application/octet-stream"}
        bob.dial("alice", "MESSAGE", **fields)
        arrived = alice.expect("MESSAGE")
        assert (arrived.body, arrived.opcode) == (body, opcode)
        alice.reply(arrived, 200)

        request = alice.new("bob", "MESSAGE", **fields)
        alice.endpoint.write(frame(BINARY, bytes(request)))
        alice.endpoint.write(frame(BINARY, bytes(alice.retry(request, alice.final(request)))))
        arrived = bob.expect("MESSAGE")
        assert arrived.body == body
        bob.reply(arrived, 200)


def test_content_length_is_optional(start, office):
    alice, bob = start().agent(), office.phone("bob", "tcp")
    assert alice.register(content_length=None).status == 200
    assert connect(alice, bob, body=b"v=0\r\n", content_length=None).invite.body == b"v=0\r\n"


def test_bad_sip_does_not_spoil_the_next_message(start):
    alice = start().agent()
    assert alice.exchange(options(alice, content_length=50)).status == 400
    alice.endpoint.send(b"not SIP")
    alice.sync()


@both_schemes
def test_keepalives(start, scheme):
    endpoint = start(scheme).open()
    endpoint.write(frame(PONG, b"unasked") + frame(TEXT) + frame(TEXT, b"\r\n"))
    for payload in b"", bytes(range(125)):
        endpoint.write(frame(PING, payload))
        assert endpoint.read_frame() == (PONG, payload)
    endpoint.send(b"\r\n\r\n")
    assert endpoint.read_frame() == (TEXT, b"\r\n")


@both_schemes
def test_close_is_echoed_and_nothing_after_it_is_read(start, scheme):
    site = start(scheme)
    for goodbye, code in (GOODBYE, NORMAL), (frame(CLOSE), None):
        alice = site.agent()
        alice.endpoint.write(goodbye + frame(TEXT, bytes(options(alice))))
        assert alice.endpoint.close_code() == code


@both_schemes
def test_close_while_an_answer_is_still_to_come(start, office, scheme):
    site = start(scheme)
    alice = site.agent()
    alice.endpoint.write(frame(TEXT, bytes(alice.authorized())) + GOODBYE)
    assert alice.endpoint.close_code() == NORMAL
    office.phone("bob")
    office.daemon.stop()
    assert site.log.find("closed", "notice") == []


def test_handshake_of_the_rfc(start):
    endpoint = start().connect()
    endpoint.write(
        handshake(
            "GET /any/path?x=1 HTTP/1.1",
            sec_websocket_key="dGhlIHNhbXBsZSBub25jZQ==",
            connection="keep-alive, upgrade",
            upgrade="WebSocket",
            sec_websocket_protocol=["chat", "xmpp, sip"],
            origin="https://anywhere.test",
        )
    )
    assert endpoint.read_http()["Sec-WebSocket-Accept"] == "s3pPLMBiTxaQ9kYGzzhZRbK+xOo="


def assert_refused(site, request, status):
    endpoint = site.connect()
    endpoint.write(bytes(request) + frame(PING))
    response = endpoint.read_http()
    assert http_status(response) == status, request
    assert response["Sec-WebSocket-Version"] == "13"
    assert endpoint.wait_closed() == b""
    return endpoint


def test_origins(start):
    allowed = ["https://phone.test", "https://other.test:8443"]
    site = start(websocket={"origins": allowed})
    for origin in *allowed, "https://PHONE.test":
        site.connect().open(handshake(origin=origin))
    near = "http://phone.test", "https://phone.test.evil.test", "https://other.test"
    for origin in None, "", "null", *near:
        endpoint = assert_refused(site, handshake(origin=origin), 403)
        site.assert_closed(endpoint, "its Origin is not in websocket.origins")
    assert_refused(site, handshake(origin=["https://evil.test", allowed[0]]), 400)


@both_schemes
def test_bad_handshakes(start, scheme):
    site = start(scheme)
    for status, request in [
        (400, handshake("POST / HTTP/1.1")),
        (400, handshake("GET / HTTP/1.0")),
        (400, handshake("OPTIONS sip:example.test SIP/2.0")),
        (400, handshake(host=None)),
        (400, handshake(upgrade="h2c")),
        (400, handshake(connection="keep-alive")),
        (400, handshake(sec_websocket_key=None)),
        (400, handshake(sec_websocket_key="c2hvcnQ=")),
        (400, handshake(sec_websocket_key="A" * 24)),
        (400, handshake(sec_websocket_key="!" * 22 + "==")),
        (400, handshake(sec_websocket_key="A" * 4000)),
        (400, handshake(sec_websocket_protocol=None)),
        (400, handshake(sec_websocket_protocol="sips, gossip")),
        (400, handshake(cookie="a\r\nno colon")),
        (400, b"\r\n\r\n"),
        (426, handshake(sec_websocket_version=8)),
        (431, handshake(cookie="a" * 8192)),
    ]:
        assert_refused(site, request, status)
    site.connect().open(handshake(cookie="a" * 7900))


@both_schemes
def test_bad_frames(start, scheme):
    site = start(scheme)
    for code, data in [
        (PROTOCOL_ERROR, frame(TEXT, b"\r\n\r\n", masked=False)),
        (PROTOCOL_ERROR, frame(TEXT, b"\r\n\r\n", reserved=4)),
        (PROTOCOL_ERROR, frame(3, b"x")),
        (PROTOCOL_ERROR, frame(11, b"x")),
        (PROTOCOL_ERROR, frame(CONTINUATION, b"x")),
        (PROTOCOL_ERROR, frame(TEXT, b"\r\n", final=False) + frame(TEXT, b"\r\n")),
        (PROTOCOL_ERROR, frame(CLOSE, struct.pack("!H", 1005))),
        (NOT_UTF8, frame(TEXT, b"\xff")),
        (NOT_UTF8, frame(TEXT, b"\xc3")),
        # wslay gives no code for a header that cannot be, and RFC 6455 section 7.1.7 needs none.
        (None, frame(PING, final=False)),
        (None, frame(PING, bytes(126))),
        (None, frame(BINARY, b"x", length=2**64 - 1)),
        (None, b"\x82\xfe\x00\x01maskx"),  # a length of 1 in two bytes
    ]:
        endpoint = site.open()
        endpoint.write(data + frame(TEXT, b"\r\n\r\n"))
        assert endpoint.close_code() == code, data
        site.assert_closed(endpoint, "a WebSocket frame is not valid")


@both_schemes
def test_message_size(start, scheme):
    site = start(scheme, limits={"message_size": 2000})
    alice = site.agent()
    largest = options(alice, content_length=None, content_type="text/plain")
    largest.body = b"a" * (2000 - len(bytes(largest)))
    assert alice.exchange(largest).status == 200
    too_large = bytes(largest) + b"a"
    for data in (
        frame(TEXT, too_large),
        b"".join(in_fragments(too_large, 100)),
        frame(BINARY, b"a", length=2**63 - 1),
    ):
        endpoint = site.open()
        endpoint.write(data)
        assert endpoint.close_code() == TOO_BIG
        site.assert_closed(endpoint, "a message is larger than limits.message_size")


@both_schemes
def test_what_is_half_sent_times_out(start, scheme):
    site = start(scheme, limits={"message_timeout": 1})
    resting = site.agent()
    # Each way to write a length must leave nothing that counts as unfinished.
    for size in 0, 125, 126:
        resting.endpoint.send(b" " * size)
    resting.sync()
    pinging, ping = site.open(), frame(PING, b"abc")
    for part in ping + ping[:3], ping[3:]:
        pinging.write(part)
        assert pinging.read_frame() == (PONG, b"abc")
    whole = frame(TEXT, b"a" * 200)
    stalled = []
    for data in (
        *(whole[:size] for size in (1, 3, 8, 100)),
        frame(TEXT, b"a", final=False),
        frame(PING, b"abc")[:-1],
        frame(PONG) + whole[:1],
    ):
        stalled.append(site.open())
        stalled[-1].write(data)
    greeting = site.connect()
    greeting.write(bytes(handshake())[:-1])
    for endpoint in stalled:
        assert endpoint.wait_closed() == b""
        site.assert_closed(endpoint, TOO_SLOW)
    assert greeting.wait_closed() == b""
    site.assert_closed(greeting, "its handshake took over limits.message_timeout")
    resting.sync()
    pinging.write(ping)
    assert pinging.read_frame() == (PONG, b"abc")


def test_more_fragments_and_pings_buy_no_time(start):
    site = start(limits={"message_timeout": 1})
    endpoint = site.open()
    endpoint.write(frame(TEXT, b"a", final=False))

    def drip_until_closed():
        with suppress(ConnectionError):
            endpoint.write(frame(CONTINUATION, b"a", final=False) + frame(PING))
        return site.log.find("closed", detail=TOO_SLOW)

    wait_until(drip_until_closed, "the message timeout", interval=0.1)


@both_schemes
@pytest.mark.parametrize("is_registered", [False, True])
def test_peer_that_pings_and_never_reads_is_closed(start, office, scheme, is_registered):
    site = start(scheme, limits={"message_timeout": 2})
    endpoint = (site.phone() if is_registered else site.agent()).endpoint
    endpoint.shrink_window()
    pings = frame(PING, bytes(125)) * 1000
    with pytest.raises(OSError) as ended:
        for _ in range(500):
            endpoint.write(pings)
    assert ended.type is not TimeoutError
    # Once the daemon stops reading, it may be in the middle of a ping.
    line = site.log.wait("closed", source=endpoint.address)
    assert line["detail"] in ("the peer does not read what we send", TOO_SLOW)
    connect(office.agent("alice"), site.phone("bob")).hang_up()

"""Requests that are odd, malformed or not for a registrar."""
import random
import re

import pytest

from support.daemon import REALM
from support.digest import Credentials, challenges
from support.message import Message
from support.paths import shared_file


def test_options_to_the_server_needs_no_credentials(daemon, alice):
    for uri in f"sip:{REALM}", f"sip:127.0.0.1:{daemon.port}":
        response = alice.send("OPTIONS", uri=uri)
        assert response.status == 200
        assert {"REGISTER", "OPTIONS"} <= set(response.items("Allow"))


def test_options_for_a_domain_that_is_not_served(daemon, alice):
    assert alice.send("OPTIONS", uri="sip:other.test").status == 407
    stranger = daemon.phone(domain="other.test")
    daemon.assert_refused(stranger.send("OPTIONS"), 403, "domain_not_served")


def test_options_for_a_user_is_not_ours_to_accept(alice):
    assert alice.send("OPTIONS", uri=f"sip:alice@{REALM}").status == 407


@pytest.mark.parametrize("event, status", [("keep-alive", 200), ("Keepalive", 200), ("talk", 407)])
def test_notify_as_a_keepalive(alice, event, status):
    assert alice.send("NOTIFY", event=event).status == status


def test_other_methods_are_for_the_proxy(alice):
    assert alice.send("PUBLISH").status == 407


@pytest.mark.parametrize("method", ["invite", "Register", "rEFER"])
def test_a_known_method_in_another_case_is_refused(daemon, alice, method):
    daemon.assert_refused(alice.send(method), 400, "malformed_request")


def test_ack_and_responses_are_never_answered(alice):
    alice.assert_ignored(alice.request("ACK"))
    alice.assert_ignored(alice.request("ACK", to="<broken"))
    alice.assert_ignored(Message("SIP/2.0 200 OK", alice.request().headers))


def test_other_version(daemon, alice):
    request = alice.request()
    request.start_line = f"REGISTER sip:{REALM} SIP/3.0"
    daemon.assert_refused(alice.exchange(request), 505, "unsupported_version")


def test_other_scheme(daemon, alice):
    daemon.assert_refused(alice.send(uri="tel:+15555550100"), 416, "unsupported_scheme")


MALFORMED = {
    "no To": {"to": None},
    "no From": {"from_": None},
    "no Call-ID": {"call_id": None},
    "no CSeq": {"cseq": None},
    "two To": {"to": [f"<sip:alice@{REALM}>", f"<sip:bob@{REALM}>"]},
    "open bracket in To": {"to": f"<sip:alice@{REALM}"},
    "CSeq of another method": {"cseq": "1 INVITE"},
    "CSeq out of range": {"cseq": f"{2**32} REGISTER"},
    "negative Content-Length": {"content_length": -1},
    "Content-Length past the datagram": {"content_length": 10},
    "33 URI parameters": {"uri": f"sip:{REALM}" + "".join(f";p{n}" for n in range(33))},
    "Request-URI in brackets": {"uri": f"<sip:{REALM}>"},
}


@pytest.mark.parametrize("case", MALFORMED)
def test_malformed_request(daemon, alice, case):
    line = daemon.assert_refused(alice.send(**MALFORMED[case]), 400, "malformed_request")
    assert line["detail"]


def test_what_cannot_be_answered_is_logged_as_dropped(daemon, alice):
    alice.assert_ignored(b"this is not SIP\r\n\r\n")
    daemon.log.wait("dropped", source=alice.endpoint.address)


def test_compact_folded_and_oddly_cased_headers(alice):
    names = {"Via": "v", "From": "f", "To": "T", "Call-ID": "i", "Contact": "m"}
    names.update({"Content-Length": "l", "CSeq": "cSEQ \t"})
    request = alice.authorized(contact=f"<{alice.contact}>\r\n ;expires=600")
    request.headers = [(names.get(name, name), value) for name, value in request.headers]
    assert list(alice.exchange(request).contacts) == [alice.contact]


def test_tag_in_to_is_kept(alice):
    to = f"<sip:alice@{REALM}>;tag=mine"
    assert alice.send(to=to)["To"] == to


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_header_count_is_limited(daemon, transport):
    phone = daemon.phone(transport=transport)
    room = 128 - len(phone.request().headers)
    assert phone.send(x_filler=["x"] * room).status == 401
    daemon.assert_refused(phone.send(x_filler=["x"] * (room + 1)), 513, "message_too_large")


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.parametrize("setting, limit", [(None, 16384), (1300, 1300), (49152, 49152)])
def test_message_size_is_limited(serve, transport, setting, limit):
    daemon = serve(users=[], limits={"message_size": setting})
    phone = daemon.phone(transport=transport)

    def request_of(size):
        request = phone.request(x_filler="")
        request["X-Filler"] = "x" * (size - len(bytes(request)))
        return request

    assert phone.exchange(request_of(limit)).status == 401
    daemon.assert_refused(phone.exchange(request_of(limit + 1)), 513, "message_too_large")


def gateway_registers(daemon, first_request):
    """Like some gateways: no qop, no algorithm, and a new Call-ID with the same CSeq."""
    phone = daemon.phone("122")
    challenge = challenges(phone.exchange(first_request))[-1]
    second = Message.parse(first_request)
    second["Call-ID"] = "second@gateway"
    second["Authorization"] = Credentials(
        challenge, second, "122", phone.password, qop=None, algorithm=None
    )
    response = phone.exchange(second)
    assert (response.status, len(response.contacts)) == (200, 1)
    assert bytes(phone.exchange(second)) == bytes(response)
    assert [binding["aor"] for binding in daemon.bindings()] == [f"122@{REALM}"]


def test_gateway_without_branch_or_length_and_with_loose_uris(serve):
    lines = [
        f"REGISTER sip:{REALM} SIP/2.0",
        "Via: SIP/2.0/UDP 192.0.2.20",
        "To: <sip: 122@192.0.2.20 >",
        "From: <sip: 122@192.0.2.20>",
        "CSeq: 7 REGISTER",
        "Call-ID: first@gateway",
        "Contact: sip:122@192.0.2.20:",
    ]
    gateway_registers(serve(["122"]), "\r\n".join([*lines, "", ""]).encode())


def audiocodes_requests():
    text = shared_file("specs/audiocodes-authentication-example.txt").read_text(encoding="utf-8")
    printed = re.findall(r"^REGISTER sip:.*?\n(?=\|)", text, re.MULTILINE | re.DOTALL)
    return [(each + "\n").replace("\n", "\r\n").encode() for each in printed]


def test_audiocodes_example(serve, namespace):
    # The example names addresses that are not ours, so nothing may be able to leave.
    first, garbled = audiocodes_requests()
    daemon = serve(["122"], namespace=namespace, realm={"domains": ["10.2.2.222"]})
    gateway_registers(daemon, first)
    assert daemon.phone().exchange(garbled).status == 400


def test_mutated_requests_leave_the_daemon_serving(serve, namespace):
    # A mutated Via may name any port, so this runs where nobody else listens.
    daemon = serve(namespace=namespace, nonce={"bind_address": False})
    chance = random.Random(1)
    phone, noise = daemon.phone(), daemon.connect(source="127.0.0.2")
    for _ in range(300):
        data = bytearray(bytes(phone.authorized(path="<sip:edge.test;lr>", supported="path")))
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(data))
            data[at : at + chance.randint(0, 8)] = chance.choices(b'\0\r\n "<>,;:=@%\\*9\xff', k=2)
        noise.send(data)
    assert phone.register(contact="*", expires=0, call_id="last").status == 200

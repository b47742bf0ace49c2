"""Framing, keepalives, timeouts and limits on connections."""
import contextlib
import socket
import struct
import time

import pytest

from support.wait import wait_until

RESET_ON_CLOSE = struct.pack("ii", 1, 0)


@pytest.fixture
def phone(daemon):
    return daemon.phone(transport="tcp")


def is_served(phone):
    try:
        return phone.send("OPTIONS").status == 200
    except ConnectionError:
        return False


def test_stream_may_be_split_at_any_byte(phone, alice):
    data = bytes(phone.request("OPTIONS", body=b"a\r\n\r\nb", content_type="text/plain"))
    for split in range(1, len(data)):
        phone.endpoint.send(data[:split])
        # A round trip on another socket lets the daemon read the first part alone.
        assert is_served(alice)
        assert phone.exchange(data[split:]).status == 200


def test_pipelined_requests_are_all_answered(phone):
    challenge = phone.challenge()
    requests = [phone.authorized(challenge, {"nc": nc}) for nc in range(1, 31)]
    phone.endpoint.send(b"".join(map(bytes, requests)))
    responses = [phone.endpoint.receive() for _ in requests]
    assert {each["CSeq"]: each.status for each in responses} == {r["CSeq"]: 200 for r in requests}


def test_request_inside_a_body_is_not_served(phone):
    inner = bytes(phone.request("OPTIONS"))
    assert phone.send("OPTIONS", body=inner, content_type="message/sip").status == 200
    assert phone.send().status == 401


def test_double_crlf_gets_one_back(phone, alice):
    phone.endpoint.send(b"\r\n\r\n")
    assert phone.endpoint.read(2) == b"\r\n"
    for byte in b"\r\n\r\n":
        phone.endpoint.send([byte])
        assert is_served(alice)
    assert phone.endpoint.read(2) == b"\r\n"
    assert is_served(phone)


def test_lone_crlf_between_messages_is_skipped(phone):
    for _ in range(3):
        assert phone.exchange(b"\r\n" + bytes(phone.request())).status == 401


@pytest.mark.parametrize("length", [None, "many", [0, 5]], ids=str)
def test_message_of_unknown_length_ends_the_connection(daemon, phone, length):
    daemon.assert_refused(phone.send(content_length=length), 400, "malformed_request")
    assert phone.endpoint.wait_closed() == b""


def test_announced_body_that_is_too_large_ends_the_connection(daemon, phone):
    daemon.assert_refused(phone.send(content_length=1_000_000), 513, "message_too_large")
    assert phone.endpoint.wait_closed() == b""


def test_endless_line_ends_the_connection(serve):
    daemon = serve(limits={"message_timeout": 300})
    connection = daemon.connect("tcp")
    with contextlib.suppress(ConnectionError):
        connection.send(b"x" * 100_000)
    assert connection.wait_closed() == b""


def test_refusal_leaves_the_connection_open(phone):
    assert phone.register(contact="*").status == 400
    assert phone.register().status == 200


def test_half_closed_connection_still_gets_its_answer(phone):
    phone.endpoint.send(phone.authorized())
    phone.endpoint.socket.shutdown(socket.SHUT_WR)
    assert phone.endpoint.receive().status == 200
    assert phone.endpoint.wait_closed() == b""


def test_connection_reset_before_the_answer(daemon, alice):
    for _ in range(20):
        phone = daemon.phone(transport="tcp")
        phone.endpoint.send(phone.authorized(contact=alice.contact))
        phone.endpoint.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, RESET_ON_CLOSE)
        phone.endpoint.close()
    assert list(alice.register().contacts) == [alice.contact]


def test_silent_connection_is_closed_unless_it_holds_a_binding(serve):
    daemon = serve(limits={"idle_timeout": 1})
    registered = daemon.phone(transport="tcp")
    assert registered.register().status == 200
    for _ in range(2):
        assert daemon.connect("tcp").wait_closed() == b""
    assert is_served(registered)


def test_silent_connection_is_closed_once_its_binding_has_expired(serve):
    phone = serve(limits={"idle_timeout": 1}, registrar={"min_expires": 1}).phone(transport="tcp")
    assert phone.register(expires=2).status == 200
    assert phone.endpoint.wait_closed() == b""


def test_keepalives_hold_a_connection_open(serve):
    daemon = serve(limits={"idle_timeout": 2})
    lively, silent = daemon.phone(transport="tcp"), daemon.connect("tcp")

    def ping_until_the_other_is_closed():
        lively.endpoint.send(b"\r\n\r\n")
        assert lively.endpoint.read(2) == b"\r\n"
        return silent.is_readable()

    wait_until(ping_until_the_other_is_closed, "the idle timeout", interval=0.1)
    assert is_served(lively)


def test_slow_sender_is_cut_off_though_it_keeps_sending(serve):
    daemon = serve(limits={"message_timeout": 1})
    resting, slow = daemon.phone(transport="tcp"), daemon.connect("tcp")
    assert is_served(resting)
    began = time.monotonic()
    slow.send(b"REGISTER sip:")

    def drip_until_closed():
        with contextlib.suppress(ConnectionError):
            slow.send(b"a")
        return slow.is_readable()

    wait_until(drip_until_closed, "the message timeout", interval=0.1)
    assert time.monotonic() - began > 0.5
    assert slow.wait_closed() == b""
    assert is_served(resting)


def test_oldest_unauthenticated_connection_makes_room(serve):
    daemon = serve(limits={"connections": 3})
    registered, older, newer = (daemon.phone(transport="tcp") for _ in range(3))
    assert registered.register().status == 200
    assert is_served(older) and is_served(newer)
    assert is_served(daemon.phone(transport="tcp"))
    assert older.endpoint.wait_closed() == b""
    assert is_served(registered) and is_served(newer)


def test_new_connection_is_closed_when_all_are_authenticated(serve):
    daemon = serve(limits={"connections": 2})
    phones = [daemon.phone(transport="tcp") for _ in range(2)]
    assert [phone.register().status for phone in phones] == [200, 200]
    assert daemon.connect("tcp").wait_closed() == b""
    assert all(map(is_served, phones))
    phones[0].endpoint.close()
    wait_until(lambda: is_served(daemon.phone(transport="tcp")), "the place to be free")


def test_connections_cannot_use_up_the_file_descriptors(make_daemon):
    daemon = make_daemon()
    daemon.add_user("alice")
    daemon.start(wrapper=["prlimit", "--nofile=200"])
    for _ in range(250):
        assert is_served(daemon.phone(transport="tcp"))
    assert daemon.phone(transport="tcp").register().status == 200


def test_peer_that_never_reads_does_not_hold_up_others(daemon, phone, alice):
    phone.endpoint.socket.settimeout(0.5)
    requests = bytes(phone.request(via=[phone.new_via()] * 100)) * 100
    with pytest.raises((TimeoutError, ConnectionError)):
        for _ in range(200):
            phone.endpoint.send(requests)
    assert alice.register().status == 200

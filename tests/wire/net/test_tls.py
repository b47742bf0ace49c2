"""A tls: listener: handshakes, certificates, reloads and limits."""
import os
import re
import resource
import socket
import ssl
import sys
from contextlib import closing, suppress
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from support.certificates import Authority
from support.phone import Phone
from support.reload import hang_up, reload
from support.tls import VERSIONS, TlsOffice, client_context
from support.transport import Tcp
from support.wait import wait_until

each_version = pytest.mark.parametrize("version", VERSIONS)

PASS_A_SOCKET = """
import os, socket, sys
listener = socket.create_server(("127.0.0.1", int(sys.argv[1])))
os.set_inheritable(os.dup2(listener.fileno(), 3), True)
os.environ.update(LISTEN_FDS="1", LISTEN_PID=str(os.getpid()))
os.execv(sys.argv[2], sys.argv[2:])
"""


@pytest.fixture
def office(make_daemon, accounts, ports, cleanup, tmp_path):
    return TlsOffice(make_daemon(), accounts, ports, cleanup, Authority(tmp_path))


@pytest.fixture
def plain(office, cleanup):
    """plain() gives a connection to the tls: listener that has no TLS."""
    return lambda: cleanup.enter_context(closing(Tcp(office.tls_server)))


def is_served(endpoint):
    return Phone(endpoint).send("OPTIONS").status == 200


def shows(endpoint, issued):
    shown = endpoint.state.getpeercert(binary_form=True)
    return shown == ssl.PEM_cert_to_DER_cert(issued.certificate.read_text())


def why_closed(office, endpoint):
    return office.daemon.log.wait("closed", source=endpoint.address, transport="tls")["detail"]


@each_version
def test_phone_registers(office, version):
    daemon = office.start()
    phone = Phone(office.endpoint(version))
    assert list(phone.register().contacts) == [phone.contact]
    assert phone.endpoint.state.version() == version and shows(phone.endpoint, office.issued)
    assert [binding["transport"] for binding in daemon.bindings()] == ["tls"]
    phone.endpoint.send(b"\r\n\r\n")
    assert phone.endpoint.read(2) == b"\r\n"


@pytest.mark.filterwarnings("ignore:ssl.TLSVersion")
def test_older_versions_are_refused(office):
    daemon = office.start()
    for version in ssl.TLSVersion.TLSv1, ssl.TLSVersion.TLSv1_1:
        context = client_context(office.authority)
        context.set_ciphers("ALL:@SECLEVEL=0")
        context.minimum_version = context.maximum_version = version
        with pytest.raises(ssl.SSLError, match="ALERT_PROTOCOL_VERSION"):
            office.endpoint(context=context)
        assert daemon.log.wait("closed")["detail"] == "unsupported protocol"


def test_rsa_key_is_served_only_with_forward_secrecy(office):
    issued = office.authority.issue("127.0.0.1", key=rsa.generate_private_key(65537, 2048))
    daemon = office.start(tls=issued.settings)
    context = client_context(office.authority, "TLSv1.2")
    for cipher in "ECDHE-RSA-AES128-GCM-SHA256", "ECDHE-RSA-AES128-SHA":
        context.set_ciphers(cipher)
        assert is_served(office.endpoint(context=context))
    context.set_ciphers("kRSA")
    with pytest.raises(ssl.SSLError, match="HANDSHAKE_FAILURE"):
        office.endpoint(context=context)
    assert daemon.log.wait("closed")["detail"] == "no shared cipher"


@each_version
def test_certificate_is_chosen_by_name(office, version):
    one, wild, later = map(office.authority.issue, ("one.test", "*.two.test", "a.two.test"))
    office.configure_tls(more_certificates=[each.settings for each in (one, wild, later)])
    office.start()
    context = client_context(office.authority, version)
    context.check_hostname = False
    expected = {"one.test": one, "ONE.test": one, "a.two.test": wild}
    for name in *expected, "a.b.two.test", "other.test", None:
        endpoint = office.endpoint(context=context, host=name)
        assert shows(endpoint, expected.get(name, office.issued)), name
        assert is_served(endpoint)


@each_version
@pytest.mark.parametrize("host", [None, "one.test"])
def test_session_resumes_until_a_reload(office, version, host):
    office.configure_tls(more_certificates=[office.authority.issue("one.test").settings])
    daemon = office.start()
    context = client_context(office.authority, version)

    def resumes(session):
        endpoint = office.endpoint(context=context, host=host, session=session)
        assert is_served(endpoint)
        return endpoint.state.session_reused, endpoint.state.session

    session = None
    for expected in False, True, True:
        reused, session = resumes(session)
        assert reused == expected
    reload(daemon)
    for expected in False, True:
        reused, session = resumes(session)
        assert reused == expected


@each_version
def test_reload_changes_the_certificate_and_drops_no_connection(office, version):
    old, new = (office.authority.issue("127.0.0.1", "one.test") for _ in range(2))
    daemon = office.start(tls=old.settings)
    bob = office.phone("bob", "tls")
    silent, begun, answered = (
        office.endpoint(version, host="one.test", shakes_hands=False) for _ in range(3)
    )
    hello = begun.socket.hello()
    begun.raw.sendall(hello[:20])
    answered.raw.sendall(answered.socket.hello())
    wait_until(answered.is_readable, "the server's hello")
    established = office.endpoint(version)
    old.certificate.write_bytes(new.certificate.read_bytes())
    old.key.write_bytes(new.key.read_bytes())
    reload(daemon)
    begun.raw.sendall(hello[20:])
    for endpoint in silent, begun, answered:
        endpoint.socket.shake_hands()
    endpoints = established, answered, begun, silent, office.endpoint(version)
    assert all(map(is_served, endpoints))
    assert [shows(each, new) for each in endpoints] == [False, False, True, True, True]
    sent = office.agent("alice").dial("bob")
    assert bob.expect("INVITE", sent).flow == bob.endpoint.flow


def bad_files(office, directory):
    """Keys of `tls`, each with the file and the cause that the error must name."""
    good, other = office.issued, office.authority.issue("other.test")
    missing, empty, cut, locked, pipe = (directory / f"{name}.pem" for name in "abcde")
    os.mkfifo(pipe)
    empty.write_text("")
    cut.write_bytes(good.certificate.read_bytes()[:200])
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    key = ec.generate_private_key(ec.SECP256R1())
    locked.write_bytes(key.private_bytes(*form, serialization.BestAvailableEncryption(b"secret")))
    weak = office.authority.issue("weak.test", key=rsa.generate_private_key(65537, 1024))
    cases = [
        ("certificate", missing, "No such file"),
        ("certificate", directory, "not a regular file"),
        ("certificate", empty, "PEM certificate"),
        ("certificate", cut, "PEM certificate"),
        ("certificate", weak.certificate, "key too small"),
        ("key", missing, "No such file"),
        ("key", pipe, "not a regular file"),
        ("key", good.certificate, "has no private key"),
        ("key", locked, "encrypted"),
        ("key", other.key, f"not the key of {good.certificate}"),
        ("key", weak.key, f"not the key of {good.certificate}"),
        ("ca_file", missing, "No such file"),
        ("ca_file", empty, "no certificate"),
    ]
    more = {"more_certificates": [{"certificate": other.certificate, "key": good.key}]}
    return [({**good.settings, name: path}, path, cause) for name, path, cause in cases] + [
        ({**good.settings, **more}, good.key, f"not the key of {other.certificate}")
    ]


@pytest.mark.parametrize("arguments", [["--check"], []], ids=["check", "start"])
def test_bad_file_is_named_with_its_cause(office, tmp_path, arguments):
    office.daemon.run("--check")
    for keys, path, cause in bad_files(office, tmp_path):
        office.daemon.configure(tls=keys)
        error = office.daemon.run(*arguments, status=1).stderr
        assert f"{path}: " in error and cause in error, error


def test_bad_file_at_a_reload_leaves_the_old_ones_in_use(office, tmp_path):
    daemon = office.start()
    established = office.endpoint()
    for keys, path, cause in bad_files(office, tmp_path):
        daemon.configure(tls=keys)
        hang_up(daemon)
        error = daemon.log.wait(level="error").text
        # The log cuts a long detail, and so perhaps a second path at its end.
        assert f"{path}: " in error and cause.split("/")[0] in error, error
        assert shows(office.endpoint(), office.issued)
    assert is_served(established) and daemon.log.find("reloaded") == []


def test_expired_certificate_is_logged_and_served(office):
    expired = office.authority.issue("127.0.0.1", days=-1)
    daemon = office.start(tls=expired.settings)
    assert str(expired.certificate) in daemon.log.wait("certificate_expired").text
    with pytest.raises(ssl.SSLCertVerificationError, match="expired"):
        office.endpoint()


def test_settings_that_cannot_work_are_refused(office, make_daemon):
    office.daemon.configure(tls=None)
    assert "need tls = {" in office.daemon.run("--check", status=1).stderr
    daemon = make_daemon(realm={"require_tls": True})
    assert "has require_tls" in daemon.run("--check", status=1).stderr


def test_realm_that_requires_tls_sends_no_challenge_in_the_clear(office):
    realms = [{"name": "example.test", "require_tls": True}, {"name": "open.test"}]
    daemon = office.start(realms=realms)
    for transport in "udp", "tcp":
        agent = office.agent("alice", transport)
        for request in agent.request(), agent.new("bob"), agent.new("sip:bob@open.test"):
            response = agent.exchange(request)
            daemon.assert_refused(response, 403, "tls_required")
            assert b"Authenticate" not in bytes(response)
    assert Phone(office.endpoint()).register().status == 200
    assert daemon.phone(domain="open.test").send().status == 401


def test_stalled_handshakes_are_closed(office, plain):
    office.start(limits={"message_timeout": 1})
    resting, silent, cut, unfinished = office.endpoint(), plain(), plain(), plain()
    for endpoint, length in (cut, 20), (unfinished, None):
        endpoint.send(office.endpoint(shakes_hands=False).socket.hello()[:length])
    for endpoint in silent, cut, unfinished:
        endpoint.wait_closed()
        assert "handshake took over" in why_closed(office, endpoint)
    assert is_served(resting)


def test_half_sent_messages_are_closed(office):
    office.start(limits={"message_timeout": 1})
    resting, half_message, half_record = (office.endpoint() for _ in range(3))
    # With a binding, the idle timeout would never close it.
    for endpoint in resting, half_message, half_record:
        assert Phone(endpoint).register().status == 200
    request = bytes(Phone(resting).request("OPTIONS"))
    half_message.send(request[:50])
    half_record.raw.sendall(half_record.socket.seal(request)[:50])
    for endpoint in half_message, half_record:
        assert endpoint.wait_closed() == b""
        assert "message took over" in why_closed(office, endpoint)
    assert is_served(resting)


@pytest.mark.parametrize("is_registered", [False, True])
def test_peer_that_never_reads_is_closed(office, is_registered):
    office.start(limits={"message_timeout": 1})
    phone = Phone(office.endpoint())
    if is_registered:
        assert phone.register().status == 200
    via = f"{phone.new_via()};padding={'x' * 7000}"
    request = bytes(phone.request("OPTIONS", via=[phone.new_via(), via]))
    with pytest.raises(ConnectionError):
        for _ in range(10_000):
            phone.endpoint.send(request)
    # Where reading was paused in the middle of a message, that one's time is up first.
    assert re.search("does not read|message took over", why_closed(office, phone.endpoint))
    assert is_served(office.endpoint())


def test_long_pipeline_is_answered_in_full(office):
    office.start()
    phone = Phone(office.endpoint())
    requests = [phone.request("OPTIONS") for _ in range(150)]
    phone.endpoint.send(b"".join(map(bytes, requests)))
    assert [phone.endpoint.receive()["CSeq"] for _ in requests] == [r["CSeq"] for r in requests]


@each_version
def test_last_message_before_a_goodbye_is_served(office, version):
    office.start()
    other = office.agent()
    for split in 0, 100, 4090, 6000:
        phone = Phone(office.endpoint(version))
        request = bytes(phone.authorized(subject="x" * 6000))
        secure = phone.endpoint.socket
        phone.endpoint.send(request[:split])
        other.sync()
        phone.endpoint.raw.sendall(secure.seal(request[split:]) + secure.goodbye())
        assert phone.endpoint.receive().status == 200
        assert phone.endpoint.wait_closed() == b""


def test_junk_ends_only_its_own_connection(office, plain):
    daemon = office.start()
    resting = office.endpoint()
    for junk, cause in (
        (bytes(Phone(resting).request()), "wrong version number"),
        (b"GET / HTTP/1.1\r\n\r\n", "http request"),
        (b"\x16\x03\x01\xff\xff" + bytes(100), "not in one record"),
        (b"\x16\x03\x01\x00\x08\x01\x00\x00\x04junk", "length"),
        (b"\x16\x03", "cut short"),
    ):
        endpoint = plain()
        endpoint.send(junk)
        with suppress(OSError):
            endpoint.socket.shutdown(socket.SHUT_WR)
        assert b"SIP" not in endpoint.wait_closed()
        assert cause in why_closed(office, endpoint)
    garbled = office.endpoint()
    garbled.raw.sendall(garbled.socket.seal(b"\r\n\r\n")[:-8] + bytes(8))
    with pytest.raises(ssl.SSLError, match="BAD_RECORD_MAC"):
        garbled.wait_closed()
    assert "bad record mac" in why_closed(office, garbled)
    phone = Phone(office.endpoint())
    daemon.assert_refused(phone.send(content_length="many"), 400, "malformed_request")
    assert phone.endpoint.wait_closed() == b""
    assert is_served(resting)


def test_crowd_that_outgrows_the_table_displaces_no_phone(office, plain):
    office.start(limits={"connections": 4})
    phone = Phone(office.endpoint())
    assert phone.register().status == 200
    hello = office.endpoint(shakes_hands=False).socket.hello()
    for _ in range(40):
        with suppress(ConnectionError):
            plain().send(hello)
    assert is_served(office.endpoint()) and is_served(phone.endpoint)


def allow_no_more_files(daemon):
    """Returns the limits that it had."""
    pid = daemon.process.pid
    used = set(map(int, os.listdir(f"/proc/{pid}/fd")))
    lowest_free = min(set(range(len(used) + 1)) - used)
    hard = resource.prlimit(pid, resource.RLIMIT_NOFILE)[1]
    return resource.prlimit(pid, resource.RLIMIT_NOFILE, (lowest_free, hard))


def is_asleep(daemon):
    """A loop that spins is always running or ready to."""
    stat = Path(f"/proc/{daemon.process.pid}/task/{daemon.process.pid}/stat")
    return all(stat.read_text().rpartition(")")[2].split()[0] == "S" for _ in range(200))


def test_without_descriptors_the_loop_rests_and_then_recovers(office):
    daemon = office.start()
    phones = Phone(office.endpoint()), daemon.phone(transport="tcp"), daemon.phone()
    assert [phone.register().status for phone in phones] == [200] * 3
    limits = allow_no_more_files(daemon)
    secure, clear = office.endpoint(shakes_hands=False), daemon.connect("tcp")
    assert "Too many open files" in daemon.log.wait("accept_failed").text
    wait_until(lambda: is_asleep(daemon), "the loop to rest")
    assert [phone.register().status for phone in phones] == [200] * 3
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, limits)
    secure.socket.shake_hands()
    assert is_served(secure) and is_served(clear)


def test_without_descriptors_one_stranger_makes_room_for_each_newcomer(office):
    daemon = office.start()
    strangers = [office.endpoint(), daemon.connect("tcp"), office.endpoint()]
    assert all(map(is_served, strangers))
    limits = allow_no_more_files(daemon)
    for connect in office.endpoint, office.endpoint, lambda: daemon.connect("tcp"):
        strangers.append(connect())
        assert strangers.pop(0).wait_closed() == b""
        assert all(map(is_served, strangers))
    # LeakSanitizer opens files at the exit.
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, limits)


def test_listener_may_come_from_systemd(office):
    office.daemon.start([sys.executable, "-c", PASS_A_SOCKET, str(office.tls_server[1])])
    assert Phone(office.endpoint()).register().status == 200


def test_a_hello_that_claims_more_than_its_record_is_refused(office, plain):
    office.start()
    greedy = plain()
    greedy.send(bytes.fromhex("16 0301 0004 01 01ffff"))
    assert greedy.wait_closed() == b""
    assert "not in one record" in why_closed(office, greedy)


def test_a_hello_that_comes_in_pieces_is_answered(office, plain):
    office.start()
    outgoing = ssl.MemoryBIO()
    client = ssl.create_default_context().wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname="a")
    with suppress(ssl.SSLWantReadError):
        client.do_handshake()
    hello, slow, other = outgoing.read(), plain(), office.endpoint()
    for piece in hello[:1], hello[1:20], hello[20:]:
        assert is_served(other) and not slow.is_readable()
        slow.send(piece)
    assert slow.read(1) == b"\x16"


def test_stalled_handshakes_make_room_for_a_phone(office, plain):
    office.start()
    for _ in range(512):
        plain().send(b"\x80")  # the start of an old kind of hello, which OpenSSL waits on
    assert is_served(office.endpoint())
    assert "others are waiting" in office.daemon.log.wait("closed")["detail"]

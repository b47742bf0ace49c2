"""sipauthctl probe over TLS, against the daemon and against Python's TLS server."""
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import programs
from support.certificates import Authority
from support.message import Message
from support.paths import SIPAUTHCTL
from support.phone import DOMAIN, PASSWORD
from support.probe import probe, run_probe, statuses
from support.tls import server_context
from support.wait import TIMEOUT

HOST = "127.0.0.1"
SERVER = f"tls:{HOST}"


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


@pytest.fixture
def listener(cleanup):
    listening = cleanup.enter_context(socket.create_server((HOST, 0)))
    listening.settimeout(TIMEOUT)
    return listening


@pytest.fixture
def play(listener):
    """play(script, *options) probes a server that gives its one connection to `script`."""

    def run(script, *options, server=SERVER, **settings):
        with ThreadPoolExecutor(1) as pool:
            port = listener.getsockname()[1]
            report = pool.submit(probe, port, *options, server=server, **settings)
            with listener.accept()[0] as connection:
                connection.settimeout(TIMEOUT)
                script(connection)
            return report.result()

    return run


def accept_request(tls, body=b""):
    request = Message.parse(tls.recv(65535))
    copied = [(name, request[name]) for name in ("Via", "From", "To", "Call-ID", "CSeq")]
    return bytes(Message("SIP/2.0 200 OK", [*copied, ("Content-Length", str(len(body)))])) + body


def registrar(context):
    def script(connection):
        with context.wrap_socket(connection, server_side=True, suppress_ragged_eofs=False) as tls:
            for _ in range(2):
                tls.sendall(accept_request(tls))
            assert tls.recv(1) == b""

    return script


def refused(issued):
    def script(connection):
        with pytest.raises(ssl.SSLError, match="ALERT"):
            server_context(issued).wrap_socket(connection, server_side=True)

    return script


def test_registers_with_the_daemon(serve, ports, authority):
    port = ports.take()
    more = [authority.issue(DOMAIN).settings]
    tls = {**authority.issue("other.example").settings, "more_certificates": more}
    daemon = serve(listen=[f"{SERVER}:{port}"], tls=tls, realm={"require_tls": True})
    report = probe(port, "--ca-file", authority.path, server=SERVER)
    assert (report["tls"], statuses(report)) == ("TLSv1.3", [401, 200, 401, 200])
    assert daemon.bindings() == []
    lines = run_probe(port, "--ca-file", authority.path, server=SERVER).stdout.splitlines()
    assert lines[0] == "Connected with TLSv1.3. The certificate is verified."
    assert lines[1].startswith(f"REGISTER 1 to {SERVER}:{port}")


def test_no_version_in_the_clear(daemon):
    assert probe(daemon.port, server=f"tcp:{HOST}")["tls"] is None


def test_tls_1_2_and_sni(play, authority):
    context, asked = server_context(authority.issue(DOMAIN)), []
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.sni_callback = lambda _socket, name, _context: asked.append(name)
    assert play(registrar(context), "--ca-file", authority.path)["tls"] == "TLSv1.2"
    assert asked == [DOMAIN]


@pytest.mark.parametrize(
    "names, is_accepted",
    [
        (f"DNS:{DOMAIN.upper()}", True),
        (f"IP:{HOST}", True),
        (f"URI:sip:other.example,URI:SIP:{DOMAIN}", True),
        (f"URI:sip:bob@other.example,DNS:{DOMAIN}", True),
        (f"URI:sip:other.example,DNS:{DOMAIN}", False),
        (f"URI:sip:alice@{DOMAIN},URI:sips:{DOMAIN}", False),
        (f"DNS:sip.{DOMAIN},IP:127.0.0.2", False),
    ],
)
def test_names_in_a_self_signed_certificate(play, authority, names, is_accepted):
    issued = authority.issue("replaced.example")
    subprocess.run(
        ["openssl", "req", "-x509", "-key", issued.key, "-out", issued.certificate]
        + ["-subj", f"/CN={DOMAIN}", "-addext", f"subjectAltName={names}"],
        check=True,
    )
    if is_accepted:
        assert play(registrar(server_context(issued)), "--ca-file", issued.certificate)["removed"]
    else:
        report = play(refused(issued), "--ca-file", issued.certificate, status=1)
        assert f"for neither {DOMAIN} nor {HOST}" in report["error"]


@pytest.mark.parametrize("name", [DOMAIN, HOST])
def test_the_right_name_is_not_enough(play, authority, tmp_path, name):
    expired = authority.issue(name, days=-1)
    report = play(refused(expired), "--ca-file", authority.path, status=1)
    assert "certificate has expired" in report["error"]
    assert (report["tls"], report["requests"]) == (None, [])
    forged = Authority(tmp_path, "impostor").issue(name)
    assert "issuer" in play(refused(forged), "--ca-file", authority.path, status=1)["error"]


def test_the_systems_authorities(play, authority, tmp_path):
    issued = authority.issue(DOMAIN)
    assert "issuer" in play(refused(issued), status=1)["error"]
    (tmp_path / "system").mkdir()
    (tmp_path / "system/ca.pem").write_bytes(authority.path.read_bytes())
    subprocess.run(["openssl", "rehash", tmp_path / "system"], check=True)
    env = {**programs.ENVIRONMENT, "SSL_CERT_DIR": str(tmp_path / "system")}
    assert play(registrar(server_context(issued)), env=env)["removed"]
    other = Authority(tmp_path, "other").path
    assert "issuer" in play(refused(issued), "--ca-file", other, env=env, status=1)["error"]


def test_a_record_that_does_not_fit(play, authority):
    """The last record ends a large stray message, and holds the response too."""

    def script(connection):
        context = server_context(authority.issue(DOMAIN))
        with context.wrap_socket(connection, server_side=True) as tls:
            for _ in range(2):
                response = accept_request(tls, b"x" * 4000)
                stray = b"SIP/2.0 100 Trying\r\nContent-Length: 64000\r\n\r\n" + b"x" * 64000
                tls.sendall(stray[:60000])
                tls.sendall(stray[60000:] + response)
            tls.recv(1)

    assert play(script, "--ca-file", authority.path, "--timeout", 5)["removed"]


def test_a_server_that_leaves_raises_no_signal(play, authority):
    def script(connection):
        context = server_context(authority.issue(DOMAIN))
        with context.wrap_socket(connection, server_side=True) as tls:
            response = accept_request(tls)
            # Corked, the response leaves with the FIN, so the next request meets a closed socket.
            tls.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
            tls.sendall(response)

    report = play(script, "--ca-file", authority.path, status=1)
    assert "the binding was not removed" in report["error"]


@pytest.mark.parametrize("reply", [b"", b"SIP/2.0 400 Bad Request\r\n\r\n"])
def test_a_server_without_tls(play, reply):
    def script(connection):
        connection.recv(65535)
        connection.sendall(reply)

    assert f"cannot finish the handshake with {SERVER}:" in play(script, status=1)["error"]


def test_a_stalled_handshake(listener):
    report = probe(listener.getsockname()[1], "--timeout", 1, server=SERVER, status=1)
    assert "handshake" in report["error"] and "timed out" in report["error"]


@pytest.mark.parametrize("text, cause", [(None, "No such file"), ("junk", "no certificate")])
def test_a_bad_ca_file(listener, tmp_path, text, cause):
    path = tmp_path / "ca.pem"
    if text:
        path.write_text(text)
    error = probe(listener.getsockname()[1], "--ca-file", path, server=SERVER, status=1)["error"]
    assert str(path) in error and cause in error


def test_the_default_port(namespace):
    call = ["probe", f"alice@{DOMAIN}", "--server", SERVER, "--password-stdin"]
    result = programs.run(*namespace.prefix, SIPAUTHCTL, *call, stdin=PASSWORD, status=1)
    assert f"cannot connect to {SERVER}:5061" in result.stderr


@pytest.mark.parametrize(
    "transport, options, cause",
    [
        ("ws", [], "does not speak WebSocket"),
        ("WSS", [], "does not speak WebSocket"),
        ("tcp", ["--ca-file", "ca.pem"], "--ca-file needs --server tls:"),
    ],
)
def test_wrong_calls(listener, transport, options, cause):
    port = listener.getsockname()[1]
    assert cause in run_probe(port, *options, server=f"{transport}:{HOST}", status=2).stderr

"""TLS for an Endpoint, a Station and an Office."""
import io
import socket
import ssl
import threading
from contextlib import closing, suppress

from support.office import Office
from support.station import Flow, Station
from support.transport import Tcp

VERSIONS = {"TLSv1.2": ssl.TLSVersion.TLSv1_2, "TLSv1.3": ssl.TLSVersion.TLSv1_3}


def client_context(authority, version=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(authority.path)
    if version:
        context.minimum_version = context.maximum_version = VERSIONS[version]
    return context


def server_context(issued):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(issued.certificate, issued.key)
    return context


class TlsSocket(io.RawIOBase):
    """Unlike ssl.SSLSocket it can peek, stop halfway, and be written while another thread reads.

    `options` are for SSLContext.wrap_bio().
    """

    def __init__(self, raw, context, **options):
        self.raw = raw
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.state = context.wrap_bio(self._incoming, self._outgoing, **options)
        self._lock = threading.Lock()
        self._ahead = b""

    def __getattr__(self, name):
        return getattr(self.raw, name)

    def fileno(self):
        return self.raw.fileno()

    def _complete(self, step):
        while True:
            with self._lock:
                try:
                    return step()
                except ssl.SSLWantReadError:
                    pass
                finally:
                    if self._outgoing.pending:
                        with suppress(ConnectionError):
                            self.raw.sendall(self._outgoing.read())
            data = self.raw.recv(65536)
            with self._lock:
                self._incoming.write(data) if data else self._incoming.write_eof()

    def hello(self):
        """The client's first flight, for the caller to send."""
        with suppress(ssl.SSLWantReadError):
            self.state.do_handshake()
        return self._outgoing.read()

    def goodbye(self):
        """A close_notify, for the caller to send."""
        with suppress(ssl.SSLWantReadError):
            self.state.unwrap()
        return self._outgoing.read()

    def seal(self, data):
        """The records that carry `data`, for the caller to send."""
        self.state.write(data)
        return self._outgoing.read()

    def shake_hands(self):
        self._complete(self.state.do_handshake)

    def sendall(self, data):
        with self._lock:
            self.raw.sendall(self.seal(data))

    def recv(self, count, flags=0):
        if not self._ahead:
            with suppress(ssl.SSLEOFError, ssl.SSLZeroReturnError):
                self._ahead = self._complete(lambda: self.state.read(65536))
        data = self._ahead[:count]
        if not flags & socket.MSG_PEEK:
            self._ahead = self._ahead[count:]
        return data

    def readable(self):
        return True

    def readinto(self, space):
        data = self.recv(len(space))
        space[: len(data)] = data
        return len(data)

    def makefile(self, mode):
        return io.BufferedReader(self)

    def close(self):
        """The socket is left to its owner, as with a file from socket.makefile()."""


class Tls(Tcp):
    """`host` is the name to ask for and to verify. is_readable() sees records, not messages."""

    name = "tls"

    def __init__(self, server, context, host=None, session=None, shakes_hands=True):
        super().__init__(server)
        self.raw = self.socket
        self.socket = TlsSocket(
            self.raw, context, server_hostname=host or server[0], session=session
        )
        self.state = self.socket.state
        if shakes_hands:
            try:
                self.socket.shake_hands()
            except OSError:
                self.close()
                raise

    def close(self):
        self.raw.close()


class TlsStation(Station):
    """Connects by TLS. With a `serving` context it accepts TLS, and without one plain TCP.

    Like any Station it hears UDP, so whatever is sent to it in the clear is in `heard`.
    `failures` has the error of each handshake that it was offered and did not finish.
    """

    def __init__(self, server, host, port, context, accepts=False, serving=None):
        self.context = context
        self.serving = serving
        self.failures = []
        self._secured = []
        super().__init__(server, host, port, "tls", accepts)

    def _secure(self, raw, peer, context, **options):
        self._secured.append(raw)
        return Flow("tls", TlsSocket(raw, context, **options), peer)

    def _accept(self, source):
        if not self.serving:
            return super()._accept(source)
        while True:
            raw, peer = source.accept()
            flow = self._secure(raw, peer[:2], self.serving, server_side=True)
            self.accepted.append(flow)
            self._start(self._serve, flow.socket, flow)

    def _serve(self, source, flow):
        try:
            source.shake_hands()
        except OSError as error:
            self.failures.append(error)
            raise
        self._read_stream(source, flow)

    def connect(self, source_port=0):
        raw = self._bind(socket.SOCK_STREAM, source_port)
        raw.connect(self.server)
        self._flow = self._secure(raw, self.server, self.context, server_hostname=self.server[0])
        self._flow.socket.shake_hands()
        self._start(self._read_stream, self._flow.socket, self._flow)

    def close(self):
        super().close()
        for raw in self._secured:
            raw.close()


class TlsOffice(Office):
    """Has a tls: listener too, and takes "tls" as a transport. All trust `authority`."""

    def __init__(self, daemon, accounts, ports, cleanup, authority):
        super().__init__(daemon, accounts, ports, cleanup)
        self.authority = authority
        self.issued = authority.issue("127.0.0.1")
        self.tls_server = "127.0.0.1", ports.take()
        self.listen("tls:%s:%d" % self.tls_server)
        self.configure_tls(**self.issued.settings, ca_file=authority.path)

    def configure_tls(self, **keys):
        self.daemon.configure(tls={**self.daemon.settings.get("tls", {}), **keys})

    def endpoint(self, version=None, context=None, **options):
        """`options` are for Tls."""
        context = context or client_context(self.authority, version)
        return self._cleanup.enter_context(closing(Tls(self.tls_server, context, **options)))

    def station(self, transport="udp", host=None, port=None, accepts=False, server=None, **tls):
        if transport != "tls":
            return super().station(transport, host, port, accepts, server)
        place = host or next(self._hosts), port or self._ports.take()
        context = client_context(self.authority)
        station = TlsStation(server or self.tls_server, *place, context, accepts, **tls)
        return self._cleanup.enter_context(closing(station))

    def tls_pbx(self, issued=None, accepts=True):
        """Its certificate is for its address, unless one is given."""
        host = next(self._hosts)
        serving = server_context(issued or self.authority.issue(host))
        pbx = self.pbx("tls", host=host, accepts=accepts, serving=serving)
        pbx.uri, pbx.contact = f"sips:{pbx.sent_by}", f"sips:pbx@{pbx.sent_by}"
        return pbx

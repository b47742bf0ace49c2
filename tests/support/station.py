"""One address that takes SIP over UDP and TCP, and keeps all that arrives."""
import socket
import threading
from contextlib import suppress
from dataclasses import dataclass

from support.message import Message
from support.transport import host_port
from support.wait import TIMEOUT


@dataclass(frozen=True)
class Flow:
    """The way that a message came, and so the way back."""

    transport: str
    socket: socket.socket
    peer: tuple

    def send(self, message):
        if self.transport == "udp":
            self.socket.sendto(bytes(message), self.peer)
        else:
            self.socket.sendall(bytes(message))


class Station:
    """Reads in the background, and gives each message a `flow`.

    It always has a UDP socket, takes connections if it `accepts`, and sends to `server` over
    `transport`. `heard` has every message; take() sees a retransmitted one only once.
    """

    def __init__(self, server, host, port, transport="udp", accepts=False, make_socket=None):
        self.server = server
        self.host = host
        self.port = port
        self.address = host_port(host, port)
        self.name = transport
        self.heard = []
        self.accepted = []
        self.intercept = lambda message: False
        self._make_socket = make_socket or socket.socket
        self._unread = []
        self._seen = set()
        self._errors = []
        self._changed = threading.Condition()
        self._readers = {}
        datagrams = self._bind(socket.SOCK_DGRAM, port)
        self._start(self._read_datagrams, datagrams)
        self._flow = Flow("udp", datagrams, server) if transport == "udp" else None
        if accepts:
            self.listen()

    def _bind(self, kind, port):
        made = self._make_socket(socket.AF_INET6 if ":" in self.host else socket.AF_INET, kind)
        made.settimeout(None)
        if kind == socket.SOCK_STREAM:
            made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        made.bind((self.host, port))
        return made

    def _start(self, read, source, *arguments):
        def run():
            try:
                with suppress(OSError):
                    read(source, *arguments)
            except Exception as error:
                with self._changed:
                    self._errors.append(error)
                    self._changed.notify_all()

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        self._readers[source] = thread

    def _read_datagrams(self, source):
        while (received := source.recvfrom(65535))[0]:
            message = Message.parse(received[0])
            assert message["Content-Length"] == str(len(message.body)), message
            self._keep(message, Flow("udp", source, received[1][:2]))

    def _read_stream(self, source, flow):
        with source.makefile("rb") as stream:
            head = b""
            for line in stream:
                head += line
                if line == b"\r\n":
                    message, head = Message.parse(head), b""
                    message.body = stream.read(int(message["Content-Length"]))
                    self._keep(message, flow)

    def _accept(self, source):
        while True:
            connection, peer = source.accept()
            flow = Flow("tcp", connection, peer[:2])
            self.accepted.append(flow)
            self._start(self._read_stream, connection, flow)

    def _keep(self, message, flow):
        message.flow = flow
        if self.intercept(message):
            return
        with self._changed:
            self.heard.append(message)
            if bytes(message) not in self._seen:
                self._seen.add(bytes(message))
                self._unread.append(message)
            self._changed.notify_all()

    def listen(self):
        listener = self._bind(socket.SOCK_STREAM, self.port)
        listener.listen()
        self._start(self._accept, listener)

    def stall_connections(self):
        """Fill a listener's backlog, so that a connection is neither accepted nor refused."""
        listener, filler = (self._bind(socket.SOCK_STREAM, port) for port in (self.port, 0))
        listener.listen(0)
        filler.connect((self.host, self.port))
        for idle in listener, filler:
            self._start(lambda source: None, idle)

    def connect(self, source_port=0):
        connection = self._bind(socket.SOCK_STREAM, source_port)
        connection.connect(self.server)
        self._flow = Flow("tcp", connection, self.server)
        self._start(self._read_stream, connection, self._flow)

    def turn_to(self, server):
        """Send datagrams to another listener from now on."""
        self.server = server
        self._flow = Flow("udp", self._flow.socket, server)

    @property
    def flow(self):
        """The way to the server. On TCP, it connects if need be."""
        if self._flow is None:
            self.connect()
        return self._flow

    @flow.setter
    def flow(self, flow):
        self._flow = flow

    def send(self, message):
        self.flow.send(message)

    def disconnect(self):
        """Close our connection, and wait until the server has closed its end."""
        connection, self._flow = self._flow.socket, None
        with suppress(OSError):
            connection.shutdown(socket.SHUT_WR)
        self._readers[connection].join(TIMEOUT)
        assert not self._readers[connection].is_alive(), "the server kept the connection open"

    def unread(self, wanted):
        with self._changed:
            return list(filter(wanted, self._unread))

    def take(self, wanted, what):
        """Wait for the first unread message that is `wanted`."""
        with self._changed:
            found = self._changed.wait_for(lambda: self._errors or self.unread(wanted), TIMEOUT)
            if self._errors:
                raise self._errors[0]
            assert found, f"{self.address} waited for {what}, and has only {self._unread}"
            self._unread.remove(found[0])
            return found[0]

    def copies(self, message):
        return sum(bytes(each) == bytes(message) for each in list(self.heard))

    def close(self):
        while self._readers:
            source = next(iter(self._readers.copy()))
            # This wakes a blocked reader, even where it reports that nothing is connected.
            with suppress(OSError):
                source.shutdown(socket.SHUT_RDWR)
            self._readers.pop(source).join(TIMEOUT)
            source.close()

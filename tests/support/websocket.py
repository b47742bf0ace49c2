"""A WebSocket client (RFC 6455) for SIP (RFC 7118) that can also break the rules."""
import base64
import hashlib
import secrets
import socket
import ssl
import struct
from itertools import cycle

from support.message import Message
from support.transport import Tcp

CONTINUATION, TEXT, BINARY, CLOSE, PING, PONG = 0, 1, 2, 8, 9, 10
KEY_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"


def frame(opcode, payload=b"", final=True, masked=True, reserved=0, length=None):
    """`length` is what the header claims, if not the truth."""
    length = len(payload) if length is None else length
    first, flag = final << 7 | reserved << 4 | opcode, masked << 7
    if length < 126:
        head = struct.pack("!BB", first, flag | length)
    elif length < 65536:
        head = struct.pack("!BBH", first, flag | 126, length)
    else:
        head = struct.pack("!BBQ", first, flag | 127, length)
    if not masked:
        return head + payload
    mask = secrets.token_bytes(4)
    return head + mask + bytes(byte ^ key for byte, key in zip(payload, cycle(mask)))


def handshake(start_line="GET / HTTP/1.1", **headers):
    """Headers are keyword arguments, as for Phone.request()."""
    request = Message(start_line)
    defaults = {
        "host": "127.0.0.1",
        "upgrade": "websocket",
        "connection": "Upgrade",
        "sec_websocket_key": base64.b64encode(secrets.token_bytes(16)).decode(),
        "sec_websocket_version": 13,
        "sec_websocket_protocol": "sip",
    }
    for key, value in {**defaults, **headers}.items():
        request[key.replace("_", "-").title()] = value
    return request


def http_status(response):
    version, status, _ = response.start_line.split(" ", 2)
    assert version == "HTTP/1.1", response
    return int(status)


class WebSocket(Tcp):
    """An endpoint for a Phone or an Agent, once it is open(). With `ca_file` it is wss."""

    def __init__(self, server, ca_file=None):
        super().__init__(server)
        self.name = "wss" if ca_file else "ws"
        self._unread = []
        if ca_file:
            context = ssl.create_default_context(cafile=ca_file)
            self.socket = context.wrap_socket(self.socket, server_hostname=server[0])

    def write(self, data):
        """Send bytes as they are."""
        self.socket.sendall(bytes(data))

    def read_http(self):
        head = b""
        while not head.endswith(b"\r\n\r\n"):
            head += self.read(1)
        return Message.parse(head)

    def open(self, request=None, followed_by=b""):
        request = request or handshake()
        self.write(bytes(request) + followed_by)
        response = self.read_http()
        proof = hashlib.sha1((request["Sec-WebSocket-Key"] + KEY_SUFFIX).encode()).digest()
        assert http_status(response) == 101, response
        assert (response["Upgrade"], response["Connection"]) == ("websocket", "Upgrade")
        assert response["Sec-WebSocket-Accept"] == base64.b64encode(proof).decode()
        assert response["Sec-WebSocket-Protocol"] == "sip"
        assert response["Sec-WebSocket-Extensions"] is None
        return self

    def read_frame(self):
        """The opcode and the payload."""
        first, length = self.read(2)
        assert first >> 4 == 8 and length < 128, "a fragment, a reserved bit or a mask"
        if length >= 126:
            length = int.from_bytes(self.read(2 if length == 126 else 8), "big")
        return first & 15, self.read(length)

    def close_code(self):
        """The next frame must be a Close, and the last."""
        opcode, payload = self.read_frame()
        assert opcode == CLOSE, payload
        assert self.wait_closed() == b""
        return int.from_bytes(payload[:2], "big") if payload else None

    def shrink_window(self):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)

    def send(self, message):
        self.write(frame(TEXT, bytes(message)))

    def receive(self):
        opcode, payload = self.read_frame()
        assert opcode in (TEXT, BINARY), (opcode, payload)
        if opcode == TEXT:
            payload.decode("utf-8")  # A browser hangs up where this raises.
        message = Message.parse(payload)
        assert message["Content-Length"] == str(len(message.body)), message
        message.flow, message.opcode = self, opcode
        return message

    def take(self, wanted, what):
        """Wait for the first unread message that is `wanted`."""
        try:
            while not (found := next(filter(wanted, self._unread), None)):
                self._unread.append(self.receive())
        except TimeoutError:
            raise AssertionError(f"waited for {what}, and has only {self._unread}") from None
        self._unread.remove(found)
        return found

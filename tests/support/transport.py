"""One end of a SIP flow over UDP or TCP."""
import select
import socket

from support.message import Message
from support.wait import TIMEOUT


def host_port(host, port):
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Endpoint:
    def __init__(self, server, source, make_socket, kind):
        ipv6 = ":" in server[0]
        self.server = server
        self.socket = make_socket(socket.AF_INET6 if ipv6 else socket.AF_INET, kind)
        self.socket.settimeout(TIMEOUT)
        self.socket.bind((source or ("::1" if ipv6 else "127.0.0.1"), 0))
        self.host, self.port = self.socket.getsockname()[:2]
        self.address = host_port(self.host, self.port)

    def is_readable(self, within=0):
        poll = select.poll()
        poll.register(self.socket, select.POLLIN)
        return bool(poll.poll(within * 1000))

    def close(self):
        self.socket.close()


class Udp(Endpoint):
    name = "udp"

    def __init__(self, server, source=None, make_socket=socket.socket):
        super().__init__(server, source, make_socket, socket.SOCK_DGRAM)
        self.last_sender = None

    def send(self, data):
        self.socket.sendto(bytes(data), self.server)

    def receive(self):
        data, sender = self.socket.recvfrom(65535)
        self.last_sender = sender[:2]
        message = Message.parse(data)
        assert message["Content-Length"] == str(len(message.body)), message
        return message


class Tcp(Endpoint):
    name = "tcp"

    def __init__(self, server, source=None, make_socket=socket.socket):
        super().__init__(server, source, make_socket, socket.SOCK_STREAM)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.connect(server)

    def send(self, data):
        self.socket.sendall(bytes(data))

    def read(self, count):
        data = b""
        while len(data) < count:
            more = self.socket.recv(count - len(data))
            if not more:
                raise ConnectionError(f"closed by the peer after {data!r}")
            data += more
        return data

    def receive(self):
        # Nothing is read ahead, so that is_readable() and wait_closed() see all that is left.
        head = b""
        while not head.endswith(b"\r\n\r\n"):
            ahead = self.socket.recv(65536, socket.MSG_PEEK)
            end = (head + ahead).find(b"\r\n\r\n")
            head += self.read(end + 4 - len(head) if end >= 0 else max(len(ahead), 1))
        message = Message.parse(head)
        message.body = self.read(int(message["Content-Length"]))
        return message

    def wait_closed(self):
        """Wait until the peer closes. Returns whatever it sent first."""
        data = b""
        try:
            while more := self.socket.recv(65536):
                data += more
        except ConnectionResetError:
            pass
        return data


TRANSPORTS = {"udp": Udp, "tcp": Tcp}

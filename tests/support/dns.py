"""A name server on loopback that knows only A and AAAA."""
import ipaddress
import socket
import struct
import threading
from contextlib import suppress

VERSION_OF_TYPE = {1: 4, 28: 6}
NO_SUCH_NAME = 3


class NameServer:
    """`names` maps each name to its addresses. While `held`, questions wait for release()."""

    def __init__(self, names, held=False, make_socket=socket.socket):
        self.names = names
        self.questions = []
        self._waiting = [] if held else None
        self._lock = threading.Lock()
        self._socket = make_socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.settimeout(None)
        self._socket.bind(("127.0.0.1", 0))
        self.address = "127.0.0.1:%d" % self._socket.getsockname()[1]
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        while (received := self._socket.recvfrom(1500))[0]:
            answer = self._answer(received[0]), received[1]
            with self._lock:
                if self._waiting is None:
                    self._socket.sendto(*answer)
                else:
                    self._waiting.append(answer)

    def _answer(self, query):
        labels, at = [], 12
        while length := query[at]:
            labels.append(query[at + 1 : at + 1 + length].decode().lower())
            at += 1 + length
        name, kind = ".".join(labels), int.from_bytes(query[at + 1 : at + 3], "big")
        self.questions.append((name, kind))
        addresses = map(ipaddress.ip_address, self.names.get(name, []))
        # 0xC00C points at the name in the question.
        records = [
            struct.pack("!HHHIH", 0xC00C, kind, 1, 60, len(address.packed)) + address.packed
            for address in addresses
            if address.version == VERSION_OF_TYPE.get(kind)
        ]
        flags = 0x8180 | (0 if name in self.names else NO_SUCH_NAME)
        header = query[:2] + struct.pack("!5H", flags, 1, len(records), 0, 0)
        return header + query[12 : at + 5] + b"".join(records)

    def release(self):
        with self._lock:
            waiting, self._waiting = self._waiting, None
            for answer in waiting:
                self._socket.sendto(*answer)

    def close(self):
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._socket.close()

"""SIP user agents over UDP that retransmit as RFC 3261 says, and the loop that runs them."""
import heapq
import select
import socket
import time
from contextlib import suppress
from itertools import count

from bench.traffic import COPIED, ending, header, status

T1, T2 = 0.5, 4
GIVE_UP = 64 * T1


class Loop:
    """A script is a generator. It yields seconds to sleep, or an agent and a request.

    For a request it is sent the final response, or "" if there was none in time.
    """

    def __init__(self):
        self._poll, self._readers = select.epoll(), {}
        self._timers, self._order = [], count()

    def watch(self, source, read):
        self._readers[source.fileno()] = read
        self._poll.register(source, select.EPOLLIN)

    def at(self, when, action, *arguments):
        heapq.heappush(self._timers, (when, next(self._order), action, arguments))

    def advance(self, script, response=None):
        try:
            step = script.send(response)
        except StopIteration:
            return
        if isinstance(step, tuple):
            step[0].start(step[1], script)
        else:
            self.at(time.monotonic() + step, self.advance, script)

    def run(self, is_done):
        """Reads before it fires timers, so that its own lag causes no retransmission."""
        while not is_done():
            wait = self._timers[0][0] - time.monotonic() if self._timers else T1
            ready = self._poll.poll(min(max(wait, 0), T1), len(self._readers))
            now = time.monotonic()
            for descriptor, _ in ready:
                self._readers[descriptor]()
            while self._timers and self._timers[0][0] <= now:
                _, _, action, arguments = heapq.heappop(self._timers)
                action(*arguments)


def response_to(request, answer, more="", body=None):
    to = header(request, "To")
    if ";tag=" not in to:
        to += ";tag=uas"
    return f"SIP/2.0 {answer}{''.join(COPIED.findall(request))}\r\nTo: {to}\r\n{more}{ending(body)}"


def cseq_key(message):
    return header(message, "Call-ID"), header(message, "CSeq")


class Agent:
    """One socket, which talks only to the proxy. A subclass has serve(request)."""

    branches = count()

    def __init__(self, loop, host, proxy):
        self.loop, self.proxy, self.resends = loop, proxy, 0
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind((host, 0))
        self.address = "%s:%d" % self.socket.getsockname()
        self._waiting, self._proceeding = {}, set()
        loop.watch(self.socket, self._read)

    def new_via(self):
        return f"Via: SIP/2.0/UDP {self.address};rport;branch=z9hG4bK{next(self.branches):016x}\r\n"

    def send(self, message):
        self.socket.sendto(message.encode(), self.proxy)

    def start(self, request, script):
        key, now = cseq_key(request), time.monotonic()
        self._waiting[key] = request, script, now + GIVE_UP
        self.send(request)
        self.loop.at(now + T1, self._on_timer, key, T1)

    def _on_timer(self, key, interval):
        if key not in self._waiting:
            return
        request, _, deadline = self._waiting[key]
        now, is_invite = time.monotonic(), request.startswith("INVITE")
        if now >= deadline:
            self._finish(key, "")
            return
        is_proceeding = key in self._proceeding
        if not (is_invite and is_proceeding):
            self.resends += 1
            self.send(request)
        interval = 2 * interval if is_invite else T2 if is_proceeding else min(2 * interval, T2)
        self.loop.at(min(now + interval, deadline), self._on_timer, key, interval)

    def _finish(self, key, response):
        self._proceeding.discard(key)
        self.loop.advance(self._waiting.pop(key)[1], response)

    def _read(self):
        with suppress(BlockingIOError):
            while True:
                message = self.socket.recv(8192, socket.MSG_DONTWAIT).decode()
                if not message.startswith("SIP/2.0 "):
                    self.serve(message)
                elif (key := cseq_key(message)) not in self._waiting:
                    continue
                elif status(message) < 200:
                    self._proceeding.add(key)
                else:
                    self._finish(key, message)

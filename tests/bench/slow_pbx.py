"""A PBX that takes requests from a FIFO at a fixed rate, and challenges as Asterisk does."""
import re
import socket
import time
from collections import Counter, deque

from bench.agents import Agent, response_to
from bench.traffic import LAMP, PBX_HOST, RECORD_ROUTE, SDP, ending, header, md5
from support.phone import PASSWORD

REALM = "asterisk"
NONCE_SECONDS = 32
PARAMETER = re.compile(r'(\w+)="?([^",]*)')
USER = re.compile(r"sip:([^@]*)@")


class SlowPbx(Agent):
    """Every request takes a turn, even an ACK or a retransmission. Responses take none."""

    def __init__(self, loop, proxy, rate):
        super().__init__(loop, PBX_HOST, proxy)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self.registered, self.counts = {}, Counter()
        self.distinct, self.longest_fifo = set(), 0
        self._turn_seconds, self._free_at, self._fifo = 1 / rate, 0, deque()
        self._responses, self._nonces, self._contacts = {}, {}, {}

    def serve(self, request):
        """A probe or a query is no phone's request, so it is never one of the distinct."""
        method = request[:request.index(" ")]
        self.counts["requests"] += 1
        if method == "OPTIONS" or "\r\nContact: " not in request and method == "REGISTER":
            self.counts["probes"] += 1
        else:
            self.distinct.add((method, header(request, "Call-ID")))
        self._fifo.append((method, request))
        self.longest_fifo = max(self.longest_fifo, len(self._fifo))
        self._free_at = max(self._free_at, time.monotonic()) + self._turn_seconds
        self.loop.at(self._free_at, self._take_turn)

    def _take_turn(self):
        method, request = self._fifo.popleft()
        if method == "ACK":
            return
        key = method, header(request, "Via")
        if key in self._responses:
            self.counts["retransmitted"] += 1
        else:
            self._responses[key] = self._answer(method, request)
        self.send(self._responses[key])

    def _answer(self, method, request):
        if method == "BYE":
            return response_to(request, "200 OK")
        user = USER.search(header(request, "From"))[1]
        if challenge := self._challenge(method, request, user):
            self.counts["challenged"] += method != "OPTIONS"
            return response_to(request, "401 Unauthorized", challenge)
        if method == "REGISTER":
            return response_to(request, "200 OK", self._register(request, user))
        contact = f"Contact: <sip:pbx@{self.address}>\r\n"
        if method == "INVITE":
            return response_to(request, "200 OK", contact, SDP)
        response = response_to(request, "200 OK", f"{contact}Expires: 3600\r\n")
        self.loop.at(0, self.loop.advance, self._notify(request, response, contact))
        return response

    def _challenge(self, method, request, user):
        """Nothing if the digest is right. A live nonce is good for any user, any number of times."""
        now, stale = time.monotonic(), ""
        if "\r\nAuthorization: " in request:
            given = dict(PARAMETER.findall(header(request, "Authorization")))
            steps = [md5(f"{user}:{REALM}:{PASSWORD}"), given["nonce"], given["nc"], given["cnonce"],
                     "auth", md5(f"{method}:{request.split(' ', 2)[1]}")]
            if given["username"] != user or given["response"] != md5(":".join(steps)):
                self.counts["wrong digests"] += 1
            elif now < self._nonces.get(given["nonce"], 0):
                return ""
            else:
                stale = "stale=true,"
        nonce = f"{int(now)}/{md5(str(int(now)))}"
        self._nonces[nonce] = int(now) + NONCE_SECONDS
        return (f'WWW-Authenticate: Digest realm="{REALM}",nonce="{nonce}",'
                f'opaque="5d1c7e0b3a9f2468",{stale}algorithm=MD5,qop="auth"\r\n')

    def _register(self, request, user):
        if "\r\nContact: " in request and header(request, "Expires") == "0":
            self.registered.pop(user, None)
        elif "\r\nContact: " in request:
            self.registered.setdefault(user, time.monotonic())
            self._contacts[user] = header(request, "Contact")
        return f"Contact: {self._contacts[user]};expires=3600\r\n" if user in self.registered else ""

    def _notify(self, subscribe, response, contact):
        yield self, (
            f"NOTIFY {header(subscribe, 'Contact')[1:-1]} SIP/2.0\r\n{self.new_via()}"
            f"Route: {', '.join(RECORD_ROUTE.findall(subscribe))}\r\nMax-Forwards: 70\r\n"
            f"From: {header(response, 'To')}\r\nTo: {header(subscribe, 'From')}\r\n"
            f"Call-ID: {header(subscribe, 'Call-ID')}\r\nCSeq: 1 NOTIFY\r\n{contact}"
            f"Event: dialog\r\nSubscription-State: active;expires=3600\r\n{ending(LAMP)}"
        )

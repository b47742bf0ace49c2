"""Phones and their PBX, on a UDP socket each. It formats its own messages, for speed.

A script is a generator that yields a socket and a request, and is sent the response.
"""
import hashlib
import re
import select
import socket
import time
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Iterator

from support.phone import DOMAIN, PASSWORD

HOST, PBX_HOST = "127.0.0.1", "127.0.0.2"
RESEND_SECONDS, RESENDS = 0.5, 10
LONGEST_RUN_SECONDS = 600
# The PBX lets the first ring for ever, and answers the second once its 183 has had a PRACK.
NEVER_ANSWERS, RINGS_RELIABLY, ANSWERS = "+15555550100", "+15555550101", "+15555550102"

COPIED = re.compile(r"\r\n(?:Via|Record-Route|From|Call-ID|CSeq): [^\r]*")
RECORD_ROUTE = re.compile(r"\r\nRecord-Route: ([^\r]*)")
NONCE = re.compile(r'\bnonce="([^"]+)"')
PHONE_HEADERS = (
    "User-Agent: Example DeskPhone 96.86.0.100\r\nSupported: replaces, timer, 100rel\r\n"
    "Allow: INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, OPTIONS, NOTIFY, REFER, MESSAGE\r\n"
)
SDP = "application/sdp", (
    "v=0\r\no=- 20518 20518 IN IP4 192.0.2.10\r\ns=SDP data\r\nc=IN IP4 192.0.2.10\r\nt=0 0\r\n"
    "m=audio 11780 RTP/AVP 9 0 8 18 101\r\na=rtpmap:9 G722/8000\r\na=rtpmap:0 PCMU/8000\r\n"
    "a=rtpmap:8 PCMA/8000\r\na=rtpmap:18 G729/8000\r\na=fmtp:18 annexb=no\r\na=ptime:20\r\n"
    "a=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-15\r\na=sendrecv\r\n"
)
LAMP = "application/dialog-info+xml", (
    '<?xml version="1.0"?>\r\n<dialog-info xmlns="urn:ietf:params:xml:ns:dialog-info" version="1"'
    ' state="full" entity="sip:200@example.com">\r\n<dialog id="200"><state>terminated</state>'
    "</dialog>\r\n</dialog-info>\r\n"
)


def header(message, name):
    start = message.index(f"\r\n{name}: ") + len(name) + 4
    return message[start:message.index("\r", start)]


def status(response):
    """0 if there was none."""
    return int(response[8:11]) if response else 0


def md5(text):
    return hashlib.md5(text.encode()).hexdigest()


def authorization(user, method, uri, challenge):
    """The header line that answers a 401 or 407."""
    nonce, secret = NONCE.search(challenge)[1], md5(f"{user}:{DOMAIN}:{PASSWORD}")
    digest = md5(f"{secret}:{nonce}:00000001:0a4f113b:auth:{md5(f'{method}:{uri}')}")
    return (
        f'{"Proxy-" * (status(challenge) == 407)}Authorization: Digest username="{user}",'
        f' realm="{DOMAIN}", nonce="{nonce}", uri="{uri}", response="{digest}", algorithm=MD5,'
        ' cnonce="0a4f113b", qop=auth, nc=00000001\r\n'
    )


def ending(body):
    if not body:
        return "Content-Length: 0\r\n\r\n"
    return f"Content-Type: {body[0]}\r\nContent-Length: {len(body[1])}\r\n\r\n{body[1]}"


class Dialog:
    """A phone's call or subscription. Its scripts count their final responses in `counts`."""

    branches = count()

    def __init__(self, traffic, user, number):
        self.traffic, self.user = traffic, user
        self.call_id = f"{uuid.uuid4()}@192.0.2.10"
        self.local = f'"Extension {user}" <sip:{user}@{DOMAIN}>;tag={self.call_id[:13]}'
        self.target = f"sip:{number}@{DOMAIN}"
        self.remote = f"<{self.target}>"
        self.contact = f"sip:{user}@{traffic.names[traffic.phones]};transport=udp;line=4f1c9a7be2"
        self.route, self.cseq, self.pbx_cseq = "", 0, 0

    def _request(self, method, cseq, more="", body=None, branch=None, to=None):
        return (
            f"{method} {self.target} SIP/2.0\r\nVia: SIP/2.0/UDP"
            f" {self.traffic.names[self.traffic.phones]};rport;branch={branch or self._branch()}\r\n"
            f"{self.route}Max-Forwards: 70\r\nFrom: {self.local}\r\nTo: {to or self.remote}\r\n"
            f"Call-ID: {self.call_id}\r\nCSeq: {cseq} {method}\r\nContact: <{self.contact}>\r\n"
            f"{PHONE_HEADERS}{more}{ending(body)}"
        )

    def _branch(self):
        return f"z9hG4bK{next(self.branches):016x}"

    def ask(self, counts, method, more="", body=None):
        """Answers one challenge, and acknowledges an INVITE. True unless it is refused."""
        phones = self.traffic.phones
        for is_last in False, True:
            self.cseq += 1
            cseq, branch = self.cseq, self._branch()
            response = yield phones, self._request(method, cseq, more, body, branch)
            if method == "INVITE" and status(response) >= 300:
                ack = self._request("ACK", cseq, branch=branch, to=header(response, "To"))
                self.traffic.send(phones, ack)
            if status(response) != 407 or is_last:
                break
            more += authorization(self.user, method, self.target, response)
        counts[method, status(response)] += 1
        if status(response) not in (180, 183, 200):
            return False
        if not self.route:
            self.route = f"Route: {', '.join(reversed(RECORD_ROUTE.findall(response)))}\r\n"
            self.remote, self.target = header(response, "To"), header(response, "Contact")[1:-1]
        if status(response) == 183:
            if not (yield from self.ask(counts, "PRACK", f"RAck: 1 {cseq} INVITE\r\n")):
                return False
            response = yield None, (self.call_id, f"{cseq} INVITE")
            counts[method, status(response)] += 1
        if method == "INVITE" and status(response) == 200:
            self.traffic.send(phones, self._request("ACK", cseq))
        return bool(response)

    def invite(self, counts):
        return self.ask(counts, "INVITE", "Session-Expires: 1800\r\n", SDP)

    def call(self, counts):
        if (yield from self.invite(counts)):
            yield from self.ask(counts, "BYE")

    def subscribe(self, counts):
        """Starts or refreshes the subscription, and has the PBX send its NOTIFY."""
        if not (yield from self.ask(counts, "SUBSCRIBE", "Event: dialog\r\nExpires: 3600\r\n")):
            return
        self.pbx_cseq += 1
        pbx = self.traffic.pbx
        response = yield pbx, (
            f"NOTIFY {self.contact} SIP/2.0\r\n"
            f"Via: SIP/2.0/UDP {self.traffic.names[pbx]};rport;branch={self._branch()}\r\n"
            f"Route: {self.traffic.pbx_routes[self.call_id]}\r\nMax-Forwards: 70\r\n"
            f"From: {self.remote}\r\nTo: {self.local}\r\nCall-ID: {self.call_id}\r\n"
            f"CSeq: {self.pbx_cseq} NOTIFY\r\nContact: <{self.target}>\r\nEvent: dialog\r\n"
            f"Subscription-State: active;expires=3600\r\n{ending(LAMP)}"
        )
        counts["NOTIFY", status(response)] += 1


@dataclass
class Load:
    """Starts `jobs`, each of which takes `counts` and gives a script, `window` at a time."""

    jobs: Iterator
    window: int = 64
    rate: float = float("inf")
    seconds: float = LONGEST_RUN_SECONDS
    counts: Counter = field(default_factory=Counter)
    started: int = 0
    active: int = 0
    is_done: bool = False

    def failures(self):
        return sum(n for (_, code), n in self.counts.items() if not 100 < code < 300)

    def __str__(self):
        return ", ".join(f"{method} {code or 'unanswered'}: {number}"
                         for (method, code), number in sorted(self.counts.items()))


class Traffic:
    def __init__(self, proxy_port):
        self.proxy, self.names = (HOST, proxy_port), {}
        self.phones, self.pbx = self._bind(HOST), self._bind(PBX_HOST)
        self.pbx_routes, self.resends = {}, 0
        self._waiting, self._ringing = {}, {}

    def _bind(self, host):
        line = socket.socket(type=socket.SOCK_DGRAM)
        line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        line.bind((host, 0))
        self.names[line] = "%s:%d" % line.getsockname()
        return line

    def close(self):
        for line in self.names:
            line.close()

    def send(self, line, message):
        line.sendto(message.encode(), self.proxy)

    def _reply(self, line, request, answer, more="", body=None):
        to = header(request, "To")
        if ";tag=" not in to:
            to += ";tag=" + header(request, "Call-ID")[:36]
        self.send(line, f"SIP/2.0 {answer}{''.join(COPIED.findall(request))}\r\nTo: {to}\r\n"
                        f"{more}{ending(body)}")

    def _serve(self, line, request):
        method, uri, _ = request.split(" ", 2)
        call_id, contact = header(request, "Call-ID"), f"Contact: <sip:pbx@{self.names[line]}>\r\n"
        accepted = f"{contact}Require: timer\r\nSession-Expires: 1800;refresher=uac\r\n"
        if method == "INVITE" and NEVER_ANSWERS in uri:
            self._reply(line, request, "180 Ringing", contact)
        elif method == "INVITE" and RINGS_RELIABLY in uri:
            self._ringing[call_id] = request
            reliable = f"{contact}Require: 100rel\r\nRSeq: 1\r\n"
            self._reply(line, request, "183 Session Progress", reliable, SDP)
        elif method == "INVITE":
            self._reply(line, request, "200 OK", accepted, SDP)
        elif method == "SUBSCRIBE":
            self.pbx_routes.setdefault(call_id, ", ".join(RECORD_ROUTE.findall(request)))
            self._reply(line, request, "200 OK", f"{contact}Expires: 3600\r\n")
        elif method != "ACK":
            self._reply(line, request, "200 OK")
            if method == "PRACK" and call_id in self._ringing:
                self._reply(line, self._ringing.pop(call_id), "200 OK", accepted, SDP)

    def _advance(self, load, script, response):
        """Without a socket, the script waits for a further response to an earlier request."""
        try:
            line, request = script.send(response)
        except StopIteration:
            load.active -= 1
            return
        key = (header(request, "Call-ID"), header(request, "CSeq")) if line else request
        self._waiting[key] = load, script, line, request, time.monotonic()
        if line:
            self.send(line, request)

    def _receive(self, line):
        with suppress(BlockingIOError):
            for _ in range(64):
                message = line.recv(8192, socket.MSG_DONTWAIT).decode()
                if not message.startswith("SIP/2.0 "):
                    self._serve(line, message)
                elif status(message) != 100:
                    key = header(message, "Call-ID"), header(message, "CSeq")
                    if waiting := self._waiting.pop(key, None):
                        self._advance(*waiting[:2], message)

    def _resend(self, now):
        for key, (load, script, line, request, sent) in list(self._waiting.items()):
            if now - sent > RESENDS * RESEND_SECONDS:
                del self._waiting[key]
                self._advance(load, script, "")
            elif now - sent > RESEND_SECONDS and line:
                self.resends += 1
                self.send(line, request)

    def _start_jobs(self, load, elapsed):
        load.is_done |= elapsed > load.seconds
        while not load.is_done and load.active < load.window and load.started < elapsed * load.rate:
            if job := next(load.jobs, None):
                load.started += 1
                load.active += 1
                self._advance(load, job(load.counts), None)
            else:
                load.is_done = True

    def run(self, *loads):
        """Runs them side by side, and returns the seconds that it took."""
        began = checked = time.monotonic()
        while any(load.active or not load.is_done for load in loads):
            for line in select.select(list(self.names), [], [], 0.001)[0]:
                self._receive(line)
            now = time.monotonic()
            for load in loads:
                self._start_jobs(load, now - began)
            if now - checked > RESEND_SECONDS:
                checked = now
                self._resend(now)
        return time.monotonic() - began

"""A phone that registers, subscribes its lamps and calls, and notes how that went."""
import time
from collections import Counter
from dataclasses import dataclass, field

from bench.agents import Agent, response_to
from bench.traffic import (ANSWERS, PHONE_HEADERS, RECORD_ROUTE, SDP, authorization, ending, header,
                           md5, status)
from support.phone import DOMAIN

CHALLENGES_ANSWERED = 3
RETRY_SECONDS = 30  # after a failure that has no Retry-After


@dataclass
class Site:
    """What the phones at one address have seen. Times are time.monotonic()'s."""

    host: str
    finals: Counter = field(default_factory=Counter)
    registered: list = field(default_factory=list)
    subscribed: dict = field(default_factory=dict)
    notified: set = field(default_factory=set)
    call_waits: list = field(default_factory=list)


@dataclass
class Leg:
    call_id: str
    target: str
    remote: str
    route: str = ""
    cseq: int = 0


class DeskPhone(Agent):
    def __init__(self, loop, proxy, site, user):
        super().__init__(loop, site.host, proxy)
        self.site, self.user, self._legs = site, user, 0

    def serve(self, request):
        if request.startswith("NOTIFY"):
            self.site.notified.add(header(request, "Call-ID"))
        self.send(response_to(request, "200 OK"))

    def _new_leg(self, number):
        self._legs += 1
        target = f"sip:{number}@{DOMAIN}"
        return Leg(f"{md5(f'{self.user}/{self._legs}')}@{self.site.host}", target, f"<{target}>")

    def _request(self, leg, method, via, more="", body=None, to=None):
        return (
            f"{method} {leg.target} SIP/2.0\r\n{via}{leg.route}Max-Forwards: 70\r\n"
            f"From: <sip:{self.user}@{DOMAIN}>;tag={leg.call_id[:12]}\r\nTo: {to or leg.remote}\r\n"
            f"Call-ID: {leg.call_id}\r\nCSeq: {leg.cseq} {method}\r\n"
            f"Contact: <sip:{self.user}@{self.address}>\r\n{PHONE_HEADERS}{more}{ending(body)}"
        )

    def _ask(self, leg, method, more="", body=None):
        """Returns the response that follows the challenges."""
        credentials = ""
        for _ in range(1 + CHALLENGES_ANSWERED):
            leg.cseq += 1
            via = self.new_via()
            response = yield self, self._request(leg, method, via, more + credentials, body)
            if method == "INVITE" and status(response) >= 300:
                self.send(self._request(leg, "ACK", via, to=header(response, "To")))
            if status(response) not in (401, 407):
                break
            credentials = authorization(self.user, method, leg.target, response)
        self.site.finals[method, status(response)] += 1
        return response

    def _insist(self, leg, method, more):
        while status(response := (yield from self._ask(leg, method, more))) != 200:
            has_wait = "\r\nRetry-After: " in response
            yield int(header(response, "Retry-After")) if has_wait else RETRY_SECONDS

    def boot(self, lamps):
        leg = self._new_leg(self.user)
        leg.target = f"sip:{DOMAIN}"
        yield from self._insist(leg, "REGISTER", "Expires: 3600\r\n")
        self.site.registered.append(time.monotonic())
        for lamp in range(lamps):
            self.loop.advance(self._subscribe(self._new_leg(200 + lamp)))

    def _subscribe(self, leg):
        yield from self._insist(leg, "SUBSCRIBE", "Event: dialog\r\nExpires: 3600\r\n")
        self.site.subscribed[leg.call_id] = time.monotonic()

    def call(self):
        """The wait is from the first INVITE to the final response. It hangs up at once."""
        leg, began = self._new_leg(ANSWERS), time.monotonic()
        response = yield from self._ask(leg, "INVITE", body=SDP)
        wait = time.monotonic() - began
        if status(response) == 200:
            leg.route = f"Route: {', '.join(reversed(RECORD_ROUTE.findall(response)))}\r\n"
            leg.remote, leg.target = header(response, "To"), header(response, "Contact")[1:-1]
            self.send(self._request(leg, "ACK", self.new_via()))
            yield from self._ask(leg, "BYE")
        self.site.call_waits.append(wait)

"""Dialogs (RFC 3261 section 12) between two Agents."""
import re
from dataclasses import dataclass

from support.agent import SDP, Agent, sequence
from support.message import Address, Message


@dataclass
class Uri:
    user: str
    address: str
    params: str

    @classmethod
    def of(cls, value):
        """The parts of the URI in a Route, Record-Route or Path, which must have brackets."""
        found = re.fullmatch(r"<sip:(?:([^@]*)@)?([^;]*)([^>]*)>", value)
        assert found, value
        return cls(*found.groups())

    def __str__(self):
        return f"<sip:{self.user + '@' if self.user else ''}{self.address}{self.params}>"


@dataclass
class End:
    """What one side knows of a dialog."""

    agent: Agent
    call_id: str
    local: str
    remote: str
    target: str
    routes: list
    last_cseq: int = 0

    @classmethod
    def calling(cls, agent, response):
        target = Address.parse(response["Contact"]).uri
        routes = response.items("Record-Route")[::-1]
        parties = response["Call-ID"], response["From"], response["To"]
        return cls(agent, *parties, target, routes, sequence(response))

    @classmethod
    def called(cls, agent, request):
        local = f"{request['To']};tag={agent.tag}"
        target = Address.parse(request["Contact"]).uri
        routes = request.items("Record-Route")
        return cls(agent, request["Call-ID"], local, request["From"], target, routes)

    def request(self, method, **fields):
        defaults = {
            "uri": self.target,
            "call_id": self.call_id,
            "from_": self.local,
            "to": self.remote,
            "route": self.routes,
        }
        return self.agent.request(method, **{**defaults, **fields})

    def ack(self, invite, **fields):
        return self.request("ACK", cseq=f"{sequence(invite)} ACK", **fields)

    def deliver(self, request, other):
        """Send a request, see the other end accept it, and return it as it arrived."""
        self.agent.post(request)
        arrived = other.agent.expect(request.method, request)
        assert arrived["CSeq"] == request["CSeq"], arrived
        self.last_cseq = sequence(request)
        other.agent.reply(arrived, 200)
        assert self.agent.final(request).status == 200
        if request.method == "INVITE":
            self.agent.post(self.ack(request))
            other.agent.expect("ACK", request)
        return arrived

    def tell(self, other, method, **fields):
        """Deliver a request that no challenge may hold up."""
        return self.deliver(self.request(method, **fields), other)


@dataclass
class Call:
    """`invite` and `ack` are as the callee got them, and `ok` is as the caller got it."""

    caller: End
    callee: End
    invite: Message
    ok: Message
    ack: Message

    def ends(self, first):
        """Both ends, starting with "caller" or "callee"."""
        return (self.caller, self.callee) if first == "caller" else (self.callee, self.caller)

    def hang_up(self, who="caller"):
        sender, receiver = self.ends(who)
        return sender.tell(receiver, "BYE")


def pick_up(caller, sent, callee, invite=None, **fields):
    """Answer the INVITE that the caller has sent, and complete the call."""
    invite = invite or callee.expect("INVITE", sent)
    callee.reply(invite, 200, SDP, content_type="application/sdp", **fields)
    ok = caller.final(sent)
    assert ok.status == 200, ok
    calling = End.calling(caller, ok)
    caller.post(calling.ack(sent))
    return Call(calling, End.called(callee, invite), invite, ok, callee.expect("ACK", sent))


def connect(caller, callee, number=None, **fields):
    """A whole call setup. `number` is what to dial, if not the callee's user."""
    return pick_up(caller, caller.dial(number or callee.user, **fields), callee)

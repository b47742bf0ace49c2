"""A phone that makes and takes calls, one step at a time."""
import secrets

from support.digest import challenges
from support.message import Address, Message
from support.phone import Phone

SDP = b"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\nm=audio 0 RTP/AVP 0\r\n"


def is_request(message):
    return not message.start_line.startswith("SIP/2.0 ")


def sequence(message):
    return int(message["CSeq"].split()[0])


def tag(value):
    return Address.parse(value).params.get("tag")


def sibling(invite, method, to=None):
    """The CANCEL or ACK that shares an INVITE's branch."""
    request = Message(f"{method} {invite.uri} SIP/2.0", [("Via", invite.items("Via")[0])])
    for name in "Route", "From", "Call-ID":
        request[name] = invite.all(name)
    request["To"] = to or invite["To"]
    request["CSeq"] = f"{sequence(invite)} {method}"
    request["Max-Forwards"] = 70
    request["Content-Length"] = 0
    return request


class Agent(Phone):
    """A Phone on a Station. `claims` is the address for Via and Contact, if not the true one.

    Requests must be read in the order that they came, so one that should not have come fails the
    next expect().
    """

    def __init__(self, station, user, claims=None, rport=True, **identity):
        super().__init__(station, user, **identity)
        self.sent_by = claims or station.address
        self.rport = rport
        self.tag = secrets.token_hex(4)
        self.contact = f"sip:{user}@{self.sent_by}"
        if station.name != "udp":
            self.contact += f";transport={station.name}"

    def new_via(self):
        via = f"SIP/2.0/{self.endpoint.name.upper()} {self.sent_by}"
        return f"{via};branch=z9hG4bK{secrets.token_hex(8)}" + (";rport" if self.rport else "")

    def new(self, callee, method="INVITE", **fields):
        """Build a request outside any dialog, for a user of our domain or for a URI."""
        uri = callee if ":" in callee else f"sip:{callee}@{self.domain}"
        defaults = {"to": f"<{uri}>", "call_id": secrets.token_hex(8)}
        if method == "INVITE":
            defaults.update(body=SDP, content_type="application/sdp")
        return self.request(method, uri, **{**defaults, **fields})

    def post(self, request):
        self.endpoint.send(request)
        return request

    def response(self, request, lowest=101):
        """The next response to this request whose status is at least `lowest`."""

        def wanted(message):
            return (
                not is_request(message)
                and message.via_params.get("branch") == request.via_params["branch"]
                and message["CSeq"] == request["CSeq"]
                and message.status >= lowest
            )

        return self.endpoint.take(wanted, f"a response to {request.start_line}")

    def final(self, request):
        """The final response. One that refuses an INVITE is acknowledged."""
        response = self.response(request, 200)
        if request.method == "INVITE" and response.status >= 300:
            self.post(sibling(request, "ACK", response["To"]))
        return response

    def exchange(self, request):
        return self.final(self.post(request))

    def retry(self, request, response, **digest):
        """Build the request again, with an answer to the first challenge in the response."""
        header = "Proxy-Authorization" if response.status == 407 else "Authorization"
        again = request.copy()
        self.cseq = max(self.cseq, sequence(request)) + 1
        again["Via"] = [self.new_via(), *request.items("Via")[1:]]
        again["CSeq"] = f"{self.cseq} {request.method}"
        answer = self.credentials(challenges(response)[0], again, **digest)
        again[header] = [*request.all(header), answer]
        return again

    def signed(self, request, **digest):
        """Send the request, which must get 407, and build the one that answers that."""
        response = self.exchange(request)
        assert response.status == 407, response
        return self.retry(request, response, **digest)

    def dial(self, callee, method="INVITE", **fields):
        """Get a new request past the challenge, and return it as it was sent."""
        return self.post(self.signed(self.new(callee, method, **fields)))

    def attempt(self, callee, method="INVITE", **fields):
        """The final response to a new request, whether or not a challenge comes first."""
        request = self.new(callee, method, **fields)
        response = self.exchange(request)
        return self.exchange(self.retry(request, response)) if response.status == 407 else response

    def cancel(self, invite):
        return self.exchange(sibling(invite, "CANCEL"))

    def expect(self, method=None, like=None):
        """The next request, which must have this method, and the Call-ID of `like`."""
        request = self.endpoint.take(is_request, method or "a request")
        assert method in (None, request.method), request
        assert like is None or request["Call-ID"] == like["Call-ID"], request
        return request

    def reply(self, request, status, body=b"", headers=(), **fields):
        """`headers` are extra (name, value) pairs, and `fields` replace ours, as for request()."""
        response = Message(f"SIP/2.0 {status} Scripted", body=body)
        for name in "Via", "From", "To", "Call-ID", "CSeq":
            response[name] = request.all(name)
        if status > 100 and not tag(request["To"]):
            response["To"] = f"{request['To']};tag={self.tag}"
        if 100 < status < 300 and request.method in ("INVITE", "SUBSCRIBE", "UPDATE"):
            response["Record-Route"] = request.all("Record-Route")
            response["Contact"] = f"<{self.contact}>"
        for key, value in fields.items():
            response[key.replace("_", "-").title()] = value
        response.headers += headers
        response["Content-Length"] = len(body)
        request.flow.send(response)
        return response

    def reject(self, invite, status, **fields):
        """Refuse an INVITE, and check the ACK that the proxy owes for that."""
        response = self.reply(invite, status, **fields)
        ack = self.expect("ACK", invite)
        assert (ack.uri, ack["To"]) == (invite.uri, response["To"]), ack
        assert ack.via_params["branch"] == invite.via_params["branch"], ack
        return response

    def give_up(self, invite):
        """Take the CANCEL of an INVITE, and end both transactions."""
        cancel = self.expect("CANCEL", invite)
        self.reply(cancel, 200)
        self.reject(invite, 487)
        return cancel

    def sync(self):
        """Send a marker and wait for its answer: the daemon keeps the order of one flow."""
        assert self.exchange(self.new(f"sip:{self.domain}", "OPTIONS")).status == 200

    def assert_idle(self, *senders):
        """Nothing that the senders have sent so far has brought us a request that is unread."""
        for agent in *senders, self:
            agent.sync()
        assert self.endpoint.unread(is_request) == []

    def statuses(self, request):
        """The status of every response to this request so far, without retransmissions."""
        self.sync()
        return [
            message.status
            for message in {bytes(each): each for each in list(self.endpoint.heard)}.values()
            if not is_request(message)
            and (message["Call-ID"], message["CSeq"]) == (request["Call-ID"], request["CSeq"])
        ]

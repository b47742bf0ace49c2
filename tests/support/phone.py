"""A SIP user agent whose every step a test can take apart."""
import secrets

from support.digest import Credentials, challenges
from support.message import Message

PASSWORD = "correct horse"
DOMAIN = "example.test"


class Phone:
    """Headers are keyword arguments: call_id="x" sets Call-ID, and None leaves a header out."""

    def __init__(self, endpoint, user="alice", password=PASSWORD, domain=DOMAIN, login=None):
        self.endpoint = endpoint
        self.user = user
        self.password = password
        self.domain = domain
        self.login = login or user
        self.call_id = secrets.token_hex(8)
        self.cseq = 0
        self.contact = f"sip:{user}@{endpoint.address}"

    def new_via(self):
        sent_by = f"SIP/2.0/{self.endpoint.name.upper()} {self.endpoint.address}"
        return f"{sent_by};branch=z9hG4bK{secrets.token_hex(8)};rport"

    def request(self, method="REGISTER", uri=None, body=b"", **headers):
        """Build a new transaction with the next CSeq, without sending it."""
        self.cseq += 1
        identity = f"<sip:{self.user}@{self.domain}>"
        request = Message(f"{method} {uri or 'sip:' + self.domain} SIP/2.0", body=body)
        defaults = {
            "via": self.new_via(),
            "max_forwards": 70,
            "from_": f"{identity};tag={secrets.token_hex(4)}",
            "to": identity,
            "call_id": self.call_id,
            "cseq": f"{self.cseq} {method}",
            "contact": f"<{self.contact}>",
            "content_length": len(body),
        }
        for key, value in {**defaults, **headers}.items():
            name = key.strip("_").replace("_", "-").title()
            request[{"Call-Id": "Call-ID", "Cseq": "CSeq"}.get(name, name)] = value
        return request

    def exchange(self, request):
        """Send a message or raw bytes, and return the next message that arrives."""
        self.endpoint.send(request)
        return self.endpoint.receive()

    def send(self, method="REGISTER", **fields):
        return self.exchange(self.request(method, **fields))

    def challenge(self, algorithm=None, **fields):
        """Ask for a challenge: the one for this algorithm, or else the first."""
        response = self.send(**fields)
        matching = [each for each in challenges(response) if algorithm in (None, each["algorithm"])]
        assert matching, f"{algorithm} is not offered in\n{response}"
        return matching[0]

    def credentials(self, challenge, request=None, **chosen):
        request = request or self.request()
        return Credentials(challenge, request, self.login, self.password, **chosen)

    def authorized(self, challenge=None, digest=None, **fields):
        """Build a REGISTER that answers a challenge. `digest` holds arguments for Credentials."""
        challenge = challenge or self.challenge()
        request = self.request(**fields)
        request["Authorization"] = self.credentials(challenge, request, **(digest or {}))
        return request

    def answer(self, challenge, **digest):
        """Send a plain REGISTER with these digest parameters."""
        return self.exchange(self.authorized(challenge, digest))

    def register(self, algorithm=None, **fields):
        """Get a challenge and answer it. Only the second request has the given fields."""
        return self.exchange(self.authorized(self.challenge(algorithm), **fields))

    def query(self):
        """The bindings that the registrar reports, as Message.contacts."""
        response = self.register(contact=None)
        assert response.status == 200, response
        return response.contacts

    def assert_ignored(self, data):
        """Replies keep their order, so an answer to `data` would come before the probe's."""
        self.endpoint.send(data)
        probe = self.request("OPTIONS", call_id=secrets.token_hex(8))
        response = self.exchange(probe)
        assert response["Call-ID"] == probe["Call-ID"], response

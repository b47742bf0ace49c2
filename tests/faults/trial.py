"""Phones that carry on while a daemon's allocations fail, and check what must hold regardless."""
import time
from contextlib import ExitStack, closing, contextmanager
from itertools import count

from support.agent import Agent, is_request, sequence
from support.dialog import pick_up
from support.tls import Tls, client_context
from support.transport import TRANSPORTS
from support.wait import TIMEOUT

# How long to wait once an allocation has failed. Giving up too early only shortens a trial.
PATIENCE = 0.01
# In Subject, and as the user in Contact, of each request with wrong or replayed credentials.
INTRUDER = "intruder"


class Spoiled(Exception):
    """An error response or silence, after an allocation has failed."""


class Line:
    """What an Agent needs of a Station, without waiting for long on what a fault has dropped."""

    def __init__(self, endpoint, injector):
        self.name, self.host, self.address = endpoint.name, endpoint.host, endpoint.address
        self.send = endpoint.send
        self._endpoint, self._injector, self._unread, self._seen = endpoint, injector, [], set()

    def take(self, wanted, what):
        while not (found := next(filter(wanted, self._unread), None)):
            message = patiently(self._endpoint.receive, self._injector, what)
            assert message["Subject"] != INTRUDER, f"this was forwarded:\n{message}"
            message.flow = self
            if bytes(message) not in self._seen:
                self._seen.add(bytes(message))
                self._unread.append(message)
        self._unread.remove(found)
        if self._injector.has_struck and shows_failure(found):
            raise Spoiled
        return found


def shows_failure(message):
    """A BYE with one Via is the daemon's own, in place of one that it could not forward."""
    if is_request(message):
        return message.method == "BYE" and len(message.items("Via")) == 1
    return message.status >= 480


def patiently(receive, injector, what):
    deadline = time.monotonic() + TIMEOUT
    while time.monotonic() < deadline:
        had_struck = injector.has_struck
        try:
            return receive()
        except TimeoutError:
            if had_struck:
                raise Spoiled from None
    raise AssertionError(f"waited {TIMEOUT} s for {what}")


class Trial:
    """One run of a scenario, on sockets of its own. `checks` are for when memory is back."""

    # An address each, so that what is retransmitted to an earlier trial cannot reach a later one.
    _hosts = (f"127.1.{number // 250 % 250}.{number % 250 + 1}" for number in count())

    def __init__(self, office, injector):
        self.office, self.daemon, self.injector = office, office.daemon, injector
        self.sockets = ExitStack()
        self.checks = []
        self.was_spoiled = False

    @contextmanager
    def step(self):
        try:
            yield
        except (Spoiled, OSError):
            if not self.injector.has_struck:
                raise
            self.was_spoiled = True

    def agent(self, user, transport="udp", host=None, **identity):
        if transport == "tls":
            context = client_context(self.office.authority)
            endpoint = Tls(self.office.tls_server, context, shakes_hands=False)
        else:
            server = "127.0.0.1", self.daemon.port
            endpoint = TRANSPORTS[transport](server, host or next(self._hosts))
        self.sockets.enter_context(closing(endpoint))
        endpoint.socket.settimeout(PATIENCE)
        if transport == "tls":
            patiently(endpoint.socket.shake_hands, self.injector, "the handshake")
        return Agent(Line(endpoint, self.injector), user, **identity)

    def expect_ok(self, response):
        """A nonce that could not be checked counts as foreign, and brings a new challenge."""
        if response.status == 401 and self.injector.has_struck:
            raise Spoiled
        assert response.status == 200, response

    def finish(self):
        for check in self.checks:
            check()


def as_intruder(agent, request):
    """The same credentials in a new transaction."""
    copy = request.copy()
    copy["Via"], copy["CSeq"] = agent.new_via(), f"{sequence(request) + 100} {request.method}"
    copy["Contact"], copy["Subject"] = f"<sip:{INTRUDER}@{agent.sent_by}>", INTRUDER
    return copy


def assert_challenged(agent, request):
    response = agent.exchange(as_intruder(agent, request))
    assert response.status in (401, 407), response


def check_and_clear_bindings(trial, user, acknowledged):
    agent = trial.agent(user)
    bound = agent.query()
    assert set(acknowledged) <= set(bound) and INTRUDER not in str(bound), bound
    assert agent.register(contact="*", expires=0).status == 200


def register(trial, transport):
    """A registration, its replay and a wrong password."""
    acknowledged = []
    with trial.step():
        alice = trial.agent("alice", transport)
        request = alice.authorized()
        trial.expect_ok(alice.exchange(request))
        acknowledged.append(alice.contact)
        # A failure must not have kept the nonce's use from being remembered.
        host = alice.endpoint.host
        trial.checks.append(lambda: assert_challenged(trial.agent("alice", host=host), request))
        assert_challenged(alice, request)
    with trial.step():
        guesser = trial.agent("alice", "udp" if transport == "tls" else transport, password="wrong")
        challenge = guesser.challenge()
        assert_challenged(guesser, guesser.authorized(challenge))
        # What a digest that could not be computed might be taken for.
        zeros = guesser.credentials(challenge)
        zeros.params["response"] = "0" * len(zeros.params["response"])
        assert_challenged(guesser, guesser.request(authorization=zeros))
    trial.checks.append(lambda: check_and_clear_bindings(trial, "alice", acknowledged))


def call(trial, transport):
    """A call from its INVITE to its BYE, a replay of an INVITE, and one with a wrong password."""
    acknowledged = []
    with trial.step():
        bob = trial.agent("bob", transport)
        trial.expect_ok(bob.register())
        acknowledged.append(bob.contact)
        alice = trial.agent("alice")
        invite = alice.dial("bob")
        pick_up(alice, invite, bob).hang_up()
        assert_challenged(alice, invite)
        guesser = trial.agent("alice", password="wrong")
        assert_challenged(guesser, guesser.signed(guesser.new("bob")))
        bob.sync()
    trial.checks.append(lambda: check_and_clear_bindings(trial, "bob", acknowledged))


def ask_control(trial, command):
    """As sipauthctl does, without the cost of starting it."""
    connection = trial.sockets.enter_context(trial.daemon.connect_to_control())
    connection.sendall(f"{command}\r\n\r\n".encode())
    connection.settimeout(10 * PATIENCE)
    return patiently(lambda: connection.recv(65536), trial.injector, "the reply")


def reload(trial):
    """Whichever config is in force afterwards, it must serve and refuse."""
    with trial.step():
        if not ask_control(trial, "reload").startswith(b"ok\n"):
            raise Spoiled
    trial.checks.append(lambda: register(trial, "tls"))

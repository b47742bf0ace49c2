"""A PBX that has its own passwords and FreeSWITCH's habits. It shares no code with the daemon."""
import hashlib
import re
import secrets
import threading
from contextlib import contextmanager

from support.agent import is_request, sequence, tag
from support.digest import parse_parameters
from support.message import Address
from support.pbx import Pbx
from support.wait import wait_until


def pbx_password(user):
    return f"PBX secret of {user}"


def md5(*parts):
    return hashlib.md5(":".join(parts).encode()).hexdigest()


def user_and_domain(value):
    return re.match(r"sip:([^@]*)@([^;:]*)", Address.parse(value).uri).groups()


def credentials_in(request):
    values = request.all("Authorization") + request.all("Proxy-Authorization")
    return [parse_parameters(value.removeprefix("Digest ")) for value in values]


class FreeSwitch(Pbx):
    """Registers and challenges by itself, and leaves each request that passes to expect().

    `requests` has every request but probes and retransmissions. Each has the `login` that it
    proved and the `answer` that it got without the test's help, or None.
    """

    def __init__(self, station, users=()):
        super().__init__(station)
        self.passwords = {user: pbx_password(user) for user in users}
        self.realm = None  # instead of the request's domain
        self.challenged_in_dialog = {"SUBSCRIBE", "MESSAGE"}
        self.challenges_wrong_password = False  # as Asterisk does, instead of a 403
        self.keeps_every_contact = False  # as with multiple-registrations
        self.registrations = {}  # each user's Call-IDs, by Contact
        self.requests = []
        self.wrong_passwords = []
        self._counts = {}  # the last nc of each nonce that is alive
        self._transactions = {}
        self._cseqs = {}
        self._held = None
        self._lock = threading.RLock()
        station.intercept = self._take

    def seen(self, method=None, like=None):
        with self._lock:
            return [
                request
                for request in self.requests
                if method in (None, request.method)
                and (like is None or request["Call-ID"] == like["Call-ID"])
            ]

    def answers(self, like):
        """Such as ["INVITE 407", "INVITE"], for one Call-ID and without the ACKs."""
        return [
            each.method + (f" {each.answer.status}" if each.answer else "")
            for each in self.seen(like=like)
            if each.method != "ACK"
        ]

    def changes(self, user):
        """The Expires of each REGISTER that has made or ended this user's registration."""
        return [
            int(each["Expires"])
            for each in self.seen("REGISTER")
            if each["Contact"] and each.answer and each.answer.status == 200
            if user_and_domain(each["To"])[0] == user
        ]

    def contacts(self, user):
        with self._lock:
            return list(self.registrations.get(user, ()))

    def contact_of(self, user):
        """Waits until the user is registered, and only once."""
        [contact] = wait_until(lambda: self.contacts(user), f"{user} at the PBX")
        return contact

    def wait_until_gone(self, user):
        wait_until(lambda: not self.contacts(user), f"{user} to leave the PBX")

    def expire_nonces(self):
        with self._lock:
            self._counts.clear()

    def restart(self):
        with self._lock:
            self._counts.clear()
            self.registrations.clear()

    @contextmanager
    def paused(self):
        """Requests wait, in the list that this gives, until the end of the block."""
        self._held = held = []
        yield held
        with self._lock:
            self._held = None
            for request in held:
                self.endpoint._keep(request, request.flow)

    def challenge_header(self, realm, stale=False):
        nonce = secrets.token_hex(16)
        self._counts[nonce] = 0
        flag = "stale=true, " if stale else ""
        return f'Digest realm="{realm}", nonce="{nonce}", {flag}algorithm=MD5, qop="auth"'

    def _take(self, message):
        """True unless the test is to see it."""
        if not is_request(message):
            return False
        if self._answer_probe(message):
            return True
        with self._lock:
            if self._held is not None:
                self._held.append(message)
                return True
            return self._take_request(message)

    def _take_request(self, request):
        branch = request.via_params["branch"]
        if first := self._transactions.get((branch, request.method)):
            if first.answer:
                request.flow.send(first.answer)
            return True
        request.login = request.answer = None
        self._transactions[branch, request.method] = request
        if request.method in ("ACK", "CANCEL"):
            invite = self._transactions.get((branch, "INVITE"))
            is_ours = bool(invite and invite.answer)
            if is_ours and request.method == "CANCEL":
                request.answer = self.reply(request, 481)
            self.requests.append(request)
            return is_ours
        refusal = self._check_cseq(request) or self._authenticate(request)
        self.requests.append(request)
        if refusal or request.method == "REGISTER":
            status, headers = refusal or self._register(request)
            request.answer = self.reply(request, status, headers=headers)
        return request.answer is not None

    def _check_cseq(self, request):
        used = self._cseqs.setdefault((request["Call-ID"], tag(request["From"])), [])
        if sequence(request) in used:
            return 482, []
        if used and sequence(request) < used[-1]:
            return 500, []
        used.append(sequence(request))
        return None

    def _challenge(self, request, realm, stale=False):
        value = self.challenge_header(realm, stale)
        if request.method == "REGISTER":
            return 401, [("WWW-Authenticate", value)]
        return 407, [("Proxy-Authenticate", value)]

    def _authenticate(self, request):
        if tag(request["To"]) and request.method not in self.challenged_in_dialog:
            return None
        realm = self.realm or user_and_domain(request["From"])[1]
        given = next((each for each in credentials_in(request) if each["realm"] == realm), None)
        if not given:
            return self._challenge(request, realm)
        nonce, count = given["nonce"], int(given["nc"], 16)
        if count <= self._counts.pop(nonce, count):
            is_bare = request.method in ("SUBSCRIBE", "MESSAGE")
            return (401, []) if is_bare else self._challenge(request, realm, stale=True)
        self._counts[nonce] = count
        ha1 = md5(given["username"], realm, self.passwords.get(given["username"], ""))
        ha2 = md5(request.method, request.uri)
        if given["response"] != md5(ha1, nonce, given["nc"], given["cnonce"], "auth", ha2):
            self.wrong_passwords.append(request)
            return self._challenge(request, realm) if self.challenges_wrong_password else (403, [])
        request.login = given["username"]
        return None

    def _register(self, request):
        user = user_and_domain(request["To"])[0]
        known = self.registrations.pop(user, {})
        if request["Contact"]:
            # Whoever registers or unregisters takes the place of the others. Path is ignored.
            if not self.keeps_every_contact:
                known.clear()
            contact = Address.parse(request["Contact"]).uri
            known[contact] = request["Call-ID"]
            if request["Expires"] == "0":
                del known[contact]
        if known:
            self.registrations[user] = known
        return 200, [("Contact", f"<{contact}>;expires=3600") for contact in known]

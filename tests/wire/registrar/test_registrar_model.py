"""Random sequences of REGISTERs, checked against a model of RFC 3261 section 10.3."""
import random
from collections import namedtuple

import pytest

pytestmark = pytest.mark.both_stores

MIN_EXPIRES, MAX_EXPIRES, MAX_CONTACTS = 600, 3600, 4
# So far apart that the seconds that pass during the test cannot turn one into another.
LIFETIMES = [0, 0, 1200, 2400, 3600, 9000]
URIS = [f"sip:phone@192.0.2.{host}" for host in range(1, 7)]
USERS = ["alice", "bob"]

Binding = namedtuple("Binding", "call_id cseq lifetime")
Register = namedtuple("Register", "call_id cseq lifetimes is_wildcard")


def predict(bindings, register):
    """The right statuses (with several faults, any of theirs) and the bindings afterwards."""
    lifetimes = dict.fromkeys(bindings, 0) if register.is_wildcard else register.lifetimes
    after = dict(bindings)
    faults = set()
    for uri, lifetime in lifetimes.items():
        old = after.pop(uri, None)
        if old and old.call_id == register.call_id and old.cseq >= register.cseq:
            faults.add(500)
        if 0 < lifetime < MIN_EXPIRES:
            faults.add(423)
        if lifetime:
            after[uri] = Binding(register.call_id, register.cseq, min(lifetime, MAX_EXPIRES))
    if len(after) > MAX_CONTACTS:
        faults.add(403)
    return (faults, bindings) if faults else ({200}, after)


def random_register(chance, step):
    lifetimes = {
        uri: 30 if chance.random() < 0.05 else chance.choice(LIFETIMES)
        for uri in chance.sample(URIS, chance.randint(0, 3))
    }
    cseq = max(1, step + chance.randint(-12, 12))
    return Register(chance.choice("xy"), cseq, lifetimes, chance.random() < 0.05)


def send(phone, register):
    contacts = [f"<{uri}>;expires={seconds}" for uri, seconds in register.lifetimes.items()]
    fields = {"contact": "*", "expires": 0} if register.is_wildcard else {"contact": contacts}
    return phone.register(call_id=register.call_id, cseq=f"{register.cseq} REGISTER", **fields)


def rounded_lifetimes(contacts):
    return {uri: round(int(params["expires"]) / 1200) * 1200 for uri, params in contacts.items()}


@pytest.mark.parametrize("seed", range(4))
def test_registrar_follows_the_model(serve, seed):
    chance = random.Random(seed)
    daemon = serve(USERS, registrar={"min_expires": MIN_EXPIRES, "max_contacts": MAX_CONTACTS})
    phones = {user: daemon.phone(user) for user in USERS}
    model = {user: {} for user in USERS}
    seen = set()
    for step in range(1, 300):
        user, register = chance.choice(USERS), random_register(chance, step)
        statuses, model[user] = predict(model[user], register)
        response = send(phones[user], register)
        assert response.status in statuses, (step, register)
        seen.add(response.status)
        if step % 100 == 0:
            daemon.kill()
            daemon.start()
        contacts = response.contacts if response.status == 200 else phones[user].query()
        expected = {uri: binding.lifetime for uri, binding in model[user].items()}
        assert rounded_lifetimes(contacts) == expected, (step, register)
    assert seen == {200, 403, 423, 500}

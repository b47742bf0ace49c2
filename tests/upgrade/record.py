"""Puts one of everything into a single node and into a cluster, and keeps what they store.

A release's folder also gets the facts that test_upgrade.py checks, so this file can grow with the
product while the folders of earlier releases stay as they are.
"""
import json
import shutil
import sqlite3
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from datetime import datetime, timezone
from pathlib import Path

from faults.preload import preloading
from installation import RELEASES, Installation
from support import programs
from support.dialog import connect
from support.digest import HASHES, hash_hex
from support.paths import SIPAUTHD
from support.phone import DOMAIN, PASSWORD
from support.sim import Sim, SimPhone
from support.wait import wait_until

# The daemon writes as if it were this day. Until then no binding expires and no ban has aged, so
# the tests need no false clock.
WRITTEN = datetime(2070, 1, 1, tzinfo=timezone.utc)
PINNING = "pinning.test"
SETTINGS = {"realms": [{"name": DOMAIN}, {"name": PINNING, "pin_algorithm": True}]}
PBX_HOST = "127.0.0.100"
GUESSES_PER_PAIR = 24
# So far ahead that no jump after a restore or a failover gets there from a count that was lost.
FAR_SQN = 2**40
INSTANCE = '+sip.instance="<urn:uuid:00000000-0000-1000-8000-000000000001>"'


def start_in_the_future(daemon):
    [library] = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    ahead = f"{WRITTEN.timestamp() - time.time():+.0f}"
    daemon.start(preloading(library, FAKETIME=ahead, FAKETIME_DONT_FAKE_MONOTONIC=1))


def login(user, algorithms=tuple(HASHES), password=PASSWORD, domain=DOMAIN, **more):
    """A phone's settings, and exactly the algorithms that it gets in with."""
    phone = {"user": user, "password": password, "domain": domain, **more}
    return {"phone": phone, "algorithms": list(algorithms)}


def add_accounts(daemon):
    """Returns the logins. Those without algorithms are refused."""
    for name in "alice", "carol", "dave", "erin", "guessed", "disabled", "reenabled", "removed":
        daemon.add_user(name)
    daemon.add_user("bob", "--alias", "201", "--alias", "+15550100")
    daemon.add_user("zoë", password="pässwörd, \"quoted\"")
    daemon.add_user("pinned", realm=PINNING)
    daemon.add_user("changed", password="the old one")
    daemon.ctl("user", "passwd", f"changed@{DOMAIN}", "--password-stdin", stdin=PASSWORD + "\n")
    logins = [
        login("alice"),
        login("alice", login=f"alice@{DOMAIN}"),
        login("alice", [], password="wrong"),
        login("201", login="bob"),
        login("+15550100", login="bob"),
        login("zo%C3%AB", password="pässwörd, \"quoted\"", login="zoë"),
        login("pinned", ["SHA-256", "SHA-512-256"], domain=PINNING),
        login("changed"),
        login("changed", [], password="the old one"),
        login("disabled", []),
        login("reenabled"),
        login("removed", []),
    ]
    for algorithm in HASHES:
        only, hashed = f"only-{algorithm}", f"ha1-{algorithm}"
        daemon.add_user(only, "--algorithms", algorithm)
        ha1 = hash_hex(algorithm, f"{hashed}:{DOMAIN}:{PASSWORD}")
        add = "user", "add", f"{hashed}@{DOMAIN}", "--hash-stdin"
        daemon.ctl(*add, stdin=f"{algorithm}:{ha1}\n")
        logins += [login(only, [algorithm]), login(hashed, [algorithm])]
    for scheme in "ssha", "crypt-sha512":
        daemon.add_user(scheme, "--scheme", scheme)
        derive = "derive", f"{scheme}@{DOMAIN}", "--password-stdin", "--json"
        derived = json.loads(daemon.ctl(*derive, stdin=PASSWORD + "\n").stdout)
        challenge = {"pwd-algo": scheme, "pwd-param": derived["param"]}
        logins.append({**login(scheme, password=derived["a3"]), "challenge": challenge})
    return logins


def import_accounts(daemon):
    """Returns a later file of the same source, which drops one account and unlocks another."""

    def shadow(*entries):
        stored = "$1$fzwhEV6E$Iw0xqlWHZFUf7bAM8ExVf0"
        return "".join(f"{name}:{lock}{stored}:19000:0:::::\n" for name, lock in entries)

    command = f"import --sync --source staff --format shadow --realm {DOMAIN} -".split()
    for lock in "", "!":
        daemon.ctl(*command, stdin=shadow(("stays", ""), ("leaves", ""), ("locked", lock)))
    later = shadow(("stays", ""), ("locked", ""))
    return {"command": command, "file": later, "removes": ["leaves"], "enables": ["locked"]}


def use_sims(daemon):
    sims = []
    for user, algorithm in ("sim", "AKAv1-MD5"), ("sim-v2", "AKAv2-MD5"):
        phone = SimPhone(daemon, user)
        phone.resynchronise(FAR_SQN)
        issued = [phone.next_sqn() for _ in range(40)]
        assert min(issued) > FAR_SQN
        keys = {"k": phone.sim.k.hex(), "op": phone.sim.op.hex()}
        sims.append({"user": user, "algorithm": algorithm, "highest_sqn": max(issued), **keys})
    return sims


def register_phones(site):
    """Returns each phone that a call must reach: where it is, and what to dial."""
    phones = []

    def register(agent, parameters="", **fields):
        phone = site.agent(**agent)
        contact = f"<{phone.contact}>{parameters}"
        response = phone.register(contact=contact, user_agent="Recorded/1.0", **fields)
        assert response.status == 200, response
        route = [fields["path"]] if "path" in fields else []
        phones.append({"agent": agent, "contact": phone.contact, "route": route})

    register({"user": "bob", "host": "127.0.0.11"}, ";q=0.5")
    register({"user": "201", "host": "127.0.0.12", "login": "bob"})
    register({"user": "carol", "host": "127.0.0.13", "claims": "127.0.1.13:5062"},
             f";{INSTANCE};reg-id=1", supported="outbound")
    register({"user": "dave", "host": "127.0.0.14", "transport": "tcp"})
    register({"user": "erin", "host": "127.0.0.15"},
             supported="path", path="<sip:edge@127.0.0.15:5060;lr>")
    return phones


def leave_void_bindings(site):
    """The store may still hold these, and they must not come back."""
    daemon = site.daemon
    for user in "alice", "disabled", "reenabled", "removed":
        assert site.agent(user, "127.0.0.20").register().status == 200
    daemon.ctl("unregister", f"alice@{DOMAIN}")
    for command, user in [
        ("disable", "disabled"), ("disable", "reenabled"), ("enable", "reenabled"),
        ("remove", "removed"),
    ]:
        daemon.ctl("user", command, f"{user}@{DOMAIN}")
    last = daemon.phone("removed")
    wait_until(lambda: last.register(contact=None).status == 401, "the changes", interval=0.2)


def pin(daemon):
    assert daemon.phone("pinned", domain=PINNING).register("SHA-256", contact=None).status == 200
    wait_until(lambda: daemon.ctl_json("user", "show", f"pinned@{PINNING}")["pinned"], "the pin")


def leave_call_up(site):
    agents = {"user": "alice", "host": "127.0.0.10"}, {"user": "bob", "host": "127.0.0.11"}
    call = connect(*(site.agent(**agent) for agent in agents))
    ends = call.caller, call.callee
    return [{**vars(end), "agent": agent} for end, agent in zip(ends, agents)]


def register_at_pbx(site):
    """Restarts the daemon in front of a PBX that holds the bindings, and then as it was."""
    pbx, agent = site.pbx(PBX_HOST), {"user": "alice", "host": "127.0.0.16"}
    settings = {"servers": [pbx.uri], "probe_interval": 0, "register": "forward"}
    site.daemon.configure(pbx=settings)
    start_in_the_future(site.daemon)
    phone = site.agent(**agent)
    sent = phone.post(phone.authorized())
    register = pbx.expect("REGISTER", sent)
    pbx.reply(register, 200)
    assert phone.final(sent).status == 200
    site.daemon.stop()
    site.daemon.configure(pbx=None)
    return {"pbx": settings, "pbx_host": PBX_HOST, "agent": agent, "route": register.items("Path")}


def earn_bans(daemon):
    """One stays, and one is lifted."""
    banned, lifted = "127.0.0.66", "127.0.0.67"
    for source in banned, lifted:
        for number in range(GUESSES_PER_PAIR):
            guesser = daemon.phone("guessed", password=str(number), source=source)
            assert guesser.register().status == 401
    assert daemon.ctl_json("unban", lifted) == {"removed": 1}
    [ban] = daemon.ctl_json("bans")
    del ban["seconds"]
    return {"listed": [ban], "user": "guessed", "banned": banned, "lifted": lifted}


def set_up(site):
    """Returns the first facts, and leaves the daemon running."""
    daemon = site.daemon
    daemon.configure(**SETTINGS)
    facts = {"settings": SETTINGS, "logins": add_accounts(daemon)}
    facts["import"] = import_accounts(daemon)
    Sim().enrol(daemon, "sim", "--alias", "+15550199")
    Sim().enrol(daemon, "sim-v2", "--algorithms", "AKAv2-MD5", amf="8001", sqn=1000)
    facts["path"] = register_at_pbx(site)
    start_in_the_future(daemon)
    return facts


def use(site):
    """Returns the other facts."""
    daemon = site.daemon
    facts = {"sims": use_sims(daemon), "phones": register_phones(site), "call": leave_call_up(site)}
    pin(daemon)
    leave_void_bindings(site)
    facts.update(accounts=daemon.ctl_json("user", "list"), bindings=daemon.bindings())
    # sipauthctl has the true time.
    for binding in facts["bindings"]:
        binding["expires"] += int(time.time())
    assert len(facts["bindings"]) == len(facts["phones"])
    return facts


def record_single_node(site, folder):
    facts, daemon = set_up(site), site.daemon
    # A reader holds checkpoints back, so that the kill leaves the bindings only in the WAL.
    with closing(sqlite3.connect(daemon.state_dir / "bindings.db")) as reader:
        reader.executescript("BEGIN; SELECT * FROM sqlite_schema")
        facts.update(use(site))
        daemon.ctl("backup", folder / "backup.tar")
        daemon.ctl("export", "--sim-keys", folder / "export.csv")
        daemon.kill()
        site.save_state(folder / "killed-state.tar.gz")
    start_in_the_future(daemon)
    daemon.stop()
    site.save_state(folder / "state.tar.gz")
    return facts


def record_cluster(site, folder):
    site.start_redis()
    facts = {**set_up(site), **use(site), "bans": earn_bans(site.daemon)}
    # Its commands keep their order, so Redis has the bans when this is answered.
    assert site.daemon.phone().register(contact=None).status == 200
    site.daemon.stop()
    site.save_state(folder / "node-state.tar.gz")
    site.save_redis(folder / "redis.jsonl")
    return facts


def main():
    release = RELEASES / programs.run(SIPAUTHD, "--version").stdout.split()[1]
    if release.exists():
        sys.exit(f"{release} exists, and what a release wrote does not change")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "release")
        folder.mkdir()
        for name, record in ("single", record_single_node), ("cluster", record_cluster):
            Path(scratch, name).mkdir()
            with ExitStack() as cleanup:
                facts = record(Installation(Path(scratch, name), cleanup), folder)
            (folder / f"{name}.json").write_text(json.dumps(facts, indent=1) + "\n")
        shutil.copytree(folder, release, copy_function=shutil.copyfile)
    print(f"Wrote {release}")


if __name__ == "__main__":
    main()

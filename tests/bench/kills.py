"""Rounds of kill -9 under load. Fails if an acknowledged change is lost or an SQN comes twice."""
import argparse
import hashlib
import random
import re
import select
import socket
import sqlite3
import sys
import time
from collections import Counter
from contextlib import closing, suppress
from itertools import count

from bench.rig import new_daemon
from support.phone import DOMAIN, PASSWORD
from support.sim import IND_BITS, Sim
from support.wait import TIMEOUT

# Quiet phones change once in a round at most, so only compaction keeps their records.
BUSY_PHONES, QUIET_PHONES, SIMS = 192, 320, 8
PHONES_PER_SOCKET = 16  # so that the answers fit in its buffer
CONTACTS = 3
PADDING = "x" * 200  # makes the journal grow quickly
LONGEST_LOAD_S = 0.3

CALL_ID = re.compile(r"\r\nCall-ID: (\S+)")
NONCE = re.compile(r'\bnonce="([^"]+)"')
BINDING = re.compile(r"<sip:\w+@127\.0\.0\.1:(\d+);[^>]*>[^,\r]*;version=(\d+)")


def md5(text):
    return hashlib.md5(text.encode()).hexdigest()


HA2 = md5(f"REGISTER:sip:{DOMAIN}")


class Client:
    """One request at a time. It formats its own, since support.Phone could not load the daemon."""

    def __init__(self, name, line):
        self.name, self.line, self.cseq = name, line, 0

    def send(self, headers=""):
        self.cseq += 1
        request = (
            f"REGISTER sip:{DOMAIN} SIP/2.0\r\n"
            f"Via: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK{self.name}.{self.cseq};rport\r\n"
            f"From: <sip:{self.name}@{DOMAIN}>;tag=1\r\nTo: <sip:{self.name}@{DOMAIN}>\r\n"
            f"Call-ID: {self.name}\r\nCSeq: {self.cseq} REGISTER\r\nMax-Forwards: 70\r\n"
            f"{headers}Content-Length: 0\r\n\r\n"
        )
        self.line.send(request.encode())

    def expect(self, response, status):
        if not response.startswith(f"SIP/2.0 {status} "):
            sys.exit(f"{self.name} expected {status}, and got\n{response}")


class Phone(Client):
    """Its bindings map a Contact's port to the CSeq that last set it, so a lost refresh shows."""

    def __init__(self, name, line, seed):
        super().__init__(name, line)
        self.random = random.Random(f"{seed} {name}")
        self.ha1 = md5(f"{name}:{DOMAIN}:{PASSWORD}")
        self.acknowledged = {}
        self.requested = {}  # differs only while a change is in flight
        self.change = self.nonce = self.counts = None

    def send_signed(self, headers=""):
        nc = f"{next(self.counts):08x}"
        response = md5(f"{self.ha1}:{self.nonce}:{nc}:c:auth:{HA2}")
        self.send(
            f'Authorization: Digest username="{self.name}", realm="{DOMAIN}", uri="sip:{DOMAIN}", '
            f'nonce="{self.nonce}", qop=auth, nc={nc}, cnonce="c", response="{response}"\r\n'
            + headers
        )

    def take_challenge(self, response):
        self.expect(response, 401)
        self.nonce, self.counts = NONCE.search(response)[1], count(1)

    def check(self, response):
        """A change that got no answer may have been stored or not, but only as a whole."""
        self.expect(response, 200)
        found = {int(port): int(version) for port, version in BINDING.findall(response)}
        if found not in (self.acknowledged, self.requested):
            sys.exit(
                f"{self.name} has {found}, but {self.acknowledged} was acknowledged "
                f"and {self.requested} last requested"
            )
        was_stored_unanswered = found != self.acknowledged
        self.acknowledged = self.requested = found
        return was_stored_unanswered

    def act(self):
        port = 1 + self.random.randrange(CONTACTS)
        contact = f"Contact: <sip:{self.name}@127.0.0.1:{port};pad={PADDING}>"
        self.requested = dict(self.acknowledged)
        if port in self.requested and self.random.random() < 0.3:
            self.change = "removals"
            del self.requested[port]
            self.send_signed(f"{contact};expires=0\r\n")
        else:
            self.change = "refreshes" if port in self.requested else "new bindings"
            self.requested[port] = self.cseq + 1
            self.send_signed(f"{contact};version={self.cseq + 1}\r\n")

    def hear(self, response):
        self.expect(response, 200)
        self.acknowledged = self.requested
        return self.change


class SimPhone(Client):
    """Only asks for challenges."""

    def __init__(self, name, line):
        super().__init__(name, line)
        self.sim, self.nonces, self.seen = Sim(), [], set()

    def act(self):
        self.send()

    def hear(self, response):
        self.expect(response, 401)
        self.nonces.append(NONCE.search(response)[1])
        return "AKA challenges"

    def check(self):
        """By SEQ alone, which is stricter: another IND would hide that the count went back."""
        while self.nonces:
            seq = self.sim.sqn({"nonce": self.nonces.pop()}) >> IND_BITS
            if seq in self.seen:
                sys.exit(f"{self.name} was given SEQ {seq} twice")
            self.seen.add(seq)


class Crowd:
    def __init__(self, daemon, seed):
        self.daemon, self.random, self.totals = daemon, random.Random(seed), Counter()
        self.lines = []
        places = self._places()
        self.phones = [
            Phone(f"u{number}", next(places), seed) for number in range(BUSY_PHONES + QUIET_PHONES)
        ]
        self.sims = [SimPhone(f"sim{number}", next(places)) for number in range(SIMS)]
        self.by_name = {client.name: client for client in self.phones + self.sims}
        daemon.import_users(phone.name for phone in self.phones)
        for each in self.sims:
            each.sim.enrol(daemon, each.name)

    def _places(self):
        while True:
            line = self.daemon.connect().socket
            line.connect(("127.0.0.1", self.daemon.port))
            line.settimeout(None)
            self.lines.append(line)
            yield from [line] * PHONES_PER_SOCKET

    def answers(self, patience):
        """Each client that hears something, with the response, until all are silent that long."""
        while ready := select.select(self.lines, [], [], patience)[0]:
            for line in ready:
                with suppress(BlockingIOError):
                    for _ in range(PHONES_PER_SOCKET):
                        response = line.recv(65536, socket.MSG_DONTWAIT).decode()
                        yield self.by_name[CALL_ID.search(response)[1]], response

    def ask_all(self, send):
        answers = self.answers(TIMEOUT)
        for first in range(0, len(self.phones), 64):
            asking = self.phones[first : first + 64]
            for phone in asking:
                send(phone)
            for _ in asking:
                yield next(answers, None) or sys.exit("a request got no answer")

    def check_bindings(self):
        for phone, response in self.ask_all(Phone.send):
            phone.take_challenge(response)
        for phone, response in self.ask_all(Phone.send_signed):
            self.totals["stored"] += phone.check(response)

    def load_and_kill(self):
        quiet = self.phones[BUSY_PHONES:]
        busy = self.sims + self.phones[:BUSY_PHONES]
        acting_once = self.random.sample(quiet, len(quiet) // 4)
        deadline = time.monotonic() + self.random.uniform(0, LONGEST_LOAD_S)
        for client in acting_once + busy:
            client.act()
        busy = set(busy)
        for client, response in self.answers(TIMEOUT):
            self.totals[client.hear(response)] += 1
            if client in busy:
                client.act()
            if time.monotonic() >= deadline:
                break
        else:
            sys.exit("the daemon stopped answering")
        self.daemon.kill()
        for client, response in self.answers(0):
            self.totals[client.hear(response)] += 1
        self.totals["unanswered"] += sum(p.requested != p.acknowledged for p in self.phones)
        for each in self.sims:
            each.check()


def compacted_bytes(daemon):
    with closing(sqlite3.connect(daemon.state_dir / "bindings.db")) as database:
        return database.execute("SELECT min(position) FROM journal").fetchone()[0]


def main():
    parser = argparse.ArgumentParser(prog="tests/bench/measure kills", description=__doc__)
    parser.add_argument("--rounds", type=int, default=200, help="default %(default)s")
    parser.add_argument("--seed", type=int, default=1, help="default %(default)s")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    with new_daemon(log={"level": "warning"}) as daemon:
        crowd, started = Crowd(daemon, options.seed), time.monotonic()
        for _ in range(options.rounds):
            daemon.start()
            crowd.check_bindings()
            crowd.load_and_kill()
        daemon.start()
        crowd.check_bindings()
        daemon.stop()
        compacted, totals = compacted_bytes(daemon), crowd.totals
    kinds = "new bindings", "refreshes", "removals", "AKA challenges"
    print(f"{options.rounds} kills in {time.monotonic() - started:.0f} s")
    print("answered:", ", ".join(f"{totals[kind]} {kind}" for kind in kinds))
    print(f"in flight at a kill: {totals['unanswered']} changes, {totals['stored']} of them stored")
    print(f"compacted: {compacted / 2**20:.0f} MiB of journal")
    if not (compacted and all(totals[kind] for kind in (*kinds, "unanswered"))):
        sys.exit("the load was too light to show anything; run more rounds")
    print("no acknowledged change was lost, and no SQN came twice")


if __name__ == "__main__":
    main()

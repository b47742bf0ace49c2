"""Input past the documented limits is refused, by programs that run under a memory cap.

A limit that the tests of its own feature reach is not repeated here.
"""
import hashlib
import os
import socket
from collections import Counter
from contextlib import contextmanager, suppress

import pytest

from faults.preload import build_library, preloading
from support.agent import is_request
from support.certificates import Authority
from support.dialog import connect
from support.memory import KIB, MEMORY_CAP_MIB, MIB, cap_memory
from support.phone import DOMAIN, PASSWORD
from support.sim import Sim
from support.wait import wait_until


@pytest.fixture(autouse=True)
def memory_cap(monkeypatch):
    cap_memory(monkeypatch, MEMORY_CAP_MIB)


def test_memory_cap_is_enforced(make_daemon, monkeypatch):
    cap_memory(monkeypatch, 1)
    with pytest.raises(AssertionError, match="hard rss limit exhausted"):
        make_daemon().run()


def many(pattern, count):
    return [pattern.format(number) for number in range(count)]


def test_lists_in_the_config(make_daemon, tmp_path):
    pair = Authority(tmp_path).issue(DOMAIN).settings

    def settings(excess_in):
        """With None, every key is at its limit."""

        def size(key, most, least=1):
            return most if excess_in is None else most + 1 if key == excess_in else least

        realms = [{"name": name} for name in many("r{}.test", size("realms", 256))]
        realms[0]["domains"] = many("d{}.test", size("domains", 64))
        servers = many("sip:127.0.1.{}", size("servers", 8))
        return {
            "realms": realms,
            "clients": [{"user_agent": "x", "algorithms": []}] * size("clients", 64),
            "tls": {**pair, "more_certificates": [pair] * size("more_certificates", 63)},
            "websocket": {"origins": many("https://o{}.test", size("origins", 64))},
            "bans": {key: many("fd00:{}::/32", size(key, 256)) for key in ("allow", "deny")},
            "cluster": {
                "redis": "redis://primary",
                "sentinels": many("redis://127.0.1.{}", size("sentinels", 8)),
            },
            "http": {
                "listen": "127.0.0.1:9160",
                "hosts": many("h{}.test", size("hosts", 16)),
                "token": "t" * size("token", 256, least=16),
            },
            "proxy": {
                "local_networks": many("127.{}.0.0/16", size("local_networks", 64)),
                "routes": [{"domain": "partner.test", "servers": servers}],
            },
            "registrar": {"nat_keepalive": size("nat_keepalive", 3600)},
        }

    daemon = make_daemon(**settings(None))
    daemon.run("--check")
    keys = "realms domains clients more_certificates origins allow deny sentinels hosts token"
    for key in *keys.split(), "local_networks", "servers", "nat_keepalive":
        daemon.configure(**settings(key))
        assert f"{key}: must " in daemon.run("--check", status=1).stderr


def padded(start, size, end=">"):
    return start + "x" * (size - len(start) - len(end)) + end


def test_sizes_and_counts_in_a_register(daemon, alice):
    def headers_in_uri(count):
        return f"<{alice.contact}?{'&'.join(many('h{}=1', count))}>"

    def path(size):
        return [padded("<sip:a.test;lr;x=", 1000), padded("<sip:b.test;lr;x=", size - 1002)]

    def removals(count):
        return many("<sip:a@127.0.0.1;n={}>;expires=0", count)

    cases = [
        ("contact", headers_in_uri, 32, 400, "bad_contact"),
        ("contact", lambda size: padded(f"<{alice.contact};x=", size), 2 * KIB, 400, "bad_contact"),
        ("path", path, 2 * KIB, 400, "bad_path"),
        ("contact", removals, 2 * 10, 403, "too_many_contacts"),
    ]
    for header, value, most, status, reason in cases:
        refusal = alice.register(supported="path", **{header: value(most + 1)})
        daemon.assert_refused(refusal, status, reason)
        assert alice.query() == {}
        assert alice.register(supported="path", **{header: value(most)}).status == 200
        assert alice.register(contact="*", expires=0).status == 200


def test_a_request_has_at_most_60_branches(office):
    office.start(registrar={"max_contacts": 64})
    alice, bob = office.agent("alice"), office.agent("bob", "tcp")
    contacts = many(f"<sip:line{{}}@{bob.sent_by};transport=tcp>", 64)
    assert len(bob.register(contact=", ".join(contacts)).contacts) == 64
    sent = alice.dial("bob", "MESSAGE")
    branches = [bob.expect("MESSAGE", sent) for _ in range(60)]
    for branch in branches:
        bob.reply(branch, 486)
    assert alice.final(sent).status == 486
    bob.sync()
    assert bob.endpoint.unread(is_request) == []
    assert len({branch.uri for branch in branches}) == 60


def test_an_account_takes_at_most_half_of_the_transaction_memory(office):
    daemon = office.start(limits={"transaction_memory": 1, "message_size": 49152})
    alice, carol, mallory = (office.agent(user, "tcp") for user in ("alice", "carol", "mallory"))
    bob, body, ringing = office.phone("bob", "tcp"), b"x" * 40000, []

    def rings(caller):
        sent = caller.dial("bob", body=body)
        if caller.response(sent, 100).status != 100:
            return False
        ringing.append(bob.expect("INVITE", sent))
        return True

    while rings(alice):
        assert len(ringing) * len(body) <= MIB // 2
    daemon.log.wait("refused", reason="overloaded", user="alice")
    assert rings(carol) and rings(mallory)
    for invite in ringing:
        bob.reject(invite, 486)


def test_requests_in_a_call_count_against_their_account(office):
    daemon = office.start(limits={"transaction_memory": 1, "message_size": 49152})
    alice, bob = office.agent("alice", "tcp"), office.phone("bob", "tcp")
    call, body = connect(alice, bob), b"x" * 20000
    requests = [call.caller.request("INFO", body=body) for _ in range(MIB // 4 // len(body) + 2)]
    for request in requests:
        alice.post(request)
    daemon.assert_refused(alice.final(requests[-1]), 503, "overloaded")
    bob.sync()
    waiting = [bob.expect("INFO") for _ in bob.endpoint.unread(is_request)]
    # Each is held twice: as it came, and as it was sent on.
    assert abs(2 * len(body) * len(waiting) - MIB * 7 // 16) <= 2 * len(body)
    for request in waiting:
        bob.reply(request, 200)


def test_an_account_protects_at_most_16_connections(serve):
    settings = {"limits": {"connections": 17}, "registrar": {"max_contacts": 17}}
    daemon = serve(users=("alice", "bob"), **settings)
    phones = [daemon.phone(transport="tcp") for _ in range(17)]
    for number, phone in enumerate(phones):
        assert phone.register(expires=600 + 60 * number).status == 200
    assert daemon.phone("bob", "tcp").register().status == 200
    assert phones[0].endpoint.wait_closed() == b""
    assert daemon.connect("tcp").wait_closed() == b""
    assert [phone.send("OPTIONS").status for phone in phones[1:]] == [200] * 16


def bind_15_kib(phone):
    for port in range(1, 9):
        assert phone.register(contact=padded(f"<sip:a@127.0.0.1:{port};x=", 1900)).status == 200


def test_a_phone_that_reads_nothing_is_closed_after_1_mib(serve):
    daemon = serve(limits={"message_timeout": 300})
    phone = daemon.phone(transport="tcp")
    phone.endpoint.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KIB)
    bind_15_kib(phone)
    challenge = phone.challenge()
    queries = [bytes(phone.authorized(challenge, {"nc": nc}, contact=None)) for nc in range(1, 200)]
    phone.endpoint.send(b"".join(queries[:60]))
    assert [phone.endpoint.receive().status for _ in range(60)] == [200] * 60
    with suppress(ConnectionError):
        phone.endpoint.send(b"".join(queries[60:]))
    daemon.log.wait("closed", detail="the peer does not read what we send")


@pytest.fixture(scope="session")
def stalling_disk(tmp_path_factory):
    return build_library("stalling_disk", tmp_path_factory.mktemp("faults"))


@pytest.fixture
def stalling(make_daemon, stalling_disk, tmp_path):
    """A daemon with alice, whose writes do not return inside `with daemon.stalled()`."""
    daemon, flag = make_daemon(), tmp_path / "stalled"

    @contextmanager
    def stalled():
        flag.touch()
        try:
            yield
        finally:
            flag.unlink()

    daemon.stalled = stalled
    daemon.wrapper = preloading(stalling_disk, STALLING_DISK_FLAG=flag)
    return daemon


def count_until_refused(phone, requests):
    """How many wait unanswered before the first 503. Each batch fits a socket's buffer."""
    for number, request in enumerate(requests, 1):
        phone.endpoint.send(request)
        if number % 32 == 0:
            response = phone.send("OPTIONS", call_id="marker", cseq="1 OPTIONS")
            if response["Call-ID"] != "marker":
                assert response.status == 503 and response["Retry-After"], response
                return int(response["CSeq"].split()[0]) - 1
    raise AssertionError("nothing was refused")


def refreshes(phone, count):
    """Small, and quick to make: the CSeq and nc of each are its number."""

    def md5(text):
        return hashlib.md5(text.encode()).hexdigest()

    challenge = phone.challenge("MD5")
    fields = {"call_id": "c", "cseq": "{0} REGISTER", "contact": "<sip:127.0.0.1>"}
    request = phone.request(via=phone.new_via().replace("z9hG4bK", "z9hG4bK{0}."), **fields)
    credentials = phone.credentials(challenge, request, cnonce="c")
    credentials.params.update(nc="{0:08x}", response="{1}")
    request["Authorization"] = credentials
    template = bytes(request).decode()
    ha1, ha2 = md5(f"alice:{DOMAIN}:{PASSWORD}"), md5(f"REGISTER:{request.uri}")
    for number in range(1, count):
        digest = md5(f"{ha1}:{challenge['nonce']}:{number:08x}:c:auth:{ha2}")
        yield template.format(number, digest).encode()


def assert_recovers(daemon, phone):
    assert daemon.log.wait("refused")["reason"] == "overloaded"
    wait_until(lambda: phone.register(contact="<sip:127.0.0.1>").status == 200, "a registration")


def test_8192_changes_wait_for_a_commit(stalling):
    stalling.add_user("alice")
    phone = stalling.start(stalling.wrapper).phone()
    with stalling.stalled():
        assert count_until_refused(phone, refreshes(phone, 9000)) == 8192
    assert_recovers(stalling, stalling.phone())


def test_1_mib_of_changes_waits_for_a_commit(stalling):
    """Besides those of the commit that is under way, which may be as many again."""
    stalling.add_user("alice")
    phone = stalling.start(stalling.wrapper).phone()
    bind_15_kib(phone)
    with stalling.stalled():
        waiting = count_until_refused(phone, refreshes(phone, 200))
    assert MIB // (16 * KIB) <= waiting <= 2 * MIB // (15 * KIB)
    assert_recovers(stalling, stalling.phone())


def test_1024_challenges_wait_for_sequence_numbers(stalling):
    Sim().enrol(stalling, "alice")
    phone = stalling.start(stalling.wrapper).phone()
    requests = (phone.request(cseq=f"{number} REGISTER") for number in range(1, 2000))
    with stalling.stalled():
        assert count_until_refused(phone, requests) == 1024
    assert stalling.log.wait("refused")["reason"] == "overloaded"
    other = stalling.phone()
    wait_until(lambda: other.send().status == 401, "a challenge")


def test_control_socket_takes_16_connections_and_8_kib(daemon, cleanup):
    def visit():
        return cleanup.enter_context(daemon.connect_to_control())

    def answer(connection, size):
        with suppress(ConnectionError):
            connection.sendall(padded("status\r\n", size, "\r\n\r\n").encode())
            return connection.recv(3)
        return b""

    assert [answer(visit(), size) for size in (8 * KIB, 8 * KIB + 1)] == [b"ok\n", b""]
    connections = [visit() for _ in range(17)]
    assert connections[0].recv(1) == b""
    assert Counter(answer(each, 20) for each in connections[1:]) == {b"ok\n": 16}


def test_why_shows_50_attempts_out_of_the_last_1024(serve):
    daemon = serve(users=("alice", "bob"))
    alice, bob = daemon.phone(), daemon.phone("bob")

    def attempts(user):
        return daemon.ctl_json("why", f"{user}@{DOMAIN}")

    assert bob.register().status == 200
    requests = refreshes(alice, 1025)
    for _ in range(1023):
        assert alice.exchange(next(requests)).status == 200
    assert (len(attempts("alice")), len(attempts("bob"))) == (50, 1)
    assert alice.exchange(next(requests)).status == 200
    assert attempts("bob") == []


def import_error(daemon, path, *options):
    return daemon.ctl("import", "--dry-run", *options, path, status=1).stderr


def test_header_of_a_table_is_in_its_first_100_lines(make_daemon, tmp_path):
    daemon, path = make_daemon(), tmp_path / "users.csv"
    table = "a title\n" * 99 + "username,password\nalice,secret\n"
    path.write_text(table)
    daemon.ctl("import", "--dry-run", path)
    path.write_text("a title\n" + table)
    assert "100 lines" in import_error(daemon, path, "--format", "csv")


def test_freeswitch_includes_and_variables(make_daemon, tmp_path):
    daemon = make_daemon()
    user = '<user id="a"><params><param name="password" value="secret"/></params></user>\n'

    def directive(command, data):
        return f'<X-PRE-PROCESS cmd="{command}" data="{data}"/>\n'

    def chain(depth, variables):
        for level in range(depth):
            (tmp_path / f"{level}.xml").write_text(directive("include", f"{level + 1}.xml"))
        settings = "".join(directive("set", each) for each in many("v{}=1", variables))
        (tmp_path / f"{depth}.xml").write_text(settings + user)
        return tmp_path / "0.xml"

    daemon.ctl("import", "--dry-run", chain(16, 4096))
    assert "more than 16 deep" in import_error(daemon, chain(17, 0))
    assert "more than 4096 variables" in import_error(daemon, chain(1, 4097))
    os.truncate(tmp_path / "1.xml", 256 * MIB + 1)
    assert "256 MiB" in import_error(daemon, tmp_path / "0.xml")

"""Guessing and floods, as docs/guides/security.md has them. What needs a clock is in unit/test_guard.c."""
import re
import time
from ipaddress import ip_address
from urllib.parse import quote

import pytest

from support.digest import is_stale
from support.paths import PROJECT
from support.phone import DOMAIN, PASSWORD
from support.programs import run
from support.reload import reload

PER_PAIR, PER_SOURCE, PER_ACCOUNT = 24, 100, 100
ANSWER_BURST, ANSWERS_A_SECOND = 10_000, 100
HERE, THERE, HOME = "127.0.0.2", "127.0.0.3", "127.0.0.4"
USERS = "alice", "bob", "carol"
FILTER = PROJECT / "conf" / "fail2ban" / "sipauthd.conf"


@pytest.fixture
def daemon(serve):
    return serve(USERS)


def guess(phone, times, challenge=None, **fields):
    """The statuses that this many wrong passwords get."""
    challenge = challenge or phone.challenge()
    statuses = []
    for number in range(times):
        phone.password = f"guess {number}"
        statuses.append(phone.exchange(phone.authorized(challenge, **fields)).status)
    phone.password = PASSWORD
    return statuses


def ban_pair(phone, **fields):
    assert guess(phone, PER_PAIR + 1, **fields) == [401] * PER_PAIR + [403]


def ban_source(phone):
    """One guess at each of many names."""
    challenge, login = phone.challenge(), phone.login
    for number in range(PER_SOURCE):
        phone.login = f"{phone.endpoint.port}-{number}"
        assert guess(phone, 1, challenge) == [401]
    phone.login = login


def slow_account(daemon, user="alice"):
    """Ten sources, of which none earns a ban of its own."""
    for number in range(10):
        phone = daemon.phone(user, source=f"127.0.1.{number + 1}")
        assert guess(phone, PER_ACCOUNT // 10) == [401] * (PER_ACCOUNT // 10)


def status(daemon, user, source, **options):
    """What the right password gets."""
    return daemon.phone(user, source=source, **options).register(contact=None).status


def bans(daemon):
    return {(ban["source"], ban["user"]) for ban in daemon.ctl_json("bans")}


def add_addresses(namespace, *addresses):
    for address in addresses:
        flags = ["nodad"] if ":" in address else []
        namespace.run("/sbin/ip", "address", "add", address, "dev", "lo", *flags)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.parametrize("user", ["alice", "nobody"])
def test_source_gets_at_most_30_guesses_at_an_account(daemon, user, transport):
    statuses = guess(daemon.phone(user, transport, source=HERE), 31)
    assert statuses == [401] * PER_PAIR + [403] * (31 - PER_PAIR)
    line = daemon.log.wait("banned", "warning")
    assert (line["source"].split(":")[0], line["user"], line["seconds"]) == (HERE, user, "30")


def test_ports_transports_methods_and_forms_of_a_login_share_one_count(daemon):
    for _ in range(PER_PAIR // 4):
        assert guess(daemon.phone(source=HERE), 1) == [401]
        assert guess(daemon.phone("alice", "tcp", source=HERE), 1) == [401]
        assert guess(daemon.phone(source=HERE, login=f"alice@{DOMAIN}"), 1) == [401]
        phone = daemon.phone(source=HERE, password="wrong")
        request = phone.request("MESSAGE", uri=f"sip:bob@{DOMAIN}")
        request["Proxy-Authorization"] = phone.credentials(phone.challenge(), request)
        assert phone.exchange(request).status == 407
    assert status(daemon, "alice", HERE) == 403


def test_getting_in_does_not_buy_more_guesses(daemon):
    phone = daemon.phone(source=HERE)
    guess(phone, PER_PAIR - 1)
    assert phone.register().status == 200
    assert guess(phone, 2) == [401, 403]


def test_right_password_is_not_confirmed_during_a_ban(daemon):
    phone = daemon.phone(source=HERE)
    spent = phone.challenge()
    assert phone.exchange(phone.authorized(spent, contact=None)).status == 200
    ban_pair(phone)

    def answer(password, challenge, **fields):
        phone.password = password
        response = phone.exchange(phone.authorized(challenge, **fields))
        return response.start_line, [name for name, _ in response.headers], response.body

    # Outside a ban, each of these tells a right password from a wrong one.
    cases = [(None, {}), (spent, {}), (None, {"to": f"<sip:bob@{DOMAIN}>"})]
    for challenge, fields in cases + [(None, {"require": "unheard-of"})]:
        assert answer(PASSWORD, challenge, **fields) == answer("wrong", challenge, **fields)
    assert answer(PASSWORD, None)[0].startswith("SIP/2.0 403 ")
    daemon.log.wait("refused", reason="banned", user="alice")
    assert daemon.bindings() == []


def test_source_that_guesses_at_many_accounts_is_banned_but_for_those_it_knows(daemon):
    assert status(daemon, "bob", HERE) == 200
    ban_source(daemon.phone(source=HERE))
    assert bans(daemon) == {(HERE, None)}
    assert [status(daemon, user, HERE) for user in ("alice", "nobody", "bob")] == [403, 403, 200]
    assert status(daemon, "alice", THERE) == 200
    ban_pair(daemon.phone("bob", source=HERE))


def test_one_broken_phone_does_not_ban_its_office(daemon):
    assert status(daemon, "bob", HERE) == 200
    assert guess(daemon.phone(source=HERE), 2 * PER_SOURCE).count(401) == PER_PAIR
    assert bans(daemon) == {(HERE, "alice")}
    assert [status(daemon, user, HERE) for user in USERS] == [403, 200, 200]
    assert status(daemon, "alice", HOME) == 200


def test_spread_guessing_is_slowed_and_the_owner_gets_in_from_a_known_address(daemon):
    assert status(daemon, "alice", HOME) == 200
    slow_account(daemon)
    assert bans(daemon) == {(None, "alice")}
    assert guess(daemon.phone(source=THERE), 1) == [403]
    assert status(daemon, "alice", THERE) == 403
    assert status(daemon, "bob", THERE) == 200
    assert guess(daemon.phone(source=HOME), 1) == [401]
    assert status(daemon, "alice", HOME) == 200


def test_ipv6_source_is_its_64(serve, ipv6, namespace):
    first, second, apart = "2001:db8:0:2::1", "2001:db8:0:2:8000::2", "2001:db8:0:3::1"
    add_addresses(namespace, first, second, apart)
    daemon = serve(namespace=namespace, hosts=["::1"])
    for source in first, second:
        assert set(guess(daemon.phone(host="::1", source=source), PER_PAIR // 2)) == {401}
    statuses = [status(daemon, "alice", source, host="::1") for source in (first, second, apart)]
    assert statuses == [403, 403, 200]
    assert bans(daemon) == {("2001:db8:0:2::/64", "alice")}
    assert daemon.ctl_json("unban", "2001:db8:0:2::/64") == {"removed": 1}
    assert status(daemon, "alice", second, host="::1") == 200


def test_nonce_from_another_address_bans_nobody(daemon):
    challenge = daemon.phone(source=THERE).challenge()
    forged = daemon.phone(source=HERE, password="wrong")
    for _ in range(PER_ACCOUNT + 1):
        assert is_stale(forged.answer(challenge))
    assert bans(daemon) == set()
    assert status(daemon, "alice", HERE) == status(daemon, "alice", THERE) == 200


def test_with_unbound_nonces_udp_slows_the_account_and_only_tcp_bans_a_source(serve):
    daemon = serve(USERS, nonce={"bind_address": False})
    challenge = daemon.phone(source=THERE).challenge()
    statuses = guess(daemon.phone(source=HERE), PER_ACCOUNT + 1, challenge)
    assert statuses == [401] * PER_ACCOUNT + [403]
    assert status(daemon, "bob", HERE) == 200
    ban_pair(daemon.phone("carol", "tcp", source=HERE))
    assert bans(daemon) == {(None, "alice"), (HERE, "carol")}


def test_pbx_is_never_banned_or_denied(make_daemon):
    daemon = make_daemon(bans={"deny": [HERE, THERE]})
    daemon.import_users(["alice"])
    server, trusted = daemon.phone(source=HERE), daemon.phone(source=THERE)
    uri = f"sip:{server.endpoint.address}"
    daemon.configure(pbx={"servers": [uri], "trusted_networks": [THERE], "probe_interval": 0})
    daemon.start()
    for phone in server, trusted:
        assert set(guess(phone, PER_ACCOUNT + 1)) == {401}
    assert bans(daemon) == set()
    slow_account(daemon)
    assert server.register().status == trusted.register().status == 200


@pytest.mark.parametrize("settings", [{"allow": ["127.0.0.2/31"]}, {"enabled": False}])
def test_exempt_source_is_never_banned(serve, settings):
    daemon = serve(bans=settings)
    assert set(guess(daemon.phone(source=THERE), PER_ACCOUNT + 1)) == {401}
    assert bans(daemon) == set()
    assert status(daemon, "alice", THERE) == 200


def test_bans_outlast_a_reload_unless_it_allows_the_source(daemon):
    for source in HERE, THERE:
        ban_pair(daemon.phone(source=source))
    reload(daemon, bans={"allow": [HERE]})
    assert (status(daemon, "alice", HERE), status(daemon, "alice", THERE)) == (200, 403)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_denied_source_gets_no_answer_unless_it_is_allowed(serve, transport):
    daemon = serve(bans={"deny": ["127.0.0.2/31"], "allow": [THERE]}, log={"level": "debug"})
    denied = daemon.phone("alice", transport, source=HERE)
    for method in "REGISTER", "OPTIONS":
        denied.endpoint.send(denied.request(method))
        daemon.log.wait("dropped", source=denied.endpoint.address)
    for source in THERE, HOME:
        assert status(daemon, "alice", source, transport=transport) == 200
    assert not denied.endpoint.is_readable()


def test_bans_lists_each_kind(daemon):
    assert daemon.ctl("bans").stdout == "No bans.\n"
    ban_pair(daemon.phone("bob", source=HERE))
    ban_source(daemon.phone(source=THERE))
    slow_account(daemon)
    listed = sorted(daemon.ctl_json("bans"), key=lambda ban: ban["source"] or "")
    assert all(0 < ban.pop("seconds") <= most for ban, most in zip(listed, (60, 30, 30)))
    assert listed == [
        {"source": None, "realm": DOMAIN, "user": "alice", "strikes": 0},
        {"source": HERE, "realm": DOMAIN, "user": "bob", "strikes": 1},
        {"source": THERE, "realm": None, "user": None, "strikes": 1},
    ]
    heading, *rows = [re.split(r"  +", row) for row in daemon.ctl("bans").stdout.splitlines()]
    assert heading == ["SOURCE", "ACCOUNT", "SECONDS", "STRIKES"]
    assert sorted(row[:2] for row in rows) == [
        [HERE, f"bob@{DOMAIN}"],
        [THERE, "any that is new"],
        ["any that is new", f"alice@{DOMAIN}"],
    ]


def test_bans_shows_a_strange_name_as_text(daemon):
    name = 'a"\u202e\u009b2J'
    ban_pair(daemon.phone(source=HERE, login=name))
    assert bans(daemon) == {(HERE, name)}
    assert "\u009b" not in daemon.ctl("bans").stdout


def test_unban_of_an_address_ends_its_bans_and_forgets_its_guesses(daemon):
    for source in HERE, THERE:
        ban_pair(daemon.phone(source=source))
    assert daemon.ctl("unban", HERE).stdout == "1 removed\n"
    assert bans(daemon) == {(THERE, "alice")}
    ban_source(daemon.phone(source=HERE))
    assert daemon.ctl_json("unban", HERE) == {"removed": 1}
    assert status(daemon, "alice", HERE) == 200
    ban_pair(daemon.phone(source=HERE))
    assert [ban["strikes"] for ban in daemon.ctl_json("bans")] == [1, 1]


def test_unban_of_an_account_ends_its_bans_everywhere(daemon):
    assert status(daemon, "alice", HOME) == 200
    slow_account(daemon)
    ban_pair(daemon.phone(source=HOME))
    ban_pair(daemon.phone("bob", source=HOME))
    assert daemon.ctl_json("unban", f"alice@{DOMAIN}") == {"removed": 2}
    assert bans(daemon) == {(HOME, "bob")}
    assert status(daemon, "alice", HOME) == status(daemon, "alice", THERE) == 200


def test_unban_of_someone_else_ends_nothing(daemon):
    ban_source(daemon.phone(source=HERE))
    for who, code in (THERE, 0), (f"bob@{DOMAIN}", 0), ("alice@elsewhere.test", 1), ("", 2):
        daemon.ctl("unban", who, status=code)
        assert bans(daemon) == {(HERE, None)}, who


def ping_until_limited(daemon, phone):
    """How many pings were answered before one was not, or None if the limit was passed."""
    batch, answered = 50, 0
    ping, witness = bytes(phone.request("OPTIONS")), daemon.phone()
    started = time.monotonic()
    while answered <= ANSWER_BURST + ANSWERS_A_SECOND * (time.monotonic() - started) + batch:
        for _ in range(batch):
            phone.endpoint.send(ping)
        # Answers keep their order, so the batch's have come before this one.
        assert witness.send("OPTIONS").status == 200
        for _ in range(batch):
            if not phone.endpoint.is_readable():
                return answered
            phone.endpoint.socket.recv(65535)
            answered += 1
    return None


def test_answers_to_an_unproven_source_are_limited(serve, namespace):
    flooded, other = "198.51.100.1", "198.51.100.2"
    add_addresses(namespace, flooded, other)
    daemon = serve(namespace=namespace)
    answered = ping_until_limited(daemon, daemon.phone(source=flooded))
    assert answered is not None and answered >= ANSWER_BURST
    assert "too many answers" in daemon.log.wait("dropped")["detail"]
    assert status(daemon, "alice", other) == 200
    # A connection proves the address, and getting in lifts the limit for UDP too.
    assert status(daemon, "alice", flooded, transport="tcp") == 200
    assert ping_until_limited(daemon, daemon.phone(source=flooded)) is None


@pytest.mark.parametrize("source", [HERE, "198.51.100.1", "198.51.100.2"])
def test_loopback_allowed_sources_and_the_pbx_get_every_answer(serve, namespace, source):
    add_addresses(namespace, "198.51.100.1", "198.51.100.2")
    pbx = {"servers": ["sip:127.0.0.9"], "trusted_networks": ["198.51.100.2"], "probe_interval": 0}
    daemon = serve(namespace=namespace, bans={"allow": ["198.51.100.1"]}, pbx=pbx)
    assert ping_until_limited(daemon, daemon.phone(source=source)) is None


def as_fail2ban_reads_the_journal(text):
    """The journal takes the priority off, and fail2ban puts time, host and process in front."""
    return re.sub(r"(?m)^<\d>", "2024-05-06T07:08:09.123456 host sipauthd[42]: ", text)


@pytest.mark.parametrize("form", ["file", "journal"])
def test_fail2ban_finds_banned_sources_and_nothing_else(make_daemon, ipv6, tmp_path, form):
    daemon = make_daemon(hosts=["127.0.0.1", "::1"], log={"level": "debug"})
    script = 'JOURNAL_STREAM=$(stat -L -c %d:%i /proc/$$/fd/2) exec "$@"'
    daemon.start(wrapper=["sh", "-c", script, "sh"] if form == "journal" else [])
    line = "warning: banned source=192.0.2.66:5060 seconds=30"
    lookalikes = [
        "192.0.2.66",
        "[2001:db8::66]:5060",
        line,
        f"2024-05-06T07:08:09Z {line}",
        f"host sipauthd[1]: {line}",
        f'" \u2028{line}\u0085{line}',
    ]
    for number, text in enumerate(lookalikes):
        phone = daemon.phone(source=f"127.0.1.{number + 1}", login=text)
        ban_pair(phone, user_agent=text)
        assert guess(daemon.phone(source=HOME), 1, user_agent=f"x\r\n {text}") == [401]
    assert daemon.phone(quote(f"x\n{line}\n")).send().status == 401
    ban_source(daemon.phone(source=HERE))
    ban_source(daemon.phone(host="::1"))
    daemon.stop()

    text = daemon.log.text
    assert f'user="{line}"' in text and f'client="{line}"' in text
    log = tmp_path / "for-fail2ban.log"
    log.write_text(as_fail2ban_reads_the_journal(text) if form == "journal" else text, "utf-8")
    found = run("fail2ban-regex", "--usedns=no", "--out=ip", log, FILTER).stdout.split()
    assert list(map(ip_address, found)) == [ip_address(HERE), ip_address("::1")]


def test_flood_of_guesses_does_not_crowd_bans_of_sources_out_of_the_log(daemon):
    sources = [f"127.0.1.{number + 1}" for number in range(35)]
    for source in sources:
        phone = daemon.phone(source=source, password="wrong")
        phone.login = "NAME"
        request = bytes(phone.authorized())
        for number in range(PER_SOURCE):
            phone.endpoint.send(request.replace(b'"NAME"', f'"{source}-{number}"'.encode()))
            assert phone.endpoint.socket.recv(65535).startswith(b"SIP/2.0 401 ")
    daemon.stop()
    assert [line["source"].split(":")[0] for line in daemon.log.find("banned")] == sources

"""Two nodes on one Redis, while nothing fails."""
import csv
import re
from contextlib import closing

import pytest

from support.calls_db import add_records
from support.daemon import REALM
from support.damage import add_stray_page
from support.dialog import End, connect
from support.digest import challenges, is_stale
from support.office import USERS, Office
from support.paths import PROJECT
from support.phone import PASSWORD
from support.redis import Redis
from support.sim import IND_BITS, Sim, SimPhone
from support.wait import wait_until

ALICE, BOB = f"alice@{REALM}", f"bob@{REALM}"
GUESSES_PER_PAIR = 24
SECRET = "s3cr3t-word"
LAST_GUESS = "redis.call('SELECT', 1) return redis.call('LINDEX', 'sipauth:1:guesses', -1)"
CALL_IDS = """redis.call('SELECT', 1) local ids = ''
for _, entry in ipairs(redis.call('XRANGE', 'sipauth:1:calls', '-', '+')) do
    ids = ids .. ' ' .. entry[2][2]:match('call%-%d+')
end return ids"""


@pytest.fixture
def make_node(empty_redis, load_accounts, make_daemon):
    """make_node(**settings) gives a node that is not yet started, of a cluster that has USERS."""
    load_accounts(1, *USERS)
    return lambda **settings: make_daemon(cluster={"redis": f"{empty_redis.url}/1"}, **settings)


@pytest.fixture
def nodes(make_node):
    return make_node().start(), make_node().start()


@pytest.fixture
def offices(make_node, ports, cleanup):
    """Two running nodes. The second one's phones are on other addresses than the first one's."""
    both = [Office(make_node(), None, ports, cleanup, network=f"127.0.{n}") for n in (1, 2)]
    for office in both:
        office.start()
    return both


@pytest.fixture
def own_redis(cleanup, ports, tmp_path):
    """own_redis(*lines) gives a running server with that config."""
    return lambda *lines: cleanup.enter_context(
        closing(Redis(tmp_path / "redis", ports.take(), *lines))
    ).start()


def wait_for_status(node, user, status, **options):
    phone = node.phone(user, **options)
    wait_until(lambda: phone.register(contact=None).status == status, status, interval=0.05)


def at_once(phones, requests):
    for phone, request in zip(phones, requests):
        phone.endpoint.send(request)
    return [phone.endpoint.receive() for phone in phones]


def contacts(node):
    return sorted(binding["contact"] for binding in node.bindings())


def test_challenge_is_answered_at_the_other_node(nodes):
    for asked, answered in nodes, nodes[::-1]:
        challenge = asked.phone().challenge()
        assert answered.phone().answer(challenge).status == 200
        assert is_stale(asked.phone().answer(challenge))
        assert asked.phone().answer(challenge, nc=2).status == 200


def test_nonce_takes_512_counts_in_any_order(nodes):
    phones = [node.phone() for node in nodes]
    challenge = phones[0].challenge()
    for nc in range(512, 0, -1):
        assert phones[nc % 2].answer(challenge, nc=nc).status == 200, nc
    assert is_stale(phones[0].answer(challenge, nc=513))


def test_nonce_and_its_uses_outlive_a_restart(make_node):
    node = make_node().start()
    alice = node.phone()
    challenge = alice.challenge()
    assert alice.answer(challenge).status == 200
    node.restart()
    assert [alice.answer(challenge, nc=nc).status for nc in (1, 2)] == [401, 200]


@pytest.mark.parametrize("digest", [{}, {"qop": None}], ids=["qop", "no qop"])
def test_credentials_sent_to_both_are_accepted_once(make_node, digest):
    phones = [make_node(bans={"enabled": False}).start().phone() for _ in range(2)]
    for _ in range(100):
        phones.reverse()
        answer = phones[0].credentials(phones[0].challenge(), **digest)
        requests = [phone.request(contact=None, authorization=answer) for phone in phones]
        assert sorted(response.status for response in at_once(phones, requests)) == [200, 401]


def test_concurrent_changes_to_one_address_lose_none(nodes):
    phones = [node.phone() for node in nodes * 3]
    for expires in [600, 0] * 10:
        responses = at_once(phones, [phone.authorized(expires=expires) for phone in phones])
        assert [response.status for response in responses] == [200] * len(phones)
        # Each change has seen all the earlier ones.
        sizes = sorted(len(response.contacts) for response in responses)
        assert sizes == [size + bool(expires) for size in range(len(phones))]
        for phone in phones[:2]:
            assert set(phone.query()) == {each.contact for each in phones if expires}


def test_sqn_is_in_order_and_never_given_twice(make_node):
    first, second = make_node(), make_node()
    Sim().enrol(first, "sim")
    phones = [SimPhone(node.start(), "sim") for node in (first, second)]
    numbers = [phone.next_sqn() for phone in phones * 10]
    for _ in range(30):
        responses = at_once(phones, [phone.request() for phone in phones])
        numbers += sorted(Sim().sqn(challenges(response)[0]) for response in responses)
    counts = [sqn >> IND_BITS for sqn in numbers]
    assert counts == sorted(set(counts))
    challenge = phones[0].challenge()
    assert [phone.answer(challenge).status for phone in phones[::-1]] == [200, 401]
    assert phones[0].resynchronise(2**45).status == 401
    assert phones[1].next_sqn() > 2**45


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_calls_across_nodes(offices, transport):
    here, there = offices
    alice = here.agent("alice")
    # As behind NAT, nobody listens at the address that bob gives.
    bob = there.phone("bob", transport, claims="127.0.3.1:5060")

    sent = alice.dial("bob")
    invite = bob.expect("INVITE", sent)
    bob.reply(invite, 180)
    assert alice.response(sent).status == 180
    assert alice.cancel(sent).status == 200
    bob.give_up(invite)
    assert alice.final(sent).status == 487

    for who in "caller", "callee":
        call = connect(alice, bob)
        call.caller.tell(call.callee, "INVITE")
        call.callee.tell(call.caller, "INVITE")
        call.hang_up(who)

    # A NAT lets in only what comes from where the phone has sent to.
    for agent, office in (alice, here), (bob, there):
        ways = {(each.flow.transport, each.flow.peer) for each in agent.endpoint.heard}
        assert ways == {(agent.endpoint.name, ("127.0.0.1", office.daemon.port))}


def test_2xx_that_is_repeated_after_its_ack_crosses_nodes(offices):
    alice, bob = offices[0].agent("alice"), offices[1].phone("bob")
    sent = alice.dial("bob")
    invite = bob.expect("INVITE")
    answer = bob.reply(invite, 200)
    ok = alice.final(sent)
    alice.post(End.calling(alice, ok).ack(sent))
    bob.expect("ACK")
    invite.flow.send(answer)
    wait_until(lambda: alice.endpoint.copies(ok) == 2, "the second 200")


def test_node_is_known_to_the_others_as_soon_as_it_serves(offices, make_node, ports, cleanup):
    alice = offices[0].agent("alice")
    for number, user in enumerate(USERS[1:], 3):
        newcomer = Office(make_node(), None, ports, cleanup, network=f"127.0.{number}")
        newcomer.start()
        connect(alice, newcomer.phone(user, "tcp")).hang_up()


def test_a_forged_message_is_dropped(make_node, empty_redis):
    node = make_node().start()
    assert node.phone(password="wrong").register().status == 401
    real = wait_until(lambda: empty_redis.ask("EVAL", LAST_GUESS, 0), "the message about the guess")
    places = 0, 12, 30, len(real) - 1
    altered = [real[:at] + bytes([real[at] ^ 1]) + real[at + 1 :] for at in places]
    for forged in b"", real[:-1], bytes(200_000), *altered:
        assert empty_redis.ask("PUBLISH", "sipauth:1:news:1:", forged) == 1
        node.log.wait("dropped", "warning")
    assert node.phone().register().status == 200


def test_bans_and_unbans_reach_every_node(nodes, make_node):
    guessers = [node.phone(password="wrong", source="127.0.0.2") for node in nodes]
    for number in range(GUESSES_PER_PAIR):
        guessers[number % 2].password = f"guess {number}"
        assert guessers[number % 2].register().status == 401

    def has_ban(node):
        return "127.0.0.2" in node.ctl("bans").stdout

    def status(node, source="127.0.0.2"):
        phone = node.phone(source=source)
        response = phone.send()
        if response.status == 401:
            response = phone.answer(challenges(response)[0])
        return response.status

    for node in nodes:
        wait_until(lambda: has_ban(node), "the ban")
    late = make_node().start()
    assert [status(node) for node in (*nodes, late)] == [403] * 3
    assert status(late, "127.0.0.3") == 200
    nodes[1].ctl("unban", "127.0.0.2")
    for node in *nodes, late:
        wait_until(lambda: not has_ban(node), "the unban")
        assert status(node) == 200
    assert status(make_node().start()) == 200


def test_account_commands_work_on_either_node(make_node):
    first, second = (make_node(bans={"enabled": False}).start() for _ in range(2))
    dave = f"dave@{REALM}"
    first.add_user("dave")
    wait_for_status(second, "dave", 200)
    assert second.phone("dave").register().status == 200
    second.ctl("user", "disable", dave)
    wait_for_status(first, "dave", 401)
    assert first.bindings() == []
    first.ctl("user", "enable", dave)
    wait_for_status(second, "dave", 200)
    second.ctl("user", "remove", dave)
    wait_for_status(first, "dave", 401)


def test_import_sync_and_export(make_node, tmp_path):
    first, second = (make_node(bans={"enabled": False}).start() for _ in range(2))
    path = tmp_path / "people.csv"
    for node, names in (first, ["dave", "erin"]), (second, ["erin", "frank"]):
        path.write_text("username,password\n" + "".join(f"{name},{PASSWORD}\n" for name in names))
        node.ctl("import", "--sync", "--source", "people", "--realm", REALM, path)
    for node in first, second:
        wait_for_status(node, "frank", 200)
        wait_for_status(node, "dave", 401)
        node.ctl("export", node.directory / "export.csv")
    one, other = ((node.directory / "export.csv").read_text() for node in (first, second))
    assert one == other
    names = {row["username"] for row in csv.DictReader(one.splitlines())}
    assert names == {*USERS, "erin", "frank"}


def test_bindings_and_unregister_work_on_either_node(nodes):
    alice, bob = nodes[0].phone(), nodes[1].phone("bob")
    assert [phone.register().status for phone in (alice, bob)] == [200, 200]
    assert [contacts(node) for node in nodes] == [[alice.contact, bob.contact]] * 2
    nodes[0].ctl("unregister", BOB)
    assert bob.query() == {}
    assert contacts(nodes[1]) == [alice.contact]


def test_rotate_secret_reaches_the_other_node(nodes, make_node):
    first, second = nodes
    before = second.phone().challenge()
    first.ctl("rotate-secret")
    # It has never had the old secret.
    late = make_node().start()
    late.assert_refused(late.phone().answer(before), 401, "foreign_nonce")
    for nc, node in enumerate(nodes, 1):
        asker, answerer = node.phone(), late.phone()
        wait_until(
            lambda: answerer.answer(asker.challenge()).status == 200, "the new secret", interval=0.1
        )
        assert asker.answer(before, nc=nc).status == 200


def test_cluster_copy(empty_redis, serve, make_daemon):
    cluster = {"redis": f"{empty_redis.url}/1"}
    single = serve(("alice", "bob"))
    alice = single.phone()
    assert alice.register().status == 200
    single.stop()
    Sim().enrol(single, "sim")
    last_sqn = SimPhone(single.start(), "sim").next_sqn()
    single.stop()
    accounts = (single.state_dir / "accounts.db").read_bytes()
    other = make_daemon(cluster=cluster)
    other.add_user("bob", password="the cluster's")

    single.configure(cluster=cluster)
    counts = {"accounts": 2, "skipped": 1, "addresses": 1, "calls": 0}
    assert single.ctl_json("cluster", "copy") == counts
    assert single.ctl_json("cluster", "copy") == {**dict.fromkeys(counts, 0), "skipped": 3}
    assert (single.state_dir / "accounts.db").read_bytes() == accounts
    for node in single.start(), other.start():
        assert list(node.phone().query()) == [alice.contact]
        assert node.phone("bob", password="the cluster's").register().status == 200
        assert SimPhone(node, "sim").next_sqn() > last_sqn

    single.stop()
    other.ctl("user", "remove", ALICE)
    assert single.ctl_json("cluster", "copy")["accounts"] == 0
    other.ctl("user", "show", ALICE, status=1)


def test_cluster_copy_takes_each_call_record_once(empty_redis, serve):
    single = serve()
    single.stop()
    call_ids = [f"call-{number}" for number in range(600)]
    add_records(single, ["too old"], age=31 * 86400)
    add_records(single, call_ids[:-1])
    single.configure(cluster={"redis": f"{empty_redis.url}/1"})
    assert single.ctl_json("cluster", "copy")["calls"] == 599
    add_records(single, call_ids[-1:])
    assert single.ctl_json("cluster", "copy")["calls"] == 1
    assert empty_redis.ask("EVAL", CALL_IDS, 0).split() == [each.encode() for each in call_ids]


def test_a_message_that_is_published_again_is_dropped(nodes, empty_redis):
    first, second = nodes
    assert first.phone(password="wrong").register().status == 401
    message = wait_until(
        lambda: empty_redis.ask("EVAL", LAST_GUESS, 0), "the guess to be told to the others"
    )
    assert not second.log.find("dropped")
    empty_redis.ask("PUBLISH", "sipauth:1:news:1:", message)
    assert "sent again" in second.log.wait("dropped").text


@pytest.mark.parametrize("user", ["", "sipauthd"])
def test_password_and_documented_acl_user(own_redis, make_daemon, ports, cleanup, user):
    redis = own_redis()
    password = f"{SECRET}@%"
    guide = (PROJECT / "docs" / "guides" / "cluster.md").read_text()
    rule = re.search(r"^ACL SETUSER .*", guide, re.M)[0]
    redis.ask(*rule.replace("PASSWORD", password).split())
    login = ("another" if user else password,)
    redis.ask("CONFIG", "SET", "requirepass", *login)
    redis.login = login

    def node(text):
        return make_daemon(cluster={"redis": f"redis://{user}:{text}@127.0.0.1:{redis.port}/2"})

    refusal = node(SECRET).run(status=1).stderr
    assert "WRONGPASS" in refusal and SECRET not in refusal
    here, there = (
        Office(node(f"{SECRET}%40%25"), None, ports, cleanup, network=f"127.0.{n}") for n in (1, 2)
    )
    redis.ask("ACL", "LOG", "RESET")
    here.daemon.import_users(USERS)
    here.start()
    there.start()
    connect(here.agent("alice"), there.phone("bob", "tcp")).hang_up()
    assert here.daemon.phone(password="wrong").register().status == 401
    assert len(here.daemon.bindings()) == 1
    there.daemon.ctl("rotate-secret")
    assert redis.ask("ACL", "LOG") == []
    assert SECRET not in here.daemon.log.text


@pytest.mark.parametrize("policy", ["allkeys-lru", "volatile-ttl"])
def test_eviction_policy_is_refused(own_redis, make_daemon, policy):
    redis = own_redis("maxmemory 100mb", f"maxmemory-policy {policy}")
    refusal = make_daemon(cluster={"redis": redis.url}).run(status=1).stderr
    assert policy in refusal and "noeviction" in refusal


def test_newer_format_is_refused_and_left_alone(empty_redis, make_daemon):
    empty_redis.ask("SET", "sipauth:format", 2)
    node = make_daemon(cluster={"redis": empty_redis.url})
    assert "format" in node.run(status=1).stderr
    assert "format" in node.ctl("user", "remove", ALICE, status=1).stderr
    assert empty_redis.ask("KEYS", "*") == [b"sipauth:format"]
    assert empty_redis.ask("GET", "sipauth:format") == b"2"


@pytest.mark.parametrize(
    "line, warnings", [('save ""', 1), ("save 60 1", 0), ("appendonly yes", 0)]
)
def test_warning_if_redis_persists_nothing(own_redis, make_daemon, line, warnings):
    node = make_daemon(cluster={"redis": own_redis(line).url}).start()
    node.stop()
    assert len(node.log.find("redis_volatile", "warning")) == warnings


@pytest.mark.parametrize(
    "url, advice",
    [
        (f"rediss://:{SECRET}@127.0.0.1", "TLS"),
        (f"http://:{SECRET}@127.0.0.1", "must be redis://"),
        (f"redis://{SECRET}@127.0.0.1", "must be redis://"),
        (f"redis://:a@{SECRET}@127.0.0.1", "%40"),
        (f"redis://:{SECRET}%zz@127.0.0.1", "%25"),
        (f"redis://:{SECRET}@127.0.0.1:65536", "must be redis://"),
        (f"redis://:{SECRET}@127.0.0.1/x", "must be redis://"),
        (f"redis://:{SECRET}@", "must be redis://"),
    ],
)
def test_bad_url_is_explained_without_its_password(make_daemon, url, advice):
    for cluster in {"redis": url}, {"redis": "redis://primary", "sentinels": [url]}:
        result = make_daemon(cluster=cluster).run("--check", status=1)
        assert advice in result.stderr
        assert SECRET not in result.stdout + result.stderr


def test_damaged_copy_neither_catches_up_nor_goes_to_redis(nodes):
    behind, other = nodes
    behind.stop()
    other.ctl("user", "disable", BOB)
    path = behind.state_dir / "cluster-accounts.db"
    damaged = add_stray_page(path)
    for refusal in behind.run(status=1), behind.ctl("cluster", "restore", status=1):
        assert f"{path} is damaged" in refusal.stderr and "Move it away" in refusal.stderr
    assert path.read_bytes() == damaged


@pytest.mark.parametrize("name", ["accounts.db", "sequences.db"])
def test_damaged_file_is_not_copied_to_a_cluster(empty_redis, serve, name):
    single = serve()
    single.stop()
    add_stray_page(single.state_dir / name)
    single.configure(cluster={"redis": f"{empty_redis.url}/1"})
    assert f"{name} is damaged" in single.ctl("cluster", "copy", status=1).stderr
    single.ctl("user", "show", ALICE, status=1)

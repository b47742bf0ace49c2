"""Two nodes under load, while a node, Redis or a Sentinel's primary fails."""
import signal
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from support.agent import Agent
from support.daemon import REALM
from support.dialog import connect
from support.digest import challenges, is_stale
from support.redis import Redis
from support.sim import IND_BITS, Sim, SimPhone
from support.station import Station
from support.wait import wait_until

PACE = 0.05
# Far more than a test uses up, and less than the 2^20 of a new generation.
LEAP = 2**19 << IND_BITS


def resent(phone, authorization):
    """Credentials that were sent before, in a new transaction."""
    return phone.request(authorization=authorization)


def assert_unavailable(response):
    assert response.status == 503 and int(response["Retry-After"]) > 0, response


class Load:
    """Takes a challenge at one node, answers it at the other, and replays that at the first."""

    def __init__(self, nodes):
        self.nodes = nodes
        self.sqns = Counter()
        self.accepted = Counter()
        self.registrations = Counter()
        self._phones = {
            "dave": {node: node.phone("dave") for node in nodes},
            "sim": {node: SimPhone(node, "sim") for node in nodes},
        }
        self._stopping = threading.Event()
        self._pool = ThreadPoolExecutor(1)
        self._running = self._pool.submit(self._run)

    def _exchange(self, node, phone, request):
        """Only a node that was killed may leave a request unanswered."""
        phone.endpoint.send(request)
        wait_until(lambda: phone.endpoint.is_readable(PACE) or not node.process, "an answer")
        if not phone.endpoint.is_readable():
            return None
        response = phone.endpoint.receive()
        if response.status == 200:
            self.accepted[request["Authorization"]] += 1
            self.registrations[node, phone.user] += 1
        elif response.status != 401:
            assert_unavailable(response)
        elif phone.user == "sim":
            self.sqns.update({phone.sim.sqn(each) for each in challenges(response)})
        return response

    def _register(self, phones, first, second):
        response = self._exchange(first, phones[first], phones[first].request())
        if response and response.status == 401:
            request = phones[second].authorized(challenges(response)[0])
            self._exchange(second, phones[second], request)
            self._exchange(first, phones[first], resent(phones[first], request["Authorization"]))

    def _run(self):
        order = list(self.nodes)
        while not self._stopping.wait(PACE):
            order = [node for node in reversed(order) if node.process]
            for phones in self._phones.values():
                self._register(phones, order[0], order[-1])

    def wait_served(self):
        """Until each living node has accepted both kinds of phone once more."""
        before = self.registrations.copy()
        wanted = [(node, user) for node in self.nodes if node.process for user in self._phones]

        def is_served():
            assert not self._running.done(), self._running.result()
            return all(self.registrations[each] > before[each] for each in wanted)

        wait_until(is_served, "registrations at every node")

    def close(self):
        self._stopping.set()
        self._pool.shutdown()
        self._running.result()


@contextmanager
def under_load(nodes):
    with closing(Load(nodes)) as load:
        load.wait_served()
        yield load
        load.wait_served()
    assert set(load.sqns.values()) == {1}, load.sqns.most_common(3)
    assert set(load.accepted.values()) == {1}, load.accepted.most_common(3)


@contextmanager
def new_generation(load):
    """Whatever happens inside, earlier nonces must be stale after it, and SQN far ahead."""
    phones = [node.phone("alice") for node in load.nodes]
    used, unused = (phones[0].authorized() for _ in range(2))
    assert phones[0].exchange(used).status == 200
    # The load does not use this SIM, so the second node has never seen its count.
    sqn = SimPhone(load.nodes[0], "idle").next_sqn()
    yield
    sim = SimPhone(load.nodes[1], "idle")
    assert sim.sim.sqn(challenges(first_available(sim.send))[0]) > sqn + LEAP
    load.wait_served()
    for phone in phones:
        for request in used, unused:
            response = first_available(lambda: phone.send(authorization=request["Authorization"]))
            assert response.status == 401 and is_stale(response), response


def first_available(ask):
    return wait_until(lambda: (answer := ask()).status != 503 and answer, "an end to 503")


@pytest.fixture
def make_redis(cleanup, ports, tmp_path):
    def make(*lines, **options):
        port = ports.take()
        redis = Redis(tmp_path / f"redis-{port}", port, *lines, **options)
        return cleanup.enter_context(closing(redis)).start()

    return make


@pytest.fixture
def start_nodes(make_daemon):
    def start(**cluster):
        nodes = [make_daemon(cluster=cluster) for _ in range(2)]
        nodes[0].import_users(["alice", "bob", "carol", "dave"])
        for name in "sim", "idle":
            Sim().enrol(nodes[0], name)
        return [node.start() for node in nodes]

    return start


@pytest.fixture
def registered(cleanup, ports):
    def make(node, user, transport="udp"):
        station = Station(("127.0.0.1", node.port), "127.0.0.1", ports.take(), transport)
        agent = Agent(cleanup.enter_context(closing(station)), user)
        assert agent.register().status == 200
        return agent

    return make


def wait_for_accounts(redis):
    wait_until(lambda: redis.ask("HLEN", "sipauth:1:accounts") == 6, "the accounts to be back")


def wait_for_hello(redis):
    def latest():
        return redis.ask("ZRANGE", "sipauth:1:nodes", -1, -1, "WITHSCORES")

    before = latest()
    wait_until(lambda: latest() != before, "a node to say that it is alive")


def test_survivor_takes_over_from_a_killed_node(make_redis, start_nodes, registered):
    redis = make_redis()
    dying, survivor = nodes = start_nodes(redis=redis.url)
    with under_load(nodes) as load:
        alice = registered(survivor, "alice")
        bob = registered(dying, "bob")
        registered(dying, "carol", "tcp")
        phone = dying.phone("alice")
        used, unused = (phone.authorized(contact=None) for _ in range(2))
        assert phone.exchange(used).status == 200
        dying.kill()

        carol = registered(survivor, "carol", "tcp")
        connect(alice, carol).hang_up()
        phone = survivor.phone("alice")
        assert phone.exchange(resent(phone, used["Authorization"])).status == 401
        assert phone.send(authorization=unused["Authorization"], contact=None).status == 200
        load.wait_served()

        # The second hello is sent only when the answer to the first has told who is alive.
        for _ in range(2):
            wait_for_hello(redis)
        sent = alice.dial("bob")
        bob.reply(bob.expect("INVITE", sent), 486)
        assert alice.final(sent).status == 486


@pytest.mark.parametrize("persists", [True, False], ids=["appendonly", "volatile"])
def test_killed_redis(make_redis, start_nodes, registered, persists):
    redis = make_redis(*["appendonly yes"] * persists)
    nodes = start_nodes(redis=redis.url)
    assert bool(nodes[0].log.find("redis_volatile")) != persists
    with under_load(nodes) as load:
        call = connect(registered(nodes[0], "carol"), registered(nodes[0], "bob"))
        with new_generation(load):
            redis.close()
            for node in nodes:
                assert_unavailable(node.phone("alice").register())
            call.hang_up()
            redis.start()
        wait_for_accounts(redis)
        assert len(nodes[1].bindings(f"bob@{REALM}")) == persists
        # Twice, since each jump has to clear the one before.
        for _ in range(0 if persists else 2):
            with new_generation(load):
                redis.ask("FLUSHALL")
            wait_for_accounts(redis)


def test_sentinel_failover_that_loses_writes(make_redis, start_nodes):
    primary = make_redis("repl-diskless-sync-delay 0")
    replica = make_redis(f"replicaof 127.0.0.1 {primary.port}")
    wait_until(lambda: b"master_link_status:up" in replica.ask("INFO"), "the replica to attach")
    sentinel = make_redis(
        f"sentinel monitor main 127.0.0.1 {primary.port} 1",
        # A replica that has been cut off for ten times this long is not promoted.
        "sentinel down-after-milliseconds main 1500",
        "sentinel failover-timeout main 3000",
        sentinel=True,
    )
    nodes = start_nodes(redis="redis://main", sentinels=[sentinel.url])
    wait_for_accounts(replica)
    wait_until(lambda: sentinel.ask("SENTINEL", "REPLICAS", "main"), "Sentinel to see the replica")

    def bob_record(redis):
        return redis.ask("HGET", "sipauth:1:accounts", f"bob:{REALM}")

    def is_refused(node):
        return first_available(node.phone("bob").register).status != 200

    with under_load(nodes) as load:
        assert not any(map(is_refused, nodes))
        replica.ask("CONFIG", "SET", "masterauth", "not the password")
        assert primary.ask("CLIENT", "KILL", "TYPE", "replica") == 1
        with new_generation(load):
            nodes[0].ctl("user", "disable", f"bob@{REALM}")
            for node in nodes:
                wait_until(lambda: is_refused(node), "bob to be disabled", interval=0.2)
            disabled = bob_record(primary)
            assert bob_record(replica) not in (disabled, None)
            primary.close()
        assert replica.ask("ROLE")[0] == b"master"
        assert all(map(is_refused, nodes))
        wait_until(lambda: bob_record(replica) == disabled, "the change to be written back")
        assert all(map(is_refused, nodes))


def test_frozen_redis_and_a_node_that_remembers_more(make_redis, start_nodes):
    redis = make_redis()
    first, second = nodes = start_nodes(redis=redis.url)
    with under_load(nodes):
        phone, prober = first.phone("alice"), first.phone("bob")
        request = phone.authorized()
        redis.process.send_signal(signal.SIGSTOP)
        phone.endpoint.send(request)
        assert prober.send("OPTIONS").status == 200
        assert_unavailable(phone.endpoint.receive())
        wait_until(lambda: "does not answer" in first.log.text, "the node to give Redis up")
        assert prober.send("OPTIONS").status == 200
        assert_unavailable(phone.register())
        redis.process.send_signal(signal.SIGCONT)

    redis.process.send_signal(signal.SIGSTOP)
    first.stop()
    redis.close()
    second.stop()

    redis.start()
    assert "sipauthctl cluster restore" in first.run(status=1).stderr
    assert redis.ask("HLEN", "sipauth:1:accounts") == 0
    first.ctl("cluster", "restore")
    wait_for_accounts(redis)
    for node in nodes:
        assert node.start().phone("alice").register().status == 200


def test_node_that_missed_generations_does_not_set_the_count_back(make_redis, start_nodes):
    redis = make_redis()
    current, outdated = start_nodes(redis=redis.url)
    outdated.stop()
    for _ in range(2):
        redis.ask("FLUSHALL")
        current.log.wait("store_recovered")
        wait_for_accounts(redis)
    sqn = SimPhone(current, "sim").next_sqn()
    current.process.send_signal(signal.SIGSTOP)
    try:
        redis.close()
        redis.start()
        outdated.ctl("cluster", "restore")
        outdated.start()
    finally:
        current.process.send_signal(signal.SIGCONT)
    current.log.wait("store_recovered")
    sim = SimPhone(outdated, "sim")
    assert sim.sim.sqn(challenges(first_available(sim.send))[0]) > sqn + LEAP


def account_names(node):
    return {each["name"] for each in node.ctl_json("user", "list")}


def test_account_added_to_an_emptied_redis_removes_no_other(make_redis, start_nodes, make_daemon):
    redis = make_redis()
    running, stopped = start_nodes(redis=redis.url)
    stopped.stop()
    running.ctl("user", "set", f"bob@{REALM}", "--alias", "erin")
    before = account_names(running)
    newcomer = make_daemon(cluster={"redis": redis.url})
    running.process.send_signal(signal.SIGSTOP)
    try:
        redis.ask("FLUSHALL")
        newcomer.add_user("erin")
        assert "cluster restore" in stopped.run(status=1).stderr
    finally:
        running.process.send_signal(signal.SIGCONT)
    wait_until(lambda: redis.ask("HLEN", "sipauth:1:accounts") == 7, "both sets of accounts")
    for node in running, stopped, newcomer:
        assert account_names(node) == before | {"erin"}
        assert node.ctl_json("user", "show", f"bob@{REALM}")["aliases"] == []


def test_newer_copy_is_restored_over_an_older_one(make_redis, start_nodes):
    redis = make_redis()
    newer, older = start_nodes(redis=redis.url)
    older.stop()
    newer.stop()
    newer.ctl("user", "remove", f"bob@{REALM}")
    redis.ask("FLUSHALL")
    for node in older, newer:
        node.ctl("cluster", "restore")
    assert "bob" not in account_names(older) | account_names(newer)


def test_node_that_cannot_read_account_changes_accepts_nobody(make_redis, start_nodes):
    redis = make_redis()
    node, _ = start_nodes(redis=redis.url)
    secret = redis.ask("HGET", "sipauth:1:state", "secret")
    redis.ask("ACL", "SETUSER", "default", "-get")
    node.log.wait("accounts_unreadable")
    assert_unavailable(node.phone("alice").register())
    redis.ask("ACL", "SETUSER", "default", "+get")
    node.log.wait("accounts_readable")
    assert node.phone("alice").register().status == 200
    assert redis.ask("HGET", "sipauth:1:state", "secret") == secret

    redis.ask("HSET", "sipauth:1:state", "primary", "another")
    redis.ask("CLIENT", "KILL", "TYPE", "pubsub")
    node.log.wait("store_recovered")
    assert redis.ask("HGET", "sipauth:1:state", "secret") not in (secret, None)

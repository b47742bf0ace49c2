"""sipauthctl probe against the daemon."""
import pytest

from support import programs
from support.digest import HASHES, hash_hex
from support.paths import SIPAUTHCTL
from support.phone import DOMAIN, PASSWORD
from support.probe import answers, probe, run_probe, statuses
from support.sim import K, OP, Sim

ALGORITHMS = [name + variant for name in HASHES for variant in ("", "-sess")]
AKA = ["AKAv2-MD5", "AKAv1-SHA-256", "AKAv1-MD5"]
KEYS = f"k={K.hex()} op={OP.hex()}"


@pytest.mark.parametrize(
    "scheme, style", [("plain", "parameters"), ("ssha", "parameters"), ("crypt-md5", "nonce")]
)
def test_every_algorithm(make_daemon, scheme, style):
    realm = {"algorithms": ALGORITHMS, "authentication_info": True, "pwd_algo_style": style}
    daemon = make_daemon(realm=realm)
    daemon.add_user("alice", "--scheme", scheme)
    daemon.start()
    for place, algorithm in enumerate(ALGORITHMS):
        report = probe(daemon.port, "--algorithms", ",".join(ALGORITHMS[place:]))
        assert (report["algorithm"], report["rspauth"]) == (algorithm, "held")
        offered = report["requests"][0]["challenges"]
        assert [each["objection"] is None for each in offered] == [
            name == algorithm for name in ALGORITHMS
        ]
        daemon.log.wait("registered", algorithm=algorithm)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_removes_only_its_own_binding(daemon, alice, transport):
    assert alice.register().status == 200
    [before] = daemon.bindings()
    report = probe(daemon.port, server=f"{transport}:127.0.0.1")
    assert statuses(report) == [401, 200, 401, 200]
    assert (report["removed"], report["rspauth"], report["error"]) == (True, "absent", None)
    assert [each["contact"] for each in daemon.bindings()] == [before["contact"]]


def test_ipv6(ipv6, serve):
    assert probe(serve(hosts=["::1"]).port, server="tcp:[::1]")["removed"]


def test_steps_and_secrets(make_daemon):
    realm = {"qop": ["auth", "auth-int"], "userhash": True, "authentication_info": True}
    daemon = make_daemon(realm=realm)
    daemon.add_user("jäsøn", "--alias", "201", "--scheme", "md5")
    call = daemon.start().port, "--login", "jäsøn", "--auth-int"

    def sha256(*parts):
        return hash_hex("SHA-256", ":".join(parts))

    steps = answers(probe(*call, "--show-secrets", user="201"))[0]
    assert steps["username"] == sha256("jäsøn", DOMAIN)
    assert steps["a3"] == hash_hex("MD5", PASSWORD)
    assert steps["ha1"] == sha256("jäsøn", DOMAIN, steps["a3"])
    assert steps["ha2"] == sha256("REGISTER", f"sip:{DOMAIN}", sha256(""))
    parts = "ha1", "nonce", "nc", "cnonce", "qop", "ha2"
    assert steps["response"] == sha256(*(steps[name] for name in parts))

    for options in [], ["--json"], ["--show-secrets"]:
        result = run_probe(*call, *options, user="201")
        text = result.stdout + result.stderr
        assert steps["ha2"] in text and "held" in text and PASSWORD not in text
        for name in "a3", "ha1":
            assert (steps[name] in text) == ("--show-secrets" in options)


def test_a_wrong_password_is_tried_once(daemon):
    report = probe(daemon.port, secret="wrong", status=1)
    assert statuses(report) == [401, 401]
    assert (report["registered"], report["algorithm"]) == (False, None)
    assert "refused the credentials" in report["error"]


def test_follows_min_expires(serve):
    report = probe(serve(registrar={"min_expires": 600}).port)
    assert 423 in statuses(report)
    assert [each["expires"] for each in report["requests"] if each["status"] == 200] == [600, 0]


def test_des_with_a_long_password_needs_leave(make_daemon):
    daemon = make_daemon()
    daemon.add_user("alice", "--scheme", "crypt-des", password=PASSWORD[:8])
    report = probe(daemon.start().port, status=1)
    assert "crypt-des" in report["error"] and answers(report) == []
    assert probe(daemon.port, "--allow-des")["registered"]


@pytest.fixture
def network(make_daemon):
    daemon = make_daemon()
    Sim().enrol(daemon, "alice", "--algorithms", ",".join(AKA))
    return daemon.start()


def test_every_aka_algorithm(network):
    sqn = 0
    for algorithm in AKA:
        options = "--aka-stdin", "--algorithms", algorithm
        report = probe(network.port, *options, secret=f"{KEYS} sqn={sqn}")
        assert (report["algorithm"], report["rspauth"]) == (algorithm, "held")
        assert statuses(report) == [401, 200, 401, 200]
        assert report["sqn"] > sqn and "res" not in answers(report)[0]
        sqn = report["sqn"]


def test_a_sim_that_is_ahead_resynchronises(network):
    report = probe(network.port, "--aka-stdin", secret=f"{KEYS} sqn={2**40}")
    assert [each["purpose"] for each in answers(report)] == ["resynchronise", "log_in", "log_in"]
    assert report["sqn"] > 2**40


def test_a_wrong_key_rejects_the_network(network):
    report = probe(network.port, "--aka-stdin", secret=KEYS.replace("op=", "opc="), status=1)
    assert "rejects the network" in report["error"]
    network.log.wait("refused", reason="network_rejected")


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_closed_port(ports, transport):
    report = probe(ports.take(), server=f"{transport}:127.0.0.1", status=1)
    assert "Connection refused" in report["error"]


@pytest.mark.parametrize(
    "call, message",
    [
        (["alice"], "USER@DOMAIN"),
        (["alice:hunter2@b"], "USER@DOMAIN"),
        (["a@b:5060"], "a port goes in --server"),
        (["a\r\n@b"], "printable"),
        (["a@b", "--login", "a\nb"], "printable"),
        (["a@b", "--server", "sctp:b:1"], "HOST[:PORT]"),
        (["a@b", "--server", "b:65536"], "HOST[:PORT]"),
        (["a@b", "--timeout", "0"], "1 to 300"),
    ],
)
def test_wrong_call(call, message):
    # Without a password on standard input, nothing is sent even if a check were missing.
    error = programs.run(SIPAUTHCTL, "probe", "--password-stdin", *call, status=2).stderr
    assert message in error and "hunter2" not in error

"""Real phones in front of the daemon, and Kamailio as the PBX behind it."""
import pytest

from calls import connect, hang_up
from support.clients import HOST, Baresip, Linphone
from support.wait import wait_until


@pytest.fixture
def front(idle_daemon):
    """front(URI, ..., **keys) starts the daemon before these servers. Probes are off by default."""

    def start(*servers, **keys):
        idle_daemon.configure(pbx={"servers": list(servers), "probe_interval": 0, **keys})
        return idle_daemon.start()

    return start


def assert_vouched_for(request, phone):
    assert request["identity"] == f"<sip:{phone.account.user}@{HOST}>"
    assert request["source"] == f"{HOST}:{phone.port};transport=udp"
    assert request["credentials"] == 0


def assert_call_passed(pbx, caller):
    assert_vouched_for(pbx.requests("INVITE")[0], caller)
    wait_until(lambda: 200 in pbx.statuses("BYE"), "the PBX to see the BYE answered")
    assert pbx.requests("ACK")
    # What the PBX sends back is not challenged.
    assert 407 not in pbx.statuses("INVITE") + pbx.statuses("BYE")


@pytest.mark.parametrize("who_ends, callee_transport", [("caller", "udp"), ("callee", "tcp")])
@pytest.mark.parametrize("mode", ["local", "forward"])
def test_call_goes_through_the_pbx(front, kamailio, softphone, mode, who_ends, callee_transport):
    pbx = kamailio(mode)
    daemon = front(pbx.uri, register=mode)
    caller = softphone(Baresip, "alice")
    callee = softphone(Linphone, "bob", callee_transport)
    wait_until(lambda: len(daemon.bindings()) == 2, "both bindings")
    assert bool(pbx.requests("REGISTER")) == (mode == "forward")

    connect(caller, callee)
    if who_ends == "caller":
        hang_up(caller, callee)
    else:
        hang_up(callee, caller)
    assert_call_passed(pbx, caller)


def test_forwarded_register_has_a_path_and_no_credentials(front, kamailio, softphone):
    pbx = kamailio("forward")
    daemon = front(pbx.uri, register="forward")
    phone = softphone(Baresip, "alice")
    assert pbx.requests("REGISTER")
    for request in pbx.requests("REGISTER"):
        assert_vouched_for(request, phone)
        assert f"@{HOST}:{daemon.port};" in request["path"]


def call_through(pbx, softphone):
    caller, callee = softphone(Baresip, "alice"), softphone(Baresip, "bob")
    connect(caller, callee)
    hang_up(caller, callee)
    assert_call_passed(pbx, caller)


@pytest.mark.parametrize("mode", ["local", "forward"])
def test_failover_from_a_dead_server(front, kamailio, ports, softphone, mode):
    live = kamailio(mode)
    front(f"sip:{HOST}:{ports.take()}", live.uri, register=mode, timeout=1)
    call_through(live, softphone)


@pytest.mark.parametrize("mode, first_method", [("local", "INVITE"), ("forward", "REGISTER")])
def test_failover_after_503(front, kamailio, softphone, mode, first_method):
    busy, live = kamailio("unavailable"), kamailio(mode)
    front(busy.uri, live.uri, register=mode)
    call_through(live, softphone)
    assert busy.requests(first_method)
    assert not busy.requests("BYE")


def test_server_is_used_again_once_it_answers_probes(front, kamailio, ports, softphone):
    port, second = ports.take(), kamailio("local")
    daemon = front(f"sip:{HOST}:{port}", second.uri, timeout=1, probe_interval=1)
    daemon.log.wait("server_down")
    first = kamailio("local", port)
    daemon.log.wait("server_up")
    call_through(first, softphone)
    assert first.requests("OPTIONS")
    assert not second.requests("INVITE")

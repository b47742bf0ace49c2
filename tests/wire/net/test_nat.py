"""A phone behind the kernel's own NAT: home, router and server are network namespaces."""
from contextlib import closing

import pytest

from support.agent import Agent
from support.dialog import connect
from support.namespace import Namespace
from support.office import Office
from support.station import Station

SERVER, OUTSIDE = "192.0.2.1", "192.0.2.2"
GATEWAY, PHONE = "10.0.0.1", "10.0.0.2"
PHONE_PORT = 5060
FIRST_MAPPED, LAST_MAPPED = 1100, 1199

# As in a home router, only what answers an outgoing packet gets in.
RULES = f"""
table ip router {{
    chain leaving {{
        type nat hook postrouting priority srcnat;
        oifname "wan" meta l4proto {{ tcp, udp }} masquerade to :{FIRST_MAPPED}-{LAST_MAPPED}
    }}
    chain passing {{
        type filter hook forward priority filter; policy drop;
        iifname "lan" accept
        ct state established accept
    }}
}}
"""


@pytest.fixture
def home(namespace, cleanup):
    """A private network, to which the server's namespace has no route."""
    router, home = (cleanup.enter_context(closing(Namespace(namespace))) for _ in range(2))
    router.link("wan", f"{OUTSIDE}/24", namespace, f"{SERVER}/24")
    router.link("lan", f"{GATEWAY}/24", home, f"{PHONE}/24")
    home.configure("ip", "route", "add", "default", "via", GATEWAY)
    router.configure("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
    router.configure("nft", "-f", "-", stdin=RULES)
    return home


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.parametrize("rport", [True, False])
def test_phone_behind_nat_takes_a_call_and_is_hung_up_on(
    make_daemon, accounts, ports, cleanup, namespace, home, transport, rport
):
    daemon = make_daemon(hosts=("127.0.0.1", SERVER), namespace=namespace)
    office = Office(daemon, accounts, ports, cleanup, namespace)
    office.start()
    station = Station((SERVER, daemon.port), PHONE, PHONE_PORT, transport, False, home.socket)
    bob = Agent(cleanup.enter_context(closing(station)), "bob", rport=rport)
    alice = office.phone("alice")

    response = bob.register()
    assert list(response.contacts) == [bob.contact]
    assert response.via_params["received"] == OUTSIDE
    assert not rport or FIRST_MAPPED <= int(response.via_params["rport"]) <= LAST_MAPPED

    call = connect(alice, bob)
    assert call.invite.uri == call.hang_up("caller").uri == bob.contact
    connect(alice, bob).hang_up("callee")
    connect(bob, alice).hang_up("callee")

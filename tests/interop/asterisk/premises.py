"""The networks around sipauthd and Asterisk. In namespaces, the ports can be the usual ones."""
from contextlib import closing

from support.namespace import Namespace

PROXY, PBX, SIP_PORT = "192.0.2.1", "203.0.113.2", 5060
DESK, HOME = "192.0.2.2", "10.0.0.2"

# Phones exchange media with the PBX, but SIP that bypasses sipauthd is lost.
FIREWALL = f"""
table ip server {{
    chain passing {{
        type filter hook forward priority filter;
        ip daddr {PBX} udp dport {SIP_PORT} drop
    }}
}}
"""

# As in a home router, the ports change, and only what answers an outgoing packet gets in.
NAT = """
table ip router {
    chain leaving {
        type nat hook postrouting priority srcnat;
        oifname "wan" meta l4proto { tcp, udp } masquerade to :1100-1199
    }
    chain passing {
        type filter hook forward priority filter; policy drop;
        iifname "lan" accept
        ct state established accept
    }
}
"""


def _route(namespace, rules):
    namespace.configure("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
    namespace.configure("nft", "-f", "-", stdin=rules)


class Premises:
    """`server` has the address PROXY, and routes between the other networks. `desks` has DESK."""

    def __init__(self, server, cleanup):
        self.server = server
        self._cleanup = cleanup
        self.desks = self._network()
        server.link("office", f"{PROXY}/24", self.desks, f"{DESK}/24")
        self.desks.configure("ip", "route", "add", "default", "via", PROXY)

    def _network(self):
        return self._cleanup.enter_context(closing(Namespace(self.server)))

    def add_pbx_machine(self):
        """A machine with the address PBX."""
        machine = self._network()
        self.server.link("rack", "203.0.113.1/24", machine, f"{PBX}/24")
        # Asterisk looks up names during a call. With no default route, that fails at once.
        for network in "192.0.2.0/24", "198.51.100.0/24":
            machine.configure("ip", "route", "add", network, "via", "203.0.113.1")
        _route(self.server, FIREWALL)
        return machine

    def add_home(self):
        """A network behind NAT, with the address HOME, to which the server has no route."""
        router, home = self._network(), self._network()
        router.link("wan", "198.51.100.2/24", self.server, "198.51.100.1/24")
        router.link("lan", "10.0.0.1/24", home, f"{HOME}/24")
        router.configure("ip", "route", "add", "default", "via", "198.51.100.1")
        home.configure("ip", "route", "add", "default", "via", "10.0.0.1")
        _route(router, NAT)
        return home

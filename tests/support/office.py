"""A daemon with phones and servers around it, each on a loopback address of its own."""
import shutil
import socket
from contextlib import closing
from itertools import count

from support.agent import Agent
from support.dns import NameServer
from support.pbx import Pbx
from support.station import Station

USERS = "alice", "bob", "carol", "mallory"


class Office:
    """Servers can be made before start(), since the config must name them.

    `accounts` is a state directory that has USERS. Copying it is far cheaper than making them.
    It is None for a node of a cluster. `network` is how the addresses around the daemon begin.
    """

    def __init__(self, daemon, accounts, ports, cleanup, namespace=None, network="127.0.0"):
        if accounts:
            shutil.copytree(accounts, daemon.state_dir)
        self.daemon = daemon
        self.address = f"127.0.0.1:{daemon.port}"
        self._ports = ports
        self._cleanup = cleanup
        self._make_socket = namespace.socket if namespace else socket.socket
        self._hosts = (f"{network}.{number}" for number in count(10))

    def start(self, *servers, pbx=None, **settings):
        """`servers` and the keys in `pbx` make the pbx group. Probes are off unless asked for."""
        if servers or pbx:
            uris = [server.uri for server in servers]
            settings["pbx"] = {"servers": uris, "probe_interval": 0, **(pbx or {})}
        self.daemon.configure(**settings)
        return self.daemon.start()

    def listen(self, *entries):
        self.daemon.configure(listen=[*self.daemon.settings["listen"], *entries])

    def station(self, transport="udp", host=None, port=None, accepts=False, server=None):
        host = host or next(self._hosts)
        server = server or ("::1" if ":" in host else "127.0.0.1", self.daemon.port)
        port = port or self._ports.take()
        station = Station(server, host, port, transport, accepts, self._make_socket)
        return self._cleanup.enter_context(closing(station))

    def agent(self, user="mallory", transport="udp", host=None, accepts=False, server=None, **more):
        """A phone that has not registered. `more` is for Agent."""
        return Agent(self.station(transport, host, None, accepts, server), user, **more)

    def phone(self, user, *arguments, **options):
        """A phone that has registered."""
        phone = self.agent(user, *arguments, **options)
        assert phone.register().status == 200
        return phone

    def pbx(self, transport="udp", health=200, **options):
        return Pbx(self.station(transport, **{"accepts": transport == "tcp", **options}), health)

    def name_server(self, names, held=False):
        return self._cleanup.enter_context(closing(NameServer(names, held, self._make_socket)))

"""Fixtures for tests with other people's SIP programs."""
from contextlib import closing
from itertools import count

import pytest

from support.clients import HOST, Account
from support.kamailio import Kamailio


@pytest.fixture
def idle_daemon(make_daemon):
    """The smallest config there is. Its realm is the address, so that no client needs DNS."""
    daemon = make_daemon(realm={"name": HOST})
    daemon.import_users(["alice", "bob"], realm=HOST)
    return daemon


@pytest.fixture
def daemon(idle_daemon):
    return idle_daemon.start()


@pytest.fixture
def launch(cleanup, ports, tmp_path):
    """launch(Baresip, account) starts a client that ends with the test."""
    numbers = count(1)

    def start(kind, account, **options):
        home = tmp_path / f"client-{next(numbers)}"
        return cleanup.enter_context(closing(kind(home, ports, account, **options)))

    return start


@pytest.fixture
def softphone(idle_daemon, launch):
    """softphone(Baresip, "alice") gives a phone that has registered with the running daemon."""

    def start(kind, user, transport="udp", ca_file=None):
        phone = launch(kind, Account(idle_daemon.port, user, transport=transport, ca_file=ca_file))
        phone.wait_registered()
        return phone

    return start


@pytest.fixture
def kamailio(cleanup, idle_daemon, ports, tmp_path):
    """kamailio(role) gives a running PBX that trusts the daemon."""

    def start(role, port=None):
        port = port or ports.take()
        defines = role.upper(), f"PROXY_PORT={idle_daemon.port}"
        pbx = Kamailio(tmp_path / f"kamailio-{port}", port, *defines)
        cleanup.enter_context(closing(pbx)).wait_ready()
        return pbx

    return start

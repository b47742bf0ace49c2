"""Fixtures for tests with other people's SIP programs."""
from contextlib import closing
from itertools import count

import pytest

from support.clients import HOST


@pytest.fixture
def daemon(make_daemon):
    """The smallest config there is. Its realm is the address, so that no client needs DNS."""
    daemon = make_daemon(realm={"name": HOST})
    daemon.add_user("alice", realm=HOST)
    return daemon.start()


@pytest.fixture
def launch(cleanup, ports, tmp_path):
    """launch(Baresip, account) starts a client that ends with the test."""
    numbers = count(1)

    def start(kind, account, **options):
        home = tmp_path / f"client-{next(numbers)}"
        return cleanup.enter_context(closing(kind(home, ports, account, **options)))

    return start

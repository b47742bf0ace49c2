"""Fixtures for tests with Asterisk behind the daemon, and real phones in front."""
from contextlib import closing
from itertools import count

import pytest

from premises import DESK, PROXY, SIP_PORT, Premises
from support.asterisk import Asterisk, find_root
from support.clients import Account
from support.daemon import Daemon
from support.handsets import BaresipHandset


@pytest.fixture
def premises(namespace, cleanup):
    find_root()
    return Premises(namespace, cleanup)


@pytest.fixture
def start_asterisk(cleanup, tmp_path):
    """start_asterisk(machine, files) gives a running one."""

    def start(machine, files):
        asterisk = Asterisk(tmp_path / "asterisk", machine, files)
        return cleanup.enter_context(closing(asterisk)).start()

    return start


@pytest.fixture
def front(premises, cleanup, tmp_path):
    """A daemon at PROXY that has no accounts and is not yet started."""
    daemon = Daemon(tmp_path / "daemon", SIP_PORT, (PROXY,), premises.server)
    return cleanup.enter_context(closing(daemon))


@pytest.fixture
def plug_in(premises, launch):
    """plug_in("201") gives a registered phone, by default at a desk and with a tone of its own."""
    tones = count(400, 200)

    def start(user, kind=BaresipHandset, password=None, transport="udp", name="", **options):
        password = password or f"secret-of-{user}"
        account = Account(SIP_PORT, user, password, transport, host=PROXY, name=name)
        place = {"namespace": premises.desks, "host": DESK}
        phone = launch(kind, account, tone=next(tones), **{**place, **options})
        phone.wait_registered()
        return phone

    return start

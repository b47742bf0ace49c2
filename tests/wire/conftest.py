"""Fixtures for the tests of the proxy."""
import pytest

from support.daemon import Daemon
from support.office import USERS, Office


@pytest.fixture(scope="session")
def accounts(tmp_path_factory):
    """A state directory that holds only the accounts of an Office."""
    never_started = Daemon(tmp_path_factory.mktemp("accounts") / "daemon", 5060)
    never_started.import_users(USERS)
    return never_started.state_dir


@pytest.fixture
def office(make_daemon, accounts, ports, cleanup):
    """An Office that is not yet started."""
    return Office(make_daemon(), accounts, ports, cleanup)


@pytest.fixture
def pair(office):
    """Starts the office on the default config, and gives alice and the registered bob."""
    office.start()
    return office.agent("alice"), office.phone("bob")


@pytest.fixture
def front(office):
    """Starts the office in front of one PBX, and gives alice and that PBX."""
    pbx = office.pbx()
    office.start(pbx)
    return office.agent("alice"), pbx

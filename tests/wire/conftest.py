"""Fixtures that several files of this directory share."""
import pytest

from support.office import USERS, Office


@pytest.fixture
def stopped(make_daemon):
    """A Daemon on the default config that has no accounts and is not yet started."""
    return make_daemon()


@pytest.fixture(scope="session")
def accounts(state_with):
    """A state directory that holds only the accounts of an Office."""
    return state_with(*USERS)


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

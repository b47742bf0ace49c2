"""Fixtures for a daemon that logs in to its PBX."""
import pytest

from support.daemon import Daemon
from support.login import freeswitch, login_group, set_login
from support.office import USERS, Office


@pytest.fixture(scope="session")
def accounts_with_logins(tmp_path_factory):
    """A state directory in which alice and bob have a PBX login, and the others have none."""
    never_started = Daemon(tmp_path_factory.mktemp("accounts") / "daemon", 5060)
    never_started.import_users(USERS)
    never_started.configure(pbx=login_group(servers=["sip:127.0.0.1:9"]))
    for user in "alice", "bob":
        set_login(never_started, user)
    return never_started.state_dir


@pytest.fixture
def site(request, store, make_daemon, accounts_with_logins, ports, cleanup):
    """An Office on either store, not yet started. On Redis only alice has a login."""
    office = Office(make_daemon(), None if store else accounts_with_logins, ports, cleanup)
    if store:
        request.getfixturevalue("load_accounts")(1, *USERS)
        office.daemon.configure(pbx=login_group(servers=["sip:127.0.0.1:9"]))
        set_login(office.daemon, "alice")
    return office


@pytest.fixture
def switch(site):
    """Starts the site in front of one FreeSwitch, and gives that."""
    pbx = freeswitch(site)
    site.start(pbx=login_group(pbx))
    return pbx

"""An office on either store."""
import pytest

from support.office import USERS, Office


@pytest.fixture
def office(request, store, make_daemon, accounts, ports, cleanup):
    daemon = make_daemon()
    if store:
        request.getfixturevalue("load_accounts")(1, *USERS)
    return Office(daemon, None if store else accounts, ports, cleanup)

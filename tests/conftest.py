"""Fixtures for every black-box test. Whatever they start is stopped and checked afterwards."""
import shutil
from contextlib import ExitStack, closing
from functools import cache
from itertools import count

import pytest

# Before the imports, so that a failed assert in a helper shows its values too.
pytest.register_assert_rewrite("support")

from support.daemon import Daemon
from support.namespace import Namespace
from support.ports import Ports, has_ipv6


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def ports(cleanup):
    return cleanup.enter_context(closing(Ports()))


@pytest.fixture
def namespace(cleanup):
    return cleanup.enter_context(closing(Namespace()))


@pytest.fixture
def ipv6():
    if not has_ipv6():
        pytest.skip("loopback has no IPv6 address")


@pytest.fixture
def make_daemon(cleanup, ports, tmp_path):
    """make_daemon(**settings) gives a Daemon that has no accounts and is not yet started."""
    numbers = count(1)

    def make(**settings):
        daemon = Daemon(tmp_path / f"daemon-{next(numbers)}", ports.take(), **settings)
        return cleanup.enter_context(closing(daemon))

    return make


@pytest.fixture(scope="session")
def state_with(tmp_path_factory):
    """state_with(*users) gives a state directory to copy, which is far cheaper than adding them."""

    @cache
    def make(*users):
        never_started = Daemon(tmp_path_factory.mktemp("accounts") / "daemon", 5060)
        never_started.import_users(users)
        return never_started.state_dir

    return make


@pytest.fixture
def serve(make_daemon, state_with):
    """serve(**settings) gives a running Daemon with the accounts in `users`."""

    def start(users=("alice",), **settings):
        daemon = make_daemon(**settings)
        if "state_dir" in settings:
            daemon.import_users(users)
        else:
            shutil.copytree(state_with(*users), daemon.state_dir)
        return daemon.start()

    return start


@pytest.fixture
def daemon(serve):
    """A running daemon on the default config, with the account alice."""
    return serve()


@pytest.fixture
def alice(daemon):
    return daemon.phone()

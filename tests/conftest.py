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
from support.redis import Redis


def pytest_generate_tests(metafunc):
    marker = metafunc.definition.get_closest_marker
    if marker("both_stores") and not marker("single_node") and "store" in metafunc.fixturenames:
        metafunc.parametrize("store", ["files", "redis"], indirect=True)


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


@pytest.fixture(scope="session")
def worker_redis(tmp_path_factory):
    """One server for all the tests of this process. Database 0 is for preparing accounts."""
    with closing(Ports()) as ports:
        with closing(Redis(tmp_path_factory.mktemp("redis") / "server", ports.take())) as redis:
            yield redis.start()


@pytest.fixture
def empty_redis(worker_redis):
    worker_redis.ask("FLUSHALL")
    return worker_redis


@pytest.fixture
def store(request):
    """A Redis in the second run of a test that is marked both_stores, and otherwise None."""
    on_redis = getattr(request, "param", "files") == "redis"
    return request.getfixturevalue("empty_redis") if on_redis else None


@pytest.fixture(scope="session")
def load_accounts(worker_redis, tmp_path_factory):
    """load_accounts(database, *users) puts them in Redis, with one import for all tests."""
    ask = worker_redis.ask

    @cache
    def dump(*users):
        directory = tmp_path_factory.mktemp("accounts") / "daemon"
        Daemon(directory, 5060, cluster={"redis": worker_redis.url}).import_users(users)
        values = {key: ask("DUMP", key) for key in ask("KEYS", "*")}
        ask("FLUSHDB")
        return values

    def load(database, *users):
        for key, value in dump(*users).items():
            ask("RESTORE", key, 0, value)
            assert ask("MOVE", key, database) == 1

    return load


@pytest.fixture
def make_daemon(store, cleanup, ports, tmp_path):
    """make_daemon(**settings) gives a Daemon that has no accounts and is not yet started."""
    numbers = count(1)

    def make(**settings):
        number = next(numbers)
        if store:
            # A database each, so that two daemons are strangers on either store.
            settings["cluster"] = {"redis": f"{store.url}/{number}"}
        daemon = Daemon(tmp_path / f"daemon-{number}", ports.take(), **settings)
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
def serve(request, store, make_daemon, state_with):
    """serve(**settings) gives a running Daemon with the accounts in `users`."""

    def start(users=("alice",), **settings):
        daemon = make_daemon(**settings)
        if "state_dir" in settings:
            daemon.import_users(users)
        elif store:
            database = daemon.settings["cluster"]["redis"].rpartition("/")[2]
            request.getfixturevalue("load_accounts")(database, *users)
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

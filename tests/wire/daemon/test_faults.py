"""A full disk and failed allocations give errors, and never a crash, a loss or an acceptance.

Each sweep takes a sample of the moments for its fault. With SIPAUTH_ALL_FAULTS=1 it takes them all,
which for a reload is tens of thousands.
"""
import errno
import os
import subprocess
import tarfile
from contextlib import suppress
from functools import partial
from itertools import count

import pytest

from faults import trial
from faults.injector import FOREVER, Injector
from faults.preload import build_library
from support import programs
from support.certificates import Authority
from support.digest import challenges
from support.paths import PROJECT
from support.phone import DOMAIN, PASSWORD, Phone
from support.sim import IND_BITS, Sim, SimPhone
from support.tls import TlsOffice
from support.wait import wait_until

TAKES_ALL = os.environ.get("SIPAUTH_ALL_FAULTS") == "1"
PAGE = 4096
PLENTY = 500  # pages
ALLOCATE = PROJECT / "tests" / "faults" / "allocate.c"


class Disk:
    """A small tmpfs. `path` is for programs in the namespace, and `outside` for the test."""

    def __init__(self, namespace, path):
        path.mkdir()
        namespace.configure("mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", path)
        self.path, self.outside = path, namespace.path(path)

    def fill(self, pages_left=0):
        with (self.outside / "filler").open("ab", buffering=0) as filler:
            with pytest.raises(OSError) as raised:
                for _ in range(100):
                    filler.write(bytes(16 * PAGE))
            assert raised.value.errno == errno.ENOSPC
            filler.truncate(filler.tell() - pages_left * PAGE)

    def make_room(self):
        (self.outside / "filler").unlink()

    def attempts(self, run, sample):
        """Calls run() with more room each time until it succeeds, and yields after each failure."""
        for pages in count() if TAKES_ALL else (*sample, PLENTY):
            self.fill(pages)
            result = run()
            self.make_room()
            if result.returncode == 0:
                assert pages > (0 if TAKES_ALL else sample[0]), "it needed no more room"
                return
            assert_names_the_disk(result)
            yield
        raise AssertionError(f"it fails with {PLENTY} pages free")


def assert_names_the_disk(result):
    assert result.returncode == 1, result
    assert "disk is full" in result.stderr or "No space left" in result.stderr, result.stderr


@pytest.fixture
def disk(namespace, tmp_path):
    return Disk(namespace, tmp_path / "disk")


@pytest.fixture
def cramped(make_daemon, namespace, disk):
    """A daemon with its state on that disk, not yet started."""
    return make_daemon(namespace=namespace, state_dir=disk.path / "state")


def names(daemon):
    return {each["name"] for each in daemon.ctl_json("user", "list")}


def test_disk_that_fills_during_bursts_stores_exactly_what_got_a_200(cramped, disk):
    users = [f"user{number}" for number in range(20)]
    cramped.import_users(users)
    endpoint = cramped.start().connect()
    phones = {phone.call_id: phone for phone in (Phone(endpoint, user) for user in users)}
    disk.fill(pages_left=8)
    statuses = {}
    for port in range(1, 5):
        contact = f"sip:phone@127.0.0.1:{port};x={'y' * 400}"
        for request in [phone.authorized(contact=f"<{contact}>") for phone in phones.values()]:
            endpoint.send(request)
        for response in [endpoint.receive() for _ in phones]:
            statuses[phones[response["Call-ID"]], contact] = response.status
    assert set(statuses.values()) == {200, 503}
    cramped.kill()
    disk.make_room()
    cramped.start()
    stored = {(phone, contact) for phone in phones.values() for contact in phone.query()}
    assert stored == {binding for binding, status in statuses.items() if status == 200}


def test_full_disk_gives_no_sqn_that_is_not_reserved(cramped, disk):
    Sim().enrol(cramped, "alice")
    alice = SimPhone(cramped.start())
    numbers = [alice.next_sqn()]
    disk.fill()
    while (response := alice.send()).status == 401:
        numbers.append(alice.sim.sqn(challenges(response)[0]))
        assert len(numbers) < 1000, "reservations still succeed"
    cramped.assert_refused(response, 503, "store_unavailable")
    assert "full" in cramped.log.wait("store_failed")["detail"]
    assert alice.send().status == 503
    disk.make_room()
    numbers.append(alice.next_sqn())
    assert alice.register().status == 200
    cramped.kill()
    cramped.start()
    counts = [sqn >> IND_BITS for sqn in (*numbers, alice.next_sqn())]
    assert counts == sorted(set(counts))


def start_or_fail(daemon):
    """Leaves it running if it can start."""
    with suppress(AssertionError):
        daemon.start()
        return subprocess.CompletedProcess([], 0)
    process, daemon.process = daemon.process, None
    status = programs.stop(process)
    programs.assert_no_sanitizer_report(daemon.log.text)
    return subprocess.CompletedProcess(process.args, status, stderr=daemon.log.text)


def test_first_start_on_a_full_disk_leaves_nothing_that_stops_a_later_one(cramped, disk):
    cramped.add_user("alice")
    list(disk.attempts(partial(start_or_fail, cramped), sample=[0, 21]))
    assert cramped.phone().register().status == 200


def test_restart_on_a_full_disk_loses_nothing(cramped, disk):
    cramped.add_user("alice")
    alice = cramped.start().phone()
    assert alice.register().status == 200
    cramped.stop()
    list(disk.attempts(partial(start_or_fail, cramped), sample=[0]))
    assert list(alice.query()) == [alice.contact]
    disk.fill()
    cramped.kill()
    assert start_or_fail(cramped).returncode == 0
    assert list(alice.query()) == [alice.contact]


def test_user_add_on_a_full_disk(cramped, disk):
    cramped.add_user("alice")
    cramped.start()
    command = "user", "add", f"bob@{DOMAIN}", "--password-stdin"
    for _ in disk.attempts(partial(cramped.ctl, *command, stdin=PASSWORD, status=None), sample=[0]):
        assert names(cramped) == {"alice"}
    bob = cramped.phone("bob")
    wait_until(lambda: bob.register().status == 200, "the account", interval=0.1)


def test_import_on_a_full_disk_is_all_or_nothing(cramped, disk, tmp_path):
    cramped.add_user("alice")
    users = {f"user{number}" for number in range(200)}
    table = tmp_path / "users.csv"
    table.write_text("username,password\n" + "".join(f"{user},{PASSWORD}\n" for user in users))
    for _ in disk.attempts(partial(cramped.ctl, "import", table, status=None), sample=[24]):
        assert names(cramped) == {"alice"}
    assert names(cramped) == {"alice", *users}


def test_backup_on_a_full_disk_leaves_the_last_one(cramped, disk):
    cramped.add_user("alice")
    cramped.start()
    backup = disk.outside / "backup.tar"
    backup.write_text("the last one")
    files = set(disk.outside.rglob("*"))
    run = partial(cramped.ctl, "backup", disk.path / backup.name, status=None)
    for _ in disk.attempts(run, sample=[0, 14]):
        assert backup.read_text() == "the last one" and set(disk.outside.rglob("*")) == files
    with tarfile.open(backup) as archive:
        assert b"alice" in archive.extractfile("accounts.db").read()


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    return build_library("failing_malloc", tmp_path_factory.mktemp("faults"))


@pytest.fixture
def injector(library, tmp_path):
    return Injector(library, tmp_path)


@pytest.fixture
def office(make_daemon, accounts, ports, cleanup, tmp_path):
    # A sweep guesses often enough to be banned, and a ban would hide an acceptance.
    daemon = make_daemon(bans={"enabled": False})
    return TlsOffice(daemon, accounts, ports, cleanup, Authority(tmp_path))


def play(office, injector, scenario, **fault):
    """Returns how many allocations the scenario made, and whether the fault spoiled it."""
    played = trial.Trial(office, injector)
    with played.sockets:
        before = injector.plan.seen
        with injector.failing(**fault):
            scenario(played)
        allocations = injector.plan.seen - before
        played.finish()
    return allocations, played.was_spoiled


def sweep(office, injector, scenario, every_one_up_to, sample):
    """Fails one allocation, all from one on, and a share. Stopping the daemon then shows leaks."""
    descriptors = partial(os.listdir, f"/proc/{office.daemon.process.pid}/fd")
    at_rest = len(descriptors())
    run = partial(play, office, injector, scenario)
    run(count=0)  # the libraries set things up on first use
    total, _ = run(count=0)
    spread = range(0, total, 1 if TAKES_ALL else max(1, total // sample))
    faults = [{"after": n, "count": 1} for n in sorted({*range(every_one_up_to), *spread})]
    faults += [{"after": n, "count": FOREVER} for n in spread[:: 1 if TAKES_ALL else 3]]
    shares = range(300 if TAKES_ALL else 2)
    faults += [{"one_in": 2 + total // (2 + seed % 10), "seed": seed} for seed in shares]
    spoiled = 0
    for fault in faults:
        print(fault)
        spoiled += run(**fault)[1]
    assert spoiled > 0, "no fault had any effect"
    run(count=0)
    wait_until(lambda: len(descriptors()) <= at_rest, "every connection to be closed")


def test_injector_fails_just_the_allocations_that_it_is_told_to(injector, tmp_path):
    program = tmp_path / "allocate"
    flags = "-D_GNU_SOURCE", "-fsanitize=address", "-fno-builtin"
    programs.run("cc", *flags, "-o", program, ALLOCATE)

    def outcome(**fault):
        with injector.failing(**fault):
            return programs.run(*injector.wrapper, program).stdout

    assert outcome(count=0) == "111111"
    before_main = injector.plan.seen - 6
    assert outcome(after=before_main + 1, count=1) == "101111"
    assert outcome(after=before_main) == "000000"
    assert injector.plan.failed == 7


def test_daemon_without_memory_says_so_and_recovers(office, injector):
    daemon = office.daemon.start(injector.wrapper)
    alice = daemon.phone()
    request = alice.authorized()
    with injector.failing():
        alice.endpoint.send(request)
        daemon.log.wait("dropped", "error", detail="out of memory")
    assert alice.exchange(request).status == 200


@pytest.mark.parametrize(
    "scenario, transport, every_one_up_to",
    [
        (trial.register, "udp", 50),
        (trial.register, "tcp", 12),
        (trial.register, "tls", 20),
        (trial.call, "udp", 45),
        (trial.call, "tcp", 0),
    ],
)
def test_failed_allocations(office, injector, scenario, transport, every_one_up_to):
    office.daemon.start(injector.wrapper)
    sweep(office, injector, partial(scenario, transport=transport), every_one_up_to, sample=6)


def test_failed_allocations_in_a_reload(office, injector):
    office.daemon.start(injector.sparing("libconfig"))
    sweep(office, injector, trial.reload, every_one_up_to=10, sample=3)


@pytest.mark.xfail(raises=AssertionError, reason="libconfig does not check its allocations")
def test_failed_allocations_inside_libconfig(office, injector):
    daemon = office.daemon
    daemon.start(injector.wrapper)
    with suppress(OSError):  # stop() says why it is gone
        for after in range(30):
            play(office, injector, trial.reload, after=after, count=1)
    daemon.stop()

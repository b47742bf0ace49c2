"""backup and restore."""
import fcntl
import hashlib
import io
import itertools
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import programs
from support.calls_db import add_dialog, add_records, rows_of
from support.daemon import PASSWORD, REALM
from support.damage import PAGE, add_stray_page, execute, losing_index_writes, swap_first_two_keys
from support.phone import DOMAIN
from support.sim import IND_BITS, Sim, SimPhone
from support.wait import TIMEOUT


@pytest.fixture
def backup(tmp_path):
    return tmp_path / "backup.tar"


def members(backup):
    with tarfile.open(backup) as archive:
        return {each.name: archive.extractfile(each).read() for each in archive}


def tar_of(files):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode="w") as archive:
        for name, content in files.items():
            if content is not None:
                member = tarfile.TarInfo(name)
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
    return data.getvalue()


def names_in(daemon):
    return [each["name"] for each in daemon.ctl_json("user", "list")]


def test_backup_under_load_restores_on_another_machine(daemon, alice, backup, make_daemon):
    assert alice.register().status == 200
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(daemon.ctl, "backup", backup)
        while not done.done():
            assert alice.register().status == 200
        done.result()
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600
    assert not list(daemon.state_dir.glob("draft*"))
    other = make_daemon()
    other.ctl("restore", backup)
    for name in ("route-secret", "decoy-secret"):
        assert (other.state_dir / name).read_bytes() == (daemon.state_dir / name).read_bytes()
    assert list(other.start().phone().query()) == [alice.contact]


def test_restore_needs_a_stopped_daemon_and_keeps_what_it_replaces(daemon, backup, make_daemon):
    daemon.ctl("backup", backup)
    daemon.add_user("bob")
    assert "stopped" in daemon.ctl("restore", backup, status=1).stderr
    daemon.kill()
    daemon.ctl("restore", backup)
    assert names_in(daemon) == ["alice"]
    [aside] = daemon.state_dir.glob("before-restore.*")
    daemon.ctl("restore", backup)
    before = make_daemon(state_dir=aside)
    assert names_in(before) == ["alice", "bob"]


def test_a_restore_keeps_the_call_records_and_drops_the_dialogs(daemon, backup):
    add_records(daemon, ["one", "two"])
    add_dialog(daemon)
    records = rows_of(daemon.state_dir, "records")
    daemon.ctl("backup", backup)
    assert len(rows_of(daemon.state_dir, "dialogs")) == 1
    add_records(daemon, ["later"])
    daemon.kill()
    daemon.ctl("restore", backup)
    assert rows_of(daemon.state_dir, "dialogs") == []
    daemon.start()
    assert rows_of(daemon.state_dir, "records") == records
    [aside] = daemon.state_dir.glob("before-restore.*")
    assert len(rows_of(aside, "records")) == 3


def test_calls_db_may_be_missing_only_from_a_backup_that_never_had_it(daemon, backup):
    daemon.stop()
    add_dialog(daemon)
    daemon.ctl("backup", backup)
    files = {**members(backup), "calls.db": None}
    backup.write_bytes(tar_of(files))
    assert "do not match its SHA256SUMS" in daemon.ctl("restore", backup, status=1).stderr
    files["SHA256SUMS"] = re.sub(rb".*calls.db\n", b"", files["SHA256SUMS"])
    backup.write_bytes(tar_of(files))
    daemon.ctl("restore", backup)
    assert rows_of(daemon.state_dir, "dialogs") == []
    assert daemon.start().phone().register().status == 200


def restore_killed_at(daemon, backup, call, number, *paths):
    """Whether it made that many such system calls on `paths`. If not, it has finished."""
    if programs.run("strace", "true", status=None).returncode != 0:
        pytest.skip("cannot trace a process")
    killer = ["strace", "-o", "/dev/null", f"--inject=/^{call}:signal=KILL:when={number}"]
    killer += [f"--trace-path={path}" for path in paths]
    restore = [daemon.sipauthctl, "-c", daemon.config_path, "restore", backup]
    # LeakSanitizer itself uses ptrace, and so cannot run under it.
    environment = {**programs.ENVIRONMENT, "ASAN_OPTIONS": "detect_leaks=0"}
    status = programs.run(*killer, *restore, status=None, env=environment).returncode
    assert status in (0, -signal.SIGKILL)
    return status != 0


def cut_off_last_page(path):
    later_rows = ", ".join(f"('zzz', 'u{number}', 0, 1, 0)" for number in range(1000))
    execute(path, f"INSERT INTO sequences VALUES {later_rows}")
    os.truncate(path, path.stat().st_size - PAGE)


# What becomes of sequences.db, and whether the latest count can still be read.
FATES = {
    "kept": (lambda path: None, True),
    "damaged beside its rows": (add_stray_page, True),
    "cut short after its row": (cut_off_last_page, True),
    "cut short in its row": (lambda path: os.truncate(path, path.stat().st_size - 1), False),
    "lost": (lambda path: shutil.rmtree(path.parent), False),
    "overwritten": (lambda path: path.write_bytes(b"junk" * 2000), False),
    "behind": (lambda path: execute(path, "UPDATE sequences SET next_seq = 1"), False),
    "nameless": (lambda path: execute(path, "UPDATE sequences SET name = ''"), False),
    "impossible": (lambda path: execute(path, "UPDATE sequences SET next_seq = 1 << 50"), False),
    "negative": (lambda path: execute(path, "UPDATE sequences SET next_seq = -1, era = 1"), False),
}
UNNOTICED = {"kept", "lost", "behind"}


@pytest.mark.parametrize("challenges_before", [0, 1])
@pytest.mark.parametrize("fate", FATES)
def test_no_sqn_comes_again_after_a_restore(make_daemon, backup, fate, challenges_before):
    befall, is_readable = FATES[fate]
    daemon = make_daemon()
    Sim().enrol(daemon, "alice")
    phone = SimPhone(daemon.start())
    for _ in range(challenges_before):
        phone.next_sqn()
    daemon.ctl("backup", backup)
    if is_readable:
        phone.resynchronise(2**40)
    last = [phone.next_sqn() for _ in range(40)][-1]
    daemon.stop()
    befall(daemon.state_dir / "sequences.db")
    warning = daemon.ctl("restore", backup).stderr
    assert ("sequences.db is damaged" in warning) == (fate not in UNNOTICED)
    daemon.start()
    assert phone.next_sqn() > last


def test_an_impossible_count_in_a_backup_does_not_replace_a_sound_one(make_daemon, backup):
    daemon = make_daemon()
    Sim().enrol(daemon, "alice")
    phone = SimPhone(daemon.start())
    phone.next_sqn()
    daemon.stop()
    path = daemon.state_dir / "sequences.db"
    execute(path, "UPDATE sequences SET next_seq = -5000000, era = 1")
    daemon.ctl("backup", backup)
    execute(path, f"UPDATE sequences SET next_seq = {2**30}, era = 0")
    daemon.ctl("restore", backup)
    daemon.start()
    assert phone.next_sqn() >> IND_BITS == 2**30


def test_a_restore_keeps_a_count_that_went_back(make_daemon, backup):
    daemon = make_daemon()
    Sim().enrol(daemon, "alice")
    phone = SimPhone(daemon.start())
    phone.resynchronise(2**40)
    daemon.ctl("backup", backup)
    daemon.stop()
    execute(daemon.state_dir / "sequences.db", "UPDATE sequences SET next_seq = 5000, era = 1")
    daemon.ctl("restore", backup)
    daemon.start()
    assert phone.next_sqn() >> IND_BITS == 5000


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_an_earlier_restore_does_not_take_a_count_back(make_daemon, backup, is_interrupted):
    daemon = make_daemon()
    Sim().enrol(daemon, "alice")
    phone = SimPhone(daemon.start())
    phone.next_sqn()
    daemon.stop()
    path = daemon.state_dir / "sequences.db"
    execute(path, "UPDATE sequences SET era = 1")
    daemon.ctl("backup", backup)
    daemon.ctl("restore", backup)
    path.unlink()
    daemon.start()
    phone.resynchronise(2**30)
    last = phone.next_sqn()
    daemon.stop()
    daemon.ctl("backup", backup)
    if is_interrupted:
        assert restore_killed_at(daemon, backup, "rename", 1, path)
    daemon.ctl("restore", backup)
    daemon.start()
    assert phone.next_sqn() > last


def test_a_restore_moves_no_count_past_the_last_sqn(make_daemon, backup):
    daemon = make_daemon()
    Sim().enrol(daemon, "alice")
    SimPhone(daemon.start()).resynchronise(2**48 - 2**20)
    daemon.stop()
    daemon.ctl("backup", backup)
    daemon.ctl("restore", backup)
    assert f",{2**48 - 1}," in daemon.ctl("export", "--sim-keys", "-").stdout


def test_a_restore_stops_at_counts_that_cannot_be_opened(daemon, backup):
    daemon.stop()
    daemon.ctl("backup", backup)
    path = daemon.state_dir / "sequences.db"
    path.unlink()
    path.symlink_to(path.name)
    error = daemon.ctl("restore", backup, status=1).stderr
    assert f"nothing has changed: {path}: " in error and "not usable" not in error
    assert not list(daemon.state_dir.glob("before-restore.*"))


@pytest.mark.parametrize("call", ["rename", "unlink"])
def test_a_restore_killed_midway_loses_no_count_in_the_wal(make_daemon, backup, tmp_path, call):
    daemon = make_daemon()
    Sim().enrol(daemon, "alice")
    daemon.ctl("backup", backup)
    phone = SimPhone(daemon.start())
    phone.resynchronise(2**40)
    last = phone.next_sqn()
    daemon.kill()
    crashed = shutil.copytree(
        daemon.state_dir, tmp_path / "crashed", ignore=shutil.ignore_patterns("control")
    )
    names = ["sequences.db", "sequences.db-wal", "sequences.db-shm", "restoring"]
    watched = [daemon.state_dir / name for name in names]
    for number in itertools.count(1):
        shutil.rmtree(daemon.state_dir)
        shutil.copytree(crashed, daemon.state_dir)
        if not restore_killed_at(daemon, backup, call, number, *watched):
            break
        restore_killed_at(daemon, backup, call, number, *watched)
        daemon.ctl("restore", backup)
        assert not [*daemon.state_dir.glob("restoring*"), *daemon.state_dir.glob("draft.*")]
        replaced = (crashed / "sequences.db-wal").read_bytes()
        wals = daemon.state_dir.glob("before-restore.*/sequences.db-wal")
        [wal] = [each for each in wals if each.read_bytes() == replaced]
        assert wal.with_name("sequences.db").exists()
        daemon.start()
        assert phone.next_sqn() > last
        daemon.stop()
    assert number > (3 if call == "rename" else 1)


def test_a_restore_sets_a_file_aside_without_its_wal_in_it(daemon, backup):
    daemon.ctl("backup", backup)
    daemon.kill()
    path = daemon.state_dir / "accounts.db"
    crash = "import os, sqlite3, sys; d = sqlite3.connect(sys.argv[1]); d.execute(sys.argv[2]); "
    programs.run(sys.executable, "-c", crash + "os._exit(0)", path, "CREATE TABLE later (a)")
    before = path.read_bytes()
    daemon.ctl("restore", backup)
    [aside] = daemon.state_dir.glob("before-restore.*")
    assert (aside / "accounts.db").read_bytes() == before
    assert (aside / "accounts.db-wal").stat().st_size > 0


def test_a_bad_backup_changes_nothing(daemon, backup, tmp_path):
    daemon.stop()
    daemon.ctl("backup", backup)
    files = members(backup)
    whole = backup.read_bytes()
    with losing_index_writes(daemon.state_dir / "accounts.db"):
        daemon.add_user("carol")
    lacking_an_index_entry = (daemon.state_dir / "accounts.db").read_bytes()
    (daemon.state_dir / "accounts.db").write_bytes(files["accounts.db"])
    daemon.add_user("bob")

    def packed(**changes):
        return tar_of({**files, "SHA256SUMS": None, **changes})

    for data in [
        b"",
        b"username,password\n",
        whole[:6000],
        packed(**{"../escaped": b"x"}),
        packed(**{"accounts.db": None}),
        packed(**{"accounts.db": files["bindings.db"]}),
        packed(**{"accounts.db": files["accounts.db"][:5000]}),
        packed(**{"accounts.db": lacking_an_index_entry}),
        packed(**{"calls.db": b""}),
        packed(**{"calls.db": files["calls.db"][:5000]}),
        packed(**{"route-secret": b"short"}),
        whole[:1024],
    ]:
        backup.write_bytes(data)
        error = daemon.ctl("restore", backup, status=1).stderr
        assert error and "Restore a backup" not in error and "Move it away" not in error
        is_damaged = "is damaged (" in error or "do not match its SHA256SUMS" in error
        assert is_damaged == ("Try another backup" in error)
    assert daemon.ctl_json("user", "show", f"bob@{DOMAIN}")["enabled"]
    assert not [*tmp_path.rglob("escaped"), *tmp_path.rglob("draft*")]


def test_a_backup_has_checksums_that_sha256sum_accepts(daemon, backup, tmp_path):
    daemon.ctl("backup", backup)
    programs.run("tar", "-xf", backup, "-C", tmp_path)
    checked = programs.run("sha256sum", "--check", "--strict", "SHA256SUMS", cwd=tmp_path).stdout
    assert checked.count(": OK") == len(members(backup)) - 1 == 6


def test_one_wrong_bit_or_a_missing_secret_is_noticed(daemon, backup):
    daemon.stop()
    daemon.ctl("backup", backup)
    files = members(backup)
    flipped = bytearray(files["accounts.db"])
    flipped[flipped.index(hashlib.md5(f"alice:{REALM}:{PASSWORD}".encode()).digest())] ^= 1
    for change in {"accounts.db": flipped}, {"route-secret": None}, {"decoy-secret": bytes(32)}:
        backup.write_bytes(tar_of({**files, **change}))
        assert "do not match its SHA256SUMS" in daemon.ctl("restore", backup, status=1).stderr
    assert not list(daemon.state_dir.glob("before-restore.*"))


def test_a_backup_without_checksums_restores(daemon, backup, make_daemon):
    daemon.ctl("backup", backup)
    backup.write_bytes(tar_of({**members(backup), "SHA256SUMS": None}))
    other = make_daemon()
    other.ctl("restore", backup)
    assert other.start().phone().register().status == 200


@pytest.mark.parametrize(
    "name, sql",
    [
        ("accounts.db", "UPDATE accounts SET ha1_md5 = x'00'"),
        ("bindings.db", "UPDATE journal SET records = x'0001ff'"),
    ],
)
def test_values_that_no_daemon_would_start_with_are_not_copied(daemon, alice, backup, name, sql):
    assert alice.register().status == 200
    daemon.stop()
    daemon.ctl("backup", backup)
    execute(daemon.state_dir / name, sql)
    assert f"{name} is damaged" in daemon.ctl("backup", backup, status=1).stderr
    damaged = {"SHA256SUMS": None, name: (daemon.state_dir / name).read_bytes()}
    backup.write_bytes(tar_of({**members(backup), **damaged}))
    assert f"{name} is damaged" in daemon.ctl("restore", backup, status=1).stderr


@pytest.mark.parametrize(
    "name, complaint", [("accounts.db", "it is empty"), ("route-secret", "route-secret is damaged")]
)
def test_an_emptied_file_does_not_replace_the_last_backup(daemon, backup, name, complaint):
    daemon.stop()
    backup.write_text("the last one")
    (daemon.state_dir / name).write_bytes(b"")
    assert complaint in daemon.ctl("backup", backup, status=1).stderr
    assert backup.read_text() == "the last one"


def test_an_old_rollback_journal_is_not_played_into_a_restored_file(daemon, alice, backup):
    assert alice.register().status == 200
    daemon.stop()
    daemon.ctl("backup", backup)
    path = daemon.state_dir / "bindings.db"
    path.unlink()
    # Without syncs the journal is valid at once. It says that the file was empty.
    crash = "import os, sqlite3, sys; d = sqlite3.connect(sys.argv[1]); d.executescript(sys.argv[2])"
    unfinished = "PRAGMA synchronous = OFF; BEGIN; CREATE TABLE unfinished (a)"
    programs.run(sys.executable, "-c", crash + "; os._exit(0)", path, unfinished)
    assert path.with_name("bindings.db-journal").exists()
    daemon.ctl("restore", backup)
    assert list(daemon.start().phone().query()) == [alice.contact]


@pytest.fixture
def stalled_backup(daemon, cleanup):
    """It has made its staging directory, and waits for its reader."""
    reading, writing = os.pipe()
    fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, PAGE)
    command = [daemon.sipauthctl, "-c", daemon.config_path, "backup", "-"]
    process = subprocess.Popen(command, stdout=writing, env=programs.ENVIRONMENT)
    cleanup.callback(programs.stop, process)
    os.close(writing)
    reader = cleanup.enter_context(open(reading, "rb", buffering=0))
    assert reader.read(1)
    return process, reader


def test_a_staging_directory_is_removed_once_its_maker_is_dead(daemon, backup, stalled_backup):
    process, _ = stalled_backup
    [staging] = daemon.state_dir.glob("draft.*")
    daemon.ctl("backup", backup)
    process.kill()
    process.wait()
    assert (staging / "accounts.db").exists()
    daemon.ctl("backup", backup)
    assert not staging.exists()


def test_a_backup_whose_reader_goes_away_leaves_no_staging_directory(daemon, stalled_backup):
    process, reader = stalled_backup
    reader.close()
    assert process.wait(TIMEOUT) == 1
    assert not list(daemon.state_dir.glob("draft.*"))


def test_a_backup_whose_staging_directory_is_removed_fails(daemon, stalled_backup):
    process, reader = stalled_backup
    shutil.rmtree(*daemon.state_dir.glob("draft.*"))
    reader.readall()
    assert process.wait(TIMEOUT) == 1


def test_a_backup_runs_under_a_lock_on_the_state_directory(daemon, backup):
    command = [daemon.sipauthctl, "-c", daemon.config_path, "backup", backup]
    programs.run("flock", daemon.state_dir, *command)
    assert "accounts.db" in members(backup)


def test_files_set_aside_outlast_a_marker_that_is_removed_by_hand(daemon, backup, make_daemon):
    daemon.stop()
    daemon.ctl("backup", backup)
    daemon.add_user("bob")
    assert restore_killed_at(daemon, backup, "rename", 1, daemon.state_dir / "bindings.db")
    (daemon.state_dir / "restoring").unlink()
    daemon.add_user("carol")
    daemon.ctl("restore", backup)
    kept = [make_daemon(state_dir=each) for each in daemon.state_dir.glob("before-restore.*")]
    assert sorted(map(names_in, kept)) == [["alice", "bob"], ["carol"]]


def test_a_failed_backup_leaves_the_last_one(daemon, backup, tmp_path):
    daemon.stop()
    backup.write_text("the last one")
    (daemon.state_dir / "bindings.db").write_bytes(b"junk" * 2000)
    assert "bindings.db" in daemon.ctl("backup", backup, status=1).stderr
    assert backup.read_text() == "the last one" and not list(tmp_path.glob("backup.tar.*"))
    shutil.rmtree(daemon.state_dir)
    assert "no accounts to copy" in daemon.ctl("backup", backup, status=1).stderr
    assert backup.read_text() == "the last one" and not daemon.state_dir.exists()


@pytest.mark.parametrize("name", ["accounts.db", "bindings.db", "sequences.db", "calls.db"])
def test_a_damaged_file_that_still_reads_is_not_backed_up(daemon, backup, name):
    daemon.stop()
    add_stray_page(daemon.state_dir / name)
    error = daemon.ctl("backup", backup, status=1).stderr
    assert f"{name} is damaged" in error and not backup.exists()
    assert ("Move it away" in error) == (name in ("bindings.db", "calls.db"))


def test_damaged_accounts_are_not_exported(daemon, tmp_path):
    daemon.stop()
    add_stray_page(daemon.state_dir / "accounts.db")
    assert "accounts.db is damaged" in daemon.ctl("export", tmp_path / "out.csv", status=1).stderr
    assert not list(tmp_path.glob("out.csv*"))


@pytest.mark.parametrize("command", ["backup", "export"])
def test_no_copy_is_made_through_an_index_that_lacks_an_account(make_daemon, tmp_path, command):
    # That name is not to be taken for the staging directory of a backup.
    state_dir = tmp_path / "draft.example" / "state"
    state_dir.parent.mkdir()
    daemon = make_daemon(state_dir=state_dir)
    daemon.add_user("alice")
    with losing_index_writes(state_dir / "accounts.db"):
        daemon.add_user("bob")
    error = daemon.ctl(command, tmp_path / "copy", status=1).stderr
    assert "accounts.db is damaged" in error and "Restore a backup" in error
    assert not list(tmp_path.glob("copy*"))


def test_counts_that_are_out_of_order_are_not_used(make_daemon):
    daemon = make_daemon()
    Sim().enrol(daemon, "alice")
    SimPhone(daemon.start()).next_sqn()
    daemon.stop()
    path = daemon.state_dir / "sequences.db"
    execute(path, f"INSERT INTO sequences VALUES ('{DOMAIN}', 'bob', 0, 1, 0)")
    swap_first_two_keys(path)
    assert "sequences.db is damaged" in daemon.ctl("export", "--sim-keys", "-", status=1).stderr
    assert "sequences.db is damaged" in daemon.run(status=1).stderr


def test_an_interrupted_restore_must_be_run_again(daemon, backup):
    daemon.stop()
    daemon.ctl("backup", backup)
    (daemon.state_dir / "restoring").touch()
    (daemon.state_dir / "accounts.db").unlink()
    assert "interrupted" in daemon.run(status=1).stderr
    daemon.ctl("restore", backup)
    assert daemon.start().phone().register().status == 200

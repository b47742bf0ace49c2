"""Sequence numbers: resynchronisation, crashes, floods and a failing store."""
import sqlite3
from base64 import b64encode
from contextlib import closing

import pytest

from support import programs
from support.digest import challenges
from support.sim import IND_BITS, Sim, SimPhone, Vector
from support.wait import wait_until

FIRST_SEQ = 1_000_001
FAR_AHEAD = 2**45


@pytest.fixture
def daemon(make_daemon):
    daemon = make_daemon()
    Sim().enrol(daemon, "alice", sqn=(FIRST_SEQ - 1) << IND_BITS)
    return daemon.start()


@pytest.fixture
def alice(daemon):
    return SimPhone(daemon)


def sqn_in(response):
    return Sim().sqn(challenges(response)[0])


def seq_in(response):
    return sqn_in(response) >> IND_BITS


def test_each_copy_of_a_request_that_waits_gets_a_challenge(daemon):
    """An unknown name would get two, so one would show that the SIM exists."""
    phone = daemon.phone(transport="tcp")
    phone.endpoint.send(bytes(phone.request()) * 2)
    assert [phone.endpoint.receive().status for _ in range(2)] == [401, 401]


def test_seq_counts_and_ind_goes_round(alice):
    numbers = [alice.next_sqn() for _ in range(100)]
    assert [sqn >> IND_BITS for sqn in numbers] == list(range(FIRST_SEQ, FIRST_SEQ + 100))
    assert len({sqn % 32 for sqn in numbers[20:52]}) == 32


@pytest.mark.parametrize("sqn", [0, FAR_AHEAD])
def test_auts_is_taken_over_and_outlasts_a_crash(daemon, alice, sqn):
    response = alice.resynchronise(sqn)
    daemon.assert_refused(response, 401, "out_of_sync")
    assert seq_in(response) == (sqn >> IND_BITS) + 1
    assert daemon.bindings() == []
    assert alice.answer(challenges(response)[0]).status == 200
    daemon.kill()
    daemon.start()
    assert 0 < seq_in(alice.send()) - seq_in(response) <= 32


def test_sim_that_is_a_little_behind_does_not_move_us_back(alice):
    assert seq_in(alice.resynchronise((FIRST_SEQ - 100) << IND_BITS)) > FIRST_SEQ


def test_vector_that_the_sim_saw_twice_does_not_move_us_back(daemon, alice):
    challenge = alice.challenge()
    last = [alice.next_sqn() for _ in range(1100)][-1]
    response = alice.answer(challenge, auts=alice.auts(challenge, alice.sim.sqn(challenge)))
    daemon.assert_refused(response, 401, "out_of_sync")
    assert sqn_in(response) > last


def test_sqn_with_no_numbers_after_it_is_refused(daemon):
    keys = f"k={'1' * 32} opc={'2' * 32} sqn={2**48 - 1}"
    failed = daemon.ctl("user", "add", "bob@example.test", "--aka-stdin", stdin=keys, status=1)
    assert "too few numbers" in failed.stderr


def test_false_auts_changes_nothing(daemon, alice):
    challenge = alice.challenge()
    right = alice.auts(challenge, FAR_AHEAD)
    false = [
        SimPhone(daemon, sim=Sim(k=bytes(16))).auts(challenge, FAR_AHEAD),
        alice.auts(alice.challenge(), FAR_AHEAD),
        right[:-4],
        right[:-1] + "AAAAA",
        "not base64",
    ]
    requests = [alice.authorized(challenge, {"auts": auts}) for auts in false]
    with_res = alice.credentials(challenge)
    with_res.params["auts"] = right
    requests.append(alice.request(authorization=with_res))
    for seq, request in enumerate(requests, FIRST_SEQ + 2):
        response = alice.exchange(request)
        daemon.assert_refused(response, 401, "wrong_auts")
        assert seq_in(response) == seq
    assert alice.answer(challenge).status == 200


def test_replayed_auts_changes_nothing(daemon, alice):
    challenge = alice.challenge()
    auts = alice.auts(challenge, 0)
    daemon.assert_refused(alice.answer(challenge, auts=auts), 401, "out_of_sync")
    ahead = alice.resynchronise(FAR_AHEAD)
    daemon.assert_refused(ahead, 401, "out_of_sync")
    response = alice.answer(challenge, auts=auts, nc=2)
    daemon.assert_refused(response, 401, "replay")
    assert seq_in(response) == seq_in(ahead) + 1
    daemon.restart()
    response = alice.answer(challenge, auts=auts, nc=3)
    daemon.assert_refused(response, 401, "stale_nonce")
    assert seq_in(response) > seq_in(ahead)


def test_no_sqn_comes_again_after_going_back(alice):
    numbers = []
    for _ in range(4):
        numbers += [alice.next_sqn() for _ in range(40)]
        numbers.append(sqn_in(alice.resynchronise(FAR_AHEAD)))
        numbers.append(sqn_in(alice.resynchronise((FIRST_SEQ - 1) << IND_BITS)))
        assert numbers[-1] >> IND_BITS == FIRST_SEQ
    assert len(set(numbers)) == len(numbers)


def test_no_sqn_comes_again_after_a_kill_under_load(daemon, alice):
    numbers = []
    # Around the ends of the first reservations, with more requests under way.
    for answered in (1, 30, 32, 33, 95, 97):
        for _ in range(20):
            alice.endpoint.send(alice.request())
        run = [sqn_in(alice.send()) for _ in range(answered)]
        daemon.kill()
        while alice.endpoint.is_readable():
            run.append(sqn_in(alice.endpoint.receive()))
        assert min(run) > max(numbers, default=0)
        numbers += run
        daemon.start()
    assert len(set(numbers)) == len(numbers)


def test_new_sqn_moves_the_count_only_forward(daemon, alice):
    alice.sim.enrol(daemon, "alice", command="passwd", sqn=FAR_AHEAD)
    wait_until(lambda: alice.next_sqn() > FAR_AHEAD, "the new SQN")
    last = alice.next_sqn()
    alice.sim.enrol(daemon, "alice", command="passwd", sqn=0)
    daemon.restart()
    assert alice.next_sqn() > last


def test_flood_causes_few_writes(daemon, alice):
    versions = set()
    with closing(sqlite3.connect(daemon.state_dir / "sequences.db")) as db:
        for _ in range(2000):
            assert alice.send().status == 401
            versions.update(db.execute("PRAGMA data_version"))
    # 32 + 64 + ... + 1024 numbers.
    assert len(versions) == 6
    assert alice.register().status == 200


def test_locked_store_gives_503_and_recovers(daemon, alice):
    with closing(sqlite3.connect(daemon.state_dir / "sequences.db")) as db:
        db.execute("BEGIN IMMEDIATE")
        response = alice.send()
        daemon.assert_refused(response, 503, "store_unavailable")
        assert response["Retry-After"] and not response["WWW-Authenticate"]
        daemon.log.wait("store_failed")
    assert alice.register().status == 200
    daemon.log.wait("store_recovered")


def test_osmo_auc_gen_agrees(daemon, alice):
    sim = alice.sim

    def osmo(vector, *arguments):
        keys = ("-k", sim.k.hex(), "-O", sim.op.hex(), "-f", "8000", "-r", vector.rand.hex())
        text = programs.run("osmo-auc-gen", "-3", "-a", "MILENAGE", *keys, *arguments).stdout
        return dict(line.split(":\t") for line in text.splitlines() if ":\t" in line)

    challenge = alice.challenge()
    vector = Vector.of(challenge)
    theirs = osmo(vector, "-s", sim.sqn(challenge))
    assert (theirs["AUTN"], theirs["RES"]) == (vector.autn.hex(), sim.res(vector.rand).hex())

    auts = sim.auts(vector.rand, FAR_AHEAD + 7)
    theirs = osmo(vector, "-A", auts.hex())
    assert int(theirs["SQN.MS"]) == FAR_AHEAD + 7
    response = alice.answer(challenge, auts=b64encode(auts).decode())
    assert seq_in(response) == int(theirs["SQN"]) >> IND_BITS

"""What each release has stored opens whole. `record` has made the folders in releases/."""
import json
import time

import pytest

from installation import RELEASES, Installation
from support.dialog import End, connect
from support.digest import HASHES, challenges, offered
from support.sim import Sim, SimPhone

NOBODYS_HOST = "127.0.0.200"


def assert_same(found, recorded):
    """In any order. A later version may print more fields."""
    fields = recorded[0].keys()
    found = [{field: each[field] for field in fields} for each in found]
    assert sorted(found, key=json.dumps) == sorted(recorded, key=json.dumps)


def assert_logins(daemon, facts):
    for number, login in enumerate(facts["logins"]):
        # An address for each, so that the refusals add up to no ban.
        phone = daemon.phone(**login["phone"], source=f"127.0.2.{number + 1}")
        accepted = []
        for algorithm in HASHES:
            challenge = phone.challenge()
            assert challenge.items() >= login.get("challenge", {}).items()
            request = phone.authorized(challenge, {"algorithm": algorithm}, contact=None)
            if phone.exchange(request).status == 200:
                accepted.append(algorithm)
        assert accepted == login["algorithms"], login


def assert_sims(daemon, facts):
    for sim in facts["sims"]:
        card = Sim(bytes.fromhex(sim["k"]), bytes.fromhex(sim["op"]))
        phone = SimPhone(daemon, sim["user"], card)
        response = phone.send()
        assert offered(response) == [sim["algorithm"]]
        [challenge] = challenges(response)
        assert card.sqn(challenge) > sim["highest_sqn"]
        assert phone.exchange(phone.authorized(challenge, contact=None)).status == 200


def assert_accounts(daemon, facts):
    assert_same(daemon.ctl_json("user", "list"), facts["accounts"])
    assert_logins(daemon, facts)


def assert_origins(daemon, facts):
    """The source still owns the accounts that it brought, and no others. This changes them."""
    later = facts["import"]
    daemon.ctl(*later["command"], stdin=later["file"])
    expected = [
        {**account, "enabled": account["enabled"] or account["name"] in later["enables"]}
        for account in facts["accounts"]
        if account["name"] not in later["removes"]
    ]
    assert_same(daemon.ctl_json("user", "list"), expected)


def assert_bindings(site, facts):
    before = int(time.time())
    found = site.daemon.bindings()
    after = int(time.time())
    recorded = {binding["contact"]: dict(binding) for binding in facts["bindings"]}
    expiries = {contact: binding.pop("expires") for contact, binding in recorded.items()}
    assert_same(found, list(recorded.values()))
    for binding in found:
        # The recording may have read the clock a little later than its sipauthctl.
        assert before <= expiries[binding["contact"]] - binding["expires"] <= after + 5

    caller = site.agent("alice", NOBODYS_HOST)
    for phone in facts["phones"]:
        invite = connect(caller, site.agent(**phone["agent"])).invite
        assert (invite.uri, invite.items("Route")) == (phone["contact"], phone["route"])


def assert_call_goes_on(site, facts):
    caller, callee = (End(**{**end, "agent": site.agent(**end["agent"])}) for end in facts["call"])
    caller.agent.cseq = 100
    caller.tell(callee, "INFO")
    callee.tell(caller, "BYE")


def assert_path_leads_to_the_phone(site, facts):
    path = facts["path"]
    pbx, phone = site.pbx(path["pbx_host"]), site.agent(**path["agent"])
    site.daemon.restart(pbx=path["pbx"])
    connect(pbx, phone, phone.contact, route=path["route"]).hang_up()


def assert_bans(daemon, facts):
    bans = facts["bans"]
    phone = daemon.phone(bans["user"], source=bans["banned"])
    daemon.assert_refused(phone.register(contact=None), 403, "banned")
    assert_same(daemon.ctl_json("bans"), bans["listed"])
    assert daemon.phone(bans["user"], source=bans["lifted"]).register(contact=None).status == 200


def assert_whole(site, facts):
    assert_call_goes_on(site, facts)
    assert_bindings(site, facts)
    assert_accounts(site.daemon, facts)
    assert_sims(site.daemon, facts)
    assert_path_leads_to_the_phone(site, facts)
    assert_origins(site.daemon, facts)


@pytest.fixture(params=sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def site(tmp_path, cleanup):
    return Installation(tmp_path, cleanup)


def configured_as(path, site):
    facts = json.loads(path.read_text())
    site.daemon.configure(**facts["settings"])
    return facts


@pytest.fixture
def single(release, site):
    return configured_as(release / "single.json", site)


@pytest.fixture
def cluster(release, site):
    site.start_redis()
    return configured_as(release / "cluster.json", site)


@pytest.mark.parametrize("state", ["state", "killed-state"])
def test_state_directory(release, site, single, state):
    site.load_state(release / f"{state}.tar.gz")
    site.daemon.start()
    assert_whole(site, single)


def test_state_directory_moves_into_a_cluster(release, site, single):
    site.load_state(release / "state.tar.gz")
    site.start_redis()
    site.daemon.ctl("cluster", "copy")
    site.daemon.start()
    assert_whole(site, single)


def test_backup(release, site, single):
    site.daemon.ctl("restore", release / "backup.tar")
    site.daemon.start()
    assert_whole(site, single)


def test_export(release, site, single):
    """It has only the accounts, and not where they were imported from."""
    site.daemon.ctl("import", release / "export.csv")
    site.daemon.start()
    assert_accounts(site.daemon, single)
    assert_sims(site.daemon, single)


@pytest.mark.parametrize("node", ["upgraded", "new"])
def test_redis(release, site, cluster, node):
    site.load_redis(release / "redis.jsonl")
    if node == "upgraded":
        site.load_state(release / "node-state.tar.gz")
    site.daemon.start()
    # First, since a ban lasts only 30 seconds.
    assert_bans(site.daemon, cluster)
    assert_whole(site, cluster)


def test_node_gives_an_emptied_redis_its_accounts(release, site, cluster):
    site.load_state(release / "node-state.tar.gz")
    site.daemon.ctl("cluster", "restore")
    site.daemon.start()
    assert_accounts(site.daemon, cluster)
    assert_origins(site.daemon, cluster)

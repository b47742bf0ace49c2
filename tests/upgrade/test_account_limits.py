"""Call limits and networks, beside what release 0.1.0 has stored without them."""
import json
import sqlite3
from contextlib import closing

import pytest

from installation import RELEASES, Installation

RELEASE = RELEASES / "0.1.0"
LIMITS = "--max-calls", "258", "--networks", "192.0.2.0/24"


@pytest.fixture
def site(tmp_path, cleanup):
    return Installation(tmp_path, cleanup)


def configure(site, name):
    """Returns the address of one of its accounts."""
    facts = json.loads((RELEASE / name).read_text())
    site.daemon.configure(**facts["settings"])
    return "{name}@{realm}".format(**facts["accounts"][0])


def limited(site):
    found = [(each["max_calls"], each["networks"]) for each in site.daemon.ctl_json("user", "list")]
    assert found
    return [each for each in found if each != (None, [])]


def test_accounts_db_moves_to_format_5(site):
    def version():
        with closing(sqlite3.connect(site.daemon.state_dir / "accounts.db")) as db:
            return db.execute("PRAGMA user_version").fetchone()[0]

    account = configure(site, "single.json")
    site.load_state(RELEASE / "state.tar.gz")
    assert version() == 4
    assert limited(site) == [] and version() >= 5
    site.daemon.ctl("user", "set", account, *LIMITS)
    assert limited(site) == [(258, ["192.0.2.0/24"])]


def test_an_upgraded_account_takes_a_login_for_the_pbx(site):
    account = configure(site, "single.json")
    site.load_state(RELEASE / "state.tar.gz")
    site.daemon.configure(pbx={"servers": ["sip:127.0.0.1:9"], "realm": "asterisk"})
    assert site.daemon.ctl_json("user", "show", account)["pbx_login"] is None
    site.daemon.ctl("user", "set", account, "--pbx-password-stdin", stdin="secret")
    assert site.daemon.ctl_json("user", "show", account)["pbx_login"]["realm"] == "asterisk"


def test_an_account_without_limits_packs_as_before(site):
    site.start_redis()
    configure(site, "cluster.json")
    site.load_redis(RELEASE / "redis.jsonl")
    names = site.redis.ask("HKEYS", "sipauth:1:accounts")
    before = site.redis.ask("HMGET", "sipauth:1:accounts", *names)
    site.daemon.ctl("user", "list")
    site.redis.ask("FLUSHALL")
    site.daemon.ctl("cluster", "restore")
    assert site.redis.ask("HMGET", "sipauth:1:accounts", *names) == before


def test_an_upgraded_node_reads_the_limits_that_it_had_passed_over(site):
    site.start_redis()
    name, _, realm = configure(site, "cluster.json").rpartition("@")
    site.load_redis(RELEASE / "redis.jsonl")
    site.load_state(RELEASE / "node-state.tar.gz")
    key = "sipauth:1:accounts", f"{name}:{realm}"
    fields = b"\x01\x04\x00\x00\x01\x02" + b"\x7f\x05later" + b"\x02\x0c192.0.2.0/24"
    site.redis.ask("HSET", *key, site.redis.ask("HGET", *key) + fields)
    assert limited(site) == [(258, ["192.0.2.0/24"])]

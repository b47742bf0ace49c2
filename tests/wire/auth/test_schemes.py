"""Password schemes, in both styles of draft-veltri-sip-alt-auth."""
import hashlib
import sqlite3
from base64 import b64decode, b64encode
from contextlib import closing

import pytest

from support import programs
from support.digest import HASHES, challenges, hash_hex, offered, parse_parameters
from support.paths import PROJECT
from support.phone import DOMAIN, PASSWORD
from support.wait import wait_until

STYLES = ["parameters", "nonce"]
ALGORITHMS = [name + variant for name in HASHES for variant in ("", "-sess")]
LDAP = {
    "sha": "sha1",
    "md5": "md5",
    "ssha": "sha1",
    "smd5": "md5",
    "ssha256": "sha256",
    "ssha512": "sha512",
}
# Of the password zanzibar, by htpasswd, mkpasswd and hashlib.
STORED = {
    "sha": "{SHA}1TB4Y6bRvLJ3871BqY6l7SnbJkw=",
    "md5": "{MD5}r5QoBteki6LGYvGlsJGCXg==",
    "ssha": "{SSHA}vj9KAsIAJbZg6VHnsaGSGGOd6IcA86H7/z5cBw==",
    "smd5": "{SMD5}mFAczSXANHdTIn7peGnFvwDzofv/PlwH",
    "ssha256": "{SSHA256}2/OU3pvbaHes1XwAuWu5MqbrqHPbeCQgx7Rs1RVwogYA86H7/z5cBw==",
    "ssha512": (
        "{SSHA512}Mby0wjIOEu1A1h0Byfiu52mJy5z3WP3jNYZmCJAnLKUP7DgBWrMuStD6haVLDrYBbbjJGqj"
        "gf1OWcWNm6jLp/gDzofv/PlwH"
    ),
    "crypt-des": "fzUe8VoFroyf6",
    "crypt-md5": "$1$fzwhEV6E$Iw0xqlWHZFUf7bAM8ExVf0",
    "crypt-apache": "$apr1$EijMbpTx$irnICUQepNWwblTlgL4xn0",
    "crypt-blowfish": "$2y$05$baAE7ffjbptSTHTvJ2COBOgaVSREmZ5yG5ADgEtI1ChQXQqJj8.4C",
    "crypt-sha256": "$5$dUL9RNhfhmjFS3hy$5GDxsxSfXVjA3JE4X8bkDTYiihLxmntnPddONCuGZ43",
    "crypt-sha512": (
        "$6$y6Tqd697WYh2To8O$UVjfLMTXxwbBa5JqcAtKL.14oHA60OyQq.KaLbbjrxP8jdL9HylECJQ3Rh.b"
        "ubXbfxAYehu.IsJCUjwgqKnjQ0"
    ),
    "crypt-yescrypt": "$y$j9T$2yiZJ15rUNRQ7gWkfXNCm/$TvKKjqF2enll94PFBzIgCvF1XZ4Ml5MbsfIqxOSvyB4",
}


def param_and_a3(scheme):
    stored = STORED[scheme]
    if scheme in LDAP:
        data, size = b64decode(stored.split("}")[1]), hashlib.new(LDAP[scheme]).digest_size
        return b64encode(data[size:]).decode(), data[:size].hex()
    if scheme in ("crypt-md5", "crypt-apache"):
        return stored.split("$")[2], stored
    end = {"crypt-des": 2, "crypt-blowfish": 29}.get(scheme, stored.rfind("$"))
    return stored[:end], stored


def derive(scheme, param, password):
    """A3, by hashlib or mkpasswd."""
    if scheme in LDAP:
        return hashlib.new(LDAP[scheme], password.encode() + b64decode(param)).hexdigest()
    setting = f"$1${param}" if scheme == "crypt-md5" else param
    method = ["--method=descrypt"] if scheme == "crypt-des" else []
    return programs.run("mkpasswd", *method, password, setting).stdout.strip()


def add_hash(daemon, name, scheme):
    daemon.ctl("user", "add", f"{name}@{DOMAIN}", "--hash-stdin", stdin=STORED[scheme] + "\n")


def without_nonce(challenge):
    """All but the part of the nonce that changes."""
    return {**challenge, "nonce": challenge["nonce"].rpartition(":")[0]}


@pytest.mark.parametrize("style", STYLES)
def test_every_scheme_with_every_algorithm(make_daemon, style):
    daemon = make_daemon(realm={"pwd_algo_style": style, "algorithms": ALGORITHMS})
    for scheme in STORED:
        add_hash(daemon, scheme, scheme)
    daemon.start()
    for scheme in STORED:
        param, a3 = param_and_a3(scheme)
        phone = daemon.phone(scheme, password=a3)
        if style == "nonce":
            suffix = "-pwd-salt-hashed" if param else "-pwd-hashed"
            signal = (f"{scheme}-{param}" if param else scheme, None, None)
        else:
            suffix, signal = "", ("", scheme, param or None)
        assert offered(phone.send()) == [algorithm + suffix for algorithm in ALGORITHMS]
        for algorithm in ALGORITHMS:
            challenge = phone.challenge(algorithm + suffix)
            fixed = without_nonce(challenge)
            assert (fixed["nonce"], fixed.get("pwd-algo"), fixed.get("pwd-param")) == signal
            assert phone.answer(challenge).status == 200, challenge


@pytest.fixture
def in_nonce(make_daemon):
    """A running daemon in the second style, and its only account's phone."""
    daemon = make_daemon(realm={"pwd_algo_style": "nonce", "nextnonce": True})
    add_hash(daemon, "alice", "ssha")
    return daemon.start(), daemon.phone(password=param_and_a3("ssha")[1])


def test_answer_may_have_any_suffix(in_nonce):
    _, alice = in_nonce
    for suffix in ("", "-crypt", "-pwd-hashed", "-pwd-salt-hashed"):
        assert alice.answer(alice.challenge(), algorithm="MD5" + suffix).status == 200


def test_hmac_covers_the_prefix(in_nonce):
    daemon, alice = in_nonce
    challenge = alice.challenge()
    prefix, rest = challenge["nonce"].split(":")
    for other in ("", "sha:", "ssha-AAAAAAAAAAA=:", prefix.replace("ssha", "smd5") + ":"):
        daemon.assert_refused(alice.answer(challenge, nonce=other + rest), 401, "foreign_nonce")
    following = parse_parameters(alice.answer(challenge)["Authentication-Info"])["nextnonce"]
    assert following.startswith(prefix + ":")
    assert alice.answer(challenge, nonce=following).status == 200


def test_password_in_place_of_a3_is_explained(in_nonce):
    daemon, _ = in_nonce
    response = daemon.phone(password="zanzibar").register()
    assert "sipauthctl derive" in daemon.assert_refused(response, 401, "wrong_password")["detail"]


@pytest.mark.parametrize("style, scheme", [("parameters", "crypt-blowfish"), ("nonce", "ssha")])
def test_made_up_salts_look_real_and_stay(make_daemon, style, scheme):
    daemon = make_daemon(realm={"pwd_algo_style": style})
    add_hash(daemon, "alice", scheme)
    daemon.start()
    phones = [daemon.phone(name) for name in ("alice", "nobody", "other")]

    def look():
        return [str(without_nonce(phone.challenge())) for phone in phones]

    before = look()
    assert len(set(before)) == 3 and len(set(map(len, before))) == 1
    assert all(("'$2y$05$" if style == "parameters" else "'ssha-") in each for each in before)
    daemon.assert_refused(phones[1].register(), 401, "unknown_account")
    daemon.restart()
    assert look() == before


def test_announcing_a_name_does_not_show_whether_it_exists(make_daemon):
    daemon = make_daemon(realm={"userhash": True})
    daemon.add_user("bob", "--scheme", "ssha", "--alias", "201")
    daemon.start()

    def salt(to, login=None, more=""):
        header = f'Digest username="{login}", realm="{DOMAIN}", nonce="", response="", uri=""{more}'
        response = daemon.phone(to).send(authorization=header if login else None)
        return challenges(response)[0]["pwd-param"]

    for name in ("201", "202", "bob", "nobody"):
        assert salt("other", name) == salt(name)
        hashed = hash_hex("MD5", f"{name}:{DOMAIN}")
        assert salt("other", hashed, ", userhash=true") == salt("other")


def test_passwd_makes_each_scheme(make_daemon):
    # mkpasswd has no apr1.
    schemes = [scheme for scheme in STORED if scheme != "crypt-apache"]
    daemon = make_daemon()
    daemon.import_users(schemes)
    for scheme in schemes:
        options = ("--scheme", scheme, "--password-stdin")
        daemon.ctl("user", "passwd", f"{scheme}@{DOMAIN}", *options, stdin="zanzibar\n")
    assert [each["scheme"] for each in daemon.ctl_json("user", "list")] == sorted(schemes)
    daemon.start()
    for scheme in schemes:
        challenge = daemon.phone(scheme).challenge()
        a3 = derive(challenge["pwd-algo"], challenge.get("pwd-param", ""), "zanzibar")
        assert daemon.phone(scheme, password=a3).answer(challenge).status == 200, scheme


def test_salt_is_new_each_time_and_plain_goes_back(make_daemon):
    daemon = make_daemon()
    for name in ("alice", "bob"):
        daemon.add_user(name, "--scheme", "crypt-apache")
    alice, bob = daemon.start().phone(), daemon.phone("bob")
    assert alice.challenge()["pwd-param"] != bob.challenge()["pwd-param"]
    options = ("--scheme", "plain", "--password-stdin")
    daemon.ctl("user", "passwd", f"alice@{DOMAIN}", *options, stdin=PASSWORD)
    wait_until(lambda: "pwd-algo" not in challenges(alice.send())[0], "the plain password")
    assert alice.register().status == 200


@pytest.mark.parametrize("scheme, length", [("crypt-des", 9), ("crypt-blowfish", 73)])
def test_password_that_would_be_cut_is_refused(make_daemon, scheme, length):
    command = ("user", "add", f"alice@{DOMAIN}", "--scheme", scheme, "--password-stdin")
    assert "ignore the end" in make_daemon().ctl(*command, stdin="x" * length, status=1).stderr


def test_accounts_from_before_schemes_are_migrated(make_daemon):
    daemon = make_daemon()
    daemon.state_dir.mkdir(mode=0o700)
    path = daemon.state_dir / "accounts.db"
    path.touch(mode=0o600)
    ha1 = bytes.fromhex(hash_hex("MD5", f"alice:{DOMAIN}:{PASSWORD}"))
    with closing(sqlite3.connect(path)) as db:
        db.executescript((PROJECT / "db/accounts/001-accounts.sql").read_text())
        db.executescript("PRAGMA application_id = 0x53415541; PRAGMA user_version = 1")
        db.execute(
            "INSERT INTO accounts (realm, name, epoch, ha1_md5) VALUES (?, 'alice', 1, ?)",
            (DOMAIN, ha1),
        )
        db.commit()
    assert daemon.start().phone().register().status == 200
    shown = daemon.ctl_json("user", "show", f"alice@{DOMAIN}")
    assert (shown["scheme"], shown["sim"], shown["hashes"]) == ("plain", False, ["MD5"])

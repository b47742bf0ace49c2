"""sipauthctl user: names, settings and secrets from a pipe."""
import pytest

from support.daemon import REALM
from support.digest import hash_hex

ALICE = f"alice@{REALM}"
ALL_HASHES = ["MD5", "SHA-256", "SHA-512-256"]


def show(daemon, account=ALICE):
    return daemon.ctl_json("user", "show", account)


def refusal(daemon, *arguments, stdin="secret\n"):
    """The error of a user command that fails and changes nothing."""
    before = daemon.ctl_json("user", "list")
    result = daemon.ctl("user", *arguments, stdin=stdin, status=1)
    assert result.stdout == ""
    assert daemon.ctl_json("user", "list") == before
    return result.stderr


def test_show_and_list(stopped):
    assert stopped.ctl_json("user", "list") == []
    stopped.add_user("bob")
    stopped.add_user("alice", "--algorithms", "sha-256, md5", "--alias", "201", "--alias", "201")
    stopped.ctl("user", "disable", ALICE)
    assert show(stopped) == {
        "name": "alice",
        "realm": REALM,
        "enabled": False,
        "algorithms": ["MD5", "SHA-256"],
        "aliases": ["201"],
        "hashes": ALL_HASHES,
        "scheme": "plain",
        "sim": False,
        "pinned": None,
        "max_calls": None,
        "pbx_login": None,
        "networks": [],
    }
    assert stopped.ctl_json("user", "list") == [show(stopped), show(stopped, f"bob@{REALM}")]
    assert [line.split() for line in stopped.ctl("user", "list").stdout.splitlines()[1:]] == [
        [ALICE, "disabled", "MD5,SHA-256", "201"],
        [f"bob@{REALM}", "enabled", "default", "-"],
    ]
    assert "aliases:    201\n" in stopped.ctl("user", "show", ALICE).stdout


def test_set_changes_only_what_it_is_given(stopped):
    stopped.add_user("alice", "--algorithms", "MD5", "--alias=1", "--alias=12", "--alias=2")
    stopped.ctl("user", "set", ALICE, "--remove-alias", "1", "--remove-alias", "2", "--alias", "3")
    assert (show(stopped)["aliases"], show(stopped)["algorithms"]) == (["12", "3"], ["MD5"])
    stopped.ctl("user", "set", ALICE, "--algorithms", "default")
    assert (show(stopped)["aliases"], show(stopped)["algorithms"]) == (["12", "3"], [])
    assert "has no alias 1" in refusal(stopped, "set", ALICE, "--alias", "4", "--remove-alias", "1")


def test_names_and_aliases_have_one_owner(stopped):
    stopped.add_user("alice", "--alias", "201")
    assert "exists already" in refusal(stopped, "add", ALICE, "--password-stdin")
    assert ALICE in refusal(stopped, "add", f"201@{REALM}", "--password-stdin")
    assert ALICE in refusal(stopped, "add", f"bob@{REALM}", "--password-stdin", "--alias", "201")
    assert f"is an alias of the account {ALICE}" in refusal(stopped, "remove", f"201@{REALM}")


@pytest.mark.parametrize("width", [1, 128])
def test_at_most_64_aliases(stopped, width):
    stopped.add_user("alice", *(f"--alias={number:0{width}}" for number in range(64)))
    assert len(show(stopped)["aliases"]) == 64
    assert "at most 64" in refusal(stopped, "set", ALICE, "--alias", "more")


@pytest.mark.parametrize("name", ["a:b", " a", "a\x1b", "a" * 129, ALICE])
def test_bad_name(stopped, name):
    assert "name" in refusal(stopped, "add", f"{name}@{REALM}", "--password-stdin")


@pytest.mark.parametrize(
    "call", ["show", "disable", "enable", "remove", "set --alias 1", "passwd --password-stdin"]
)
def test_unknown_account(stopped, call):
    assert f"there is no account {ALICE}" in refusal(stopped, *call.split(), ALICE)


def test_unknown_realm(stopped):
    stopped.configure(realm={"domains": ["pbx.test"]})
    assert f"the config has {REALM}" in refusal(stopped, "add", "a@other", "--password-stdin")
    assert f"the config has {REALM}" in refusal(stopped, "list", "--json", "--realm", "other")
    assert f"domain of the realm {REALM}" in refusal(stopped, "show", "a@pbx.test")
    stopped.configure(realms=[{"name": f"{letter * 4}.test"} for letter in "abcdefg"])
    assert "did you mean eeee.test?" in refusal(stopped, "show", "a@eee.test")


def test_names_and_realms_may_hold_an_at_sign(make_daemon):
    daemon = make_daemon(realms=[{"name": REALM}, {"name": f"sip@{REALM}", "domains": ["b.test"]}])
    daemon.add_user("alice", realm=f"sip@{REALM}")
    daemon.add_user("bob@mail.test")
    assert show(daemon, f"alice@sip@{REALM}")["name"] == "alice"
    assert show(daemon, f"bob@mail.test@{REALM}")["name"] == "bob@mail.test"
    assert [each["name"] for each in daemon.ctl_json("user", "list", "--realm", REALM)] == [
        "bob@mail.test"
    ]


def test_accounts_outlive_their_realm(stopped):
    stopped.add_user("alice")
    stopped.configure(realm={"name": "new.test"})
    assert stopped.ctl_json("user", "list", "--realm", REALM) == [show(stopped)]
    assert "unknown realm" in refusal(stopped, "passwd", ALICE, "--password-stdin")
    stopped.ctl("user", "remove", ALICE)
    assert stopped.ctl_json("user", "list") == []


@pytest.mark.parametrize(
    "password, ending", [("pw", ""), ("pw", "\r\n"), (" p\tä ", "\n"), ("x" * 1024, "\r\n")],
    ids=["no ending", "CRLF", "spaces", "longest"],
)
def test_only_the_line_ending_is_removed(stopped, password, ending):
    stopped.ctl("user", "add", ALICE, "--password-stdin", stdin=password + ending)
    assert stopped.start().phone(password=password).register().status == 200


@pytest.mark.parametrize(
    "option, text, message",
    [
        ("--password-stdin", "", "is empty"),
        ("--password-stdin", "\r\n", "is empty"),
        ("--password-stdin", "hunter2\nmore\n", "more than one line"),
        ("--password-stdin", "hunter2\0\n", "zero byte"),
        ("--password-stdin", "x" * 1025, "longer than 1024"),
        ("--password-stdin", "x" * 1024 + "\r\nx", "longer than 1024"),
        ("--hash-stdin", "\n", "there is no hash"),
        ("--hash-stdin", "hunter2:x\n", "no hash that we know"),
        ("--hash-stdin", "ab" * 32, "no hash that we know"),
        ("--hash-stdin", "SHA-256:" + "ab" * 16, "must be 64 hex digits"),
        ("--hash-stdin", f"MD5:{'ab' * 16}\n" * 2, "two MD5 hashes"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_bad_secret(stopped, option, text, message):
    error = refusal(stopped, "add", ALICE, option, stdin=text)
    assert message in error
    assert "hunter2" not in error and "abab" not in error


def test_hashes_replace_the_password(stopped):
    stopped.add_user("alice")
    lines = [f"{name}:{hash_hex(name, f'alice:{REALM}:new')}\r\n" for name in ALL_HASHES[1:]]
    stopped.ctl("user", "passwd", ALICE, "--hash-stdin", stdin="".join(lines))
    assert show(stopped)["hashes"] == ALL_HASHES[1:]
    phone = stopped.start().phone(password="new")
    assert [phone.register(name).status for name in ALL_HASHES[1:]] == [200, 200]


def test_no_change_leaves_an_account_without_an_algorithm(make_daemon):
    daemon = make_daemon(realm={"algorithms": ["SHA-256", "MD5"]})
    daemon.add_user("alice", "--algorithms", "SHA-256")
    for error in (
        refusal(daemon, "add", f"bob@{REALM}", "--password-stdin", "--algorithms", "MD5-sess"),
        refusal(daemon, "set", ALICE, "--algorithms", "SHA-512-256"),
        refusal(daemon, "passwd", ALICE, "--hash-stdin", stdin="MD5:" + "ab" * 16),
    ):
        assert "no phone could log in" in error

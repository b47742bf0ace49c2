"""sipauthctl derive."""
import json

import pytest

from support import programs
from support.paths import SIPAUTHCTL
from support.phone import DOMAIN, PASSWORD
from support.sim import Sim


def derive(*arguments, stdin=PASSWORD, **options):
    call = ["-c", "/nonexistent", "derive", "--password-stdin", *arguments]
    return programs.run(SIPAUTHCTL, *call, stdin=stdin, **options)


def mkpasswd():
    return programs.run("mkpasswd", "-s", "-m", "sha256crypt", stdin=PASSWORD).stdout


def test_an_account_gives_a3_only_for_its_password(make_daemon):
    daemon, stored = make_daemon(), mkpasswd()
    daemon.ctl("user", "add", f"alice@{DOMAIN}", "--hash-stdin", stdin=stored)
    daemon.add_user("bob")
    Sim().enrol(daemon, "carol")

    def run(name, password, status):
        call = "derive", f"{name}@{DOMAIN}", "--password-stdin"
        return daemon.ctl(*call, stdin=password, status=status)

    assert run("alice", PASSWORD, 0).stdout == stored
    for name, password, message in [
        ("alice", "wrong", "does not match the stored hash"),
        ("alice", "", "is empty"),
        ("bob", PASSWORD, "no password scheme"),
        ("carol", PASSWORD, "has a SIM"),
        ("dave", PASSWORD, "dave"),
    ]:
        result = run(name, password, 1)
        assert message in result.stderr and result.stdout == ""


def test_a_scheme_needs_no_config():
    stored = mkpasswd().strip()
    param = stored.rpartition("$")[0]
    result = derive("--scheme", "crypt-sha256", "--param", param, "--json")
    assert json.loads(result.stdout) == {"scheme": "crypt-sha256", "param": param, "a3": stored}
    # RFC 1321, appendix A.5.
    assert derive("--scheme", "md5", stdin="abc").stdout == "900150983cd24fb0d6963f7d28e17f72\n"


@pytest.mark.parametrize(
    "call, message",
    [
        ("", "either NAME@REALM or --scheme"),
        ("a@b --scheme sha", "either NAME@REALM or --scheme"),
        ("a@b --param x", "goes with --scheme"),
        ("--scheme plain", "the password itself"),
        ("--scheme sha --param x", "takes no --param"),
        ("--scheme crypt-sha512 --param x", "of the form $6$"),
    ],
)
def test_wrong_call(call, message):
    assert message in derive(*call.split(), status=2).stderr

"""sipauthctl's command line: help, wrong calls and lost output."""
import re
import subprocess

import pytest

from support import programs
from support.daemon import REALM
from support.paths import SIPAUTHCTL

ALICE = f"alice@{REALM}"


def ctl(*arguments, **options):
    return programs.run(SIPAUTHCTL, "-c", "/nonexistent/sipauthd.conf", *arguments, **options)


def test_help_on_a_group_lists_only_its_commands():
    rows = ctl("user", "-h").stdout.split("Commands:\n")[1].split("\n\n")[0]
    assert {row.split()[0] for row in rows.splitlines()} == {"user"}


def test_version():
    assert re.fullmatch(r"sipauthctl \d+\.\d+\.\d+\n", ctl("--version").stdout)


@pytest.mark.parametrize(
    "call, message",
    [
        ("", "a command is missing"),
        ("user", "See: sipauthctl user --help"),
        ("bindigs", "did you mean bindings?"),
        ("users list", "did you mean user?"),
        ("list", "did you mean user list?"),
        ("user pasword a@b", "did you mean passwd?"),
        ("--jsno user list", "did you mean --json?"),
        ("user list --dry-run", "--dry-run does not apply"),
        ("user list --json=yes", "--json takes no value"),
        ("user list --realm", "--realm needs a value"),
        ("import --realm --dry-run x", "--realm needs a value"),
        ("user list --realm a --realm b", "--realm is given twice"),
        ("user list alice", "takes no operand"),
        ("user show", "NAME@REALM is missing"),
        ("user show alice", "written NAME@REALM"),
        ("user show alice@", "written NAME@REALM"),
        ("user set a@b", "no option says what to change"),
        ("user set a@b --algorithms SHA256", "SHA-256"),
        ("user set a@b --algorithms=", "unknown algorithm"),
        ("user set a@b --alias x:y", "the alias has a colon"),
        ("user set a@b" + " --alias x" * 300, "more than 256 options"),
        ("user add a@b", "use --password-stdin"),
        ("user add a@b --password-stdin --hash-stdin", "not both"),
        ("import --format cvs x", "did you mean csv?"),
    ],
    ids=lambda text: text[:45],
)
def test_wrong_call(call, message):
    result = ctl(*call.split(), status=2)
    assert result.stderr.startswith("sipauthctl: ") and message in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize(
    "extra", ["hunter2", "--password hunter2", "--password=hunter2", "-phunter2"]
)
def test_a_password_in_the_arguments_is_refused_and_not_repeated(extra):
    assert "hunter2" not in ctl("user", "add", ALICE, *extra.split(), status=2).stderr


def test_a_missing_config_is_a_failure():
    assert "sipauthctl: /nonexistent/sipauthd.conf" in ctl("user", "list", status=1).stderr


def test_options_stand_anywhere_until_two_dashes(make_daemon):
    daemon = make_daemon()
    daemon.ctl("--alias=1", "user", "--password-stdin", "add", "--", f"-x@{REALM}", stdin="pw")
    [account] = daemon.ctl_json("user", "list")
    assert (account["name"], account["aliases"]) == ("-x", ["1"])


@pytest.mark.parametrize("call", ["--help", "user list", "user list --json", f"user show {ALICE}"])
def test_lost_output_is_a_failure(make_daemon, call):
    daemon = make_daemon()
    daemon.import_users(["alice", *range(200)])
    with open("/dev/full", "wb") as full:
        result = subprocess.run(
            [SIPAUTHCTL, "-c", daemon.config_path, *call.split()],
            stdout=full,
            stderr=subprocess.PIPE,
            env=programs.ENVIRONMENT,
            text=True,
        )
    assert result.returncode == 1
    assert result.stderr == "sipauthctl: cannot write to standard output: No space left on device\n"

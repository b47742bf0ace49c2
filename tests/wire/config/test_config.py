"""Reading the config, and saying exactly what is wrong with it."""
from functools import partial

import pytest

from support import programs
from support.config import BASE, check_config, render
from support.paths import SIPAUTHD


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.conf"


@pytest.fixture
def check(path):
    return partial(check_config, path)


def with_realm(**keys):
    return {"realms": [{"name": "a.test", **keys}]}


def test_check_accepts_three_keys_and_touches_nothing(check, path):
    check(render(BASE), status=0)
    assert list(path.parent.iterdir()) == [path]


def test_byte_order_mark_and_crlf_are_fine(check):
    check("\ufeff# é\r\n" + render(BASE).replace("\n", "\r\n"), status=0)


@pytest.mark.parametrize(
    "settings, line, key, suggestion",
    [
        ({"registar": {}}, 4, "registar", "registrar"),
        ({"nonce": {"lifetme": 5}}, 4, "nonce.lifetme", "lifetime"),
        ({"registrar": {"max-contacts": 5}}, 4, "registrar.max-contacts", "max_contacts"),
        (with_realm(algorithm=["MD5"]), 3, ".algorithm", "algorithms"),
        (with_realm(algorithms=["SHA256"]), 3, ".algorithms", "SHA-256"),
        ({"clients": [{"useragent": "x", "algorithms": []}]}, 4, ".useragent", "user_agent"),
    ],
)
def test_misspelling_gets_the_nearest_name(check, settings, line, key, suggestion):
    number, named, message = check(render({**BASE, **settings})).split(": ", 2)
    assert number == str(line) and key in named
    assert f"did you mean {suggestion}?" in message


def test_error_names_the_line_of_the_key_inside_a_group(check):
    text = render(BASE) + "\n# limits\nlimits = {\n  connections = 5;\n  idle_timeout = 0;\n};\n"
    assert check(text).startswith("8: limits.idle_timeout: ")


@pytest.mark.parametrize(
    "group, key, low, high",
    [
        ("nonce", "lifetime", 1, 86400),
        ("nonce", "replay_entries", 16, 16777216),
        ("registrar", "min_expires", 1, 3600),
        ("registrar", "max_expires", 1, 2592000),
        ("registrar", "max_contacts", 1, 64),
        ("limits", "message_size", 1300, 49152),
        ("limits", "connections", 1, 1000000),
        ("limits", "idle_timeout", 1, 86400),
        ("limits", "message_timeout", 1, 300),
    ],
)
def test_range_of_each_number(check, group, key, low, high):
    def text(value):
        others = {"min_expires": 1} if group == "registrar" else {}
        return render({**BASE, group: {**others, key: value}})

    for value in low, high:
        check(text(value), status=0)
    for value in low - 1, high + 1, str(low), low + 0.5:
        error = check(text(value))
        assert error.startswith(f"4: {group}.{key}: ") and f"{low} to {high}" in error


WRONG = {
    "state_dir is a number": ({"state_dir": 5}, 1, "state_dir"),
    "state_dir is empty": ({"state_dir": ""}, 1, "state_dir"),
    "no listener": ({"listen": []}, 2, "listen"),
    "unknown transport": ({"listen": ["sctp:127.0.0.1:5060"]}, 2, "listen"),
    "listener is a name": ({"listen": ["udp:localhost:5060"]}, 2, "listen"),
    "port out of range": ({"listen": ["udp:127.0.0.1:65536"]}, 2, "listen"),
    "IPv6 without brackets": ({"listen": ["udp:::1:5060"]}, 2, "listen"),
    "listener twice": ({"listen": ["udp:127.0.0.1:5060", "udp:127.0.0.1"]}, 2, "listen"),
    "33 listeners": ({"listen": [f"udp:127.0.0.1:{5000 + n}" for n in range(33)]}, 2, "listen"),
    "no realm": ({"realms": []}, 3, "realms"),
    "realm without a name": ({"realms": [{"userhash": True}]}, 3, "name"),
    "realm twice": ({"realms": [{"name": "a.test"}] * 2}, 3, "a.test"),
    "long realm name": (with_realm(name="a" * 129, domains=["a.test"]), 3, "name"),
    "domain in two realms": (
        {"realms": [{"name": "a.test"}, {"name": "b", "domains": ["A.test"]}]},
        3,
        "domains",
    ),
    "domain is no host": (with_realm(domains=["a b"]), 3, "domains"),
    "no algorithm": (with_realm(algorithms=[]), 3, "algorithms"),
    "unknown qop": (with_realm(qop=["auth-conf"]), 3, "qop"),
    "quoted boolean": (with_realm(require_qop="true"), 3, "require_qop"),
    "long opaque": (with_realm(opaque="a" * 129), 3, "opaque"),
    "rule without a pattern": ({"clients": [{"algorithms": ["MD5"]}]}, 4, "user_agent"),
    "rule without algorithms": ({"clients": [{"user_agent": "x"}]}, 4, "algorithms"),
    "minimum above maximum": ({"registrar": {"max_expires": 59}}, 4, "min_expires"),
    "group is a number": ({"nonce": 300}, 4, "nonce"),
    "unknown level": ({"log": {"level": "loud"}}, 4, "log.level"),
}


@pytest.mark.parametrize("case", WRONG)
def test_wrong_value(check, case):
    settings, line, key = WRONG[case]
    error = check(render({**BASE, **settings}))
    assert error.startswith(f"{line}: ") and key in error


@pytest.mark.parametrize("key", BASE)
def test_missing_key(check, key):
    assert f"{key} is missing" in check(render({**BASE, key: None}))


def test_syntax_error_names_its_line(check):
    assert check(render(BASE) + "nonce = { lifetime = ; };\n").startswith("4: ")


def test_line_break_cannot_get_into_a_challenge(check):
    text = render({**BASE, **with_realm(opaque="X")}).replace("X", "a\\r\\nEvil: 1")
    assert "opaque" in check(text)


def test_files_that_are_not_a_config(check):
    assert "UTF-8" in check(render(BASE).encode("utf-16"))
    assert "1 MiB" in check(render(BASE) + "#" * 2**20)


def test_missing_file_and_directory(tmp_path):
    for path, cause in (tmp_path / "absent", "No such file"), (tmp_path, "Is a directory"):
        assert f"{path}: {cause}" in programs.run(SIPAUTHD, "-c", path, status=1).stderr

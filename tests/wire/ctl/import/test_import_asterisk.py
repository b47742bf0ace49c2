"""sipauthctl import, for Asterisk's pjsip.conf and sip.conf."""
import json

import pytest

from support.daemon import REALM
from support.digest import hash_hex

SECRET = "hunter2"
PEER = f"[alice]\ntype=friend\nsecret={SECRET}\n"


@pytest.fixture
def daemon(make_daemon):
    return make_daemon()


def ha1(name, password, algorithm="MD5", realm=REALM):
    return hash_hex(algorithm, f"{name}:{realm}:{password}")


def run_import(daemon, content, *options, included=None, status=0):
    """The directory's name would mislead a glob that did not escape it."""
    directory = daemon.directory / "etc[1]"
    for name, text in {"main.conf": content, **(included or {})}.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(text.encode() if isinstance(text, str) else text)
    result = daemon.ctl("import", directory / "main.conf", *options, status=status)
    assert SECRET not in result.stdout + result.stderr
    return result


def assert_passwords(daemon, passwords):
    assert daemon.stored_md5() == {name: ha1(name, each) for name, each in passwords.items()}


PJSIP = f"""\
;-- The office --;
[global]
type=global
default_realm={REALM}

[phone](!)
type=endpoint
auth=provider
[login](!)
type=auth
password_digest=SHA-256:{"0" * 64}

[1101](phone)
auth=1101
outbound_auth=1101
[1101]
type=auth
username=1101
password=first

[1102](phone)
auth=desk
[front desk](phone)
auth=desk
[desk]
type=auth
realm=elsewhere
username=bob
password=second
md5_cred={ha1("bob", "second", realm="elsewhere")}

[carol](phone)
auth=carol
[carol]
type=auth
auth_type=md5
username=carol
password=stale
md5_cred={ha1("carol", "third")}

[dave](phone)
auth=dave
[dave](login)
username=dave
password_digest=MD5:{ha1("dave", "fourth")}, SHA-256:{ha1("dave", "fourth", "SHA-256")}
password_digest=SHA-512-256:{ha1("dave", "fourth", "SHA-512-256")}
supported_algorithms_uas=SHA-256, SHA-512-256

[trunk](!)
type=auth
password={SECRET}
[provider](trunk)
username=outbound
[provider]
type=endpoint
outbound_auth=provider

[registered](trunk)
username=registered
[registered](phone)
auth=registered
[registered]
type=registration
outbound_auth=registered

[fixed](trunk)
username=fixed
[fixed](phone)
auth=fixed
outbound_auth=fixed
aors=fixed
[fixed]
type=aor
contact=sip:192.0.2.1

[unused](trunk)
username=unused
"""


def test_pjsip_users_register(daemon):
    summary = json.loads(run_import(daemon, PJSIP, "--json").stdout)
    assert (summary["format"], summary["added"], summary["no_login"]) == ("asterisk", 4, 4)
    listed = {each["name"]: (each["aliases"], each["algorithms"])
              for each in daemon.ctl_json("user", "list")}
    assert listed == {
        "1101": ([], []),
        "bob": (["1102", "front desk"], []),
        "carol": ([], []),
        "dave": ([], ["SHA-256", "SHA-512-256"]),
    }
    daemon.start()
    assert daemon.phone("1101", password="first").register().status == 200
    assert daemon.phone("1102", login="bob", password="second").register().status == 200
    assert daemon.phone("carol", password="third").register("MD5").status == 200
    for algorithm in ("SHA-256", "SHA-512-256"):
        assert daemon.phone("dave", password="fourth").register(algorithm).status == 200


SIP = f"""\
[general]
realm={REALM}
register => me:{SECRET}@192.0.2.1
[phone](!)
type=friend
host=dynamic
[0042](phone)
username=other
secret=first
remotesecret={SECRET}
[bob](phone)
md5secret={ha1("bob", "second")}
secret=stale
[bob]
type=user
secret={SECRET}
[open](phone)
remotesecret={SECRET}
[provider]
type=peer
host=192.0.2.1
secret={SECRET}
[untyped]
secret={SECRET}
"""


def test_sip_users_register(daemon):
    result = run_import(daemon, SIP)
    assert "Read as asterisk: 2 added, 4 passed over" in result.stdout
    assert "main.conf:19: its host is not dynamic" in result.stderr
    assert "0 added, 2 unchanged, 4 passed over" in run_import(daemon, SIP, "--update").stdout
    assert_passwords(daemon, {"0042": "first", "bob": "second"})
    daemon.start()
    assert daemon.phone("0042", password="first").register().status == 200
    assert daemon.phone("bob", password="second").register("MD5").status == 200


SYNTAX = {
    "escape": (r"secret=a\;b\c ; remark", r"a;b\c"),
    "comment": ("secret=a;b", "a"),
    "arrow": ("\tSecret => a = b ", "a = b"),
    "quotes": ('secret="a#b"', '"a#b"'),
    "repeated": ("secret=a\nsecret=b", "b"),
    "extended": ("secret+=more", "inheritedmore"),
    "inherited": ("# secret=a", "inherited"),
    "inline": ("secret=a;-- remark --;b", "ab"),
    "nested": (";-- one ;-- two --;\nsecret=a\n[hidden](t)\n--; secret=b", "b"),
    "ruler": (";-----;\nsecret=a\n;--- b", "a"),
}


def test_syntax(daemon):
    content = "[t](!)\ntype=peer\nsecret=inherited\n[u](!)\nsecret=later\n"
    content += "".join(f"[{name}](t)\n{lines}\n" for name, (lines, _) in SYNTAX.items())
    content += "[both](T,u)\n[added](t)\n[typed]\ntype=aor\n[typed](t)\n"
    content += "[added](+)\nsecret=ä\n[typed](+type=peer)\nsecret=b\n"
    run_import(daemon, content.replace("\n", "\r\n").encode("utf-16"))
    passwords = {name: password for name, (_, password) in SYNTAX.items()}
    assert_passwords(daemon, {**passwords, "both": "later", "added": "ä", "typed": "b"})


def test_includes(daemon):
    content = '[a]\ntype=peer\n#include "d/*.conf"\nsecret=after\n#tryinclude none.conf\n'
    included = {
        "d/1.conf": "secret=before\n[b]\ntype=peer\n#include <b secret>\n",
        "d/2.conf": "[c](b)\n",
        "d/folder.conf/unread": "?",
        "b secret": "secret=beside\n",
    }
    run_import(daemon, content, included=included)
    assert_passwords(daemon, {"a": "after", "b": "beside", "c": "beside"})


def test_exec_is_told_of_and_never_run(daemon):
    run_import(daemon, PEER + "[generated](alice)\n")
    mark = daemon.directory / "ran"
    content = PEER + f"#exec touch {mark}\n"
    assert "main.conf:4: #exec is never run" in run_import(daemon, content, status=1).stderr
    assert "#exec is never run" in run_import(daemon, content, "--sync", "--skip-invalid").stderr
    assert not mark.exists()
    assert_passwords(daemon, {"alice": SECRET, "generated": SECRET})


def test_a_link_to_a_missing_file_removes_nobody(daemon):
    content = PEER + "#include {b,c}.conf\n"
    run_import(daemon, content, included={"b.conf": "[b](alice)\n", "c.conf": "[c](alice)\n"})
    link = daemon.directory / "etc[1]/c.conf"
    link.unlink()
    link.symlink_to("missing")
    assert "main.conf:4: it includes a link" in run_import(daemon, content, status=1).stderr
    run_import(daemon, content, "--sync", "--skip-invalid")
    assert set(daemon.stored_md5()) == {"alice", "b", "c"}


def test_a_pipe_cannot_include(daemon):
    result = daemon.ctl("import", "-", stdin=PEER + "#tryinclude more.conf\n", status=1)
    assert ":4: a pipe has no directory" in result.stderr


CHAIN = {f"{level}.conf": f"#include {level + 1}.conf\n" for level in range(12)}
SYNTAX_FAULTS = [
    (f"{SECRET}\n", "main.conf:4: the line is neither"),
    (f"[{SECRET}\n", "main.conf:4: the section's name has no closing ]"),
    ("[t] (!)\n", "main.conf:4: only (TEMPLATES) may follow"),
    (f"[b]({SECRET})\n", "main.conf:4: the section names a template that is not defined"),
    ("[b](+)\n", "main.conf:4: (+) adds to a section"),
    (";-- open\n[b](alice)\n", "main.conf:4: ;-- starts a comment"),
    (f"secret={SECRET}--;\n", "main.conf:4: --; ends a comment"),
    (f"#include {SECRET}\n", "main.conf:4: #include finds no regular file"),
    ("#include loop.conf\n", "loop.conf:2: the includes form a loop"),
    ("#include 0.conf\n", "9.conf:1: includes are nested more than 10 deep"),
    ("#tryinclude " + "{a,b}" * 40 + "\n", "main.conf:4: the braces give more than"),
    ("#tryinclude " + "*/../" * 40 + "x\n", "main.conf:4: the search for includes takes"),
    ("auth=" + "a," * 65 + "\n", "main.conf:4: the value lists more than 64"),
    ("secret+=" + "a" * 4096 + "\n", "main.conf:4: the value is longer than"),
    ("[alice]\n" * 32, "main.conf:35: more than 32 sections"),
    ("secret=a\n" * 255, "main.conf:258: one section has more than 256"),
]


@pytest.mark.parametrize("lines, message", SYNTAX_FAULTS, ids=[each for _, each in SYNTAX_FAULTS])
def test_syntax_faults_cannot_be_skipped(daemon, lines, message):
    included = {**CHAIN, "loop.conf": "\n#include main.conf\n", "d/x": "", "e/x": ""}
    result = run_import(daemon, PEER + lines, "--skip-invalid", included=included, status=1)
    assert message in result.stderr
    assert_passwords(daemon, {})


def test_faults_of_one_account(daemon):
    faults = [
        (f"password={SECRET}\nmd5_cred={'0' * 32}", "its hash is not that of its password"),
        (f"md5_cred={'0' * 32}", "an H(A1) works only in the realm that it was made for"),
        (f"realm={REALM}\nmd5_cred={SECRET}", "the MD5 hash must be 32 hex digits"),
        (f"password_digest={SECRET}:00", "password_digest takes MD5:HEX"),
        (f"auth_type=md5\npassword={SECRET}", "auth_type=md5 needs md5_cred"),
        (f"password={SECRET}\nusername=", "the auth section has no username"),
    ]
    content = PEER + f"[e]\ntype=endpoint\nauth={SECRET}\n[w]\ntype=wizard\n"
    expected = ["main.conf:4: auth= names no section", "main.conf:7: type=wizard is not read"]
    for number, (lines, message) in enumerate(faults):
        content += f"[{number}]\ntype=endpoint\nauth={number}\n"
        expected.append(f"main.conf:{len(content.splitlines()) + 1}: {message}")
        content += f"[{number}]\ntype=auth\nusername={number}\n{lines}\n"
    warnings = run_import(daemon, content, "--skip-invalid").stderr
    assert [each for each in expected if each not in warnings] == []
    assert_passwords(daemon, {"alice": SECRET})


def test_another_kind_of_file_is_refused(daemon):
    result = run_import(daemon, f"[admin]\nsecret={SECRET}\n", status=1)
    assert "no section has the type endpoint, friend or peer" in result.stderr

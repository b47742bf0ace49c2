"""sipauthctl import, for htpasswd, htdigest, shadow and LDIF."""
import hashlib
import json
import os
import time
from base64 import b64encode

import pytest

from support import programs
from support.daemon import REALM
from support.digest import hash_hex
from support.probe import probe, statuses

SECRET = "hunter2 é"
TODAY = int(time.time()) // 86400
SLAPD_CONFIG = """
include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/nis.schema
include /etc/ldap/schema/inetorgperson.schema
modulepath /usr/lib/ldap
moduleload back_mdb
database mdb
suffix o=test
directory {directory}
"""


def tool(*command, **options):
    return programs.run(*command, **options).stdout.strip()


def run_import(daemon, content, *options, status=0):
    path = daemon.directory / "in"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    result = daemon.ctl("import", path, "--json", *options, status=status)
    assert "hunter2" not in result.stdout + result.stderr
    return result


def counts(result):
    summary = json.loads(result.stdout)
    return summary["format"], summary["added"], summary["no_login"], summary["invalid"]


def ha1s(**passwords):
    return {name: hash_hex("MD5", f"{name}:{REALM}:{each}") for name, each in passwords.items()}


def assert_register(daemon, *users):
    daemon.start()
    for user in users:
        assert statuses(probe(daemon.port, user=user, secret=SECRET))[:2] == [401, 200]


def assert_faults(result, faults):
    """`faults` has a part of the message for each line that must have one."""
    messages = dict(line.split("/in:")[1].split(": ", 1) for line in result.stderr.splitlines())
    assert set(messages) == {str(line) for line in faults}
    for line, words in faults.items():
        assert words in messages[str(line)]


def encode(data):
    return b64encode(data.encode() if isinstance(data, str) else data).decode()


def person(uid, *lines):
    start = [f"dn: uid={uid},o=test", "objectClass: inetOrgPerson", f"uid: {uid}"]
    return "\n".join([*start, *lines]) + "\n\n"


def test_htpasswd(stopped):
    flags = {"apr": "m", "bcrypt": "B", "sha": "s", "five": "2", "six": "5", "plain": "p"}
    lines = {name: tool("htpasswd", f"-ni{flags[name]}", name, stdin=SECRET) for name in flags}
    content = "# staff\n" + "\n".join(lines.values()) + f"\nnoted{lines['apr'][3:]}:a comment\n"
    result = run_import(stopped, (content + f"gone:!{lines['six'][4:]}\n").encode("utf-16"))
    assert counts(result) == ("htpasswd", 7, 1, 0)
    assert ha1s(plain=SECRET, noted=lines["apr"][4:]).items() <= stopped.stored_md5().items()
    assert_register(stopped, "bcrypt", "sha")


def test_thirteen_characters_are_ambiguous(stopped):
    line = tool("htpasswd", "-nid", "old", stdin="hunter2")
    assert_faults(run_import(stopped, line, status=1), {1: "--assume des or --assume plain"})
    for word, scheme in (("des", "crypt-des"), ("plain", "plain")):
        result = run_import(stopped, line, "--assume", word, "--update")
        assert [group["scheme"] for group in json.loads(result.stdout)["groups"]] == [scheme]


def test_htpasswd_takes_no_hash_for_a_password(stopped):
    digest = hashlib.sha1(b"hunter2")
    faults = [
        ("a:" + tool("mkpasswd", "-m", "scrypt", "hunter2"), "the scheme $7$"),
        ("b:" + tool("mkpasswd", "-m", "bsdicrypt", "hunter2"), "no kind that we know"),
        ("c:" + digest.hexdigest(), "no kind that we know"),
        ("d:*" + digest.hexdigest().upper(), "no kind that we know"),
        ("e:" + encode(digest.digest()), "no kind that we know"),
        ("f:pbkdf2_sha256$1000$hunter2$" + encode(digest.digest()), "no kind that we know"),
        ("g:{hunter2}abc", "write {PLAIN} before it"),
        ("h:$apr1$hunter2$short", "cut short"),
        ("i:hunter2:more", "second colon"),
        ("j:hunter2 ", "--assume spaces"),
        ("hunter2", "0 colons"),
        ("username:password", "header"),
    ]
    content = "".join(line + "\n" for line, _ in faults) + "k:{PLAIN}$1$x\nl:pa$$word\n"
    options = ("--format", "htpasswd", "--assume", "plain", "--skip-invalid")
    result = run_import(stopped, content, *options)
    assert_faults(result, {number: words for number, (_, words) in enumerate(faults, 1)})
    assert stopped.stored_md5() == ha1s(k="$1$x", l="pa$$word")


def test_htdigest(stopped):
    path = stopped.directory / "digests"
    path.touch()
    for realm, name in ((REALM, "alice"), ("Staff: only", "bob")):
        # Without a terminal of its own, htdigest reads the password from its input.
        tool("htdigest", path, realm, name, stdin=f"{SECRET}\n" * 2, start_new_session=True)
    content = path.read_text() + f"carol:{REALM}:hunter2\n"
    assert_faults(run_import(stopped, content, status=1), {2: "in no realm of the config"})
    result = run_import(stopped, content, "--realm", REALM, "--skip-invalid")
    assert counts(result) == ("htdigest", 1, 0, 2)
    assert_faults(result, {2: "the realm that it was made for", 3: "32 hex digits"})
    assert_register(stopped, "alice")


def test_shadow(stopped):
    yes, six, des, scrypt = (
        tool("mkpasswd", "-s", "-m", method, stdin=SECRET)
        for method in ("yescrypt", "sha512crypt", "descrypt", "scrypt")
    )
    content = (
        "root:*:19000:0:99999:7:::\n"
        f"locked:!{six}:19000:0:99999:7:::\n"
        "open::19000:0:99999:7:::\n"
        f"expired:{six}:19000:0:99999:7::{TODAY}:\n"
        f"idle:{six}:{TODAY - 50}:0:30:7:10::\n"
        f"odd:{scrypt}:19000::::::\n"
        "clear:hunter2:19000::::::\n"
        f"dated:{six}:19000:::::hunter2:\n"
        "short:hunter2:19000\n"
        f"alice:{yes}:19000:0:99999:7::{TODAY + 2}:\n"
        f"due:{six}:{TODAY - 35}:0:30:7:10:-1:\n"
        f"old:{des}:::::::\n"
    )
    result = run_import(stopped, content, "--skip-invalid")
    assert counts(result) == ("shadow", 3, 5, 4)
    words = ["locked", "locked", "no password", "account has expired", "password has expired"]
    words += ["$7$", "no kind that we know", "number of days", "9 fields"]
    assert_faults(result, dict(enumerate(words, 1)))
    assert stopped.stored_md5() == ha1s(alice=yes, due=six, old=des)
    assert_register(stopped, "alice")


def test_slapcat(stopped):
    directory = stopped.directory / "ldap"
    directory.mkdir()
    config = directory / "slapd.conf"
    config.write_text(SLAPD_CONFIG.format(directory=directory))
    slappasswd = ("/usr/sbin/slappasswd", "-o", "module-load=pw-sha2", "-s", SECRET)
    hashes = {
        scheme.lower(): tool(*slappasswd, "-h", f"{{{scheme}}}")
        for scheme in ("SSHA", "SMD5", "SHA", "MD5", "SSHA256", "SSHA512", "CLEARTEXT")
    }
    hashes["crypt"] = tool(*slappasswd, "-c", "$6$%.16s")
    hashes["locked"] = hashes["crypt"].replace("}", "}!")
    entries = f"dn: o=test\nobjectClass: organization\no: test\nuserPassword: {hashes['sha']}\n\n"
    for name, value in hashes.items():
        entries += person(name, "cn: A", "sn: B", f"userPassword:: {encode(value)}")
    tool("/usr/sbin/slapadd", "-q", "-f", config, stdin=entries)
    dump = tool("/usr/sbin/slapcat", "-f", config)
    assert "\n " in dump
    assert counts(run_import(stopped, dump)) == ("ldif", 8, 1, 0)
    assert ha1s(cleartext=SECRET).items() <= stopped.stored_md5().items()
    assert_register(stopped, "ssha", "ssha512", "crypt")


def test_ldapsearch(stopped):
    salt = b"\0salty\xff!"
    digest = hashlib.sha1(SECRET.encode() + salt).digest()
    photo = "jpegPhoto:: " + "\n ".join(["QUJD" * 19] * 2000)
    password = "userPassword: hunter2"
    content = (
        "# extended LDIF\n#\n# a comment that is\n folded\n\n"
        + person("rfc", f"authPassword: SHA1 $ {encode(salt)} $ {encode(digest)}", photo)
        + person("many", "userPassword: {SASL}many", "USERPASSWORD;x: hun\n ter2", "uid: other")
        + person("spaced", f"userPassword:: {encode(' pw ')}", "nsAccountLock: FALSE")
        + person("thirteen", "userPassword: thirteenchars", "pwdEndTime: 29990101000000Z")
        + "search: 2\nresult: 0 Success\npagedresults: cookie=AQ==\n\n"
        + person("a", password, "pwdAccountLockedTime: 000001010000Z")
        + person("b", password, "nsAccountLock: true")
        + person("c", password, f"shadowExpire: {TODAY}")
        + person("d", password, "pwdEndTime: 20200101000000Z")
        + person("e")
        + f"dn: uid=backup,o=test\nobjectClass: account\nuid: backup\n{password}\n\n"
        + "# search reference\nref: ldap:///o=other\n\n"
        + "# search result\nsearch: 3\nresult: 0 Success\npagedresults: cookie=\n"
    )
    result = run_import(stopped, content.replace("\n", "\r\n"))
    assert counts(result) == ("ldif", 4, 5, 0)
    assert "only one is kept" in result.stderr and "makes it a person" in result.stderr
    expected = ha1s(rfc=digest.hex(), many="hunter2", spaced=" pw ", thirteen="thirteenchars")
    assert stopped.stored_md5() == expected
    assert_register(stopped, "rfc")


def test_ldif_entries_with_faults(stopped):
    # Opening it would block, and the import would time out.
    fifo = stopped.directory / "fifo"
    os.mkfifo(fifo)
    faults = [
        (f"userPassword:< file://{fifo}", "never fetched"),
        ("userPassword: {SASL}hunter2", "the scheme {SASL}"),
        ("userPassword: {argon2}$argon2i$hunter2", "the scheme {ARGON2}"),
        ("userPassword: {hunter2}abc", "no kind that we know"),
        ("userPassword: {CRYPT}hunter2", "no kind that we know"),
        ("userPassword: {SSHA}hunter2", "cut short"),
        ("userPassword:: hunter2", "base64"),
        ("userPassword: hunter2 ", "--assume spaces"),
        ("userPassword: " + "hunter2" * 600, "longer than 4096"),
        ("authPassword: hunter2$YQ==$YQ==", "MD5 and SHA1"),
        ("authPassword: MD5$YQ==$YQ==", "cut short"),
        ("shadowExpire: hunter2", "number of days"),
    ]
    content = "".join(person(f"u{number}", line) for number, (line, _) in enumerate(faults))
    content += person("good", f"jpegPhoto:< file://{fifo}", "userPassword: pw")
    result = run_import(stopped, content, "--skip-invalid")
    assert_faults(result, {5 * number + 4: words for number, (_, words) in enumerate(faults)})
    assert stopped.stored_md5() == ha1s(good="pw")


ALICE = person("alice", "userPassword: hunter2")
REFUSED = {
    "size limit": (ALICE + "search: 2\nresult: 4 Size limit exceeded\n", ":7: ", "a size limit"),
    "error text": (ALICE + "Size limit exceeded (4)\n", ":6: ", "error from the dump"),
    "no trailer": ("# extended LDIF\n\n" + ALICE, ": ", "before the search's result"),
    "change": (ALICE + "dn: uid=bob,o=test\nchangetype: delete\n", ":7: ", "change record"),
    "include": (ALICE + "include: file:///nonexistent/hunter2\n", ":6: ", "never followed"),
    "joined": (ALICE[:-1] + ALICE, ":5: ", "an empty line"),
    "cut": (ALICE[:-1] + "entryCSN: 1\n\n" + person("bob", "userPassword: hunter2")[:-4],
            ": ", "cut short"),
    "passwd": ("root:x:0:0:root:/root:/bin/sh\n", ":1: ", "/etc/shadow"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_files_that_are_refused_whole(stopped, case):
    content, place, words = REFUSED[case]
    message = run_import(stopped, content, "--sync", "--skip-invalid", status=1).stderr
    assert f"/in{place}" in message and words in message
    assert stopped.stored_md5() == {}


def test_a_folded_space_is_part_of_the_password(stopped):
    content = person("a", "userPassword: one\n  \n two")[:-1] + " \n" + ALICE
    run_import(stopped, content)
    assert stopped.stored_md5() == ha1s(a="one two", alice="hunter2")
    result = run_import(stopped, person("b", "userPassword: hunter2\n  "), status=1)
    assert_faults(result, {4: "--assume spaces"})


def test_what_a_replica_marks_as_deleted_is_no_login(stopped):
    content = person("a", "userPassword;vucsn-1;deleted: hunter2", "userPassword;vucsn-2: new")
    content += person("gone", "objectClass: nsTombstone", "userPassword: hunter2")
    run_import(stopped, content)
    assert stopped.stored_md5() == ha1s(a="new")

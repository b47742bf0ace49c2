"""sipauthctl import, for CSV."""
import json

import pytest

from support.daemon import REALM
from support.digest import hash_hex

PASSWORDS = {"0042": 'p,w";1', "alice": "007", "josé": "pä𝄞"}
SAMPLE = 'username,password\n0042,"p,w"";1"\nalice,007\njosé,pä𝄞\n'
GOOD_START = "username,password\nalice,pw\n"


def run_import(daemon, content, *options, status=0):
    path = daemon.directory / "in.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return daemon.ctl("import", path, *options, status=status)


def md5_of(name, password):
    return hash_hex("MD5", f"{name}:{REALM}:{password}")


def assert_passwords(daemon, passwords):
    stored = daemon.stored_md5()
    assert stored == {name: md5_of(name, password) for name, password in passwords.items()}


SAVED_FORMS = {
    "plain": SAMPLE,
    "no last newline": SAMPLE.rstrip(),
    "CRLF": SAMPLE.replace("\n", "\r\n"),
    "CR": SAMPLE.replace("\n", "\r"),
    "empty rows": "\n,\n" + SAMPLE.replace("\n", "\n\n , \n"),
    "semicolons": 'Password;USERNAME\n"p,w"";1";0042\n007; alice \npä𝄞;josé\n',
    "tabs": 'username\tpassword\t\n0042\t"p,w"";1"\t\nalice\t007\t\njosé\tpä𝄞\t\n',
    "sep line": "sep=,\n" + SAMPLE,
    "title rows": 'Phones; 19" rack; all\nSecond floor, east\n\n' + SAMPLE,
    "joined": SAMPLE.replace("alice", "\ufeffUser Name,Password\nalice"),
    **{
        encoding: ("\ufeff" + SAMPLE).encode(encoding)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
    },
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_same_accounts(stopped, form):
    result = run_import(stopped, SAVED_FORMS[form])
    assert (result.stdout.splitlines()[0], result.stderr) == ("Read as csv: 3 added", "")
    assert_passwords(stopped, PASSWORDS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_characters_survive_the_ends_of_blocks(stopped, encoding):
    passwords = {f"u{number}": "𝄞" * 50 for number in range(2000)}
    rows = "".join(f"{name},{password}\r\n" for name, password in passwords.items())
    run_import(stopped, f"username,password\r\n{rows}".encode(encoding))
    assert_passwords(stopped, passwords)


def test_optional_columns(make_daemon):
    daemon = make_daemon(realms=[{"name": REALM}, {"name": "b.test"}])
    content = (
        "username,password,ha1,realm,alias,algorithms,Note\n"
        f'alice,pw,{md5_of("alice", "pw")},,201 202,"SHA-256,MD5","two\nlines"\n'
        f"bob,,{md5_of('bob', 'his')},,,,\n"
        "alice,pw,,b.test,201,,\n"
    )
    assert "choose one with --realm" in run_import(daemon, content, status=1).stderr
    assert "the column Note is ignored" in run_import(daemon, content, "--realm", REALM).stderr
    fields = ("realm", "name", "aliases", "algorithms")
    assert [[each[key] for key in fields] for each in daemon.ctl_json("user", "list")] == [
        ["b.test", "alice", ["201"], []],
        [REALM, "alice", ["201", "202"], ["MD5", "SHA-256"]],
        [REALM, "bob", [], []],
    ]
    daemon.start()
    assert daemon.phone("202", login="alice", password="pw").register().status == 200
    assert daemon.phone("bob", password="his").register("MD5").status == 200


def test_existing_accounts_are_skipped(stopped):
    stopped.add_user("alice", password="old")
    for added in (2, 0):
        result = stopped.ctl("import", "--format", "csv", "--json", "-", stdin=SAMPLE)
        summary = json.loads(result.stdout)
        assert [summary[key] for key in ("added", "unchanged", "skipped")] == [added, 2 - added, 1]
        assert_passwords(stopped, {**PASSWORDS, "alice": "old"})


def test_dry_run(stopped):
    assert "changed. Read as csv: 3 added" in run_import(stopped, SAMPLE, "--dry-run").stdout
    assert_passwords(stopped, {})


def test_spaces_in_a_password_are_kept_with_a_warning(stopped):
    result = run_import(stopped, GOOD_START + "bob, pw \n")
    assert "in.csv:3: the password starts or ends with a space" in result.stderr
    assert_passwords(stopped, {"alice": "pw", "bob": " pw "})


@pytest.mark.parametrize("word, password", [("spaces", " pw"), ("padding", "pw")])
def test_padding_is_settled_by_an_option(stopped, word, password):
    run_import(stopped, "username, password\nalice, pw\n", "--assume", word)
    assert_passwords(stopped, {"alice": password})


def test_bad_rows_can_be_skipped(stopped):
    content = GOOD_START + 'bob,a"b\ncarol,a,b\n1E+11,pw\ndave,"his"\n'
    assert "3 skipped as invalid" in run_import(stopped, content, "--skip-invalid").stdout
    assert_passwords(stopped, {"alice": "pw", "dave": "his"})


def test_a_name_twice_is_an_error_even_if_it_exists(stopped):
    stopped.add_user("alice")
    result = run_import(stopped, GOOD_START + "Alice,x\nalice,y\n", status=1)
    assert "in.csv:4: line 2 has the same account" in result.stderr


FAULTS = [
    ("bob,hunter2\n" + GOOD_START, 1, "above the header"),
    (GOOD_START + "1.23E+11,hunter2\n", 3, "turned the name into"),
    (GOOD_START + "bob,#NAME?\n", 3, "turned the password into"),
    (GOOD_START + "1001.0,hunter2\n", 3, "ends in .0"),
    (GOOD_START + "Total,1\n", 3, "looks like a total"),
    ("extension,secret,tech\n101,hunter2,pjsip.\n", 2, "tech must be"),
    (GOOD_START + "bob,NULL\n", 3, "the password is NULL"),
    ('username\tpassword\nbob\t"hunter2"\n', 2, "may be part of it"),
    (f"username,ha1\nbob,{'ab' * 32}\n", 2, "--assume SHA-256"),
    ("username,password,Password\n", 1, "two password columns"),
    ("username, password\nalice, hunter2\n", 2, "have spaces around them"),
    (GOOD_START + "bob,hunter2,\n", 3, "needs quotes"),
    (GOOD_START.replace("\n", "\r\n") + "\r\nhunter2\r\n", 4, "this row 1"),
    (GOOD_START + "bob,\n", 3, "the password is empty"),
    (GOOD_START + ",hunter2\n", 3, "the name is empty"),
    (GOOD_START + "hunter2:,x\n", 3, "the name has a colon"),
    (GOOD_START + "\ufeffPassword,Username\n", 3, "a second header"),
    (GOOD_START + 'bob,hunter2"x\n', 3, "a quote is out of place"),
    (GOOD_START + 'bob,"hunter2" \n', 3, "a quote is out of place"),
    (GOOD_START + 'bob,"hunter2\neve,x\n', 3, "a quote is never closed"),
    (GOOD_START + 'bob,"hunter2\neve,x"\n', 3, "more than one line"),
    (GOOD_START + "bob," + "x" * 1025, 3, "longer than 1024"),
    (GOOD_START + "bob," + "x" * 70000, 3, "the line is longer"),
    (GOOD_START + 'bob,"' + "x\n" * 40000, 3, "the row is longer"),
    (GOOD_START + "bob" + "," * 512, 3, "more than 512 fields"),
    ((GOOD_START + "bob,hunter2é\n").encode("cp1252"), 3, "not UTF-8"),
    (GOOD_START.encode("utf-16-le"), 1, "without a byte-order mark"),
    ((GOOD_START + "bob,hunter2").encode("utf-16")[:-1], 3, "not valid UTF-16"),
    ((GOOD_START + "bob,\ud800x\n").encode("utf-16", "surrogatepass"), 3, "not valid UTF-16"),
    ("username,password,realm\nalice,pw,hunter2\n", 2, "unknown realm"),
    ("username,password,algorithms\nalice,pw,hunter2\n", 2, "unknown algorithm"),
    ("username,password,algorithms\nalice,pw,MD5-sess\n", 2, "no phone could log in"),
    ("username,password,alias\nalice,pw,bob\nbob,hunter2,\n", 3, "already belongs"),
    ("username,ha1\nalice,hunter2\n", 2, "no hash that we know"),
    (f"username,password,ha1\nalice,hunter2,{'ab' * 16}\n", 2, "the hash is not that of"),
]


@pytest.mark.parametrize("content, line, message", FAULTS, ids=[fault[2] for fault in FAULTS])
def test_a_fault_is_located_and_nothing_is_added(stopped, content, line, message):
    result = run_import(stopped, content, "--format", "csv", status=1)
    assert f"in.csv:{line}: " in result.stderr and message in result.stderr
    assert "hunter2" not in result.stderr and result.stdout == ""
    assert_passwords(stopped, {})


@pytest.mark.parametrize("options", [(), ("--format", "csv")])
def test_a_header_is_needed(stopped, options):
    result = run_import(stopped, "alice,hunter2\n", *options, status=1)
    assert "columns username and password" in result.stderr and "hunter2" not in result.stderr


def test_nothing_to_read(stopped):
    assert "the file is empty" in run_import(stopped, "\n", status=1).stderr
    assert "No such file" in stopped.ctl("import", stopped.directory / "none", status=1).stderr
    assert "Is a directory" in stopped.ctl("import", stopped.directory, status=1).stderr

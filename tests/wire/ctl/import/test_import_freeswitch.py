"""sipauthctl import of a FreeSWITCH directory."""
import hashlib
import json
import os

import pytest

from support.daemon import REALM

SECRET = "s3cr3t-word"


def directive(command, data):
    return f'<X-PRE-PROCESS cmd="{command}" data="{data}"/>'


def params(**values):
    rows = (f'<param name="{k.replace("_", "-")}" value="{v}"/>' for k, v in values.items())
    return f"<params>{''.join(rows)}</params>"


def user(name, attributes="", inner="", **values):
    return f'<user id="{name}" {attributes}>{inner}{params(**values)}</user>'


def gateway(name):
    return (f'<gateways><gateway name="{name}"><param name="password" value="{SECRET}"/>'
            f"{params(password=SECRET)}</gateway></gateways>")


def a1_hash(name, password, algorithm="md5"):
    return hashlib.new(algorithm, f"{name}:{REALM}:{password}".encode()).hexdigest()


def write(path, *lines, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding=encoding)
    return path


@pytest.fixture
def conf(tmp_path):
    """A whole configuration, in a directory whose name looks like a pattern."""
    root = tmp_path / "conf[1]"
    write(root / "freeswitch.xml", '<?xml version="1.0"?>', '<document type="freeswitch/xml">',
          directive("include", "vars.xml"),
          '<section name="dialplan">', directive("include", "dialplan/*.xml"), "</section>",
          '<section name="directory">', directive("include", "directory/*.xml"), "</section>",
          "</document>")
    write(root / "vars.xml", "<include>", directive("set", "word=first"),
          f"<!-- {directive('set', 'word = fish&amp;chips')} -->",
          "<!--#comment", directive("set", "word=hidden"), "-->",
          f'<!--#set "domain={REALM}"-->',
          directive("exec-set", f"key=touch {tmp_path}/ran"), "</include>")
    write(root / "dialplan/a.xml", user("intruder", password=SECRET), "<café <",
          directive("set", "late=from the dialplan"), encoding="latin-1")
    write(root / "directory/default.xml", "<!-- a -- b -->", "<include>",
          '<domain name="$${domain}"><groups><group name="default"><users>',
          directive("include", "default/*.xml"),
          "<!--", directive("include", "retired/*.xml"), "-->",
          '</users></group><group name="sales"><users><user id="1000" type="pointer"/>',
          user("1005"), "</users>", params(password="of the group"), "</group></groups>",
          params(password="of the domain"), "</domain>", "</include>")
    write(root / "directory/retired/old.xml", user("old", password=SECRET))
    users = root / "directory/default"
    write(users / "1000.xml", "<include>", user("1000", password="$${word}"), "</include>")
    write(users / "1001.xml", user("1001", password="loses", a1_hash=a1_hash("1001", "wins")))
    write(users / "1002.xml", '<?xml version="1.0" encoding="windows-1252"?>',
          user("1002", password="5€"), encoding="cp1252")
    write(users / "1003.xml", user("1003", password="grüß"), encoding="utf-16")
    write(users / "more.xml", '<?xml version="1.0" encoding="ISO-8859-1"?>',
          user("ann", 'number-alias="0042"', password="é&b<!--c-->&#65;"),
          user("1004", inner=gateway("carrier")), user("1006", password="$${late}"),
          user("carrier", inner=gateway("carrier"), password=SECRET),
          user("open", password=""), user("barred", password=SECRET, sip_forbid_register="true"))
    return root


def test_the_users_of_a_tree_register(make_daemon, conf, tmp_path):
    passwords = {"1000": "fish&chips", "1001": "wins", "1002": "5€", "1003": "grüß",
                 "1004": "of the domain", "1005": "of the group", "1006": "from the dialplan",
                 "ann": "é&b<!--c-->A"}
    daemon = make_daemon()
    summary = daemon.ctl_json("import", conf / "freeswitch.xml")
    assert (summary["format"], summary["added"], summary["no_login"]) == ("freeswitch", 8, 3)
    assert not (tmp_path / "ran").exists()
    daemon.start()
    for name, password in passwords.items():
        assert daemon.phone(name, password=password).register("MD5").status == 200, name
    assert daemon.phone("0042", login="ann", password=passwords["ann"]).register().status == 200
    assert daemon.phone("1001", password="loses").register("MD5").status == 401


def test_a_missing_directory_removes_nobody(make_daemon, conf):
    daemon = make_daemon()
    daemon.ctl("import", conf / "freeswitch.xml")
    users = conf / "directory/default"
    users.rename(conf / "elsewhere")
    sync = ("import", "--sync", conf / "freeswitch.xml")
    assert "default.xml:4: the file or directory" in daemon.ctl(*sync, status=1).stderr
    assert daemon.ctl_json(*sync, "--skip-invalid")["removed"] == 0
    users.mkdir()
    assert daemon.ctl_json(*sync)["removed"] == 7


def test_a_long_tag_still_holds_what_is_included_in_it(make_daemon, tmp_path):
    write(tmp_path / "other.xml", user("intruder", password=SECRET))
    top = write(tmp_path / "top.xml", "<include>", user("a", password=SECRET),
                f'<section name="dialplan" description="{"a" * 40000}">',
                directive("include", "other.xml"), "</section></include>")
    assert make_daemon().ctl_json("import", top)["added"] == 1


def test_a_domain_file_lacks_the_variables(make_daemon, conf):
    result = make_daemon().ctl("import", "--skip-invalid", "--json", conf / "directory/default.xml")
    summary = json.loads(result.stdout)
    assert (summary["added"], summary["invalid"]) == (5, 3)
    faults = {line.split("/")[-1].split(": ")[0]: line for line in result.stderr.splitlines()}
    assert "import freeswitch.xml" in faults["1000.xml:2"]
    assert "--realm" in faults["1001.xml:1"]


def test_one_users_file_with_the_options_that_it_needs(make_daemon, tmp_path):
    path = write(tmp_path / "zoe.xml", "<!-- Zoë -->",
                 user("zoe", a1_hash=a1_hash("zoe", SECRET, "sha256")), encoding="cp1252")
    daemon = make_daemon()
    daemon.ctl("import", "--realm", REALM, "--encoding", "CP1252", "--assume", "SHA-256", path)
    assert daemon.start().phone("zoe", password=SECRET).register("SHA-256").status == 200


def test_each_faulty_entry_is_named_and_nothing_is_run(make_daemon, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    faults = [
        (user("$${who}", password=SECRET), "its id has a variable"),
        (directive("set", f"key={SECRET}") + directive("env-set", "key=$HOME"), None),
        (user("a", password="$${key}"), "its password has a variable"),
        (user("b", a1_hash=SECRET), "hex digits"),
        (user("c", a1_hash="5" * 64), "--assume"),
        (user("d", inner=params(password="other"), password=SECRET), "given twice"),
        (directive("exec", f"touch {tmp_path}/ran"), "never run"),
        (directive("include", "missing.xml"), "does not exist"),
        (directive("include", "pipe"), "no regular file"),
        (f'<domain name="other.test">{user("e", a1_hash="5" * 32)}</domain>', "realm that it was"),
    ]
    path = write(tmp_path / "users.xml", *(line for line, _ in faults))
    result = make_daemon().ctl("import", "--skip-invalid", "--realm", REALM, path)
    for number, (_, cause) in enumerate(faults, 1):
        lines = [line for line in result.stderr.splitlines() if f"users.xml:{number}: " in line]
        assert [cause in line for line in lines] == ([True] if cause else []), result.stderr
    assert "0 added" in result.stdout
    assert SECRET not in result.stdout + result.stderr
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("lines, number, cause", [
    (["<user id='a'>", f"<param value={SECRET}/>"], 2, "the XML is broken"),
    (["<include>", user("a", password=SECRET)], 2, "cut short"),
    (["", '<!DOCTYPE a [<!ENTITY e SYSTEM "top.xml">]>', user("a", password="&e;")], 2, "DOCTYPE"),
    (["", directive("include", "*.xml")], 2, "loop"),
    ([directive("set", f"a={SECRET}")] + [directive("set", "a=" + "$${a}" * 10)] * 9, 5, "longer"),
    (["<user id='"] + ["a" * 60000] * 3, 4, "a tag is longer"),
    (['<X-PRE-PROCESS/>' + directive("set", "a=b")], 1, "needs cmd and then data"),
    (["<users>"] * 70, 64, "nested"),
    (["", user("a", password=SECRET + "é")], 2, "--encoding"),
    (['<?xml version="1.0" encoding="ASCII//IGNORE"?>', user("a", password="é1")], 2, "--encoding"),
], ids="syntax truncated entity loop growth tag directive nesting encoding lossy".split())
def test_a_broken_file_stops_the_import(make_daemon, tmp_path, lines, number, cause):
    write(tmp_path / "part.xml", *lines, encoding="latin-1")
    top = write(tmp_path / "top.xml", directive("include", "part.xml"))
    result = make_daemon().ctl("import", "--skip-invalid", top, status=1)
    assert f"part.xml:{number}: " in result.stderr and cause in result.stderr
    assert SECRET not in result.stdout + result.stderr

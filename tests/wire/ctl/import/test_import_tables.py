"""sipauthctl import, for FreePBX, exports, subscriber tables and SIM lists."""
import sqlite3
import subprocess
from base64 import b64encode
from contextlib import closing
from hashlib import sha1
from pathlib import Path

import pytest

from support import programs
from support.daemon import REALM
from support.digest import hash_hex
from support.sim import Sim, SimPhone

KAMAILIO_SCHEMA = Path("/usr/share/kamailio/db_sqlite")
IMSI = "001010123456789"


def ha1(name, password, algorithm="MD5"):
    return hash_hex(algorithm, f"{name}:{REALM}:{password}")


def save(daemon, content):
    path = daemon.directory / "table"
    path.write_text(content, encoding="utf-8")
    return path


def imported(daemon, content, *options):
    """The format that was recognised, and the counts of those added, passed over and invalid."""
    path = content if isinstance(content, Path) else save(daemon, content)
    summary = daemon.ctl_json("import", path, *options)
    return tuple(summary[key] for key in ("format", "added", "no_login", "invalid"))


def registers(daemon, name, password, algorithm="MD5", **identity):
    return daemon.phone(name, password=password, **identity).register(algorithm).status == 200


def test_freepbx(stopped):
    content = (
        "extension,password,name,tech,secret,md5_cred\n"
        '0101,1234,"Desk, front",pjsip,s3cret,\n'
        f"0102,,Lab,sip,stale,{ha1('0102', 'newer')}\n"
        "0103,,New,pjsip,REGEN,\n"
        "0104,,Fax,iax2,other,\n"
    )
    assert imported(stopped, content) == ("csv", 2, 2, 0)
    stopped.start()
    assert registers(stopped, "0101", "s3cret", "SHA-256") and registers(stopped, "0102", "newer")


def test_hashes_in_csv(stopped):
    content = (
        "username,hash,ha1\n"
        f"alice,{{SHA}}{b64encode(sha1(b'hers').digest()).decode()},\n"
        f"'+1555,,{ha1(chr(39) + '+1555', 'his', 'SHA-512-256')}\n"
    )
    assert imported(stopped, content, "--assume", "SHA-512-256") == ("csv", 2, 0, 0)
    stopped.start()
    assert registers(stopped, "alice", sha1(b"hers").hexdigest())
    assert registers(stopped, "'+1555", "his", "SHA-512-256")


def test_an_export_comes_back(make_daemon):
    old, new = make_daemon(), make_daemon()
    sim = Sim()
    content = (
        "username,password,alias,disabled,k,opc\n"
        "+1555,pw,+1556 200,,,\n'quoted,pw,,yes,,\n"
        f"card,,,,{sim.k.hex()},{sim.opc.hex()}\n"
    )
    assert imported(old, content) == ("csv", 3, 0, 0)
    assert imported(new, old.ctl("export", "-").stdout) == ("csv", 2, 1, 0)
    whole = old.ctl("export", "--sim-keys", "-").stdout
    assert imported(new, whole) == ("csv", 1, 0, 0)
    assert new.ctl("export", "--sim-keys", "-").stdout == whole
    new.start()
    assert registers(new, "+1556", "pw", login="+1555")


def kamailio_database(path, journal_mode):
    db = sqlite3.connect(path)
    db.execute(f"PRAGMA journal_mode = {journal_mode}")
    for name in ("standard-create.sql", "auth_db-create.sql"):
        db.executescript((KAMAILIO_SCHEMA / name).read_text())
    rows = [
        ("007", "NULL", "", ""),
        ("bob", "", ha1("bob", "his"), ha1(f"bob@{REALM}", "his")),
        ("nobody", "", "", ""),
    ]
    db.executemany(
        "INSERT INTO subscriber (domain, username, password, ha1, ha1b) VALUES (?, ?, ?, ?, ?)",
        [(REALM, *row) for row in rows],
    )
    db.commit()
    return db


@pytest.mark.parametrize("mode, stays_open", [("DELETE", False), ("WAL", False), ("WAL", True)])
def test_kamailio_database(stopped, tmp_path, mode, stays_open):
    folder = tmp_path / "a?b%20#"
    folder.mkdir()
    with closing(kamailio_database(folder / "kamailio.db", mode)) as db:
        if not stays_open:
            db.close()
        files = set(folder.iterdir())
        assert imported(stopped, folder / "kamailio.db") == ("subscriber", 2, 1, 0)
        assert set(folder.iterdir()) == files
    stopped.start()
    assert registers(stopped, "007", "NULL", "SHA-256") and registers(stopped, "bob", "his")
    assert registers(stopped, "bob", "his", login=f"bob@{REALM}")


def test_databases_that_cannot_be_read(stopped):
    path = stopped.directory / "kamailio.db"
    with closing(kamailio_database(path, "DELETE")) as db:
        db.execute("ALTER TABLE subscriber RENAME TO users")
    assert "no such table: subscriber" in stopped.ctl("import", path, status=1).stderr
    command = [stopped.sipauthctl, "-c", stopped.config_path, "import", "/dev/stdin"]
    piped = subprocess.run(
        command, input=path.read_bytes(), capture_output=True, env=programs.ENVIRONMENT
    )
    assert piped.returncode == 1 and b"cannot come through a pipe" in piped.stderr


def test_opensips(stopped):
    algorithms = ("MD5", "SHA-256", "SHA-512-256")
    hashes = ",".join(ha1("bob", "his", each) for each in algorithms)
    content = (
        "id,username,domain,password,ha1,ha1_sha256,ha1_sha512t256,rpid\n"
        f"1,bob,{REALM},,{hashes},\n2,eve,other.test,,{hashes},\n"
    )
    assert imported(stopped, content, "--skip-invalid") == ("subscriber", 1, 0, 1)
    stopped.start()
    assert all(registers(stopped, "bob", "his", each) for each in algorithms)


def aligned(rows, edge):
    widths = [max(map(len, column)) for column in zip(*rows)]
    cells = [[f" {cell:{width}} " for cell, width in zip(row, widths)] for row in rows]
    lines = [edge + "|".join(row) + edge for row in cells]
    corner = "+" if edge else ""
    rule = corner + "+".join("-" * (width + 2) for width in widths) + corner
    if edge:
        return "\n".join([rule, lines[0], rule, *lines[1:], rule, "3 rows in set (0.001 sec)\n"])
    return "\n".join([lines[0], rule, *map(str.rstrip, lines[1:]), "(3 rows)\n\n"])


DUMPS = {
    "psql": lambda rows: aligned(rows, ""),
    "mysql": lambda rows: "mysql> select * from subscriber;\n" + aligned(rows, "|"),
    "batch": lambda rows: "".join("\t".join(row).replace("\\", "\\\\") + "\n" for row in rows),
}


@pytest.mark.parametrize("dump", DUMPS)
def test_a_dump_is_read_where_its_hashes_prove_the_passwords(stopped, dump):
    passwords = {"alice": "a\\b", "bob": '"his"', "carol": "hers"}
    rows = [("username", "domain", "password", "ha1")]
    rows += [(name, REALM, "NULL" if name == "carol" else password, ha1(name, password))
             for name, password in passwords.items()]
    assert imported(stopped, DUMPS[dump](rows)) == ("subscriber", 3, 0, 0)
    stopped.start()
    assert registers(stopped, "alice", "a\\b", "SHA-256")
    assert registers(stopped, "bob", '"his"', "SHA-256") and registers(stopped, "carol", "hers")


def test_a_dump_without_hashes_leaves_doubts(stopped):
    rows = [("username", "password", "domain"), ("alice", "a\\b", REALM)]
    for dump, cause in (("batch", ":2: a backslash"), ("psql", "--assume padding")):
        assert cause in stopped.ctl("import", save(stopped, DUMPS[dump](rows)), status=1).stderr
    imported(stopped, DUMPS["psql"](rows), "--assume", "padding")
    assert stopped.stored_md5() == {"alice": ha1("alice", "a\\b")}


@pytest.mark.parametrize("template", [
    "IMSI and Ki of batch 7\nICCID;opc;KI;Imsi;SQN\n8988;{opc};{k};{imsi};000000001000\n",
    "IMSI   Ki  OP SQN\n {imsi} {k}\t{op}  4096\n",
])
def test_sim_list(stopped, template):
    sim = Sim()
    content = template.format(imsi=IMSI, k=sim.k.hex().upper(), op=sim.op.hex(), opc=sim.opc.hex())
    assert imported(stopped, content) == ("sim", 1, 0, 0)
    phone = SimPhone(stopped.start(), IMSI)
    challenge = phone.challenge()
    assert sim.sqn(challenge) > 4096
    assert phone.answer(challenge).status == 200


def test_damaged_imsis(stopped):
    keys = f"{'ab' * 16},{'cd' * 16}"
    content = f"IMSI,Ki,OPC\n{int(IMSI)},{keys}\n1.01E+12,{keys}\n{IMSI},{keys}\n"
    result = stopped.ctl("import", save(stopped, content), "--skip-invalid")
    first, second = result.stderr.splitlines()
    assert ":2: " in first and "leading zeros" in first
    assert ":3: a spreadsheet" in second
    assert list(stopped.stored_md5()) == [IMSI]

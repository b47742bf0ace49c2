"""sipauthctl probe with Kamailio's digest, and with the hashes of other programs."""
from contextlib import closing
from pathlib import Path

import pytest

from support import programs
from support.kamailio import Kamailio
from support.phone import DOMAIN, PASSWORD
from support.probe import answers, probe, statuses
from support.wait import wait_until

CONFIG = Path(__file__).with_name("kamailio_registrar.cfg")


@pytest.mark.parametrize("algorithm, qop", [("MD5", "auth"), ("MD5", None), ("SHA-256", "auth")])
def test_registers_with_kamailio(cleanup, ports, tmp_path, algorithm, qop):
    defines = f'ALGORITHM="{algorithm}"', f'PASSWORD="{PASSWORD}"', f'FLAGS="{int(bool(qop))}"'
    kamailio = Kamailio(tmp_path / "kamailio", ports.take(), *defines, config=CONFIG)
    cleanup.enter_context(closing(kamailio)).wait_ready()

    assert statuses(probe(kamailio.port, secret="wrong", status=1)) == [401, 401]
    report = probe(kamailio.port)
    assert (report["algorithm"], answers(report)[0].get("qop")) == (algorithm, qop)
    wait_until(lambda: len(kamailio.requests("REGISTER")) == 2, "Kamailio to note both changes")
    assert [each["saved"] for each in kamailio.requests("REGISTER")] == [1, 3]


@pytest.mark.parametrize(
    "command, style",
    [
        ("htpasswd -nim alice", "parameters"),
        ("htpasswd -niB alice", "nonce"),
        ("htpasswd -nis alice", "nonce"),
        ("mkpasswd -s -m sha512crypt -R 2000", "nonce"),
        ("mkpasswd -s -m yescrypt", "parameters"),
    ],
)
def test_a_stored_hash_lets_the_password_in(make_daemon, command, style):
    daemon = make_daemon(realm={"pwd_algo_style": style})
    stored = programs.run(*command.split(), stdin=PASSWORD).stdout.removeprefix("alice:")
    daemon.ctl("user", "add", f"alice@{DOMAIN}", "--hash-stdin", stdin=stored)
    assert statuses(probe(daemon.start().port)) == [401, 200, 401, 200]
    assert statuses(probe(daemon.port, secret="wrong", status=1)) == [401, 401]

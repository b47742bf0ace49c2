"""Real clients register with a SIM's keys, and with the A3 of other programs' hashes."""
from pathlib import Path

import pytest

from support import programs
from support.clients import HOST, Account, Baresip, Sipp, Twinkle
from support.phone import PASSWORD
from support.sim import Sim

# SIPp cannot take a zero byte in it.
AMF = "8001"


@pytest.fixture
def sim(idle_daemon):
    """The SIM of alice, in a running daemon."""
    sim = Sim()
    sim.enrol(idle_daemon, "alice", command="passwd", realm=HOST, amf=AMF)
    idle_daemon.start()
    return sim


def test_sipp_registers_with_aka(idle_daemon, sim, launch, tmp_path):
    keys = f"aka_K=0x{sim.k.hex()} aka_OP=0x{sim.op.hex()} aka_AMF=0x{AMF}"
    text = Path(__file__).with_name("register.xml").read_text()
    scenario = tmp_path / "aka.xml"
    scenario.write_text(text.replace("[authentication]", f"[authentication username=alice {keys}]"))
    assert launch(Sipp, Account(idle_daemon.port), scenario=scenario).wait() == 0
    assert [each["algorithm"] for each in idle_daemon.bindings()] == ["AKAv1-MD5"]


def test_twinkle_registers_with_aka(idle_daemon, sim, launch):
    account = Account(idle_daemon.port, password=sim.k.decode())
    launch(Twinkle, account, auth_aka_op=sim.op.hex(), auth_aka_amf=AMF)
    idle_daemon.log.wait("registered")
    assert [each["algorithm"] for each in idle_daemon.bindings()] == ["AKAv1-MD5"]


@pytest.mark.parametrize(
    "command",
    ["htpasswd -nim alice", "htpasswd -nis alice", "mkpasswd -s -m yescrypt"],
)
def test_baresip_registers_with_a3(idle_daemon, launch, command):
    daemon, account = idle_daemon, f"alice@{HOST}"
    stored = programs.run(*command.split(), stdin=PASSWORD).stdout.removeprefix("alice:")
    daemon.ctl("user", "passwd", account, "--hash-stdin", stdin=stored)
    a3 = daemon.ctl("derive", account, "--password-stdin", stdin=PASSWORD).stdout.strip()
    launch(Baresip, Account(daemon.start().port, password=a3)).wait_registered()
    assert [each["aor"] for each in daemon.bindings()] == [account]

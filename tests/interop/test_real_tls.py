"""baresip and Linphone over TLS, with a daemon that listens on nothing else.

Both are given the certificate to trust, but baresip 1.0 goes on whatever it is shown.
"""
import subprocess

import pytest

from calls import connect, hang_up
from support.certificates import Issued
from support.clients import HOST, Account, Baresip, Linphone


def self_signed(stem):
    """Linphone 5.1 ignores IP addresses in a certificate, so ours is there as a DNS name too."""
    issued = Issued(stem.with_suffix(".pem"), stem.with_suffix(".key"))
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        + ["-noenc", "-keyout", issued.key, "-out", issued.certificate, "-subj", f"/CN={HOST}"]
        + ["-addext", f"subjectAltName=IP:{HOST},DNS:{HOST}"],
        check=True,
    )
    return issued


@pytest.fixture
def ours(tmp_path):
    return self_signed(tmp_path / "ours")


@pytest.fixture
def daemon(idle_daemon, ours):
    listen = [f"tls:{HOST}:{idle_daemon.port}"]
    idle_daemon.configure(listen=listen, tls=ours.settings, realm={"require_tls": True})
    return idle_daemon.start()


@pytest.mark.parametrize("who_ends", ["caller", "callee"])
@pytest.mark.parametrize("caller_kind, callee_kind", [(Baresip, Linphone), (Linphone, Baresip)])
def test_call(daemon, softphone, ours, caller_kind, callee_kind, who_ends):
    caller = softphone(caller_kind, "alice", "tls", ours.certificate)
    callee = softphone(callee_kind, "bob", "tls", ours.certificate)
    for user in ("alice", "bob"):
        daemon.log.wait("registered", user=user, transport="tls")
    connect(caller, callee)
    if who_ends == "caller":
        hang_up(caller, callee)
    else:
        hang_up(callee, caller)


def test_linphone_does_verify(daemon, launch, tmp_path):
    other = self_signed(tmp_path / "other")
    launch(Linphone, Account(daemon.port, transport="tls", ca_file=other.certificate))
    assert "alert" in daemon.log.wait("closed").text
    assert daemon.bindings() == []

"""Real clients register with a daemon on the default config."""
from pathlib import Path

import pytest

from support.clients import HOST, Account, Baresip, Linphone, Sipp, Sipsak, Twinkle
from support.wait import wait_until

OPTIONS = {Sipp: {"scenario": Path(__file__).with_name("register.xml")}}


def assert_one_binding(daemon, transport, algorithm):
    [binding] = daemon.bindings()
    assert binding["aor"] == f"alice@{HOST}"
    assert (binding["transport"], binding["algorithm"]) == (transport, algorithm)


@pytest.mark.parametrize("kind, transport", [(Sipp, "udp"), (Sipp, "tcp"), (Sipsak, "udp")])
def test_tool_registers(daemon, launch, kind, transport):
    tool = launch(kind, Account(daemon.port, transport=transport), **OPTIONS.get(kind, {}))
    assert tool.wait() == 0
    assert_one_binding(daemon, transport, "MD5")


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.parametrize(
    "kind, algorithm", [(Baresip, "MD5"), (Linphone, "SHA-256"), (Twinkle, "MD5")]
)
def test_phone_registers_and_unregisters(daemon, launch, kind, algorithm, transport):
    phone = launch(kind, Account(daemon.port, transport=transport))
    daemon.log.wait("registered")
    wait_until(phone.is_registered, "the phone to accept our 200", interval=0.1)
    assert_one_binding(daemon, transport, algorithm)
    phone.unregister()
    daemon.log.wait("unregistered")
    assert daemon.bindings() == []


@pytest.mark.parametrize("kind", [Sipp, Sipsak, Baresip, Linphone, Twinkle])
def test_wrong_password_is_refused(daemon, launch, kind):
    launch(kind, Account(daemon.port, password="wrong"), **OPTIONS.get(kind, {}))
    daemon.log.wait("refused", reason="wrong_password", user="alice")
    assert daemon.bindings() == []

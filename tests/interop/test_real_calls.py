"""baresip and Linphone call each other through a daemon on the default config."""
import pytest

from calls import connect, hang_up
from support.clients import HOST, Baresip, Linphone


@pytest.mark.usefixtures("daemon")
@pytest.mark.parametrize(
    "caller_transport, callee_transport, who_ends",
    [
        ("udp", "udp", "caller"),
        ("udp", "udp", "callee"),
        ("udp", "tcp", "caller"),
        ("tcp", "udp", "callee"),
    ],
)
@pytest.mark.parametrize("caller_kind, callee_kind", [(Baresip, Linphone), (Linphone, Baresip)])
def test_call(softphone, caller_kind, callee_kind, caller_transport, callee_transport, who_ends):
    caller = softphone(caller_kind, "alice", caller_transport)
    callee = softphone(callee_kind, "bob", callee_transport)
    connect(caller, callee)
    if who_ends == "caller":
        hang_up(caller, callee)
    else:
        hang_up(callee, caller)


@pytest.mark.parametrize("kicked", ["alice", "bob"])
@pytest.mark.parametrize("caller_kind, callee_kind", [(Baresip, Linphone), (Linphone, Baresip)])
def test_kick_hangs_up_both_phones(daemon, softphone, caller_kind, callee_kind, kicked):
    caller, callee = softphone(caller_kind, "alice"), softphone(callee_kind, "bob", "tcp")
    connect(caller, callee)
    daemon.ctl("user", "kick", f"{kicked}@{HOST}")
    for phone in caller, callee:
        phone.wait_for(phone.ENDED)
    assert daemon.ctl_json("calls") == []

"""baresip answers challenge after challenge with a mistyped password, and must not pay for it."""
from support.clients import Account, Baresip
from support.wait import wait_until


def test_baresip_gets_in_once_its_password_is_corrected(daemon, launch):
    mistyped = launch(Baresip, Account(daemon.port, password="correct hoarse"))
    mistyped.wait_for(r"reg: sip:alice@.* 401 ")
    wait_until(
        lambda: len(daemon.log.find("refused", reason="wrong_password")) >= 15, "the whole burst"
    )
    assert daemon.ctl_json("bans") == []
    assert daemon.bindings() == []
    mistyped.process.kill()

    launch(Baresip, Account(daemon.port)).wait_registered()
    assert len(daemon.bindings()) == 1

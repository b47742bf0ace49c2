"""Reason in the CANCELs that the proxy sends (RFC 3326)."""
import pytest

from support.agent import sibling
from support.dialog import pick_up

ELSEWHERE = 'SIP;cause=200;text="Call completed elsewhere"'


@pytest.mark.parametrize("rings_first", [True, False])
@pytest.mark.parametrize("reasons, copied", [
    ([ELSEWHERE, "Q.850;cause=26"], [f"{ELSEWHERE}, Q.850;cause=26"]),
    ([], []),
    ([f'SIP;text="{"x" * 600}"'], [])], ids=["two", "none", "too long"])
def test_the_reason_of_a_cancel_is_copied(office, front, reasons, copied, rings_first):
    _, pbx = front
    bob = office.phone("bob")
    cancel = sibling(pbx.dial("bob"), "CANCEL")
    cancel["Reason"] = reasons
    invite = bob.expect("INVITE")
    if rings_first:
        bob.reply(invite, 180)
        bob.sync()
    assert pbx.exchange(cancel).status == 200
    bob.reply(invite, 180)
    assert bob.expect("CANCEL").all("Reason") == copied


def test_a_fork_that_is_answered_elsewhere_says_so(office):
    office.start()
    desk, mobile, alice = office.phone("bob"), office.phone("bob"), office.agent("alice")
    sent = alice.dial("bob")
    mobile.reply(mobile.expect("INVITE"), 180)
    pick_up(alice, sent, desk)
    assert mobile.expect("CANCEL")["Reason"] == ELSEWHERE

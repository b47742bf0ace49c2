"""The manual's Asterisk settings for "local" and "forward", run as they are printed."""
import re

import pytest

from conversation import call, hang_up, leave_message
from premises import HOME, PROXY, SIP_PORT
from support.asterisk import MUSIC
from support.handsets import LinphoneHandset
from support.paths import PROJECT
from support.phone import PASSWORD

PAGE = PROJECT / "docs/guides/pbx-settings.md"
LISTENER = "udp:127.0.0.1:5062"
# What the page leaves to its reader.
OUTSIDE = "[outside]\nexten => _9X.,1,Answer()\n same => n,MusicOnHold()\n"
MAILBOXES = "[general]\nformat = wav\n[default]\n201 => 1234\n202 => 1234\n"


def printed_under(heading):
    section = re.split(r"\n##+ ", PAGE.read_text(encoding="utf-8").split(f"# {heading}\n")[1])[0]
    return re.findall(r"(?s)```ini\n(.*?)```", section)


@pytest.fixture(params=["local", "forward"])
def mode(request):
    return request.param


@pytest.fixture
def asterisk(mode, premises, start_asterisk):
    endpoints, dialplan = printed_under("Asterisk")
    [aors] = printed_under(f'With `"{mode}"`')
    files = {"pjsip.conf": endpoints + aors, "extensions.conf": dialplan + OUTSIDE}
    return start_asterisk(premises.server, {**files, "voicemail.conf": MAILBOXES})


@pytest.fixture
def daemon(mode, front, asterisk):
    front.configure(
        listen=[f"udp:{PROXY}:{SIP_PORT}", f"tcp:{PROXY}:{SIP_PORT}", LISTENER],
        realm={"name": "example.com", "domains": ["example.com", PROXY]},
        pbx={"servers": ["sip:127.0.0.1:5070"], "listener": LISTENER, "register": mode},
    )
    front.import_users(["201", "202", "203"], realm="example.com")
    return front.start()


@pytest.fixture
def notice(mode, asterisk):
    """notice(extension, state) brings Asterisk's next check forward, and waits for the result."""

    def check(extension, state):
        if mode == "local":
            asterisk.ask(f"pjsip qualify {extension}")
        asterisk.wait_lamp(extension, state)

    return check


@pytest.fixture
def phone(daemon, plug_in, notice):
    def start(extension, *arguments, **options):
        handset = plug_in(extension, *arguments, password=PASSWORD, **options)
        notice(extension, "Idle")
        return handset

    return start


def test_calls_have_audio_also_behind_nat(phone, premises, asterisk):
    alice = phone("201", LinphoneHandset, transport="tcp")
    bob = phone("202", namespace=premises.add_home(), host=HOME)
    call(alice, bob)
    hang_up(alice, bob)
    call(bob, alice)
    hang_up(alice, bob)
    asterisk.wait_no_calls()


def test_name_of_the_caller_arrives(phone):
    alice, bob = phone("201", name="Alice"), phone("202")
    assert call(alice, bob).groups() == ("Alice", "201")


def test_only_staff_can_dial_out(phone):
    alice, lobby = phone("201"), phone("203")
    lobby.dial("95550100")
    lobby.expect("session closed: 404")
    call(lobby, alice)
    hang_up(lobby, alice)
    alice.dial("95550100")
    alice.hears(MUSIC)


def test_busy_lamp(phone, notice):
    alice, bob, lobby = phone("201"), phone("202"), phone("203", watches=["202"])
    lobby.wait_lamp("202", "Online")
    call(alice, bob)
    lobby.wait_lamp("202", "Busy")
    hang_up(alice, bob)
    lobby.wait_lamp("202", "Online")
    bob.unregister()
    bob.wait()
    notice("202", "Unavailable")
    lobby.wait_lamp("202", "Offline")


def test_voicemail_lamp(phone, asterisk):
    alice, bob = phone("201"), phone("202", mailbox=True)
    bob.expect(r"MWI for .*\nMessages-Waiting: no")
    leave_message(alice, "202", asterisk)
    bob.expect(r"MWI for .*\nMessages-Waiting: yes")

"""register = "login" in front of an office's Asterisk, whose config is used as it is."""
from contextlib import closing
from pathlib import Path

import pytest

from conversation import assert_talking, call, hang_up, leave_message, ring
from premises import DESK, HOME, PBX, PROXY, SIP_PORT
from support.agent import Agent
from support.asterisk import MUSIC
from support.handsets import BaresipHandset, LinphoneHandset
from support.station import Station
from support.wait import wait_until

OFFICE = Path(__file__).parent / "office"
MAKES = {"baresip": BaresipHandset, "linphone": LinphoneHandset}

each_make = pytest.mark.parametrize("kind", MAKES.values(), ids=MAKES)


@pytest.fixture
def asterisk(premises, start_asterisk):
    files = {path.name: path.read_text(encoding="utf-8") for path in OFFICE.iterdir()}
    return start_asterisk(premises.add_pbx_machine(), files)


@pytest.fixture
def daemon(front, asterisk):
    pbx = {"servers": [f"sip:{PBX}"], "register": "login", "realm": "asterisk", "probe_interval": 1}
    front.configure(realm={"name": PROXY}, pbx=pbx)
    front.ctl("import", OFFICE / "pjsip.conf")
    return front.start()


@pytest.fixture
def phone(daemon, asterisk, plug_in):
    """As plug_in, but Asterisk has learnt of the phone too."""

    def start(extension, *arguments, **options):
        handset = plug_in(extension, *arguments, **options)
        asterisk.wait_lamp(extension, "Idle")
        return handset

    return start


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_calls_have_audio_both_ways(phone, asterisk, transport):
    alice = phone("201", LinphoneHandset, transport=transport)
    bob = phone("202", transport=transport)
    assert call(alice, bob).groups() == ("Alice Archer", "201")
    hang_up(bob, alice)
    call(bob, alice)
    hang_up(bob, alice)
    asterisk.wait_no_calls()


@each_make
def test_hold(phone, kind):
    alice, bob = phone("201", kind), phone("202")
    call(alice, bob)
    alice.hold()
    bob.hears(MUSIC)
    alice.resume()
    bob.hears(alice.tone)
    # baresip stops recording once it has put a call on hold.
    if kind is not BaresipHandset:
        alice.hears(bob.tone)


@each_make
def test_blind_transfer(phone, asterisk, kind):
    alice, bob, carol = phone("201"), phone("202", kind), phone("203")
    call(alice, bob)
    bob.transfer("203")
    carol.expect(carol.RINGING)
    carol.answer()
    assert_talking(alice, carol)
    asterisk.wait_lamp("202", "Idle")


def test_attended_transfer(phone, asterisk):
    alice, bob, carol = phone("201"), phone("202", LinphoneHandset), phone("203")
    call(alice, bob)
    bob.hold()
    alice.hears(MUSIC)
    call(bob, carol)
    bob.join_calls()
    assert_talking(alice, carol)
    asterisk.wait_lamp("202", "Idle")


def test_busy_lamp(phone):
    alice, carol = phone("201"), phone("203", watches=["202"])
    carol.wait_lamp("202", "Offline")
    bob = phone("202")
    carol.wait_lamp("202", "Online")
    call(alice, bob)
    carol.wait_lamp("202", "Busy")
    hang_up(alice, bob)
    carol.wait_lamp("202", "Online")
    bob.unregister()
    carol.wait_lamp("202", "Offline")


def test_busy_lamp_of_a_desk_phone(phone, premises, cleanup):
    """Desk phones watch the dialog event. No phone in Debian does, so this one is scripted."""
    alice, bob = phone("201"), phone("202")
    station = Station((PROXY, SIP_PORT), DESK, SIP_PORT, make_socket=premises.desks.socket)
    cleanup.enter_context(closing(station))
    carol = Agent(station, "203", password="secret-of-203", domain=PROXY)

    def wait_lamp(state):
        while True:
            notify = carol.expect("NOTIFY")
            carol.reply(notify, 200)
            if f"<state>{state}</state>".encode() in notify.body:
                return

    headers = {"event": "dialog", "accept": "application/dialog-info+xml", "expires": 600}
    assert carol.attempt("202", "SUBSCRIBE", **headers).status == 200
    wait_lamp("terminated")
    ring(alice, "202", bob)
    wait_lamp("early")
    bob.answer()
    wait_lamp("confirmed")
    bob.hang_up()
    wait_lamp("terminated")


def test_voicemail_lamp_by_subscription(phone, asterisk):
    alice, bob = phone("201"), phone("202", mailbox=True)
    bob.expect(r"MWI for .*\nMessages-Waiting: no")
    leave_message(alice, "202", asterisk)
    bob.expect(r"MWI for .*\nMessages-Waiting: yes")


def test_voicemail_lamp_without_subscription(phone, asterisk):
    alice, carol = phone("201"), phone("203", LinphoneHandset, trace=True)
    leave_message(alice, "203", asterisk)
    # linphonec has no lamp, but its trace shows that it gets the NOTIFY and accepts it.
    notify = carol.expect(r"CSeq: (\d+) NOTIFY\n(.+\n)*\nMessages-Waiting: yes")
    carol.expect(rf"SIP/2\.0 200 .*\n(.+\n)*CSeq: {notify[1]} NOTIFY")
    assert "SUBSCRIBE sip:" not in carol.output


@pytest.mark.parametrize("number", ["*8", "**202"], ids=["group", "directed"])
def test_pickup(phone, number):
    alice, bob, carol = phone("201"), phone("202"), phone("203")
    ring(alice, "202", bob)
    alice.expect("180 Ringing")
    carol.dial(number)
    assert_talking(alice, carol)
    bob.expect(bob.ENDED)


def test_ring_group(phone):
    alice, bob, carol = phone("201"), phone("202"), phone("203", LinphoneHandset)
    ring(alice, "600", bob, carol)
    carol.answer()
    assert_talking(alice, carol)
    bob.expect(bob.ENDED)


def test_two_phones_on_an_extension_that_allows_one_contact(phone, asterisk):
    alice, desk, laptop = phone("201"), phone("202"), phone("202", LinphoneHandset)
    for answering, other in (desk, laptop), (laptop, desk):
        ring(alice, "202", desk, laptop)
        answering.answer()
        assert_talking(alice, answering)
        other.expect(other.ENDED)
        hang_up(alice, answering)
        asterisk.wait_no_calls()
    assert len(asterisk.contacts("202")) == 1


def test_contact_goes_with_the_last_phone(phone, daemon, asterisk):
    alice, first, last = phone("201"), phone("202"), phone("202")
    first.unregister()
    wait_until(lambda: len(daemon.bindings(f"202@{PROXY}")) == 1, "one phone to go", interval=0.1)
    call(alice, last)
    hang_up(alice, last)
    assert len(asterisk.contacts("202")) == 1
    last.unregister()
    wait_until(lambda: not asterisk.contacts("202"), "the contact to go", interval=0.1)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_phone_behind_nat(phone, premises, transport):
    alice = phone("201")
    bob = phone("202", transport=transport, namespace=premises.add_home(), host=HOME)
    call(alice, bob)
    hang_up(alice, bob)
    call(bob, alice)
    hang_up(alice, bob)


def test_restricted_extension_stays_restricted(phone):
    alice, lobby = phone("201"), phone("204")
    lobby.dial("95550100")
    lobby.expect("session closed: 404")
    call(lobby, alice)
    hang_up(lobby, alice)
    alice.dial("95550100")
    alice.hears(MUSIC)


def test_restart_of_sipauthd(phone, daemon):
    alice, bob = phone("201"), phone("202", LinphoneHandset)
    call(alice, bob)
    daemon.restart()
    assert_talking(alice, bob)
    hang_up(alice, bob)
    call(alice, bob)


def test_restart_of_asterisk(phone, asterisk):
    alice, bob = phone("201"), phone("202")
    asterisk.stop()
    asterisk.start()
    # Proxy or not, Asterisk takes up to qualify_frequency to check the contacts that it has kept.
    for extension in "201", "202":
        asterisk.ask(f"pjsip qualify {extension}")
        asterisk.wait_lamp(extension, "Idle")
    call(alice, bob)


def test_restart_of_asterisk_without_its_registrations(phone, asterisk):
    alice, bob = phone("201"), phone("202")
    asterisk.stop()
    asterisk.forget()
    asterisk.start()
    # A few probe intervals. The phones' own refresh is a quarter of an hour away.
    for extension in "201", "202":
        asterisk.wait_lamp(extension, "Idle", timeout=5)
    call(alice, bob)


def test_new_password_with_sha_256(phone, daemon):
    account = f"201@{PROXY}"
    daemon.ctl("user", "passwd", account, "--password-stdin", stdin="only the phone knows\n")
    daemon.ctl("user", "set", account, "--algorithms", "SHA-256")
    daemon.restart()
    alice, bob = phone("201", LinphoneHandset, "only the phone knows"), phone("202")
    assert [binding["algorithm"] for binding in daemon.bindings(account)] == ["SHA-256"]
    call(alice, bob)
    hang_up(alice, bob)
    call(bob, alice)


def test_probes_do_not_look_like_an_attack(phone, asterisk):
    """Only the first does, which is sent before any extension is known."""
    phone("201")
    asterisk.ask("pjsip set logger on")
    wait_until(lambda: asterisk.output.count("From: <sip:201@") >= 12, "some probes")
    assert "OPTIONS sip:" + PBX in asterisk.output
    assert asterisk.output.count("No matching endpoint") <= 1


def test_the_guides_first_steps(front, asterisk, plug_in):
    """The realm has a name of its own, and the phones know only the address."""
    pbx = {"servers": [f"sip:{PBX}"], "register": "login", "realm": "asterisk"}
    front.configure(realm={"name": "example.com", "domains": ["example.com", PROXY]}, pbx=pbx)
    front.ctl("import", OFFICE / "pjsip.conf", "--realm", "example.com")
    front.start()
    assert "login: accepted" in front.ctl("pbx", "check", "201@example.com").stdout
    alice, bob = plug_in("201"), plug_in("202")
    asterisk.wait_lamp("202", "Idle")
    call(alice, bob)
    assert "is registered there" in front.ctl("pbx", "check", "202@example.com").stdout
    front.ctl("user", "set", "201@example.com", "--pbx-password-stdin", stdin="a wrong one\n")
    front.log.wait("pbx_register_failed")
    assert "rejects the login" in front.ctl("pbx", "check", "201@example.com", status=1).stdout

"""A PBX for each realm."""
import pytest

from support.agent import Agent
from support.daemon import REALM
from support.dialog import connect
from support.freeswitch import credentials_in
from support.login import freeswitch, login_group, set_login, tell_pbx
from support.reload import reload
from support.wait import wait_until

OTHER = "other.test"
OTHER_PASSWORD = "at the other PBX"


def realms(first, other):
    return [{"name": name, **({"pbx": pbx} if pbx else {})}
            for name, pbx in ((REALM, first), (OTHER, other))]


@pytest.fixture
def two(site):
    """Two realms that each have an alice, and log in to a PBX of their own. Gives the PBXs."""
    first, other = freeswitch(site), freeswitch(site)
    other.passwords["alice"] = OTHER_PASSWORD
    site.daemon.configure(realms=realms(login_group(first), login_group(other, realm=OTHER)))
    site.daemon.add_user("alice", realm=OTHER)
    set_login(site.daemon, "alice", password=OTHER_PASSWORD, account=f"alice@{OTHER}")
    site.start()
    return first, other


def test_each_realm_has_its_own_servers_and_logins(site, two):
    phones = site.phone("alice"), site.phone("alice", domain=OTHER)
    for phone, pbx, far_domain in zip(phones, two, (OTHER, REALM)):
        assert pbx.contact_of("alice").endswith(f";realm={phone.domain}")
        connect(pbx, phone, pbx.contact_of("alice")).hang_up()
        for number in "100", f"sip:alice@{far_domain}":
            assert connect(phone, pbx, number).invite.login == "alice"
    for phone, pbx in zip(phones, two):
        assert {each["realm"] for r in pbx.seen() for each in credentials_in(r)} == {phone.domain}
        assert pbx.wrong_passwords == []


def test_pbx_cannot_call_into_another_realm(site, two):
    first, other = two
    alice = site.phone("alice")
    for target in first.contact_of("alice"), f"sip:alice@{REALM}":
        assert other.final(other.dial(target)).status in (403, 404)
    assert other.final(other.dial(f"sip:alice@{site.address}")).status == 480
    alice.assert_idle(other)


def test_realms_have_their_own_modes(site):
    first, plain = freeswitch(site), site.pbx()
    local = {"servers": [plain.uri], "register": "local", "probe_interval": 0}
    site.daemon.configure(realms=realms(None, local), pbx=login_group(first))
    site.daemon.add_user("dave", realm=OTHER)
    site.start()
    dave, alice = site.phone("dave", domain=OTHER), site.phone("alice")
    first.contact_of("alice")
    invite = connect(dave, plain, "100").invite
    assert (invite["P-Asserted-Identity"], credentials_in(invite)) == (f"<sip:dave@{OTHER}>", [])
    assert connect(alice, first, "100").invite.login == "alice"
    assert list(first.registrations) == ["alice"]


def test_reload_moves_one_realm_to_another_pbx(site, two):
    first, other = two
    alice = site.phone("alice")
    site.phone("alice", domain=OTHER)
    for pbx in two:
        pbx.contact_of("alice")
    call = connect(alice, first, "100")
    new = freeswitch(site)
    reload(site.daemon, realms=realms(login_group(new), login_group(other, realm=OTHER)))
    connect(new, alice, new.contact_of("alice")).hang_up()
    assert connect(alice, new, "100").invite.login == "alice"
    assert first.final(first.dial(new.contact_of("alice"))).status == 407
    assert other.changes("alice") == [3600]
    tell_pbx(call.caller, first, "BYE")


def test_reload_turns_logging_in_on_and_off(site):
    pbx = freeswitch(site)
    local = {"servers": [pbx.uri], "register": "local", "probe_interval": 0}
    site.start(pbx=local)
    site.phone("alice")
    reload(site.daemon, pbx=login_group(pbx))
    pbx.contact_of("alice")
    reload(site.daemon, pbx=local)
    pbx.wait_until_gone("alice")


def test_pbx_that_guesses_in_another_realm_is_banned(site, two):
    guesser = Agent(two[1].endpoint, "alice", password="a guess")
    statuses = []
    for guess in range(40):
        guesser.password = f"guess {guess}"
        statuses.append(guesser.register().status)
    assert (statuses[0], statuses[-1]) == (401, 403)


def test_reload_of_the_domain_in_our_contact_registers_again(site, switch):
    site.phone("alice")
    switch.contact_of("alice")
    switch.realm = REALM
    site.daemon.configure(realm={"domains": [OTHER]})
    site.daemon.ctl("reload")
    wait_until(lambda: switch.contact_of("alice").endswith(f"realm={OTHER}"), "the new Contact")

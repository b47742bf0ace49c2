"""With register = "login": the registration that we keep at the PBX for each address."""
import pytest

from support.calls import at_realm
from support.daemon import REALM
from support.dialog import connect, pick_up
from support.login import assert_saw_no_challenge_of, freeswitch, login_group, set_login
from support.office import USERS, Office
from support.wait import wait_until

ALICE = at_realm("alice")


def settle(site, pbx):
    """Our REGISTERs keep their order, so any that is due for alice comes before this one."""
    phone = site.phone("bob")
    pbx.contact_of("bob")
    assert phone.register(expires=0).status == 200
    pbx.wait_until_gone("bob")


def test_one_registration_stands_for_all_phones_and_their_refreshes(site, switch):
    phones = [site.phone("alice"), site.phone("alice", "tcp")]
    assert switch.contact_of("alice") == f"sip:alice@{site.address};realm={REALM}"
    for phone in phones * 3:
        assert phone.register(expires=120).status == 200
    assert phones[0].register(expires=0).status == 200
    settle(site, switch)
    assert switch.changes("alice") == [3600]
    assert not any(request["Path"] for request in switch.seen("REGISTER"))
    assert len(site.daemon.bindings(ALICE)) == 1
    for phone in phones:
        assert_saw_no_challenge_of(switch, phone)


@pytest.mark.both_stores
def test_calls_to_our_contact_reach_every_phone_until_the_last_goes(site, switch):
    first, second = site.phone("alice"), site.phone("alice")
    sent = switch.dial(switch.contact_of("alice"))
    ringing = second.expect("INVITE", sent)
    second.reply(ringing, 180)
    call = pick_up(switch, sent, first)
    second.give_up(ringing)
    assert (call.invite.uri, ringing.uri) == (first.contact, second.contact)
    call.hang_up("callee")
    for phone in first, second:
        assert phone.register(expires=0).status == 200
    switch.wait_until_gone("alice")
    assert switch.changes("alice") == [3600, 0]


def test_pbx_on_tcp_gets_a_contact_on_tcp(site):
    pbx = freeswitch(site, transport="tcp")
    site.start(pbx=login_group(pbx))
    alice = site.phone("alice")
    contact = pbx.contact_of("alice")
    assert ";transport=tcp" in contact
    pbx.endpoint.flow = pbx.seen("REGISTER")[-1].flow
    connect(pbx, alice, contact).hang_up("callee")


@pytest.mark.both_stores
def test_registration_ends_when_the_binding_expires(site):
    pbx = freeswitch(site)
    site.start(pbx=login_group(pbx), registrar={"min_expires": 1})
    assert site.agent("alice").register(expires=2).status == 200
    wait_until(lambda: pbx.changes("alice") == [3600, 0], "the end of the registration")


@pytest.mark.both_stores
@pytest.mark.parametrize("command", ["unregister", "user disable", "user remove", "user kick"])
def test_administrator_ends_the_registration(site, switch, command):
    site.phone("alice")
    switch.contact_of("alice")
    site.daemon.ctl(*command.split(), ALICE)
    switch.wait_until_gone("alice")


@pytest.mark.both_stores
def test_registration_outlasts_our_restart_and_is_made_again(site, switch):
    alice = site.phone("alice")
    switch.contact_of("alice")
    before = dict(switch.registrations["alice"])
    site.daemon.stop()
    assert switch.changes("alice") == [3600]
    switch.restart()
    site.daemon.start()
    contact = switch.contact_of("alice")
    assert switch.registrations["alice"] == before
    assert {request.answer.status for request in switch.seen("REGISTER")[:-1]} <= {200, 401}
    connect(switch, alice, contact).hang_up()


def test_registrations_come_back_after_the_pbx_forgets(site):
    pbx = freeswitch(site)
    site.start(pbx=login_group(pbx, probe_interval=1))
    for user in "alice", "bob":
        site.phone(user)
        pbx.contact_of(user)
    pbx.restart()
    for user in "alice", "bob":
        pbx.contact_of(user)
    site.daemon.log.wait("pbx_registrations_lost")


def test_alias_is_registered_as_itself_with_the_accounts_login(site):
    pbx = freeswitch(site)
    site.daemon.ctl("user", "set", ALICE, "--alias", "201")
    site.start(pbx=login_group(pbx))
    phone = site.phone("201", login="alice")
    connect(pbx, phone, pbx.contact_of("201")).hang_up()
    assert list(pbx.registrations) == ["201"]
    assert pbx.seen("REGISTER")[-1].login == "alice"


@pytest.fixture
def cluster(empty_redis, load_accounts, make_daemon, ports, cleanup):
    """A PBX, the node that registers for an address with phones at both nodes, and the other."""
    load_accounts(1, *USERS)
    redis = {"redis": f"{empty_redis.url}/1"}
    sites = [
        Office(make_daemon(cluster=redis), None, ports, cleanup, network=f"127.0.{number}")
        for number in (1, 2)
    ]
    pbx = freeswitch(sites[0])
    for site in sites:
        site.daemon.configure(pbx=login_group(pbx))
    for user in "alice", "bob":
        set_login(sites[0].daemon, user)
    for site in sites:
        site.start()

    # A node counts the phones of one that it has not yet heard of as its own.
    mallory = sites[1].phone("mallory")

    def goes_through_other_node():
        sent = pbx.dial(f"sip:mallory@{REALM}", "MESSAGE")
        arrived = mallory.expect("MESSAGE", sent)
        mallory.reply(arrived, 200)
        return arrived.flow.peer[1] == sites[1].daemon.port

    wait_until(goes_through_other_node, "the nodes to meet", interval=0.05)
    return pbx, *sorted(sites, key=lambda site: (site.daemon.state_dir / "node").read_bytes())


def test_two_nodes_give_one_registration(cluster):
    pbx, lower, higher = cluster
    first = lower.phone("alice")
    contact = pbx.contact_of("alice")
    second = higher.phone("alice")
    settle(higher, pbx)
    assert pbx.changes("alice") == [3600]

    sent = pbx.dial(contact)
    first.reject(first.expect("INVITE", sent), 486)
    pick_up(pbx, sent, second).hang_up()

    assert first.register(expires=0).status == 200
    wait_until(lambda: pbx.changes("alice") == [3600, 0, 3600], "the other node to take over")
    assert higher.address in pbx.contact_of("alice")
    assert second.register(expires=0).status == 200
    pbx.wait_until_gone("alice")


@pytest.mark.parametrize("keeps_every_contact", [False, True])
def test_node_that_gives_way_leaves_the_others_registration(cluster, keeps_every_contact):
    pbx, lower, higher = cluster
    pbx.keeps_every_contact = keeps_every_contact
    phones = [higher.phone("alice"), higher.phone("alice")]
    pbx.contact_of("alice")
    lower.phone("alice")
    wait_until(lambda: len(pbx.changes("alice")) == 2, "the second registration")
    # Otherwise it would notice only within 30 seconds.
    assert phones[0].register(expires=0).status == 200
    settle(higher, pbx)
    wait_until(lambda: len(pbx.contacts("alice")) == 1, "one Contact")
    assert lower.address in pbx.contact_of("alice")

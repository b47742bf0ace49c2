"""Calls to a user with several phones (RFC 3261 section 16.7, RFC 5393)."""
import pytest

from support.dialog import End, pick_up


class Fork:
    """Alice, and three phones of bob."""

    def __init__(self, office):
        office.start()
        self.alice = office.agent("alice")
        self.phones = [office.phone("bob", transport) for transport in ("udp", "tcp", "udp")]

    def ring(self, **fields):
        """Returns the INVITE as sent, and each phone with the one that it got."""
        sent = self.alice.dial("bob", **fields)
        branches = [(phone, phone.expect("INVITE", sent)) for phone in self.phones]
        for phone, invite in branches:
            phone.reply(invite, 180)
            assert self.alice.response(sent)["To"].endswith(phone.tag)
        return sent, branches


@pytest.fixture
def fork(office):
    return Fork(office)


def test_first_answer_wins_and_the_others_are_cancelled(fork):
    sent, branches = fork.ring()
    assert [invite.uri for _, invite in branches] == [phone.contact for phone in fork.phones]
    assert len({invite.via_params["branch"] for _, invite in branches}) == 3
    call = pick_up(fork.alice, sent, *branches.pop(1))
    for phone, invite in branches:
        phone.give_up(invite)
    call.hang_up()
    assert fork.alice.statuses(sent) == [100, 180, 180, 180, 200]
    for phone in fork.phones:
        phone.assert_idle()


def test_second_answer_is_relayed_and_has_a_dialog_of_its_own(fork):
    sent, (first, second, _) = fork.ring()
    kept = pick_up(fork.alice, sent, *first)
    second[0].reply(second[0].expect("CANCEL"), 200)
    pick_up(fork.alice, sent, *second).hang_up()
    kept.caller.tell(kept.callee, "INVITE")
    kept.hang_up("callee")


def test_each_early_dialog_leads_to_its_own_phone(fork):
    sent, branches = fork.ring()
    for phone, invite in branches:
        phone.reply(invite, 183)
        early = End.calling(fork.alice, fork.alice.response(sent))
        assert early.tell(End.called(phone, invite), "PRACK").uri == phone.contact


def test_cancel_reaches_every_branch(fork):
    sent, branches = fork.ring()
    assert fork.alice.cancel(sent).status == 200
    for phone, invite in branches:
        phone.give_up(invite)
    assert fork.alice.final(sent).status == 487


def test_6xx_cancels_the_others_and_wins(fork):
    sent, ((phone, invite), *others) = fork.ring()
    phone.reject(invite, 603)
    for phone, invite in others:
        phone.give_up(invite)
    assert fork.alice.final(sent).status == 603


def test_best_response_is_relayed_when_all_are_in(fork):
    for statuses, best in [
        ((500, 486, 302), 302),
        ((486, 500, 503), 486),
        ((302, 486, 600), 600),
        ((486, 415, 404), 415),
        ((404, 486, 420), 420),
        ((484, 486, 404), 484),
        ((415, 301, 500), 301),
        ((503, 503, 503), 500),
    ]:
        sent, branches = fork.ring()
        for (phone, invite), status in zip(branches, statuses):
            assert max(fork.alice.statuses(sent)) == 180
            phone.reject(invite, status)
        assert fork.alice.final(sent).status == best, statuses


def test_challenges_of_all_branches_are_gathered_each_in_its_order(fork):
    def challenges(header, realm, *algorithms):
        text = 'Digest realm="{}", nonce="n", qop="auth,auth-int", algorithm={}'
        return [(header, text.format(realm, algorithm)) for algorithm in algorithms]

    offers = [
        (401, challenges("WWW-Authenticate", "one", "SHA-256", "MD5")),
        (407, challenges("Proxy-Authenticate", "two", "SHA-512-256", "MD5", "SHA-256")),
        (401, challenges("WWW-Authenticate", "three", "MD5", "SHA-256")),
    ]
    sent, branches = fork.ring()
    for (phone, invite), (status, headers) in zip(branches, offers):
        phone.reject(invite, status, headers=headers)
    response = fork.alice.final(sent)
    assert response.status in (401, 407)
    gathered = [header for header in response.headers if header[0].endswith("-Authenticate")]
    assert len(gathered) == 7
    for _, headers in offers:
        assert [header for header in gathered if header in headers] == headers


def test_challenge_is_preferred_to_other_refusals(fork):
    challenge = 'Digest realm="one", nonce="n"'
    sent, (first, second, third) = fork.ring()
    first[0].reject(first[1], 486)
    second[0].reject(second[1], 407, proxy_authenticate=challenge)
    third[0].reject(third[1], 404)
    response = fork.alice.final(sent)
    assert (response.status, response.all("Proxy-Authenticate")) == (407, [challenge])


def test_other_methods_fork_and_get_one_answer(fork):
    sent = fork.alice.dial("bob", "MESSAGE")
    for phone, status in zip(fork.phones, (486, 200, 202)):
        phone.reply(phone.expect("MESSAGE", sent), status)
        phone.assert_idle()
    assert [status for status in fork.alice.statuses(sent) if status != 100] == [200]


def test_max_breadth_is_shared_among_the_branches(office, fork):
    office.daemon.assert_refused(fork.alice.attempt("bob", max_breadth=2), 440, "too_many_branches")
    for given, most in (3, 3), (10, 10), (None, 60), (100000, 60):
        _, branches = fork.ring(max_breadth=given)
        shares = [int(invite["Max-Breadth"]) for _, invite in branches]
        assert min(shares) >= 1 and sum(shares) <= most


def test_phone_whose_connection_is_gone_does_not_hold_up_the_others(fork):
    fork.phones.pop(1).endpoint.disconnect()
    sent, branches = fork.ring()
    for phone, invite in branches:
        phone.reject(invite, 500)
    assert fork.alice.final(sent).status == 480

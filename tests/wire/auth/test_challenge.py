"""What a challenge offers, and to whom."""
import re

import pytest

from support.daemon import REALM
from support.digest import challenges, is_stale, offered

ALL = ["SHA-256", "SHA-512-256", "MD5"]


def via_with_branch(phone, branch):
    return f"SIP/2.0/UDP {phone.endpoint.address};branch={branch}"


def test_default_challenge_lists_three_algorithms_with_one_nonce(alice):
    response = alice.send()
    nonce = challenges(response)[0]["nonce"]
    assert response.status == 401
    assert challenges(response) == [
        {"realm": REALM, "nonce": nonce, "algorithm": name, "qop": "auth"} for name in ALL
    ]
    assert re.fullmatch("[0-9a-f]{32,}", nonce)
    assert all('qop="auth"' in value for value in response.all("WWW-Authenticate"))


def test_every_challenge_has_a_new_nonce(alice):
    nonces = [alice.challenge()["nonce"] for _ in range(50)]
    assert len(set(nonces)) == len(nonces)


def test_challenge_makes_no_binding(daemon, alice):
    assert alice.send().status == 401
    assert daemon.bindings() == []


def test_realm_sets_the_algorithms_and_their_order(serve):
    algorithms = ["MD5-sess", "SHA-512-256", "SHA-256-sess"]
    assert offered(serve(realm={"algorithms": algorithms}).phone().send()) == algorithms


def test_account_narrows_the_list_and_keeps_the_realms_order(make_daemon):
    daemon = make_daemon(realm={"algorithms": ["SHA-256", "MD5"]})
    daemon.add_user("alice", "--algorithms", "MD5,SHA-512-256,SHA-256")
    daemon.add_user("bob", "--algorithms", "MD5")
    daemon.start()
    assert offered(daemon.phone("alice").send()) == ["SHA-256", "MD5"]
    assert offered(daemon.phone("bob").send()) == ["MD5"]


def test_alias_is_challenged_with_its_accounts_algorithms(make_daemon):
    daemon = make_daemon()
    daemon.add_user("auth-7731", "--alias", "201", "--algorithms", "SHA-512-256")
    assert offered(daemon.start().phone("201").send()) == ["SHA-512-256"]


def test_auth_is_listed_before_auth_int(serve):
    # Linphone does not answer the other order.
    phone = serve(realm={"qop": ["auth-int", "auth"]}).phone()
    assert phone.challenge()["qop"] == "auth,auth-int"


def test_unknown_account_and_wrong_password_look_alike(daemon):
    def visible(response):
        offers = [{**each, "nonce": len(each["nonce"])} for each in challenges(response)]
        return response.start_line, [name for name, _ in response.headers], offers

    known = daemon.phone("alice", password="wrong")
    unknown = daemon.phone("nobody")
    assert visible(known.send()) == visible(unknown.send())
    assert visible(known.register()) == visible(unknown.register())


def test_basic_is_not_accepted(daemon, alice):
    response = alice.send(authorization="Basic YWxpY2U6Y29ycmVjdCBob3JzZQ==")
    daemon.assert_refused(response, 401, "not_digest")
    assert offered(response) == ALL
    assert not is_stale(response)


@pytest.mark.parametrize(
    "user_agent, expected",
    [
        ("baresip v0.6.1 (x86_64/linux)", ["MD5"]),
        ("baresip v1.0.0 (x86_64/linux)", ["MD5"]),
        ("sipsak 0.9.8.1", ["MD5"]),
        ("SIPp/3.6", ["MD5"]),
        ("baresip v10.0.0 (x86_64/linux)", ALL),
        ("Twinkle/1.10.2", ALL),
        ("not sipsak", ALL),
    ],
)
def test_built_in_user_agent_rules(alice, user_agent, expected):
    assert offered(alice.send(user_agent=user_agent)) == expected


@pytest.mark.parametrize(
    "branch, expected",
    [("z9hG4bK-10668-1-0", ["MD5"]), ("z9hG4bK-1-2-3-4", ALL), ("z9hG4bK-1-x-3", ALL)],
)
def test_sipp_is_known_by_its_branch(alice, branch, expected):
    assert offered(alice.send(via=via_with_branch(alice, branch))) == expected


def test_configured_rules_come_first_and_the_first_match_decides(serve):
    rules = [
        {"user_agent": "OldPhone/#.*", "algorithms": ["MD5", "SHA-256"]},
        {"user_agent": "OldPhone*", "algorithms": ["SHA-512-256"]},
        {"user_agent": "sipsak*", "algorithms": []},
    ]
    phone = serve(clients=rules).phone()
    assert offered(phone.send(user_agent="oldphone/12.4")) == ["SHA-256", "MD5"]
    assert offered(phone.send(user_agent="OldPhone/.4")) == ["SHA-512-256"]
    assert offered(phone.send(user_agent="sipsak 0.9.8.1")) == ALL
    assert offered(phone.send(user_agent="baresip v1.0.0")) == ["MD5"]


def test_rule_with_two_patterns_needs_both(serve):
    rule = {"user_agent": "Desk", "branch": "z9hG4bKdesk*", "algorithms": ["MD5"]}
    phone = serve(clients=[rule]).phone()
    via = via_with_branch(phone, "z9hG4bKdesk1")
    assert offered(phone.send(user_agent="Desk", via=via)) == ["MD5"]
    assert offered(phone.send(user_agent="Desk")) == ALL
    assert offered(phone.send(user_agent="Desk 2", via=via + "2")) == ALL


def test_rule_cannot_downgrade_an_account(make_daemon):
    daemon = make_daemon()
    daemon.add_user("alice", "--algorithms", "SHA-256")
    phone = daemon.start().phone()
    response = phone.send(user_agent="sipsak 0.9.8.1")
    assert offered(response) == ["SHA-256"]
    request = phone.authorized(
        challenges(response)[0], {"algorithm": "MD5"}, user_agent="sipsak 0.9.8.1"
    )
    daemon.assert_refused(phone.exchange(request), 401, "algorithm_not_allowed")

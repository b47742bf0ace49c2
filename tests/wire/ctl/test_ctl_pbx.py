"""`sipauthctl pbx check`."""
import json
from hashlib import md5

import pytest

from support.agent import is_request
from support.calls import at_realm

ALICE = at_realm("alice")


def digest(*fields):
    return md5(":".join(fields).encode()).hexdigest()


def demand_password(pbx, password, realm="asterisk"):
    """Has the PBX answer each REGISTER by itself."""
    answer_probe = pbx.endpoint.intercept

    def answer(message):
        if not is_request(message) or message.method != "REGISTER":
            return answer_probe(message)
        right = digest(digest("alice", realm, password), "n", digest("REGISTER", message.uri))
        if any(f'response="{right}"' in each for each in message.all("Authorization")):
            pbx.reply(message, 200)
        else:
            pbx.reply(message, 401, www_authenticate=f'Digest realm="{realm}", nonce="n"')
        return True

    pbx.endpoint.intercept = answer


@pytest.fixture
def pbx(office):
    pbx = office.pbx()
    office.daemon.configure(pbx={"servers": [pbx.uri], "register": "login", "realm": "asterisk"})
    office.daemon.ctl("user", "set", ALICE, "--pbx-password-stdin", stdin="at-the-pbx\n")
    office.daemon.start()
    return pbx


def test_a_login_that_works(office, pbx):
    demand_password(pbx, "at-the-pbx")
    assert office.daemon.ctl("pbx", "check").stdout == f"{pbx.uri}: it answers\n"
    assert "login: accepted" in office.daemon.ctl("pbx", "check", ALICE).stdout


@pytest.mark.parametrize("account, password, realm, said", [
    ("alice", "another", "asterisk", "the PBX rejects the login alice"),
    ("alice", "at-the-pbx", "office", "in the realm office, but pbx.realm is asterisk"),
    ("bob", "at-the-pbx", "asterisk", "the account has no PBX login")])
def test_a_login_that_fails(office, pbx, account, password, realm, said):
    demand_password(pbx, password, realm)
    assert said in office.daemon.ctl("pbx", "check", at_realm(account), status=1).stdout


def test_each_server_is_tried(office):
    servers = office.pbx(health=503), office.pbx("tcp", accepts=False), office.pbx(health=404)
    office.start(*servers)
    results = json.loads(office.daemon.ctl("pbx", "check", "--json", status=1).stdout)
    assert [(each["server"], each["status"]) for each in results] == [
        (server.uri, status) for server, status in zip(servers, (503, 0, 404))]


def test_without_a_pbx_or_an_account(office, pbx):
    assert "no such name" in office.daemon.ctl("pbx", "check", at_realm("nobody"), status=1).stderr
    office.daemon.configure(pbx=None)
    assert "has no pbx" in office.daemon.ctl("pbx", "check", status=1).stderr

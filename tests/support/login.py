"""An Office that logs in to its PBX, and what its phones send there."""
from support.agent import SDP, is_request, sequence
from support.calls import at_realm
from support.daemon import REALM
from support.freeswitch import FreeSwitch, pbx_password
from support.office import USERS
from support.wait import wait_until


def freeswitch(office, users=USERS, transport="udp"):
    return FreeSwitch(office.station(transport, accepts=transport == "tcp"), users)


def login_group(*pbxes, **keys):
    uris = [pbx.uri for pbx in pbxes]
    return {"servers": uris, "register": "login", "realm": REALM, "probe_interval": 0, **keys}


def set_login(daemon, user, *options, password=None, account=None):
    line = (password or pbx_password(user)) + "\n"
    account = account or at_realm(user)
    daemon.ctl("user", "set", account, "--pbx-password-stdin", *options, stdin=line)


def send_in_dialog(end, pbx, method, **fields):
    """Gives the request as the phone last sent it, and as it passed at the PBX."""
    phone = end.agent
    sent = phone.post(end.request(method, **fields))

    def is_final(message):
        return not is_request(message) and message["CSeq"] == sent["CSeq"] and message.status >= 200

    wait_until(lambda: pbx.endpoint.unread(is_request) or phone.endpoint.unread(is_final), method)
    if phone.endpoint.unread(is_final):
        response = phone.final(sent)
        assert response.status == 407, response
        sent = phone.post(phone.retry(sent, response))
    return sent, pbx.expect(method, sent)


def tell_pbx(end, pbx, method, **fields):
    """A whole transaction inside a dialog. Gives what send_in_dialog() does."""
    if method == "INVITE":
        fields.update(body=SDP, content_type="application/sdp")
    sent, arrived = send_in_dialog(end, pbx, method, **fields)
    pbx.reply(arrived, 200, expires=fields.get("expires"))
    assert end.agent.final(sent).status == 200
    if method == "INVITE":
        end.agent.post(end.ack(sent))
        assert sequence(pbx.expect("ACK", sent)) == sequence(arrived)
    return sent, arrived


def assert_saw_no_challenge_of(pbx, phone):
    nonces = [
        value.partition('nonce="')[2].partition('"')[0]
        for request in pbx.seen()
        if request.answer
        for name, value in request.answer.headers
        if name.endswith("-Authenticate")
    ]
    assert nonces
    assert not [each for each in list(phone.endpoint.heard) if any(n in str(each) for n in nonces)]


def assert_cseq_rises(pbx, like):
    requests = [each for each in pbx.seen(like=like) if each.method not in ("ACK", "CANCEL")]
    numbers = [sequence(each) for each in requests]
    assert numbers == sorted(set(numbers)), pbx.answers(like)

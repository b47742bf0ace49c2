"""Where UDP replies come from and go to."""
import pytest

from support.daemon import REALM


def via(sent_by, params=""):
    return f"SIP/2.0/UDP {sent_by};branch=z9hG4bKudp{params}"


def test_rport_sends_the_reply_to_the_source_port(daemon, alice):
    listener = daemon.connect()
    params = alice.send(via=via(listener.address, ";rport")).via_params
    assert (params["received"], params["rport"]) == ("127.0.0.1", str(alice.endpoint.port))


def test_without_rport_the_reply_goes_to_the_port_in_via(daemon, alice):
    listener = daemon.connect()
    alice.assert_ignored(alice.authorized(via=via(listener.address)))
    response = listener.receive()
    assert (response.status, response["Via"]) == (200, via(listener.address))


@pytest.mark.parametrize("sent_by", ["127.0.0.9:5062", "phone.invalid"])
def test_phone_behind_nat_gets_the_reply_at_its_source(alice, sent_by):
    response = alice.send(via=via(sent_by))
    assert response["Via"].startswith(via(sent_by))
    assert response.via_params["received"] == "127.0.0.1"


@pytest.mark.parametrize("parameter", ["maddr", "received"])
def test_sender_cannot_aim_the_reply_at_another_host(alice, parameter):
    response = alice.send(via=via(alice.endpoint.address, f";{parameter}=127.0.0.9"))
    assert response.status == 401
    assert response.via_params.get("received") != "127.0.0.9"


def test_every_via_comes_back_in_order(alice):
    lower = [via("second.invalid"), via("third.invalid"), via("fourth.invalid")]
    response = alice.send(via=[f"{alice.new_via()}, {lower[0]}", *lower[1:]])
    assert response.items("Via")[1:] == lower


@pytest.mark.parametrize("keepalive", [b"", b"\r\n", b"\r\n\r\n", b"\0\0\0\0", b" "], ids=repr)
def test_keepalive_is_ignored_in_silence(daemon, alice, keepalive):
    alice.assert_ignored(keepalive)
    daemon.stop()
    assert daemon.log.find("dropped") == []


def test_bytes_after_the_body_are_discarded(serve):
    phone = serve(realm={"qop": ["auth-int"]}).phone()
    request = phone.authorized(body=b"body", content_type="text/plain")
    assert phone.exchange(bytes(request) + b"padding").status == 200


def test_burst_from_many_phones_is_answered_to_each(make_daemon):
    names = [f"user{number}" for number in range(80)]
    daemon = make_daemon()
    daemon.import_users(names)
    daemon.start()
    phones = [daemon.phone(name) for name in names]
    for phone, request in [(phone, phone.authorized()) for phone in phones]:
        phone.endpoint.send(request)
    for phone in phones:
        assert list(phone.endpoint.receive().contacts) == [phone.contact]


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_ipv6(serve, ipv6, transport):
    daemon = serve(hosts=["127.0.0.1", "::1"], realm={"domains": [REALM, "[::1]"]})
    phone = daemon.phone(transport=transport, host="::1", domain="[0:0::1]")
    response = phone.register()
    assert list(response.contacts) == [phone.contact]
    assert response.via_params["received"] == "::1"
    assert daemon.bindings()[0]["source"] == phone.endpoint.address


def test_wildcard_listener_replies_from_the_address_that_was_asked(serve, namespace):
    daemon = serve(namespace=namespace, hosts=["0.0.0.0"])
    for host in "127.0.0.1", "127.0.0.7", "127.1.2.3":
        phone = daemon.phone(host=host)
        assert phone.send("OPTIONS", uri=f"sip:{host}").status == 200
        assert phone.endpoint.last_sender == (host, daemon.port)
        assert phone.register().status == 200
        assert phone.endpoint.last_sender == (host, daemon.port)


def test_ipv6_wildcard_listener_replies_from_the_address_that_was_asked(serve, ipv6, namespace):
    namespace.run("/sbin/ip", "address", "add", "2001:db8::7/128", "dev", "lo", "nodad")
    daemon = serve(namespace=namespace, hosts=["0.0.0.0", "::"])
    for host in "::1", "2001:db8::7":
        phone = daemon.phone(host=host)
        assert phone.register().status == 200
        assert phone.endpoint.last_sender == (host, daemon.port)


def test_port_defaults_to_5060_in_listen_and_in_via(serve, namespace):
    daemon = serve(namespace=namespace, listen=["udp:127.0.0.1"])
    daemon.port = 5060
    phone = daemon.phone(source="127.0.0.2")
    with namespace.socket(phone.endpoint.socket.family, phone.endpoint.socket.type) as listener:
        listener.settimeout(phone.endpoint.socket.gettimeout())
        listener.bind(("127.0.0.2", 5060))
        phone.assert_ignored(phone.request(via=via("127.0.0.2")))
        assert listener.recv(65535).startswith(b"SIP/2.0 401 ")

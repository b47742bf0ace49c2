"""What `sipauthd --check` says about the keys of `proxy` and `pbx`."""
import pytest

from support.config import BASE, check_config, render

SERVER = "sip:127.0.0.1:5070"


@pytest.fixture
def check(tmp_path):
    """check(settings) returns the error, without the program and the file."""

    def run(settings, status=1):
        return check_config(tmp_path / "test.conf", render({**BASE, **settings}), status)

    return run


def pbx(**keys):
    return {"pbx": {"servers": [SERVER], **keys}}


def proxy(**keys):
    return {"proxy": keys}


def many(pattern, count):
    return [pattern.format(number + 1) for number in range(count)]


def routes(count):
    return [{"domain": domain, "servers": [SERVER]} for domain in many("d{}.test", count)]


def test_every_key_at_its_limit(check):
    servers = ["sip:[::1]:5070", "sip:127.0.0.2;transport=TCP", *many("sip:127.0.1.{}", 6)]
    networks = ["::1", "fd00::/8", "127.0.0.2", *many("127.{}.0.0/16", 61)]
    settings = {
        "listen": ["udp:127.0.0.1:5060", "tcp:127.0.0.1:5060", "udp:[::1]:5060"],
        **pbx(servers=servers, register="forward", trusted_networks=networks),
        **proxy(
            advertise="[::1]:5080",
            local_networks=networks,
            routes=routes(64),
            name_servers=["127.0.0.1", "127.0.0.1:5353", "[::1]", "[::1]:5353"],
        ),
    }
    assert check(settings, status=0) == ""


@pytest.mark.parametrize(
    "group, key, low, high",
    [
        ("pbx", "timeout", 1, 32),
        ("pbx", "probe_interval", 0, 3600),
        ("proxy", "udp_size", 1300, 65000),
        ("limits", "transaction_memory", 1, 65536),
    ],
)
def test_range_of_each_number(check, group, key, low, high):
    def settings(value):
        return pbx(**{key: value}) if group == "pbx" else {group: {key: value}}

    for value in low, high:
        check(settings(value), status=0)
    for value in low - 1, high + 1:
        error = check(settings(value))
        assert error.startswith(f"4: {group}.{key}: ") and f"{low} to {high}" in error


WRONG = {
    "no servers": (pbx(servers=None), "servers"),
    "empty servers": (pbx(servers=[]), "pbx.servers"),
    "9 servers": (pbx(servers=many("sip:127.0.1.{}", 9)), "pbx.servers"),
    "server without a scheme": (pbx(servers=["127.0.0.1:5070"]), "pbx.servers"),
    "sips server": (pbx(servers=["sips:127.0.0.1:5071"]), "pbx.servers"),
    "server's port": (pbx(servers=["sip:127.0.0.1:65536"]), "pbx.servers"),
    "unknown transport": (pbx(servers=[SERVER + ";transport=sctp"]), "pbx.servers"),
    "transport without a listener": (pbx(servers=[SERVER + ";transport=tcp"]), "servers"),
    "server is one of our listeners": (pbx(servers=["sip:127.0.0.1"]), "pbx.servers"),
    "unknown mode": (pbx(register="both"), "pbx.register"),
    "listener not in listen": (pbx(listener="udp:127.0.0.1:5062"), "listener"),
    "network is a name": (pbx(trusted_networks=["pbx.test"]), "pbx.trusted_networks"),
    "prefix too long": (pbx(trusted_networks=["127.0.0.0/33"]), "pbx.trusted_networks"),
    "prefix missing": (pbx(trusted_networks=["127.0.0.0/"]), "pbx.trusted_networks"),
    "65 networks": (pbx(trusted_networks=many("127.{}.0.0/16", 65)), "pbx.trusted_networks"),
    "advertise is no host": (proxy(advertise="a b"), "proxy.advertise"),
    "advertise with a parameter": (proxy(advertise="a.test;lr"), "proxy.advertise"),
    "advertised port": (proxy(advertise="a.test:65536"), "proxy.advertise"),
    "local network": (proxy(local_networks=["::/129"]), "proxy.local_networks"),
    "route without a domain": (proxy(routes=[{"servers": [SERVER]}]), "domain"),
    "route's domain is no host": (proxy(routes=[{"domain": "a b"}]), "domain"),
    "route's server": (proxy(routes=[{"domain": "b.test", "servers": ["b"]}]), "servers"),
    "65 routes": (proxy(routes=routes(65)), "proxy.routes"),
    "name server is a name": (proxy(name_servers=["ns.test"]), "proxy.name_servers"),
    "5 name servers": (proxy(name_servers=many("127.0.0.{}", 5)), "proxy.name_servers"),
}


@pytest.mark.parametrize("case", WRONG)
def test_wrong_value(check, case):
    settings, key = WRONG[case]
    error = check(settings)
    assert error.startswith("4: ") and key in error


def test_misspelling_gets_the_nearest_name(check):
    assert "did you mean trusted_networks?" in check(pbx(trusted_network=["127.0.0.0/8"]))
    assert "did you mean advertise?" in check(proxy(advertize="a.test"))

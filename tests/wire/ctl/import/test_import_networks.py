"""sipauthctl import of a PBX's address rules."""
import json
import random
from ipaddress import collapse_addresses, ip_address, ip_network, summarize_address_range

import pytest

from support.daemon import REALM

LAN = "deny=0.0.0.0/0.0.0.0\npermit=192.0.2.0/255.255.255.0\n"
PEER = "[alice]\ntype=friend\nsecret=x\n"
FAMILIES = ip_network("0.0.0.0/0"), ip_network("::/0")


def run_import(daemon, name, text, *options, acl_conf=None, status=0):
    (daemon.directory / name).write_text(text)
    if acl_conf is not None:
        (daemon.directory / "acl.conf").write_text(acl_conf)
    return daemon.ctl("import", daemon.directory / name, *options, status=status)


def networks(daemon):
    return {each["name"]: each["networks"] for each in daemon.ctl_json("user", "list")}


def asterisk_allows(lists, address):
    """After ast_apply_acl() and ast_apply_ha(). A rule is a network and whether it allows."""
    return all(
        [True, *(allows for network, allows in rules if address in network)][-1] for rules in lists
    )


def pieces(family, rules):
    """Cuts a family into ranges, in each of which every rule matches all addresses or none."""
    own = [network for network, _ in rules if network.version == family.version]
    cuts = sorted({0, family.num_addresses, *(int(each[0]) + size for each in own for size in (0, each.num_addresses))})
    kind = type(family[0])
    return [(kind(first), kind(end - 1)) for first, end in zip(cuts, cuts[1:])]


def expected_networks(lists):
    """What Asterisk allows, less the IPv6 that no rule permits if IPv4 is restricted."""
    rules = sum(lists, [])
    allowed = []
    for family in FAMILIES:
        ranges = [each for each in pieces(family, rules) if asterisk_allows(lists, each[0])]
        if family.version == 6 and allowed != [FAMILIES[0]]:
            ranges = [each for each in ranges if any(allows and each[0] in net for net, allows in rules)]
        allowed += collapse_addresses(net for each in ranges for net in summarize_address_range(*each))
    return allowed


def random_list(chance):
    """Its rules, and their lines in any spelling."""
    rules, text = [], ""
    for _ in range(chance.randint(0, 4)):
        is_permit, items = chance.random() < 0.6, []
        for _ in range(chance.choice([1, 1, 2, 3])):
            if chance.random() < 0.7:
                address = ip_address("192.0.2.0") + chance.randrange(16)
                length = chance.choice([0, 0, 1, 23, 28, 29, 30, 31, 32])
            else:
                address = ip_address("2001:db8::") + (chance.randrange(4) << 94) + chance.randrange(2)
                length = chance.choice([0, 0, 3, 32, 33, 34, 128])
            network = ip_network((address, length), strict=False)
            masks = [f"/{length}", f"/{network.netmask}", *[""] * (network.num_addresses == 1)]
            is_negated = chance.random() < 0.25
            rules.append((network, is_permit != is_negated))
            items.append(f"{'!' * is_negated}{address}{chance.choice(masks)}")
        text += f"{'permit' if is_permit else 'deny'}={','.join(items)}\n"
    return rules, text


@pytest.mark.parametrize("seed, is_pjsip", [(1, False), (2, True)])
def test_random_rules_agree_with_a_model(stopped, seed, is_pjsip):
    chance = random.Random(seed)
    named = [random_list(chance) for _ in range(20)]
    text, expected = "", {}
    for number in range(400):
        (inherited, template), (own, lines) = random_list(chance), random_list(chance)
        chosen = chance.sample(range(len(named)), chance.choice([0, 0, 1, 2]))
        text += f"[t{number}](!)\n{template}[{number}](t{number})\n"
        text += f"acl={', '.join(f'list{each}' for each in chosen)}\n{lines}"
        pjsip = f"type=endpoint\nauth={number}\n[{number}]\ntype=auth\nusername={number}\npassword=x\n"
        text += pjsip if is_pjsip else "type=friend\nsecret=x\n"
        expected[str(number)] = expected_networks([inherited + own, *(named[each][0] for each in chosen)])
    acl_conf = "".join(f"[list{number}]\n{lines}" for number, (_, lines) in enumerate(named))
    result = run_import(stopped, "main.conf", text, "--skip-invalid", "--json", acl_conf=acl_conf)

    assert networks(stopped) == {
        name: [] if tuple(allowed) == FAMILIES else [str(each) for each in allowed]
        for name, allowed in expected.items()
        if 1 <= len(allowed) <= 64
    }
    counts, sizes = json.loads(result.stdout), [len(each) for each in expected.values()]
    assert counts["added"] > 200
    assert counts["no_login"] == sizes.count(0) > 0
    assert counts["invalid"] == sum(size > 64 for size in sizes) > 0


@pytest.mark.parametrize(
    "lines, expected, warns",
    [
        ("deny=0.0.0.0/0.0.0.0\npermit=0.0.0.0/0.0.0.0\n", [], False),
        ("permit=192.0.2.0/24\n", [], False),
        (LAN, ["192.0.2.0/24"], True),
        (LAN + "deny=\n[alice](+)\nPERMIT => [2001:db8::]/32\n", ["192.0.2.0/24", "2001:db8::/32"], True),
        ("permit=::/0\n" + LAN, ["192.0.2.0/24", "::/0"], False),
        ("deny=::/0\n", ["0.0.0.0/0"], False),
    ],
)
def test_ipv6_is_closed_with_ipv4(stopped, lines, expected, warns):
    result = run_import(stopped, "sip.conf", f"{PEER}{lines}[bob](alice)\n")
    assert networks(stopped) == {"alice": expected, "bob": expected}
    assert result.stderr.count("permit=::/0") == result.stderr.count("\n") == warns


def test_a_login_must_pass_all_its_endpoints_and_the_global_rules(stopped):
    text = (
        f"[desk]\ntype=endpoint\nauth=login\n{LAN}"
        "[hall]\ntype=endpoint\nauth=login\ndeny=192.0.2.0/25\n"
        "[roam]\ntype=endpoint\nauth=login\n"
        "[login]\ntype=auth\nusername=alice\npassword=x\n"
        "[all]\ntype=acl\nacl=lab\n"
    )
    run_import(stopped, "pjsip.conf", text, acl_conf="[base](!)\ndeny=192.0.2.192/26\n[lab](base)\n")
    assert networks(stopped) == {"alice": ["192.0.2.128/26"]}


@pytest.mark.parametrize(
    "lines, acl_conf, message",
    [
        ("deny=pbx.example.com", None, "sip.conf:4: its deny cannot be carried over; write"),
        ("deny=10.0.0.0/255.0.255.0", None, "sip.conf:4: its deny cannot"),
        ("deny=10.0.0.0/ffff::", None, "sip.conf:4: its deny cannot"),
        ("deny=10.0.0.0/33", None, "sip.conf:4: its deny cannot"),
        ("deny=10.0.0.0/", None, "sip.conf:4: its deny cannot"),
        ("deny=::ffff:10.0.0.0/8", None, "sip.conf:4: its deny cannot"),
        (LAN + "permit=10.0.0.1, 10.0.0.2", None, "sip.conf:6: its permit cannot"),
        ("deny=1.1.1.1,100.1.1.1,200.1.1.1", None, "sip.conf:1: its address rules come to more than 64"),
        ("deny=" + ",".join(f"{n}::1" for n in range(1, 9)) + ",::/0", None, "sip.conf:1: its address rules come"),
        ("acl=office", None, "sip.conf:4: its acl names a list that is not known; put the acl.conf"),
        ("acl=office\nacl=", "[Office]\n[office](!)\n", "sip.conf:4: its acl names a list that is not"),
        ("acl=office", "[office]\n[office]\n", "sip.conf:4: its acl names two sections"),
        ("acl=office", "[office]\ndeny=nowhere\n", "acl.conf:2: its deny cannot"),
        ("acl=office", "[office]\n#exec rules\n", "acl.conf:2: #exec is never run"),
    ],
)
def test_a_rule_that_cannot_be_carried_lets_nobody_in(stopped, lines, acl_conf, message):
    text = f"{PEER}{lines}\n[bob]\ntype=friend\nsecret=x\n"
    assert message in run_import(stopped, "sip.conf", text, acl_conf=acl_conf, status=1).stderr
    assert message in run_import(stopped, "sip.conf", text, "--skip-invalid").stderr
    assert networks(stopped) == {"bob": []}


def test_a_pipe_has_no_acl_conf(stopped):
    result = stopped.ctl("import", "-", stdin=PEER + "acl=office\n", status=1)
    assert ":4: its acl names a list that is not known" in result.stderr


@pytest.mark.both_stores
def test_sync_follows_the_rules_while_there_are_any(stopped):
    def sync(lines):
        text = f"[bob]\ntype=friend\nsecret=x\n{PEER}{lines}"
        changed = json.loads(run_import(stopped, "sip.conf", text, "--sync", "--json").stdout)["changed"]
        alice = stopped.ctl_json("user", "show", f"alice@{REALM}")
        return changed, alice["enabled"], alice["networks"]

    assert sync("") == (0, True, [])
    assert sync(LAN) == (1, True, ["192.0.2.0/24"])
    assert sync(LAN) == sync("") == (0, True, ["192.0.2.0/24"])
    assert sync("deny=0.0.0.0/0\n") == (1, False, ["192.0.2.0/24"])
    assert sync("permit=0.0.0.0/0\n") == (1, True, [])


def test_freepbx(stopped):
    text = (
        "extension,permit,secret,deny\n"
        "1,0.0.0.0/0.0.0.0,x,0.0.0.0/0.0.0.0\n"
        "2,192.0.2.0/255.255.255.0&198.51.100.7,x,0.0.0.0/0.0.0.0\n"
        "3,,x,\n"
        "4,,x,0.0.0.0/0.0.0.0\n"
        "5,office,x,0.0.0.0/0.0.0.0\n"
        "6,,x,0.0.0.0/0&!192.0.2.0/24\n"
    )
    warnings = run_import(stopped, "export.csv", text, "--skip-invalid").stderr
    assert networks(stopped) == {"1": [], "2": ["192.0.2.0/24", "198.51.100.7/32"], "3": []}
    assert "export.csv:5: its address rules allow no address" in warnings
    assert "export.csv:6: its permit cannot" in warnings


def acl_param(value):
    return "" if value is None else f'<params><param name="auth-acl" value="{value}"/></params>'


def user(name, attributes="", acl=None):
    return f'<user id="{name}" {attributes}>{acl_param(acl)}</user>\n'


def domain(users, attributes="", acl=None):
    password = '<params><param name="password" value="x"/></params>'
    return f'<domain name="{REALM}" {attributes}>{password}\n{acl_param(acl)}\n<users>{users}</users></domain>\n'


def test_freeswitch(stopped):
    users = [
        user("inherits", 'cidr=""'),
        user("own", acl="198.51.100.9/24, 2001:db8::/32"),
        user("both", 'cidr="192.0.2.7/32,198.51.100.7/32"'),
        user("ipv4", acl="0.0.0.0/0"),
        user("empty", acl=""),
    ]
    result = run_import(stopped, "a.xml", domain("".join(users), acl="192.0.2.0/24"))
    assert result.stderr.endswith("a.xml:7: its address rules allow no address\n")
    run_import(stopped, "b.xml", domain(user("cidr"), 'cidr="203.0.113.0/24"'))
    run_import(stopped, "c.xml", domain(user("none")))
    assert networks(stopped) == {
        "inherits": ["192.0.2.0/24"],
        "own": ["198.51.100.0/24", "2001:db8::/32"],
        "both": ["192.0.2.7/32"],
        "ipv4": ["0.0.0.0/0"],
        "cidr": ["203.0.113.0/24"],
        "none": [],
    }


@pytest.mark.parametrize(
    "text, message",
    [
        (domain(user("a"), acl="rfc1918.auto"), "2: its auth-acl cannot be carried over; write"),
        (domain(user("a", acl="192.0.2.7")), "3: its auth-acl cannot"),
        (domain(user("a", acl="192.0.2.7/0")), "3: its auth-acl cannot"),
        (domain(user("a", acl="192.0.2.0/255.255.255.0")), "3: its auth-acl cannot"),
        (domain(user("a", acl="$${lan}")), "3: its auth-acl has a variable that is undefined"),
        (domain(user("a"), 'cidr="lan"'), "1: its cidr cannot"),
        (domain(user("a", f'cidr="{"::1/128," * 33}"')), "3: its cidr cannot be carried over; give no more"),
    ],
)
def test_freeswitch_rules_that_cannot_be_carried(stopped, text, message):
    assert f"a.xml:{message}" in run_import(stopped, "a.xml", text, status=1).stderr

"""/metrics, /healthz and the status page."""
import base64
import os
import re
import secrets
import shutil
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from urllib.parse import quote_plus

import pytest

from support import programs
from support.daemon import REALM
from support.dialog import connect
from support.reload import reload
from support.web import Page, Web, read_reply

PATHS = "/", "/metrics", "/healthz"
TOKEN = "sixteen:or+more/bytes"
MARKUP = "\"'></td></table><script>document.title='x'</script><img src=x onerror=f()>&lt;é"


@pytest.fixture
def web(ports):
    return Web(ports.take())


@pytest.fixture
def daemon(office, web):
    return office.start(http={"listen": web.address})


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def basic(text):
    return "Basic " + base64.b64encode(text.encode()).decode()


def listening_ports(daemon):
    process = Path(f"/proc/{daemon.process.pid}")
    held = {os.readlink(fd) for fd in (process / "fd").iterdir()}
    tables = [path.read_text() for path in (process / "net").glob("tcp*")]
    rows = [line.split() for table in tables for line in table.splitlines()[1:]]
    return {int(row[1][-4:], 16) for row in rows if f"socket:[{row[9]}]" in held}


def is_closed_unanswered(connection):
    with suppress(ConnectionResetError):
        return connection.recv(1) == b""
    return True


def assert_is_inert(page):
    """Nothing that runs, and nothing that loads from anywhere."""
    assert not {"script", "img", "iframe", "object"} & {tag for tag, _ in page.elements}
    for _, attributes in page.elements:
        assert not [name for name in attributes if name.startswith(("on", "src"))]
        assert attributes.get("href", "?").startswith(("?", "data:"))
    assert not re.search(r"url\(|@import", page.text)


def test_off_by_default(office, web):
    daemon = office.start()
    assert listening_ports(daemon) == {daemon.port}
    daemon.restart(http={"listen": web.address})
    assert listening_ports(daemon) == {daemon.port, web.port}


def test_metrics_pass_promtool(office, web):
    promtool = tool("promtool")
    pbx = office.pbx()
    office.start(pbx, office.pbx("tcp"), http={"listen": web.address})
    connect(office.phone("alice"), pbx)
    reply = web.get("/metrics")
    assert reply.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    assert reply.text.count("sipauthd_pbx_up{") == 2
    result = programs.run(promtool, "check", "metrics", stdin=reply.text)
    assert result.stdout + result.stderr == ""


def test_metrics_count_what_happened(office, daemon, web):
    before = web.metrics()
    assert (before["accounts"], before["store_up"]) == (4, 1)
    assert before["start_time_seconds"] <= time.time()
    alice, bob = office.agent("alice"), office.phone("bob", "tcp")
    request = alice.authorized(alice.challenge("MD5"))
    assert alice.exchange(request).status == 200
    alice.post(request)  # a retransmission is no new request
    assert daemon.phone(password="wrong").register().status == 401
    connect(alice, bob).hang_up()
    sent = alice.dial("bob")
    bob.reject(bob.expect("INVITE"), 486)
    assert [alice.final(sent).status, alice.attempt("carol").status] == [486, 480]
    reload(daemon)
    after = web.metrics()
    changes = {name: after[name] - before[name] for name in after if after[name] != before[name]}
    assert changes.pop("transactions") > 0
    assert changes.pop('requests_total{method="ACK"}') > 0
    assert changes == {
        'requests_total{method="REGISTER"}': 6,
        'requests_total{method="INVITE"}': 6,
        'requests_total{method="BYE"}': 1,
        "challenges_total": 6,
        'refusals_total{reason="wrong_password"}': 1,
        'refusals_total{reason="not_registered"}': 1,
        'registrations_total{algorithm="MD5"}': 1,
        'registrations_total{algorithm="SHA-256"}': 1,
        'calls_total{status="2xx"}': 1,
        'calls_total{status="4xx"}': 1,
        **{f'calls_ended_total{{ended_by="{who}"}}': 1 for who in ("caller", "callee", "proxy")},
        "bindings": 2,
        "connections": 1,
    }
    assert alice.register(expires=0).status == 200
    bob.endpoint.disconnect()
    assert [web.metrics()[name] for name in ("bindings", "connections")] == [1, 0]


def test_junk_makes_no_new_series(daemon, web):
    before = web.metrics()
    for _ in range(50):
        junk = "x" + secrets.token_hex(4)
        phone = daemon.phone(junk)
        assert phone.send(junk.upper()).status == 407
        assert phone.register(user_agent=junk).status == 401
        assert phone.send(uri=f"sip:{junk}.test").status == 403
        request = phone.authorized()
        request["Authorization"] = request["Authorization"].replace("SHA-256", junk)
        assert phone.exchange(request).status in (400, 401)
        assert web.get("/" + junk).status == 404
    after = web.metrics()
    assert after.keys() == before.keys()
    assert after['requests_total{method="other"}'] == 50
    assert after['refusals_total{reason="unknown_account"}'] == 50


def test_health_of_the_pbx(office, web):
    well, sick = office.pbx(), office.pbx(health=503)
    daemon = office.start(well, sick, pbx={"probe_interval": 1}, http={"listen": web.address})
    daemon.log.wait("server_down")
    rows = web.page().table("pbx")
    assert [(row["Address"], row["Health"]) for row in rows] == [
        (well.sent_by, "up"),
        (sick.sent_by, "down"),
    ]
    names = [f'pbx_up{{server="{row["Server"]}",address="{row["Address"]}"}}' for row in rows]
    assert [web.metrics()[name] for name in names] == [1, 0]
    assert web.get("/healthz").status == 200


def test_healthz_follows_the_store(daemon, web, alice):
    def health():
        return web.get("/healthz").status, web.metrics()["store_up"], "failing" in web.page().text

    assert health() == (200, 1, False)
    with closing(sqlite3.connect(daemon.state_dir / "bindings.db")) as db:
        db.execute("BEGIN IMMEDIATE")
        assert alice.register().status == 503
        assert health() == (503, 0, True)
    assert alice.register().status == 200
    assert health() == (200, 1, False)


def test_only_its_own_host_names(office, web):
    office.start(http={"listen": web.address, "hosts": ["status.example.test"]})
    own = "127.0.0.1", "LocalHost:8080", "status.example.test", "STATUS.example.test:443"
    assert [web.get("/", host=host).status for host in own] == [200] * len(own)
    foreign = "", "example.test", "127.0.0.2", "[::1]", "localhost.x.test", "127.0.0.1.x.test"
    for host in *foreign, "localhost@x.test", "x.status.example.test":
        assert [web.get(path, host=host).status for path in PATHS] == [421] * 3, host
    assert web.get("/", host=None).status == 400
    assert web.get("/", Host="x.test").status == 400


def test_ipv6(ipv6, office, ports):
    web = Web(ports.take(), "::1")
    office.start(http={"listen": web.address})
    assert [web.get("/").status, web.get("/", host="127.0.0.1").status] == [200, 421]


def test_token_is_needed_everywhere_and_changes_on_reload(office, web):
    daemon = office.start(http={"listen": web.address, "token": TOKEN}, log={"level": "debug"})
    wrong = [None, "", "Bearer", "Bearer ", TOKEN, f"Digest {TOKEN}", "Basic !", basic(TOKEN)]
    for near in TOKEN[:-1], TOKEN + "x", TOKEN.upper(), "x" * 2000:
        wrong += [f"Bearer {near}", basic(f"user:{near}")]
    for path in *PATHS, "/missing":
        for value in wrong:
            reply = web.get(path, authorization=value)
            assert reply.status == 401, value
            assert reply.headers["WWW-Authenticate"].startswith("Basic ")
    for value in f"Bearer {TOKEN}", f"bearer  {TOKEN}", basic(f"any:{TOKEN}"), basic(f":{TOKEN}"):
        assert [web.get(path, authorization=value).status for path in PATHS] == [200] * 3
    assert web.get("/", host="x.test", authorization=f"Bearer {TOKEN}").status == 421
    reload(daemon, http={"listen": web.address, "token": TOKEN[::-1]})
    assert web.get("/", authorization=f"Bearer {TOKEN}").status == 401
    assert web.get("/", authorization=f"Bearer {TOKEN[::-1]}").status == 200
    daemon.stop()
    assert TOKEN not in daemon.log.text


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.1"])
def test_config_off_loopback_needs_a_token(make_daemon, host):
    daemon = make_daemon(http={"listen": f"{host}:9160"})
    assert "needs a token" in daemon.run("--check", status=1).stderr
    daemon.configure(http={"listen": f"{host}:9160", "token": TOKEN})
    daemon.run("--check")


def test_reload_cannot_drop_the_token_off_loopback(serve, namespace, ports):
    web = Web(ports.take(), make_socket=namespace.socket)
    listen = f"0.0.0.0:{web.port}"
    daemon = serve(users=(), namespace=namespace, http={"listen": listen, "token": TOKEN})
    daemon.configure(http={"listen": listen})
    assert "needs a token" in daemon.ctl("reload", status=1).stderr
    assert [web.get("/", authorization=x).status for x in (None, f"Bearer {TOKEN}")] == [401, 200]


def test_only_well_formed_gets_are_served(daemon, web):
    for method in "POST", "PUT", "DELETE", "OPTIONS":
        reply = web.get("/", method=method)
        assert (reply.status, reply.headers["Allow"]) == (405, "GET")
    for path in "/metrics/", "/../sipauthd.conf", "//", "*":
        assert web.get(path).status == 404
    host = b"\r\nHost: localhost"
    for head in b"", b"\0\xff", b"GET /" + host, b"GET / SIP/2.0" + host, b"GET / HTTP/1.1\r\nx":
        assert web.exchange(head + b"\r\n\r\n").status == 400, head
    for query in "q", "q=%ff", "&&=&", "unknown=%":
        assert web.get("/?" + query).status == 200, query
    for query in "q=%", "q=%zz", "q=%00", "q=" + "x" * 129, "after=" + "+" * 999:
        assert web.get("/?" + query).status == 400, query


def test_request_of_8_kib_is_the_largest(daemon, web):
    room = 8192 - len(web.request("/healthz", cookie=""))
    assert web.get("/healthz", cookie="x" * room).status == 200
    with web.connect() as connection:
        connection.sendall(web.request("/healthz", cookie="x" * (room + 1)))
        assert is_closed_unanswered(connection)


def test_slow_clients_keep_nobody_out_and_are_closed(daemon, web, alice, cleanup):
    request = web.request("/")
    slow = [cleanup.enter_context(web.connect()) for _ in range(20)]
    assert web.get("/metrics").status == 200
    assert all(map(is_closed_unanswered, slow[:5]))
    for connection in slow[5:]:
        connection.sendall(request[:-1])
    for _ in range(10):
        with web.connect() as leaves_early:
            leaves_early.sendall(request)
        assert alice.register().status == 200
    slow[-1].sendall(request[-1:])
    assert read_reply(slow[-1]).status == 200
    assert is_closed_unanswered(slow[-2])


def test_page_shows_bindings_refusals_and_traffic(daemon, web):
    assert "Nobody is registered" in web.page().text
    alice, bob = daemon.phone(), daemon.phone("bob", "tcp", source="127.0.0.5")
    assert bob.register("MD5", user_agent="Desk/2", expires=630).status == 200
    assert alice.register(user_agent="Soft/1").status == 200
    guesser = daemon.phone(password="wrong", source="127.0.0.6")
    reload(daemon, bans={"enabled": False})
    for number in range(55):
        assert guesser.register(user_agent=f"Guess/{number}").status == 401
    page = web.page()
    columns = "Address", "Source", "Client", "Algorithm", "Contact"
    assert [[row[name] for name in columns] for row in page.table("bindings")] == [
        [f"alice@{REALM}", f"{alice.endpoint.address} udp", "Soft/1", "SHA-256", alice.contact],
        [f"bob@{REALM}", f"{bob.endpoint.address} tcp", "Desk/2", "MD5", bob.contact],
    ]
    assert page.table("bindings")[1]["Expires in"] == "10 min"
    assert page.column("refusals", "Client") == [f"Guess/{n}" for n in range(54, 4, -1)]
    assert [page.table("refusals")[0][name] for name in ("Source", "Request", "Reason")] == [
        f"{guesser.endpoint.address} udp",
        "REGISTER 401",
        "wrong_password",
    ]
    for kind, total in ("requests", 114), ("refusals", 55):
        assert sum(map(int, re.findall(rf"^(\d+) {kind}$", page.text, re.M))) == total


def walk(web, query=""):
    """The addresses on each page, by following the links."""
    pages = [web.page(query)]
    while "Next" in pages[-1].links:
        pages.append(web.page(pages[-1].links["Next"]))
        assert web.page(pages[-1].links["First"]).links == pages[0].links
    return [page.column("bindings", "Address") for page in pages]


def test_search_and_paging(make_daemon, web):
    names = [f"+1&{number:03}" for number in range(120)]
    addresses = [f"{name}@{REALM}" for name in names]
    daemon = make_daemon(http={"listen": web.address})
    daemon.import_users(names)
    daemon.start()
    for number, name in reversed(list(enumerate(names))):
        phone = daemon.phone(name, source="127.0.0.77" if number == 7 else None)
        fields = {"user_agent": "Odd & Co" if number % 2 else "Even"}
        fields["contact"] = f"<sip:line{number}x@{phone.endpoint.address}>"
        assert phone.register("MD5" if number == 9 else None, **fields).status == 200

    def search(text):
        return walk(web, "?q=" + quote_plus(text))

    assert walk(web) == [addresses[:50], addresses[50:100], addresses[100:]]
    assert "Addresses 51 to 100 of 120" in web.page(web.page().links["Next"]).text
    assert search("oDD & co") == [addresses[1:100:2], addresses[101::2]]
    for text, number in ("+1&042@", 42), ("127.0.0.77", 7), ("md5", 9), ("line11x", 11):
        assert search(text) == [[addresses[number]]]
    for text in "nobody", "%", ".*", "x" * 128:
        assert search(text) == [[]], text


def test_largest_bindings_still_fit_and_page(make_daemon, web):
    names = [f"{number}" + "&" * 60 for number in range(6)]
    daemon = make_daemon(http={"listen": web.address}, registrar={"max_contacts": 64})
    daemon.import_users(names)
    daemon.start()
    for name in names:
        contacts = ", ".join(f"<sip:{number}{'&' * 20}@127.0.0.1>" for number in range(50))
        assert daemon.phone(name).register(contact=contacts, user_agent="<" * 200).status == 200
    pages = walk(web)
    assert len(pages) > 1
    assert sum(pages, []) == [f"{name}@{REALM}" for name in names for _ in range(50)]


def send_markup(daemon):
    contact = "sip:'&lt;@127.0.0.1"
    assert daemon.phone().register(user_agent=MARKUP, contact=f"<{contact}>").status == 200
    assert daemon.phone(login=MARKUP).register(user_agent=MARKUP).status == 401
    return "?q=" + quote_plus(MARKUP)


def assert_markup_is_text(page):
    assert_is_inert(page)
    assert page.column("bindings", "Client") == [MARKUP]
    assert page.column("bindings", "Contact") == ["sip:'&lt;@127.0.0.1"]
    assert page.column("refusals", "User") == page.column("refusals", "Client") == [MARKUP]
    assert [field["value"] for field in page.all("input")] == [MARKUP]


def test_markup_from_the_wire_stays_text(daemon, web):
    reply = web.get("/" + send_markup(daemon))
    assert_markup_is_text(Page(reply.text))
    assert "default-src 'none'" in reply.headers["Content-Security-Policy"]
    assert reply.headers["X-Content-Type-Options"] == "nosniff"


def test_page_in_chromium(daemon, web, tmp_path):
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync
        --disable-background-networking --disable-component-update""".split()
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--enable-logging=stderr"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    url = f"http://{web.address}/{send_markup(daemon)}"
    result = programs.run(tool("chromium"), *flags, "--dump-dom", url)
    page = Page(result.stdout)
    assert_markup_is_text(page)
    assert "<title>sipauthd</title>" in result.stdout
    assert {bar["class"] for bar in page.all("rect")} == {"requests", "refusals"}
    # Whatever the page's own policy blocks is reported there.
    assert "CONSOLE" not in result.stderr

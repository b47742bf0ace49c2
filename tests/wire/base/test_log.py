"""What the log says, and that nothing from the wire can forge it."""
import json
import os
from datetime import datetime

import pytest

from support.daemon import REALM
from support.log import parse_line
from support.phone import PASSWORD
from support.reload import hang_up, reload
from support.wait import wait_until


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_refusal_is_one_line_with_the_sockets_address(daemon, transport):
    phone = daemon.phone(transport=transport, source="127.0.0.5", password="wrong")
    via = f"SIP/2.0/{transport.upper()} 127.0.0.9;branch=z9hG4bKlog;received=127.0.0.9"
    assert phone.register(via=via, user_agent="Desk Phone/1.0").status == 401
    daemon.stop()
    [line] = daemon.log.find("refused")
    expected = {
        "source": phone.endpoint.address,
        "transport": transport,
        "method": "REGISTER",
        "status": "401",
        "reason": "wrong_password",
        "realm": REALM,
        "user": "alice",
        "client": "Desk Phone/1.0",
    }
    assert line.level == "notice"
    assert {key: line[key] for key in expected} == expected


@pytest.mark.parametrize(
    "level, expected",
    [
        ("error", set()),
        ("warning", set()),
        ("notice", {"notice"}),
        (None, {"notice", "info"}),
        ("debug", {"notice", "info", "debug"}),
    ],
)
def test_level(serve, level, expected):
    daemon = serve(log={"level": level} if level else {})
    assert daemon.phone().register().status == 200
    assert daemon.phone(password="wrong").register().status == 401
    daemon.stop()
    # Warnings depend on the machine, such as on its limit for open files.
    levels = {line.level for line in daemon.log.lines if line.event != "ready"}
    assert levels - {"warning"} == expected


def test_new_and_removed_bindings_are_logged_but_not_refreshes(daemon, alice):
    for expires in 600, 600, 0:
        assert alice.register(expires=expires).status == 200
    daemon.stop()
    about_alice = [line for line in daemon.log.lines if alice.endpoint.address in line.text]
    assert [line.event for line in about_alice] == ["registered", "unregistered"]


def test_no_secret_is_logged(serve):
    daemon = serve(log={"level": "debug"})
    phone = daemon.phone()
    credentials = phone.credentials(phone.challenge())
    assert [phone.send(authorization=credentials).status for _ in range(2)] == [200, 401]
    assert phone.send(authorization="Basic c2VjcmV0").status == 401
    daemon.stop()
    for secret in PASSWORD, credentials.params["response"], "c2VjcmV0":
        assert secret not in daemon.log.text


@pytest.mark.parametrize(
    "name", ['x" reason=forged source=192.0.2.66 y="', "x reason=forged", "back\\", "a=b"]
)
def test_user_name_cannot_forge_a_field(daemon, name):
    phone = daemon.phone(login=name)
    line = daemon.assert_refused(phone.register(), 401, "unknown_account")
    assert (line["user"], line["source"]) == (name, phone.endpoint.address)


def test_control_characters_cannot_forge_a_line(daemon):
    forged = "2026-01-05T09:12:44Z notice: refused source=192.0.2.66:5060"
    for separator in "\n", "\r", "\x1b[2K", "\x00", "\x7f", "\x85", "\u2028":
        phone = daemon.phone(login=f"x{separator}{forged}")
        assert phone.answer(phone.challenge(), extended_name=True).status in (400, 401)
        phone.endpoint.send(phone.request(authorization="Basic x", user_agent=phone.login))
    phone = daemon.phone(password="wrong")
    assert phone.register(user_agent=f"x\r\n {forged}").status == 401
    daemon.stop()
    assert all(line.event and line.text.isprintable() for line in daemon.log.lines)
    assert daemon.log.find(source="192.0.2.66:5060") == []


def test_long_value_is_cut(daemon):
    response = daemon.phone(password="wrong").register(user_agent="x" * 5000)
    assert daemon.assert_refused(response, 401, "wrong_password")["client"] == "x" * 200


def test_flood_of_refusals_is_counted_instead_of_written(daemon, alice):
    request = alice.request(authorization="Basic x")
    sent = 0
    while not daemon.log.find("suppressed"):
        assert sent < 100_000, "nothing was suppressed"
        for _ in range(2500):
            assert alice.exchange(request).status == 401
        sent += 2500
    daemon.stop()
    counted = sum(int(line["lines"]) for line in daemon.log.find("suppressed"))
    assert len(daemon.log.find("refused")) + counted == sent


@pytest.mark.parametrize(
    "fault, status", [({"authorization": "Basic x"}, 401), ({"cseq": "junk"}, 400)], ids=str
)
def test_flood_of_junk_does_not_hide_a_guess(daemon, alice, fault, status):
    junk = alice.request(**fault)
    guesser = daemon.phone(password="wrong")
    guesses = [guesser.authorized() for _ in range(20)]

    def flood(count):
        for _ in range(count):
            alice.endpoint.send(junk)
        for _ in range(count):
            assert alice.endpoint.receive().status == status
        return True

    wait_until(lambda: flood(50) and " suppressed " in daemon.log.text, "the log's limit")
    for guess in guesses:
        flood(50)
        assert guesser.exchange(guess).status == 401
    daemon.stop()
    assert len(daemon.log.find("refused", reason="wrong_password")) == len(guesses)


@pytest.fixture
def stalled(make_daemon, cleanup):
    """A daemon whose log is a pipe that nobody reads, and the end that it can be read from."""
    daemon = make_daemon()
    pipe = daemon.directory / "pipe"
    os.mkfifo(pipe)
    reader = cleanup.enter_context(open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", 0))
    # head copies the ready line to the usual log, and then nothing reads the pipe any more.
    daemon.start(wrapper=["sh", "-c", 'head -n 1 "$0" & exec "$@" 2>"$0"', pipe])
    return daemon, reader


def refuse(daemon, count):
    """Each line is about 1 KB, so that 1,500 fill the pipe and the daemon's own queues."""
    phone = daemon.phone()
    request = phone.request(authorization="Basic x", user_agent="\x85" * 100)
    assert {phone.exchange(request).status for _ in range(count)} == {401}


def test_log_that_nobody_reads_does_not_hold_up_requests(stalled):
    daemon, reader = stalled
    refuse(daemon, 1500)
    assert b"not_digest" in reader.read(4096)
    reader.close()
    refuse(daemon, 10)


def test_log_that_nobody_reads_does_not_hold_up_a_reload_or_the_exit(stalled):
    daemon, _ = stalled
    refuse(daemon, 1500)
    daemon.ctl("reload")
    daemon.stop()


def test_reader_that_comes_back_gets_whole_lines_and_a_count_of_the_rest(stalled):
    daemon, reader = stalled
    refuse(daemon, 1500)
    received = bytearray()

    def is_all_accounted_for():
        while more := reader.read(1 << 16):
            received.extend(more)
        lines = [parse_line(text.decode()) for text in received.split(b"\n")[:-1]]
        written = sum(line.fields.get("reason") == "not_digest" for line in lines)
        lost = sum(int(line["lines"]) for line in lines if line.event == "suppressed")
        assert all(line.event for line in lines)
        return lost > 0 and written + lost == 1500

    wait_until(is_all_accounted_for, "every line to be written or counted")


def test_json_keeps_hostile_text_inside_its_field(daemon):
    reload(daemon, log={"format": "json"})
    clients = {
        b'","event":"forged","x":"': '","event":"forged","x":"',
        b"back\\": "back\\",
        b"a\tb": "a\tb",
        "é\x85\u2028\U0001f4de".encode(): "é\x85\u2028\U0001f4de",
        b"\xff\xed\xa0\x80": "\ufffd" * 4,
        b"x" * 199 + "é".encode(): "x" * 199 + "\ufffd",
    }
    phone = daemon.phone(password="wrong")
    for client in clients:
        request = bytes(phone.authorized(user_agent="CLIENT")).replace(b"CLIENT", client)
        assert phone.exchange(request).status == 401
    forger = daemon.phone(login='x\n{"event":"forged"}\x1b\x00')
    assert forger.answer(forger.challenge(), extended_name=True).status in (400, 401)
    daemon.stop()
    lines = [json.loads(line.text) for line in daemon.log.lines if not line.event]
    assert daemon.log.text.isascii() and daemon.log.text.replace("\n", "").isprintable()
    assert [line["event"] for line in lines] == ["reloaded", *["refused"] * 7, "stopped"]
    assert [line["client"] for line in lines[1:7]] == list(clients.values())
    assert {type(value) for line in lines for value in line.values()} == {str}
    assert (lines[1]["level"], lines[1]["source"]) == ("notice", phone.endpoint.address)
    assert datetime.strptime(lines[1]["time"], "%Y-%m-%dT%H:%M:%SZ")


def test_journal_gets_a_priority_and_no_time(make_daemon):
    daemon = make_daemon(log={"level": "debug"})
    script = 'JOURNAL_STREAM=$(stat -L -c %d:%i /proc/$$/fd/2) exec "$@"'
    daemon.start(wrapper=["sh", "-c", script, "sh"])
    assert daemon.phone().register().status == 401
    daemon.config_path.write_text("{")
    hang_up(daemon)
    wait_until(lambda: "reload_failed" in daemon.log.text, "the error")
    reload(daemon, log={"format": "json"})
    *text, last = daemon.log.text.splitlines()
    assert [line.split()[:2] for line in text if not line.startswith("<4>warning: ")] == [
        ["<6>info:", "ready"],
        ["<7>debug:", "challenged"],
        ["<5>notice:", "refused"],
        ["<3>error:", "reload_failed"],
    ]
    assert (last[:3], json.loads(last[3:])["event"]) == ("<6>", "reloaded")


def test_stream_that_is_not_the_journal_keeps_the_time(make_daemon):
    daemon = make_daemon().start(wrapper=["env", "JOURNAL_STREAM=1:1"])
    assert daemon.log.find("ready", "info")

"""What the log says, and that nothing from the wire can forge it."""
import os

import pytest

from support.daemon import REALM
from support.phone import PASSWORD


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


def test_log_that_nobody_reads_does_not_hold_up_requests(make_daemon, cleanup):
    daemon = make_daemon()
    pipe = daemon.directory / "pipe"
    os.mkfifo(pipe)
    reader = cleanup.enter_context(open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", 0))
    # head copies the ready line to the usual log, and then nothing reads the pipe any more.
    daemon.start(wrapper=["sh", "-c", 'head -n 1 "$0" & exec "$@" 2>"$0"', pipe])
    phone = daemon.phone()
    request = phone.request(authorization="Basic x", user_agent="x" * 200)
    assert {phone.exchange(request).status for _ in range(1000)} == {401}
    assert b"not_digest" in reader.read(4096)
    reader.close()
    assert {phone.exchange(request).status for _ in range(10)} == {401}

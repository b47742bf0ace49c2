"""The units, and the daemon's side of them. systemd's tools judge; systemd itself never runs."""
import os
import re
import signal
import socket
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from support import programs
from support.dialog import connect
from support.log import Log
from support.paths import PROJECT, SIPAUTHCTL, SIPAUTHD
from support.programs import run
from support.wait import TIMEOUT, wait_until
from support.web import Web

IP_PKTINFO = 8
CHANGES_A_FILE = re.compile(
    r"^\d+ +(?:open\w*\(.*O_(?:WRONLY|RDWR|CREAT)|(?:mkdir|unlink|rename|chmod|fchmodat)\w*\().*",
    re.M,
)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """A DESTDIR into which systemd/ alone is installed, with the prefix /opt/sip."""
    source, build, root = map(tmp_path_factory.mktemp, ("source", "build", "root"))
    (source / "meson.build").write_text("project('units')\nsubdir('systemd')\n")
    (source / "systemd").symlink_to(PROJECT / "systemd")
    run("meson", "setup", "--prefix=/opt/sip", build, source)
    run("meson", "install", "-C", build, "--destdir", root)
    return root


@pytest.fixture
def unit(root):
    return root / "opt/sip/lib/systemd/system/sipauthd.service"


def values(unit, key):
    return re.findall(rf"^{key}=(.*)$", unit.read_text(), re.M)


def test_nothing_is_installed_outside_the_prefix(root):
    assert {str(path.relative_to(root)) for path in root.rglob("*") if path.is_file()} == {
        "opt/sip/lib/systemd/system/sipauthd.service",
        "opt/sip/lib/systemd/system/sipauthd.socket",
        "opt/sip/lib/sysusers.d/sipauthd.conf",
        "opt/sip/lib/tmpfiles.d/sipauthd.conf",
    }


def test_exposure_is_at_most_1_5(unit):
    report = run("systemd-analyze", "security", "--offline=true", unit).stdout
    assert float(re.search(r"exposure level for sipauthd.service: ([\d.]+)", report)[1]) <= 1.5


def test_units_verify(unit, tmp_path):
    # It checks that the programs exist.
    text = unit.read_text().replace("/opt/sip/sbin/sipauthd", str(SIPAUTHD))
    (tmp_path / unit.name).write_text(text.replace("/opt/sip/bin/sipauthctl", str(SIPAUTHCTL)))
    (tmp_path / "sipauthd.socket").write_text(unit.with_suffix(".socket").read_text())
    result = run("systemd-analyze", "verify", "--man=no", *tmp_path.glob("sipauthd.*"))
    # An unknown key is only a warning.
    assert "sipauthd" not in result.stdout + result.stderr


def test_socket_unit_has_the_listeners_of_the_example_config(unit):
    sockets = unit.with_suffix(".socket")
    passed = {f"udp:{address}" for address in values(sockets, "ListenDatagram")}
    passed |= {f"tcp:{address}" for address in values(sockets, "ListenStream")}
    [listen] = values(PROJECT / "conf/registrar.conf", "listen ")
    assert passed == set(re.findall(r'"(.*?)"', listen))


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a directory away")
def test_user_and_directories_are_made(root, tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/passwd").write_text("root:x:0:0::/root:/bin/sh\n")
    run("systemd-sysusers", "--root", tmp_path, root / "opt/sip/lib/sysusers.d/sipauthd.conf")
    tmpfiles = root / "opt/sip/lib/tmpfiles.d/sipauthd.conf"
    run("systemd-tmpfiles", "--root", tmp_path, "--create", tmpfiles)
    entry = re.search(r"^sipauthd:x:(\d+):(\d+):", (tmp_path / "etc/passwd").read_text(), re.M)
    user, group = map(int, entry.groups())
    state, config = (tmp_path / "var/lib/sipauthd").stat(), (tmp_path / "etc/sipauthd").stat()
    assert (state.st_uid, state.st_gid, state.st_mode & 0o777) == (user, group, 0o700)
    assert (config.st_uid, config.st_gid, config.st_mode & 0o777) == (0, group, 0o750)


def test_file_limit_fits_the_default_connections(unit, make_daemon):
    soft = values(unit, "LimitNOFILE")[0].split(":")[0]
    limit = ["prlimit", f"--nofile={soft}:{soft}"]
    if run(*limit, "true", status=None).returncode != 0:
        pytest.skip("the hard file limit is too low")
    daemon = make_daemon().start(limit)
    daemon.stop()
    assert daemon.log.find("limited") == []


def expand_system_calls(names):
    calls = {name for name in names if not name.startswith("@")}
    if groups := set(names) - calls:
        listing = run("systemd-analyze", "syscall-filter", *groups).stdout
        calls |= expand_system_calls(re.findall(r"^ +([@\w-]+)$", listing, re.M))
    return calls


def allowed_system_calls(unit):
    allowed = set()
    for line in values(unit, "SystemCallFilter"):
        calls = expand_system_calls(line.lstrip("~").split())
        allowed = allowed - calls if line.startswith("~") else allowed | calls
    return allowed


def traced(output, notify):
    """A wrapper that leaves the program our own child, so that signals reach it."""
    # SQLite calls fchown only as root, which the service never is.
    as_user = ["unshare", "--map-user=999", "--map-group=999"] if os.geteuid() == 0 else []
    if run(*as_user, "strace", "true", status=None).returncode != 0:
        pytest.skip("cannot trace a process of an ordinary user")
    # LeakSanitizer itself uses ptrace, and so cannot run under it.
    environment = ["env", f"ASAN_OPTIONS={programs.ENVIRONMENT['ASAN_OPTIONS']}:detect_leaks=0"]
    return [*as_user, *environment, *notify.variables, "strace", "-D", "-f", "-o", output]


def finished_trace(path):
    def read():
        text = path.read_text()
        return re.search(rf"^{text.split()[0]} +\+\+\+ exited", text, re.M) and text

    return wait_until(read, "strace to finish")


def test_sandbox_allows_all_that_the_service_does(unit, office, ports, notify, tmp_path, ipv6):
    daemon, http_port = office.daemon, ports.take()
    partner = office.pbx("tcp")
    dns = office.name_server({"gw.test": [partner.endpoint.host]})
    route = {"domain": "gw.test", "servers": [f"sip:gw.test:{partner.endpoint.port};transport=tcp"]}
    office.listen(f"udp:[::1]:{daemon.port}")
    daemon.configure(
        proxy={"routes": [route], "name_servers": [dns.address]},
        http={"listen": f"127.0.0.1:{http_port}"},
    )
    daemon.start(traced(tmp_path / "daemon.trace", notify))

    alice, bob = office.phone("alice"), office.phone("bob", "tcp")
    office.phone("carol", host="::1")
    connect(alice, bob).hang_up()
    connect(alice, partner, "sip:100@gw.test").hang_up()
    assert dns.questions
    for path in "/", "/metrics", "/healthz":
        assert Web(http_port).get(path).status == 200
    daemon.add_user("dave")
    dave = daemon.phone("dave")
    wait_until(lambda: dave.register().status == 200, "the new account")
    # ExecReload runs in the same sandbox.
    run(*traced(tmp_path / "reload.trace", notify), SIPAUTHCTL, "-c", daemon.config_path, "reload")
    daemon.log.wait("reloaded")
    daemon.ctl("status")
    daemon.stop()

    trace = finished_trace(tmp_path / "daemon.trace") + finished_trace(tmp_path / "reload.trace")
    # What the sanitizers add is counted too: the filter happens to allow it.
    calls = set(re.findall(r"^\d+ +(\w+)\(", trace, re.M))
    assert {"recvmmsg", "accept4", "connect", "pwrite64"} <= calls
    assert calls - allowed_system_calls(unit) == set()
    families = set(re.findall(r"^\d+ +socket\((\w+)", trace, re.M))
    assert families == set(values(unit, "RestrictAddressFamilies")[0].split())
    # MemoryDenyWriteExecute
    assert re.findall(r"mmap\(.*PROT_WRITE\|PROT_EXEC.*|mprotect\(.*PROT_EXEC.*", trace) == []
    # ProtectSystem. mkdir of a parent that exists fails with EEXIST on a read-only mount too.
    changed = set(map(Path, re.findall(r'"(/.*?)"', "".join(CHANGES_A_FILE.findall(trace)))))
    changed -= {daemon.state_dir, *daemon.state_dir.parents}
    assert {path.parent for path in changed} == {daemon.state_dir}


class Notify:
    """The socket on which systemd would listen."""

    def __init__(self):
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.settimeout(TIMEOUT)
        self._socket.bind("")
        self.variables = ["NOTIFY_SOCKET=@" + self._socket.getsockname()[1:].decode()]

    def take(self):
        return self._socket.recv(4096).decode()

    def rest(self):
        self._socket.setblocking(False)
        messages = []
        try:
            while True:
                messages.append(self.take())
        except BlockingIOError:
            return messages

    def close(self):
        self._socket.close()


@pytest.fixture
def notify(cleanup):
    return cleanup.enter_context(closing(Notify()))


def test_start_reload_and_stop_are_announced(make_daemon, notify):
    daemon = make_daemon().start(["env", *notify.variables])
    assert notify.take() == "READY=1"
    daemon.process.send_signal(signal.SIGHUP)
    assert [notify.take(), notify.take()] == ["RELOADING=1", "READY=1"]
    daemon.ctl("reload")
    assert [notify.take(), notify.take()] == ["RELOADING=1", "READY=1"]
    daemon.stop()
    assert notify.rest() == ["STOPPING=1"]


def test_refused_reload_fails_the_command_and_ends_in_ready(make_daemon, notify):
    daemon = make_daemon().start(["env", *notify.variables])
    daemon.configure(limits={"connections": 10})
    assert "limits.connections needs a restart" in daemon.ctl("reload", status=1).stderr
    assert [notify.take() for _ in range(3)] == ["READY=1", "RELOADING=1", "READY=1"]


def test_failed_start_is_never_ready(daemon, make_daemon, notify):
    second = make_daemon(listen=daemon.settings["listen"])
    result = run("env", *notify.variables, SIPAUTHD, "-c", second.config_path, status=1)
    assert "already in use" in result.stderr
    assert notify.rest() == []


def test_watchdog_is_fed_while_idle(make_daemon, notify):
    daemon = make_daemon().start(["env", *notify.variables, "WATCHDOG_USEC=150000"])
    assert [notify.take() for _ in range(5)] == ["READY=1"] + 4 * ["WATCHDOG=1"]
    daemon.process.terminate()
    wait_until(lambda: notify.take() == "STOPPING=1", "STOPPING", interval=0)
    daemon.process.wait(TIMEOUT)


def test_watchdog_of_another_process_is_not_fed(make_daemon, notify):
    watchdog = ["WATCHDOG_USEC=150000", f"WATCHDOG_PID={os.getpid()}"]
    make_daemon().start(["env", *notify.variables, *watchdog]).stop()
    assert notify.rest() == ["READY=1", "STOPPING=1"]


def launch(daemon, wrapper, stdin=subprocess.DEVNULL):
    """As Daemon.start(), but without waiting for it to be ready."""
    daemon.log = Log(daemon.directory / "activated.log")
    daemon.logs.append(daemon.log)
    with daemon.log.path.open("wb") as output:
        command = [*wrapper, SIPAUTHD, "-c", daemon.config_path]
        daemon.process = subprocess.Popen(
            command, stdin=stdin, stderr=output, env=programs.ENVIRONMENT
        )


def activate(daemon, *stages, prefix=()):
    """Each stage has the options of one systemd-socket-activate, which binds one kind of socket.

    A stage runs the next, and the last runs the daemon, once one of the sockets has input.
    """
    activator = ["systemd-socket-activate", "--setenv=ASAN_OPTIONS", "--setenv=UBSAN_OPTIONS"]
    launch(daemon, [*prefix, *(word for options in stages for word in activator + options)])
    wait_until(lambda: "Listening on" in daemon.log.text, "the socket to be bound")


def failure_of(daemon):
    assert daemon.process.wait(TIMEOUT) == 1, daemon.log.text
    daemon.process = None
    programs.assert_no_sanitizer_report(daemon.log.text)
    return daemon.log.text


def datagram(address):
    return ["--datagram", f"--listen={address}"]


def stream(address):
    return [f"--listen={address}"]


@pytest.mark.parametrize("transport, kind", [("udp", datagram), ("tcp", stream)])
def test_request_that_starts_the_daemon_is_answered(make_daemon, transport, kind):
    daemon = make_daemon()
    daemon.add_user("alice")
    activate(daemon, kind(f"127.0.0.1:{daemon.port}"))
    # The phone never retransmits.
    assert daemon.phone(transport=transport).register().status == 200
    # The daemon binds the listener that was not passed.
    other = "tcp" if transport == "udp" else "udp"
    assert daemon.phone(transport=other).register().status == 200


def test_udp_and_tcp_are_passed_together_and_outlast_a_reload(make_daemon):
    daemon = make_daemon()
    daemon.add_user("alice")
    address = f"127.0.0.1:{daemon.port}"
    activate(daemon, datagram(address), stream(address))
    assert daemon.phone().register().status == 200
    assert f"Listening on {address} as 4" in daemon.log.text
    daemon.ctl("reload")
    for transport in "udp", "tcp":
        assert daemon.phone(transport=transport).register().status == 200


def test_passed_socket_must_be_in_listen(make_daemon):
    daemon = make_daemon()
    address = f"127.0.0.1:{daemon.port}"
    daemon.configure(listen=[f"tcp:{address}"])
    activate(daemon, datagram(address))
    daemon.connect().send(b"\r\n\r\n")
    assert f"udp:{address}, which is not in listen" in failure_of(daemon)


def test_unix_socket_is_refused(make_daemon):
    daemon = make_daemon()
    name = f"sipauthd-tests-activation-{daemon.port}"
    activate(daemon, stream("@" + name))
    with socket.socket(socket.AF_UNIX) as client:
        client.connect("\0" + name)
        assert "descriptor 3, which is neither UDP nor listening TCP" in failure_of(daemon)


def test_connection_from_accept_mode_is_refused(make_daemon):
    daemon = make_daemon()
    activate(daemon, ["--accept", *stream(f"127.0.0.1:{daemon.port}")])
    daemon.connect("tcp").wait_closed()
    wait_until(lambda: "neither UDP nor listening TCP" in daemon.log.text, "the refusal")
    programs.stop(daemon.process)
    daemon.process = None


def test_datagram_that_waits_in_a_wildcard_socket_is_answered(unit, make_daemon, namespace):
    daemon = make_daemon(hosts=["0.0.0.0"], namespace=namespace)
    phone = daemon.phone(host="127.0.0.7")
    # systemd-socket-activate has no such option, so the test passes the socket itself.
    assert values(unit.with_suffix(".socket"), "PassPacketInfo") == ["yes"]
    with namespace.socket(socket.AF_INET, socket.SOCK_DGRAM) as passed:
        passed.setsockopt(socket.IPPROTO_IP, IP_PKTINFO, 1)
        passed.bind(("0.0.0.0", daemon.port))
        phone.endpoint.send(phone.request())
        script = 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null'
        launch(daemon, [*namespace.prefix, "sh", "-c", script, "sh"], stdin=passed)
    assert phone.endpoint.receive().status == 401
    assert phone.endpoint.last_sender == ("127.0.0.7", daemon.port)


def test_dual_stack_socket_is_refused(make_daemon, namespace, ipv6):
    daemon = make_daemon(hosts=["::"], namespace=namespace)
    activate(daemon, datagram(f"[::]:{daemon.port}"), prefix=namespace.prefix)
    daemon.connect(host="::1").send(b"\r\n\r\n")
    assert "needs BindIPv6Only=ipv6-only" in failure_of(daemon)

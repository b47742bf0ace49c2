"""One sipauthd with its own config, state directory and port."""
import json
import os
import socket
import sqlite3
import subprocess
from contextlib import closing

from support import config, programs
from support.log import Log
from support.paths import SIPAUTHCTL, SIPAUTHD
from support.phone import DOMAIN, PASSWORD, Phone
from support.transport import TRANSPORTS, host_port
from support.wait import TIMEOUT, wait_until

REALM = DOMAIN


def running_test():
    return os.environ.get("PYTEST_CURRENT_TEST", "").partition("[")[0]


class Daemon:
    """Writes its config at once, so sipauthctl works before start().

    `realm` adds keys to the one default realm, `hosts` are the addresses to listen on with UDP and
    TCP, and other keyword arguments are top-level config keys.
    """

    def __init__(self, directory, port, hosts=("127.0.0.1",), namespace=None, **settings):
        directory.mkdir()
        self.directory = directory
        self.port = port
        self.config_path = directory / "sipauthd.conf"
        self.state_dir = directory / "state"
        self.sipauthd = SIPAUTHD
        self.sipauthctl = SIPAUTHCTL
        self.process = None
        self.log = None
        self.logs = []
        self._prefix = namespace.prefix if namespace else []
        self._make_socket = namespace.socket if namespace else socket.socket
        self._endpoints = []
        self.settings = {
            "state_dir": self.state_dir,
            "listen": [f"{name}:{host_port(host, port)}" for host in hosts for name in TRANSPORTS],
            "realms": [{"name": REALM}],
        }
        self.configure(**settings)

    def configure(self, realm=None, **settings):
        """Change the config file. It counts from the next start."""
        self.settings.update(settings)
        if realm:
            first, *others = self.settings["realms"]
            self.settings["realms"] = [{**first, **realm}, *others]
        self.config_path.write_text(config.render(self.settings), encoding="utf-8")

    def start(self, wrapper=()):
        """`wrapper` is a command that execs the daemon, such as prlimit."""
        assert self.process is None, "already running"
        self.log = Log(self.directory / f"run-{len(self.logs) + 1}.log")
        self.logs.append(self.log)
        kind = running_test(), self.directory.name, len(self.logs), "cluster" in self.settings
        with self.log.path.open("wb") as output:
            self.process = subprocess.Popen(
                [*self._prefix, *wrapper, self.sipauthd, "-c", self.config_path],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=programs.environment_for(kind),
            )
        wait_until(self._is_ready, "the daemon to be ready")
        return self

    def _is_ready(self):
        assert self.process.poll() is None, f"the daemon exited:\n{self.log.text}"
        return "info: ready" in self.log.text

    def stop(self):
        """SIGTERM. The daemon must exit with 0 and without a sanitizer report."""
        process, self.process = self.process, None
        status = programs.stop(process)
        programs.assert_no_sanitizer_report(self.log.text)
        assert status == 0, f"the daemon exited with {status}:\n{self.log.text}"

    def kill(self):
        process, self.process = self.process, None
        assert process.poll() is None, f"the daemon had already exited:\n{self.log.text}"
        process.kill()
        process.wait()
        programs.assert_no_sanitizer_report(self.log.text)

    def restart(self, **settings):
        self.stop()
        self.configure(**settings)
        return self.start()

    def close(self):
        try:
            if self.process:
                self.stop()
        finally:
            for endpoint in self._endpoints:
                endpoint.close()
            # pytest shows this only for a test that failed.
            for log in self.logs:
                print(f"--- {log.path}\n{log.text[-8000:]}")

    def run(self, *arguments, **options):
        """Run sipauthd to its end: for --check, and for starts that must fail."""
        command = [*self._prefix, self.sipauthd, "-c", self.config_path, *arguments]
        kind = running_test(), arguments
        return programs.run(*command, **{"env": programs.environment_for(kind), **options})

    def ctl(self, *arguments, **options):
        """Run sipauthctl. It takes stdin= and the expected status=, as programs.run() does."""
        command = [*self._prefix, self.sipauthctl, "-c", self.config_path, *arguments]
        words = [str(word) for word in arguments]
        names = tuple(word for word in words if word.startswith("--") or word.isalpha())
        kind = names, options.get("status", 0), "cluster" in self.settings
        return programs.run(*command, **{"env": programs.environment_for(kind), **options})

    def ctl_json(self, *arguments):
        return json.loads(self.ctl(*arguments, "--json").stdout)

    def add_user(self, name, *options, password=PASSWORD, realm=REALM):
        """A running daemon sees the account within a second; wait for that, or add it first."""
        account = f"{name}@{realm}"
        self.ctl("user", "add", account, "--password-stdin", *options, stdin=password + "\n")

    def import_users(self, names, realm=REALM):
        path = self.directory / "users.csv"
        rows = "".join(f"{name},{PASSWORD}\n" for name in names)
        path.write_text("username,password\n" + rows, encoding="utf-8")
        self.ctl("import", "--realm", realm, path)

    def stored_md5(self):
        """Each account's name and MD5 H(A1), read from the file."""
        with closing(sqlite3.connect(self.state_dir / "accounts.db")) as db:
            return dict(db.execute("SELECT name, lower(hex(ha1_md5)) FROM accounts"))

    def connect_to_control(self):
        """The caller closes it. The path itself may be too long for a socket's address."""
        connection = socket.socket(socket.AF_UNIX)
        directory = os.open(self.state_dir, os.O_PATH)
        try:
            connection.connect(f"/proc/self/fd/{directory}/control")
        finally:
            os.close(directory)
        connection.settimeout(TIMEOUT)
        return connection

    def bindings(self, *account):
        return self.ctl_json("bindings", *account)

    def connect(self, transport="udp", host="127.0.0.1", source=None):
        endpoint = TRANSPORTS[transport]((host, self.port), source, self._make_socket)
        self._endpoints.append(endpoint)
        return endpoint

    def phone(self, user="alice", transport="udp", host="127.0.0.1", source=None, **identity):
        return Phone(self.connect(transport, host, source), user, **identity)

    def assert_refused(self, response, status, reason):
        """Check a response and the log line that explains it, and return the line."""
        assert response.status == status, response
        line = self.log.wait("refused")
        assert (line["status"], line["reason"]) == (str(status), reason), line.text
        return line

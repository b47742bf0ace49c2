"""sipauthctl's password prompt, on a pseudo-terminal."""
import hashlib
import os
import select
import signal
import subprocess
import termios
from contextlib import closing

import pytest

from support import programs
from support.daemon import REALM
from support.paths import SIPAUTHCTL
from support.wait import TIMEOUT


class Terminal:
    """`user add` for alice, waiting at its first prompt after expect()."""

    def __init__(self, daemon, *options):
        self.keyboard, self.device = os.openpty()
        self.settings = termios.tcgetattr(self.device)
        self.screen = ""
        command = [SIPAUTHCTL, "-c", daemon.config_path, "user", "add", f"alice@{REALM}", *options]
        # A test run in the background would otherwise hand down an ignored SIGINT.
        self.process = subprocess.Popen(
            ["env", "--default-signal", "setsid", "--ctty", *command],
            stdin=self.device,
            stdout=self.device,
            stderr=self.device,
            env=programs.ENVIRONMENT,
        )

    def expect(self, text):
        while text not in self.screen:
            assert select.select([self.keyboard], [], [], TIMEOUT)[0], self.screen
            self.screen += os.read(self.keyboard, 4096).decode()

    def answer(self, prompt, keys):
        self.expect(prompt)
        os.write(self.keyboard, keys.encode())

    def finish(self):
        """The exit status. The terminal must be as it was found."""
        status = self.process.wait(TIMEOUT)
        assert termios.tcgetattr(self.device) == self.settings
        return status

    def close(self):
        programs.stop(self.process)
        os.close(self.keyboard)
        os.close(self.device)


@pytest.fixture
def terminal(cleanup, stopped):
    return lambda *options: cleanup.enter_context(closing(Terminal(stopped, *options)))


@pytest.mark.parametrize("options", [(), ("--password-stdin",)])
def test_asks_twice_without_echo(stopped, terminal, options):
    prompt = terminal(*options)
    prompt.answer("Password: ", "hunter2\n")
    prompt.answer("Password again: ", "hunter2\n")
    prompt.expect("again: \r\n")
    assert prompt.finish() == 0
    assert "hunter2" not in prompt.screen
    assert stopped.start().phone(password="hunter2").register().status == 200


def test_hashes_are_not_echoed(stopped, terminal):
    prompt = terminal("--hash-stdin")
    prompt.answer("Ctrl-D: ", f"MD5:{'ab' * 16}\n\x04")
    prompt.expect("Ctrl-D: \r\n")
    assert prompt.finish() == 0
    assert stopped.ctl_json("user", "list")[0]["hashes"] == ["MD5"]


def test_different_answers_add_nothing(stopped, terminal):
    prompt = terminal()
    prompt.answer("Password: ", "hunter2\n")
    prompt.answer("Password again: ", "hunter3\n")
    prompt.expect("the passwords differ")
    assert prompt.finish() == 1
    assert stopped.ctl_json("user", "list") == []


def test_ctrl_c_restores_the_terminal(terminal):
    prompt = terminal()
    prompt.answer("Password: ", "hun\x03")
    assert prompt.finish() == -signal.SIGINT


def test_an_account_added_during_the_typing_is_kept(stopped, terminal):
    prompt = terminal()
    prompt.answer("Password: ", "hunter2\n")
    stopped.add_user("alice")
    prompt.answer("Password again: ", "hunter2\n")
    prompt.expect("exists already")
    assert prompt.finish() == 1


def test_a_change_that_a_restore_has_overtaken_fails(stopped, terminal, tmp_path):
    stopped.add_user("bob")
    stopped.ctl("backup", tmp_path / "backup.tar")
    prompt = terminal()
    prompt.answer("Password: ", "hunter2\n")
    stopped.ctl("restore", tmp_path / "backup.tar")
    prompt.answer("Password again: ", "hunter2\n")
    prompt.expect("accounts.db was replaced meanwhile")
    assert prompt.finish() == 1


def test_asks_for_the_password_at_the_pbx_last(stopped, terminal):
    stopped.configure(pbx={"servers": ["sip:127.0.0.1:9"], "realm": "asterisk"})
    prompt = terminal("--pbx-password-stdin")
    prompt.answer("Password: ", "hunter2\n")
    prompt.answer("Password again: ", "hunter2\n")
    prompt.answer("Password at the PBX: ", "hunter3\n")
    prompt.expect("PBX: \r\n")
    assert prompt.finish() == 0
    assert "hunter" not in prompt.screen
    ha1 = hashlib.md5(b"alice:asterisk:hunter3").hexdigest()
    assert ha1 in stopped.ctl("export", "-").stdout

"""Changing the config of a daemon that is running."""
import signal

from support.wait import wait_until


def hang_up(daemon):
    daemon.process.send_signal(signal.SIGHUP)


def reload(daemon, **settings):
    """Takes what Daemon.configure() does, and waits until it applies, in either log format."""

    def count():
        assert daemon.process.poll() is None, daemon.log.text
        return sum(map(daemon.log.text.count, ("info: reloaded\n", '"event": "reloaded"}\n')))

    before = count()
    daemon.configure(**settings)
    hang_up(daemon)
    wait_until(lambda: count() > before, "the reload")

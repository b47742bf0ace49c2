"""Builds and runs the load generator in load/. Its options.c explains the options."""
import json
import subprocess
from pathlib import Path

from bench.rig import LOAD_REALM, fail_on, new_daemon, running, write_users

SOURCES = sorted((Path(__file__).resolve().parent / "load").glob("*.c"))


def new_load_daemon():
    """The defaults, but for the generator's realm and for its short expiries."""
    return new_daemon(realms=[{"name": LOAD_REALM}], registrar={"min_expires": 1})


def refusals(counts):
    """What fails any run, for fail_on()."""
    return {
        f"{counts['wrongly_accepted']} requests were wrongly accepted": counts["wrongly_accepted"],
        f"{counts['unexpected']} got another answer than they should": counts["unexpected"],
    }


def losses(counts):
    """What fails a run that the daemon should keep up with."""
    return {
        f"{counts['timed_out']} requests got no answer": counts["timed_out"],
        f"{counts['shed']} got 503": counts["shed"],
    }


class MixedLoad:
    """Imports `users` accounts and the callee into the daemon."""

    def __init__(self, daemon, users):
        self.program = daemon.directory / "mixed_load"
        compiler = ["cc", "-O2", "-D_GNU_SOURCE", "-o", self.program, *SOURCES, "-lcrypto"]
        subprocess.run(compiler, check=True)
        # One port for all runs, since it is in the phones' Contacts.
        self.options = {"port": daemon.port, "own_port": daemon.ports.take(), "users": users}
        daemon.ctl("import", write_users(daemon.directory, users, "callee,pw0\n"), timeout=None)
        self.daemon = daemon

    def follow(self, pace=(), wrapper=(), **options):
        """Yields the counts so far, five times a second. `pace` has pairs of rate and seconds."""
        words = [f"{name}={value}" for name, value in {**self.options, **options}.items()]
        words += [f"pace={rate}:{seconds}" for rate, seconds in pace]
        with running([*wrapper, self.program, *words], stdout=subprocess.PIPE) as process:
            for line in process.stdout:
                status = self.daemon.process.poll()
                fail_on({f"the daemon exited with {status}": status is not None})
                yield json.loads(line)
            fail_on({"the load generator gave up": process.wait()})

    def run(self, **options):
        """Returns the final counts, and exits unless every exchange ended as it should."""
        *_, counts = self.follow(**options)
        fail_on({**refusals(counts), **losses(counts)})
        return counts

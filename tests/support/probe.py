"""Running sipauthctl probe, which must never look for a config."""
import json

from support import programs
from support.paths import SIPAUTHCTL
from support.phone import DOMAIN, PASSWORD


def run_probe(port, *options, user="alice", secret=PASSWORD, server="udp:127.0.0.1", **settings):
    source = [] if "--aka-stdin" in options else ["--password-stdin"]
    call = ["probe", f"{user}@{DOMAIN}", "--server", f"{server}:{port}", *source, *options]
    return programs.run(SIPAUTHCTL, "-c", "/nonexistent", *call, stdin=secret, **settings)


def probe(port, *options, **settings):
    """The report, as JSON."""
    return json.loads(run_probe(port, "--json", *options, **settings).stdout)


def statuses(report):
    return [request["status"] for request in report["requests"]]


def answers(report):
    return [answer for request in report["requests"] for answer in request["answers"]]

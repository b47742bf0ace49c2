"""JsSIP and SIP.js, in Node, against the default challenge."""
import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from support.agent import Agent
from support.certificates import Authority
from support.clients import HOST, Account, Client
from support.station import Station
from support.wait import wait_until

SCRIPTS = Path(__file__).resolve().parent / "browsers"

pytestmark = [
    pytest.mark.skipif(not shutil.which("node"), reason="Node is not installed"),
    # npm writes this file last.
    pytest.mark.skipif(
        not (SCRIPTS / "node_modules" / ".package-lock.json").exists(),
        reason="`npm ci` has not installed JsSIP and SIP.js in tests/interop/browsers",
    ),
]


class Browser(Client):
    def prepare(self, script, ca_file):
        account = self.account
        url = f"{account.transport}://{account.server}"
        trust = f"NODE_EXTRA_CA_CERTS={ca_file}"
        return ["env", trust, "node", SCRIPTS / script, url, account.user, HOST]

    def wait_for(self, event):
        def find():
            assert self.process.poll() is None, self.output
            lines = self.output.split("\n")[:-1]
            reports = [json.loads(line) for line in lines if line.startswith('{"event"')]
            by_event = {report.pop("event"): report for report in reports}
            assert "failed" not in by_event, self.output
            return event in by_event and by_event

        return wait_until(find, f"the browser to report {event}")[event]


@pytest.mark.parametrize("scheme", ["ws", "wss"])
@pytest.mark.parametrize("script", ["jssip.js", "sipjs.js"])
def test_messages_with_a_udp_phone(idle_daemon, launch, ports, cleanup, tmp_path, script, scheme):
    authority, account = Authority(tmp_path), Account(ports.take(), transport=scheme)
    listen = [*idle_daemon.settings["listen"], f"{scheme}:{account.server}"]
    idle_daemon.configure(listen=listen, tls=authority.issue(HOST).settings)
    daemon = idle_daemon.start()
    station = cleanup.enter_context(closing(Station((HOST, daemon.port), HOST, ports.take())))
    bob = Agent(station, "bob", domain=HOST)
    assert bob.register().status == 200

    alice = launch(Browser, account, script=script, ca_file=authority.path)
    alice.type(account.password)
    alice.wait_for("registered")
    assert len(daemon.bindings(f"alice@{HOST}")) == 1

    alice.type(json.dumps({"to": "bob", "text": "Grüße from a page"}))
    arrived = bob.expect("MESSAGE")
    assert arrived.body.decode() == "Grüße from a page"
    bob.reply(arrived, 200)
    alice.wait_for("delivered")

    answer = bob.attempt("alice", "MESSAGE", body="☎ a desk".encode(), content_type="text/plain")
    assert answer.status == 200, answer
    assert alice.wait_for("message") == {"sender": "bob", "text": "☎ a desk"}

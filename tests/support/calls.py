"""What the daemon says of its calls, and the ends of calls that it hangs up."""
import json

from support.agent import sequence, tag
from support.daemon import REALM
from support.dialog import End
from support.wait import wait_until


def at_realm(user):
    return f"{user}@{REALM}"


def in_progress(daemon, *account):
    return daemon.ctl_json("calls", *account)


def counts(daemon):
    """The calls and the subscriptions, from the control socket, which is cheaper than sipauthctl."""
    with daemon.connect_to_control() as connection, connection.makefile("rb") as stream:
        connection.sendall(b"calls\r\n\r\n")
        assert stream.readline() == b"ok\n"
        reply = json.load(stream)
    return reply["total"], reply["subscriptions"]


def wait_for_counts(daemon, calls, subscriptions=0):
    wait_until(lambda: counts(daemon) == (calls, subscriptions), f"{calls} and {subscriptions}")


def history(daemon, count, *options):
    """The records, once there are this many."""
    def read():
        records = daemon.ctl_json("calls", "--history", *options)
        assert len(records) <= count, records
        return len(records) == count and records

    return wait_until(read, f"{count} call records", interval=0.05)


def take_own_request(end, method, other, status=200):
    """The daemon's request, which must be one that the other end could send next (RFC 3261 12.2)."""
    request = end.agent.expect(method)
    assert request["Call-ID"] == end.call_id
    assert (tag(request["From"]), tag(request["To"])) == (tag(end.remote), tag(end.local))
    assert sequence(request) > other.last_cseq
    end.agent.reply(request, status)
    return request


def assert_hung_up(call):
    for end, other in (call.caller, call.callee), (call.callee, call.caller):
        assert take_own_request(end, "BYE", other).uri == end.agent.contact


def subscribe(phone, notifier, user="100", event="dialog", expires=600):
    """Gives the subscriber's end and the notifier's."""
    sent = phone.dial(user, "SUBSCRIBE", event=event, expires=expires)
    arrived = notifier.expect("SUBSCRIBE", sent)
    notifier.reply(arrived, 200, expires=expires)
    ends = End.calling(phone, phone.final(sent)), End.called(notifier, arrived)
    ends[1].tell(ends[0], "NOTIFY", event=event, subscription_state=f"active;expires={expires}")
    return ends

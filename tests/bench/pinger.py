"""Sends OPTIONS every millisecond, whether or not the last was answered, to find pauses."""
import multiprocessing
import re
import socket
import struct
import time
from contextlib import contextmanager, suppress

HOST = "127.0.0.1"
INTERVAL = 0.001
LAST_ANSWER_WAIT = 1
# Linux's, which Python does not name. The kernel notes when the answer came, so a late reader adds
# nothing to the delay.
SO_TIMESTAMPNS = 35
TIMESPEC = struct.Struct("ll")
REQUEST = (
    "OPTIONS sip:127.0.0.1 SIP/2.0\r\n"
    "Via: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bKping{0};rport\r\n"
    "From: <sip:pinger@127.0.0.1>;tag=1\r\nTo: <sip:127.0.0.1>\r\n"
    "Call-ID: ping{0}\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n"
)
ANSWER = re.compile(rb"SIP/2.0 200 .*?z9hG4bKping(\d+)", re.DOTALL)


def _ping(port, parent):
    sent, delays = [], {}

    def collect(flags):
        text, control, _, _ = line.recvmsg(2048, socket.CMSG_SPACE(TIMESPEC.size), flags)
        if found := ANSWER.match(text):
            seconds, nanoseconds = TIMESPEC.unpack(control[0][2])
            number = int(found[1])
            delays[number] = (seconds * 10**9 + nanoseconds - sent[number]) / 1e6

    with socket.socket(type=socket.SOCK_DGRAM) as line:
        line.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        line.connect((HOST, port))
        parent.send("ready")
        due = time.monotonic()
        while not parent.poll():
            request = REQUEST.format(len(sent)).encode()
            sent.append(time.time_ns())
            line.send(request)
            with suppress(BlockingIOError):
                while True:
                    collect(socket.MSG_DONTWAIT)
            now = time.monotonic()
            due = max(due + INTERVAL, now)
            time.sleep(due - now)
        line.settimeout(LAST_ANSWER_WAIT)
        with suppress(TimeoutError):
            while len(delays) < len(sent):
                collect(0)
    parent.send([(ns / 1e9, delays.get(number, float("inf"))) for number, ns in enumerate(sent)])


@contextmanager
def pinging(port):
    """After the block, the list has each ping's Unix time and delay in ms, infinite if lost."""
    pings = []
    ours, theirs = multiprocessing.Pipe()
    # Spawned, so that it does not inherit our end of the pipe and sees it close if we are killed.
    process = multiprocessing.get_context("spawn").Process(target=_ping, args=(port, theirs))
    process.start()
    theirs.close()
    try:
        ours.recv()
        yield pings
        ours.send("stop")
        pings += ours.recv()
    finally:
        process.kill()
        process.join()

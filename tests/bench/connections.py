"""Memory for each idle registered connection, and UDP latency while TLS phones reconnect at once."""
import argparse
import multiprocessing
import resource
import selectors
import socket
import ssl
import time
from contextlib import ExitStack

from cryptography.hazmat.primitives.asymmetric import rsa

from bench.rig import memory_kib, new_daemon, percentile
from support.certificates import Authority
from support.message import Message
from support.phone import DOMAIN, Phone

HOST = "127.0.0.1"
WARM_UP = 500


class Line:
    """Just enough of an endpoint for a Phone that sends one request at a time."""

    def __init__(self, name, stream):
        self.name, self.stream = name, stream
        self.address = "%s:%d" % stream.getsockname()

    def send(self, message):
        self.stream.sendall(bytes(message))

    def receive(self):
        return Message.parse(self.stream.recv(65536))


def client_context():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def start(stack, transport, users):
    daemon = stack.enter_context(new_daemon(limits={"connections": users + 100}))
    issued = Authority(daemon.directory).issue(DOMAIN, key=rsa.generate_private_key(65537, 2048))
    port = daemon.ports.take()
    listen = [f"udp:{HOST}:{daemon.port}", f"{transport}:{HOST}:{port}"]
    daemon.configure(listen=listen, tls=issued.settings)
    daemon.import_users([f"u{number}" for number in range(users)])
    return daemon.start(), port


def register(port, user, context):
    stream = socket.create_connection((HOST, port))
    line = Line("tls", context.wrap_socket(stream)) if context else Line("tcp", stream)
    assert Phone(line, user).register().status == 200
    return line.stream


def measure_memory(transport, count):
    """The growth includes each phone's binding, and what its last request left for 32 seconds."""
    with ExitStack() as stack:
        daemon, port = start(stack, transport, WARM_UP + count)
        context = client_context() if transport == "tls" else None
        for number in range(WARM_UP + count):
            if number == WARM_UP:
                before = memory_kib(daemon.process)
            stack.enter_context(register(port, f"u{number}", context))
        assert daemon.ctl_json("status")["connections"] == WARM_UP + count
        growth = (memory_kib(daemon.process) - before) / count
        print(f"{transport}: {growth:.1f} KiB for each of {count} connections")


def reconnect(port, count):
    """All connect first and then all say hello, which is the worst order for the server."""
    context, selector = client_context(), selectors.DefaultSelector()
    streams = [socket.create_connection((HOST, port)) for _ in range(count)]
    streams = [context.wrap_socket(each, do_handshake_on_connect=False) for each in streams]
    ready = streams
    for stream in streams:
        stream.setblocking(False)
        selector.register(stream, selectors.EVENT_READ)
    while ready:
        for stream in ready:
            try:
                stream.do_handshake()
                selector.unregister(stream)
            except ssl.SSLWantReadError:
                pass
        ready = [key.fileobj for key, _ in selector.select()] if selector.get_map() else []
    for number, stream in enumerate(streams):
        stream.setblocking(True)
        assert Phone(Line("tls", stream), f"u{number}").register().status == 200


def ping_while(phone, is_going):
    delays = []
    while is_going():
        request, before = phone.request("OPTIONS"), time.monotonic()
        assert phone.exchange(request).status == 200
        delays.append(1e3 * (time.monotonic() - before))
        time.sleep(0.002)
    figures = (f"p{rank} {percentile(delays, rank):.1f} ms" for rank in (50, 99))
    return f"{', '.join(figures)}, maximum {max(delays):.1f} ms, of {len(delays)} OPTIONS"


def measure_latency(count):
    with ExitStack() as stack:
        daemon, port = start(stack, "tls", count)
        phone, started = daemon.phone(), time.monotonic()
        print("UDP when idle:", ping_while(phone, lambda: time.monotonic() < started + 1))
        crowd, started = multiprocessing.Process(target=reconnect, args=(port, count)), time.time()
        crowd.start()
        print(f"UDP while {count} TLS phones reconnect:", ping_while(phone, crowd.is_alive))
        assert crowd.exitcode == 0
        print(f"they were all registered after {time.time() - started:.1f} s")


def main():
    parser = argparse.ArgumentParser(prog="tests/bench/measure connections", description=__doc__)
    parser.add_argument("--idle", type=int, default=10_000, help="default %(default)s")
    parser.add_argument("--crowd", type=int, default=1000, help="default %(default)s")
    options = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    for transport in "tcp", "tls":
        measure_memory(transport, options.idle)
    measure_latency(options.crowd)


if __name__ == "__main__":
    main()

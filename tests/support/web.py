"""A client for the daemon's HTTP port, and readers for what it serves."""
import http.client
import re
import socket
from dataclasses import dataclass
from html.parser import HTMLParser

from support.transport import host_port
from support.wait import TIMEOUT

SAMPLE = re.compile(r"sipauthd_(\w+(?:\{.*\})?) (\d+)")


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    text: str


def read_reply(connection):
    response = http.client.HTTPResponse(connection)
    response.begin()
    return Reply(response.status, response.headers, response.read().decode())


class Page(HTMLParser):
    """`elements` has each tag with its attributes, and `links` each link's target by its text."""

    def __init__(self, html):
        super().__init__()
        self.elements = []
        self.links = {}
        self.text = ""
        self._tables = {}
        self._rows = None
        self.feed(html)
        self.close()

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self.text += "\n"
        if tag == "table":
            self._rows = self._tables[dict(attributes)["id"]] = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")

    def handle_endtag(self, tag):
        if tag == "table":
            self._rows = None

    def handle_data(self, data):
        self.text += data
        if self._rows and self._rows[-1]:
            self._rows[-1][-1] += data
        elif self.elements and self.elements[-1][0] == "a" and data.isalpha():
            self.links[data] = self.elements[-1][1]["href"]

    def all(self, tag):
        return [attributes for name, attributes in self.elements if name == tag]

    def table(self, name):
        """Each row as a dict by column heading. A table that is absent has no rows."""
        headings, *rows = [list(map(str.strip, row)) for row in self._tables.get(name, [[]])]
        return [dict(zip(headings, row, strict=True)) for row in rows]

    def column(self, table, heading):
        return [row[heading] for row in self.table(table)]


class Web:
    def __init__(self, port, host="127.0.0.1", make_socket=socket.socket):
        self.host = host
        self.port = port
        self.address = host_port(host, port)
        self._make_socket = make_socket

    def connect(self):
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        connection = self._make_socket(family, socket.SOCK_STREAM)
        connection.settimeout(TIMEOUT)
        connection.connect((self.host, self.port))
        return connection

    def request(self, path, method="GET", **headers):
        """Build the bytes of a request. A header of None is left out."""
        headers = {"host": self.address, **headers}
        lines = [f"{name.title()}: {value}" for name, value in headers.items() if value is not None]
        return "\r\n".join([f"{method} {path} HTTP/1.1", *lines, "", ""]).encode()

    def exchange(self, request):
        with self.connect() as connection:
            connection.sendall(request)
            return read_reply(connection)

    def get(self, path, **headers):
        return self.exchange(self.request(path, **headers))

    def text(self, path):
        reply = self.get(path)
        assert reply.status == 200, reply
        return reply.text

    def page(self, query=""):
        return Page(self.text("/" + query.partition("#")[0]))

    def metrics(self):
        """Each value by its name and labels, without the `sipauthd_`."""
        lines = [line for line in self.text("/metrics").splitlines() if not line.startswith("#")]
        samples = {found[1]: int(found[2]) for found in map(SAMPLE.fullmatch, lines)}
        assert len(samples) == len(lines), "a series appears twice"
        return samples

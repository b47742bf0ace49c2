"""SIP messages, strict in what they accept: the daemon's output must be well-formed."""
import re
from dataclasses import dataclass

LIST_ITEM = re.compile(r'(?:"(?:[^"\\]|\\.)*"|<[^>]*>|[^,])+')
PARAMETER = re.compile(r';\s*([^=;\s]+)\s*(?:=\s*("(?:[^"\\]|\\.)*"|[^;\s]*))?')
NAME_ADDRESS = re.compile(r'(?:"(?:[^"\\]|\\.)*"\s*|[^<"]*)<([^>]*)>(.*)')


def encode(text):
    return text.encode("utf-8", "surrogateescape")


def parameters(text):
    """`;a=1;b` as {"a": "1", "b": ""}. Quotes are kept."""
    pairs = [(name.lower(), value) for name, value in PARAMETER.findall(text)]
    assert len(dict(pairs)) == len(pairs), f"a parameter is repeated in {text}"
    return dict(pairs)


@dataclass
class Address:
    uri: str
    params: dict

    @classmethod
    def parse(cls, value):
        found = NAME_ADDRESS.fullmatch(value) or re.fullmatch(r"([^;]*)(.*)", value)
        return cls(found[1].strip(), parameters(found[2]))


class Message:
    """A request or a response. message["Name"] reads, replaces or, given None, removes a header."""

    def __init__(self, start_line, headers=(), body=b""):
        self.start_line = start_line
        self.headers = list(headers)
        self.body = body

    @classmethod
    def parse(cls, data):
        head, separator, body = data.partition(b"\r\n\r\n")
        assert separator, f"no end of headers in {data!r}"
        start_line, *lines = re.split(r"\r\n(?![ \t])", head.decode("utf-8", "surrogateescape"))
        headers = [line.split(":", 1) for line in lines]
        return cls(start_line, [(name.strip(), value.strip()) for name, value in headers], body)

    def __bytes__(self):
        lines = [self.start_line, *(f"{name}: {value}" for name, value in self.headers), "", ""]
        return encode("\r\n".join(lines)) + self.body

    def __repr__(self):
        return bytes(self).decode("utf-8", "replace")

    def __getitem__(self, name):
        values = self.all(name)
        assert len(values) <= 1, f"more than one {name} in\n{self}"
        return values[0] if values else None

    def __setitem__(self, name, value):
        """A list makes one header line for each of its items."""
        names = [key.lower() for key, _ in self.headers]
        place = names.index(name.lower()) if name.lower() in names else len(names)
        values = [] if value is None else value if isinstance(value, list) else [value]
        self.headers = [header for header in self.headers if header[0].lower() != name.lower()]
        self.headers[place:place] = [(name, str(item)) for item in values]

    def all(self, name):
        """The value of each header line of this name."""
        return [value for key, value in self.headers if key.lower() == name.lower()]

    def items(self, name):
        """The items of a comma-separated header, over all its lines."""
        return [item.strip() for value in self.all(name) for item in LIST_ITEM.findall(value)]

    def copy(self):
        return Message(self.start_line, self.headers, self.body)

    @property
    def method(self):
        return self.start_line.split(" ")[0]

    @property
    def uri(self):
        return self.start_line.split(" ")[1]

    @property
    def status(self):
        found = re.fullmatch(r"SIP/2\.0 (\d{3}) .*", self.start_line)
        assert found, f"not a response:\n{self}"
        return int(found[1])

    @property
    def via_params(self):
        return parameters(self.items("Via")[0])

    @property
    def contacts(self):
        """The parameters of each Contact, by its URI."""
        addresses = [Address.parse(item) for item in self.items("Contact")]
        by_uri = {address.uri: address.params for address in addresses}
        assert len(by_uri) == len(addresses), f"a Contact is repeated in\n{self}"
        return by_uri

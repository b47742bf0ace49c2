"""The daemon's log, as lines of `TIME level: event key=value ...`."""
import re
from dataclasses import dataclass

from support.wait import wait_until

LINE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ (\w+): (\S+)(.*)")
FIELD = re.compile(r' (\w+)=(?:"((?:[^"\\]|\\.)*)"|(\S*))')
ESCAPE = re.compile(r"\\(?:x([0-9a-fA-F]{2})|(.))")


@dataclass
class Line:
    text: str
    level: str
    event: str
    fields: dict

    def __getitem__(self, key):
        return self.fields[key]

    def matches(self, event, level, fields):
        return (
            event in (None, self.event)
            and level in (None, self.level)
            and all(self.fields.get(key) == str(value) for key, value in fields.items())
        )


def _unescape(text):
    return ESCAPE.sub(lambda found: found[2] or chr(int(found[1], 16)), text)


def parse_line(text):
    found = LINE.fullmatch(text)
    if not found:
        return Line(text, "", "", {})
    fields = {key: _unescape(quoted) or bare for key, quoted, bare in FIELD.findall(found[3])}
    return Line(text, found[1], found[2], fields)


class Log:
    """The standard error of one run of the daemon."""

    def __init__(self, path):
        self.path = path
        self._claimed = set()

    @property
    def text(self):
        return self.path.read_bytes().decode("utf-8", "replace")

    @property
    def lines(self):
        return [parse_line(text) for text in self.text.split("\n")[:-1]]

    def find(self, event=None, level=None, **fields):
        """The matching lines so far. To be sure that a line is absent, stop the daemon first."""
        return [line for line in self.lines if line.matches(event, level, fields)]

    def wait(self, event=None, level=None, **fields):
        """Wait for a matching line that no earlier wait() has returned."""

        def claim():
            for number, line in enumerate(self.lines):
                if number not in self._claimed and line.matches(event, level, fields):
                    self._claimed.add(number)
                    return line
            return None

        return wait_until(claim, f"a log line with event={event} level={level} {fields}")

"""The client's side of digest authentication (RFC 7616, RFC 8760), on hashlib."""
import hashlib
import re
import secrets
from urllib.parse import quote

from support.message import encode

HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
DECORATION = r"^AKAv\d-|-sess|-pwd(-salt)?-hashed$|-crypt$"
PARAMETER = r'([\w*-]+)=(?:"((?:[^"\\]|\\.)*)"|([^\s,"]+))'
UNQUOTED = {"algorithm", "qop", "nc", "userhash", "username*"}


def hash_hex(algorithm, data):
    data = encode(data) if isinstance(data, str) else data
    return hashlib.new(HASHES[re.sub(DECORATION, "", algorithm)], data).hexdigest()


def parse_parameters(text):
    assert re.fullmatch(rf"{PARAMETER}(, *{PARAMETER})*", text), f"bad parameters: {text}"
    return {
        name.lower(): re.sub(r"\\(.)", r"\1", quoted) or token
        for name, quoted, token in re.findall(PARAMETER, text)
    }


def challenges(response):
    """The parameters of each challenge in a 401 or 407, in order."""
    assert response.status in (401, 407), response
    values = response.all("WWW-Authenticate" if response.status == 401 else "Proxy-Authenticate")
    assert values and all(value.startswith("Digest ") for value in values), response
    return [parse_parameters(value.removeprefix("Digest ")) for value in values]


def offered(response):
    return [challenge["algorithm"] for challenge in challenges(response)]


def is_stale(response):
    flags = {challenge.get("stale", "false").lower() for challenge in challenges(response)}
    assert len(flags) == 1, f"the challenges disagree on stale:\n{response}"
    return flags == {"true"}


class Credentials:
    """An answer to one challenge. str() gives the value of the Authorization header.

    Keyword arguments replace what goes into the digest, and None leaves a parameter out.
    Changes made to `params` afterwards alter only what is sent.
    """

    def __init__(self, challenge, request, username, password, *, extended_name=False, **chosen):
        self.params = {
            "username": username,
            "realm": challenge["realm"],
            "nonce": challenge["nonce"],
            "uri": request.uri,
            "algorithm": challenge["algorithm"],
            "opaque": challenge.get("opaque"),
            "qop": challenge["qop"].split(",")[0],
        }
        if chosen.get("qop", "auth") is not None:
            self.params.update(nc=1, cnonce=secrets.token_hex(8))
        self.params.update(chosen)
        if isinstance(self.params.get("nc"), int):
            self.params["nc"] = f"{self.params['nc']:08x}"
        self._algorithm = self.params["algorithm"] or "MD5"
        self._ha1 = self._hash(username, self.params["realm"], password)
        if "-sess" in self._algorithm:
            self._ha1 = self._hash(self._ha1, self.params["nonce"], self.params["cnonce"])
        self.params["response"] = self._digest(request.method, request.body)
        if self.params.get("userhash") == "true":
            self.params["username"] = self._hash(username, self.params["realm"])
        if extended_name:
            self.params.update({"username": None, "username*": "UTF-8''" + quote(username)})

    def _hash(self, *parts):
        return hash_hex(self._algorithm, ":".join(parts))

    def _digest(self, method, body):
        params = self.params
        a2 = [method, params["uri"]]
        if params["qop"] == "auth-int":
            a2.append(hash_hex(self._algorithm, body))
        counted = [params["nc"], params["cnonce"], params["qop"]] if params["qop"] else []
        return self._hash(self._ha1, params["nonce"], *counted, self._hash(*a2))

    def rspauth(self, response):
        """What a server that knows the password puts in Authentication-Info."""
        return self._digest("", response.body)

    def __str__(self):
        def written(name, value):
            escaped = value.replace("\\", "\\\\").replace('"', '\\"')
            return f"{name}={value}" if name in UNQUOTED else f'{name}="{escaped}"'

        present = [(name, value) for name, value in self.params.items() if value is not None]
        return "Digest " + ", ".join(written(name, value) for name, value in present)

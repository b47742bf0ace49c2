"""A SIM (3GPP TS 33.102 and 35.206) and a phone that holds one (RFC 3310, RFC 4169)."""
import hmac
from base64 import b64decode, b64encode
from dataclasses import dataclass

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from support.digest import Credentials
from support.phone import DOMAIN, Phone

# Text, because SIPp and Twinkle take K that way.
K = b"0123456789abcdef"
OP = b"operator-variant"
IND_BITS = 5


def _number(data):
    return int.from_bytes(data, "big")


def _rotate(block, bits):
    return (block << bits | block >> (128 - bits)) % 2**128


@dataclass
class Vector:
    rand: bytes
    autn: bytes

    @classmethod
    def of(cls, challenge):
        nonce = b64decode(challenge["nonce"], validate=True)
        return cls(nonce[:16], nonce[16:32])


class Sim:
    """Milenage. It keeps no count: a test says what the SIM has seen."""

    def __init__(self, k=K, op=OP):
        self.k = k
        self.op = op
        self._aes = Cipher(algorithms.AES(k), modes.ECB()).encryptor()
        self._opc = self._encrypt(_number(op)) ^ _number(op)
        self.opc = self._opc.to_bytes(16, "big")

    def _encrypt(self, block):
        return _number(self._aes.update(block.to_bytes(16, "big")))

    def _temp(self, rand):
        return self._encrypt(_number(rand) ^ self._opc)

    def _out1(self, rand, sqn, amf):
        in1 = _number(2 * (sqn.to_bytes(6, "big") + amf))
        block = self._temp(rand) ^ _rotate(in1 ^ self._opc, 64)
        return (self._encrypt(block) ^ self._opc).to_bytes(16, "big")

    def _out(self, index, rand):
        bits, constant = {2: (0, 1), 3: (32, 2), 4: (64, 4), 5: (96, 8)}[index]
        block = _rotate(self._temp(rand) ^ self._opc, bits) ^ constant
        return (self._encrypt(block) ^ self._opc).to_bytes(16, "big")

    def res(self, rand):
        return self._out(2, rand)[8:]

    def sqn(self, challenge):
        """Check that the challenge comes from a network that has our keys, and read its SQN."""
        vector = Vector.of(challenge)
        sqn = _number(vector.autn[:6]) ^ _number(self._out(2, vector.rand)[:6])
        assert vector.autn[8:] == self._out1(vector.rand, sqn, vector.autn[6:8])[:8], "wrong MAC"
        return sqn

    def challenge(self, rand, sqn, amf=b"\x80\0"):
        """RAND and AUTN, as a network makes them."""
        hidden = sqn ^ _number(self._out(2, rand)[:6])
        return rand + hidden.to_bytes(6, "big") + amf + self._out1(rand, sqn, amf)[:8]

    def auts(self, rand, sqn):
        hidden = sqn ^ _number(self._out(5, rand)[:6])
        return hidden.to_bytes(6, "big") + self._out1(rand, sqn, bytes(2))[8:]

    def password(self, algorithm, rand):
        if algorithm.startswith("AKAv1-"):
            return self.res(rand)
        key = self.res(rand) + self._out(4, rand) + self._out(3, rand)
        return b64encode(hmac.digest(key, b"http-digest-akav2-password", "md5"))

    def enrol(self, daemon, name, *options, command="add", realm=DOMAIN, **fields):
        """`fields` are further lines for --aka-stdin, and None leaves one out."""
        fields = {"k": self.k.hex(), "op": self.op.hex(), **fields}
        text = "".join(f"{key}={value}\n" for key, value in fields.items() if value is not None)
        return daemon.ctl("user", command, f"{name}@{realm}", "--aka-stdin", *options, stdin=text)


class SimPhone(Phone):
    def __init__(self, daemon, user="alice", sim=None, **identity):
        super().__init__(daemon.connect(), user, **identity)
        self.sim = sim or Sim()

    def credentials(self, challenge, request=None, **chosen):
        """With auts=, the password is empty."""
        algorithm = chosen.get("algorithm", challenge["algorithm"])
        rand = Vector.of(challenge).rand
        password = b"" if "auts" in chosen else self.sim.password(algorithm, rand)
        text = password.decode("utf-8", "surrogateescape")
        return Credentials(challenge, request or self.request(), self.login, text, **chosen)

    def next_sqn(self):
        return self.sim.sqn(self.challenge())

    def auts(self, challenge, sqn):
        return b64encode(self.sim.auts(Vector.of(challenge).rand, sqn)).decode()

    def resynchronise(self, sqn):
        challenge = self.challenge()
        return self.answer(challenge, auts=self.auts(challenge, sqn))

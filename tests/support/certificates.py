"""A certificate authority for one test."""
import datetime
import ipaddress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

DAY = datetime.timedelta(days=1)
SIGNS_CERTIFICATES = x509.KeyUsage(
    digital_signature=False,
    content_commitment=False,
    key_encipherment=False,
    data_encipherment=False,
    key_agreement=False,
    key_cert_sign=True,
    crl_sign=True,
    encipher_only=False,
    decipher_only=False,
)


@dataclass
class Issued:
    certificate: Path
    key: Path

    @property
    def settings(self):
        """For the daemon's `tls` group."""
        return {"certificate": self.certificate, "key": self.key}


def _subject(name):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])


def _alternative(name):
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)


class Authority:
    """`path` is its own certificate, for whoever is to trust it."""

    def __init__(self, directory, name="test-authority"):
        self._directory, self._name, self._numbers = directory, name, count(1)
        self._key = ec.generate_private_key(ec.SECP256R1())
        self.path = directory / f"{name}.pem"
        critical = x509.BasicConstraints(True, None), SIGNS_CERTIFICATES
        self.path.write_bytes(self._sign(name, self._key, 30, critical=critical))

    def _sign(self, name, key, days, critical=(), others=()):
        """With the extensions that RFC 5280 asks for, as Python's clients do from 3.13 on."""
        now = datetime.datetime.now(datetime.timezone.utc)
        builder = x509.CertificateBuilder(
            issuer_name=_subject(self._name),
            subject_name=_subject(name),
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
        )
        builder = builder.not_valid_before(now - 30 * DAY).not_valid_after(now + days * DAY)
        identifiers = (
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        )
        for extension in *critical, *others, *identifiers:
            builder = builder.add_extension(extension, extension in critical)
        return builder.sign(self._key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)

    def issue(self, *names, days=30, key=None):
        """For host names and IP addresses. Negative `days` give one that has expired."""
        key = key or ec.generate_private_key(ec.SECP256R1())
        stem = f"{self._name}-{next(self._numbers)}"
        issued = Issued(self._directory / f"{stem}.pem", self._directory / f"{stem}.key")
        alternatives = x509.SubjectAlternativeName([_alternative(name) for name in names])
        issued.certificate.write_bytes(self._sign(names[0], key, days, others=[alternatives]))
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        issued.key.write_bytes(key.private_bytes(*form, serialization.NoEncryption()))
        return issued

"""One end's keys: PEM files that `bridge keys` has made, or a user's own."""

from __future__ import annotations

import logging
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes

from libbinder._internal.commands import CommandError
from libbinder._internal.support import SizeLimit

logger = logging.getLogger("bridge")

T = TypeVar("T")

_LIMIT = SizeLimit("a PEM file", 1)


class Keys(NamedTuple):
    """As PEM, in the form that gRPC takes."""

    authority: bytes
    certificate: bytes
    key: bytes


def read_keys(authority: Path, certificate: Path, key: Path) -> Keys:
    """Raises CommandError or OSError, with what gRPC would only hint at."""
    authorities, chain = read_certificates(authority), read_certificates(certificate)
    private = read_key(key)
    if private.public_key() != chain[0].public_key():
        raise CommandError(f"{key} is not the key of {certificate}")
    curve = private.curve.name if isinstance(private, ec.EllipticCurvePrivateKey) else None
    if not (isinstance(private, rsa.RSAPrivateKey) or curve in ("secp256r1", "secp384r1")):
        raise CommandError(f"{key}: gRPC takes only RSA, P-256 and P-384 keys")
    # Only warnings, since a machine that has just started may not know the time yet.
    if problem := why_invalid(chain[0]):
        logger.warning("%s: the certificate %s", certificate, problem)
    if all(problems := [why_invalid(each) for each in authorities]):
        logger.warning("%s: the authority's certificate %s", authority, problems[0])
    if key.stat().st_mode & 0o007:
        logger.warning("any user can read %s: give it mode 0600", key)
    return Keys(certificates_as_pem(*authorities), certificates_as_pem(*chain), key_as_pem(private))


def read_certificates(path: Path) -> list[x509.Certificate]:
    return _parsed(path, x509.load_pem_x509_certificates, "a certificate")


def read_key(path: Path) -> PrivateKeyTypes:
    try:
        return _parsed(path, lambda pem: serialization.load_pem_private_key(pem, None), "a key")
    except TypeError:
        raise CommandError(f"{path}: a bridge cannot use a key that has a password") from None


def why_invalid(certificate: x509.Certificate) -> str | None:
    now = datetime.now(UTC)
    if now > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d %H:%M} UTC"
    if now < certificate.not_valid_before_utc:
        return f"is not valid before {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC"
    return None


def certificates_as_pem(*certificates: x509.Certificate) -> bytes:
    return b"".join(each.public_bytes(serialization.Encoding.PEM) for each in certificates)


def key_as_pem(key: PrivateKeyTypes) -> bytes:
    encoding, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    return key.private_bytes(encoding, form, serialization.NoEncryption())


def name_in(pem: bytes) -> str:
    """For the log."""
    try:
        subject = x509.load_pem_x509_certificate(pem).subject
    except (ValueError, x509.InvalidVersion):  # gRPC is less strict.
        return "a client"
    names = subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    return str(names[0].value) if names else subject.rfc4514_string() or "a client"


def _parsed(path: Path, parse: Callable[[bytes], T], what: str) -> T:
    pem = _LIMIT.read(path)
    try:
        return parse(pem)
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise CommandError(f"{path} does not hold {what} in PEM form") from None

"""`binderctl bridge keys`: an authority, and the keys that it signs."""

from __future__ import annotations

import ipaddress
import os
import re
import secrets
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from binderbridge.keys import (
    certificates_as_pem,
    key_as_pem,
    read_certificates,
    read_key,
    why_invalid,
)
from binderbridge.layout import AUTHORITY, AUTHORITY_KEY, CERTIFICATE, KEY
from libbinder._internal.commands import USAGE_STATUS, CommandError

_AUTHORITYS_DAYS = 20 * 365
# For a machine whose clock is behind.
_BACKDATING = timedelta(days=1)
_LONGEST_COMMON_NAME = 64


class _Authority(NamedTuple):
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey


def make_keys(folder: Path, names: Sequence[str], days: int) -> Iterator[Path]:
    """Yields each folder that it has made. It writes over nothing."""
    hosts = {name: _host_name(name) for name in names}
    for name in hosts:
        if os.path.lexists(folder / name):
            raise CommandError(f"{folder / name} exists already: remove it to get new keys")
    folder.mkdir(0o700, parents=True, exist_ok=True)
    has_authority = any(os.path.lexists(folder / each) for each in (AUTHORITY, AUTHORITY_KEY))
    authority = _read_authority(folder) if has_authority else _make_authority(folder)
    for name, host in hosts.items():
        key = ec.generate_private_key(ec.SECP256R1())
        uses = ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.key.public_key())
        certificate = (
            _draft(name, key, days, is_authority=False)
            .issuer_name(authority.certificate.subject)
            .add_extension(x509.SubjectAlternativeName([host]), critical=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(issuer, critical=False)
            .sign(authority.key, hashes.SHA256())
        )
        draft = Path(tempfile.mkdtemp(prefix=".new-", dir=folder))
        _write(draft / AUTHORITY, certificates_as_pem(authority.certificate), 0o644)
        _write(draft / CERTIFICATE, certificates_as_pem(certificate), 0o644)
        _write(draft / KEY, key_as_pem(key), 0o600)
        yield draft.rename(folder / name)


def _host_name(name: str) -> x509.GeneralName:
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(name))
    is_host = re.fullmatch(r"(\w[\w-]{0,62}\.)*\w[\w-]{0,62}", name, re.ASCII) and len(name) <= 253
    if not is_host or name in (AUTHORITY, AUTHORITY_KEY):
        raise CommandError(f"{name!r} is not a host name or an IP address", USAGE_STATUS)
    return x509.DNSName(name)


def _read_authority(folder: Path) -> _Authority:
    certificate, key = read_certificates(folder / AUTHORITY)[0], read_key(folder / AUTHORITY_KEY)
    is_usable = isinstance(key, ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey)
    if not is_usable or key.public_key() != certificate.public_key():
        raise CommandError(f"{folder / AUTHORITY_KEY} is not an EC or RSA key of its {AUTHORITY}")
    if problem := why_invalid(certificate):
        raise CommandError(f"{folder / AUTHORITY}: the authority's certificate {problem}")
    assert isinstance(key, ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey)
    return _Authority(certificate, key)


def _make_authority(folder: Path) -> _Authority:
    # With a name of its own, so that another one's certificates are refused as a stranger's.
    key, name = ec.generate_private_key(ec.SECP256R1()), f"binder bridge {secrets.token_hex(4)}"
    draft = _draft(name, key, _AUTHORITYS_DAYS, is_authority=True)
    certificate = draft.issuer_name(_subject(name)).sign(key, hashes.SHA256())
    _write(folder / AUTHORITY_KEY, key_as_pem(key), 0o600)
    _write(folder / AUTHORITY, certificates_as_pem(certificate), 0o644)
    return _Authority(certificate, key)


def _draft(
    name: str, key: ec.EllipticCurvePrivateKey, days: int, is_authority: bool
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        x509.CertificateBuilder()
        .subject_name(_subject(name))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _BACKDATING)
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.BasicConstraints(is_authority, None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name[:_LONGEST_COMMON_NAME])])


def _write(path: Path, pem: bytes, mode: int) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(pem)

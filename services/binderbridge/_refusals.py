"""Why a connection has failed. gRPC's own account is long, and often lacks the reason.

So this shakes hands once more with Python's `ssl`, only to hear it. No call is sent that way.
"""

from __future__ import annotations

import socket
import ssl

from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from binderbridge.address import Address
from binderbridge.keys import Keys, why_invalid
from libbinder._internal.support import frozen_memfd

_PATIENCE_SECONDS = 3.0

# OpenSSL's X509_V_ERR_ numbers.
_EXPIRED = 10
_WRONG_NAME = (62, 64)
_WRONG_AUTHORITY = (2, 7, 18, 19, 20, 21)


def tls_refusal(address: Address, server_name: str, keys: Keys) -> str | None:
    """What either side has against the other's certificate. Raises ConnectionError for less."""
    try:
        # Twice, since a server that is stopping hangs up too.
        if all(_hangs_up(address, server_name, keys) for _ in range(2)):
            return _against_us(keys)
    except ssl.SSLCertVerificationError as error:
        return _against_the_server(error, server_name)
    except ssl.SSLError as error:
        raise ConnectionError(f"its TLS handshake has failed: {error.reason}") from None
    except OSError as error:
        raise ConnectionError(error.strerror or "it does not answer") from None
    return None


def _hangs_up(address: Address, server_name: str, keys: Keys) -> bool:
    """In TLS 1.3 a server judges our certificate after the handshake, and gRPC's says nothing."""
    plain = socket.create_connection(address, _PATIENCE_SECONDS)
    with plain, _context(keys).wrap_socket(plain, server_hostname=server_name) as secure:
        try:
            return not secure.recv(1)
        except (ssl.SSLError, ConnectionResetError):
            return True


def _against_us(keys: Keys) -> str:
    ours = x509.load_pem_x509_certificate(keys.certificate)
    if problem := why_invalid(ours):
        return f"our certificate {problem}"
    for extension in ours.extensions:
        uses = extension.value
        if isinstance(uses, x509.ExtendedKeyUsage) and ExtendedKeyUsageOID.CLIENT_AUTH not in uses:
            return "our certificate is not for a client: its extended key usage lacks clientAuth"
    return (
        "wrong authority: the server refuses our certificate,"
        f" so it does not trust {ours.issuer.rfc4514_string()}"
        " (or our file lacks an intermediate certificate, or the server's clock is wrong)"
    )


def _context(keys: Keys) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # gRPC's authority need not be a root.
    context.set_alpn_protocols(["h2"])
    context.load_verify_locations(cadata=keys.authority.decode())
    ours = frozen_memfd("bridge-keys", memoryview(keys.certificate + keys.key))
    context.load_cert_chain(f"/proc/self/fd/{ours.number}")
    return context


def _against_the_server(error: ssl.SSLCertVerificationError, server_name: str) -> str:
    if error.verify_code in _WRONG_NAME:
        return f"wrong host name: the server's certificate is not for {server_name}"
    if error.verify_code in _WRONG_AUTHORITY:
        return (
            "wrong authority: the server's certificate is not signed by one that we trust"
            " (or its file lacks an intermediate certificate)"
        )
    if error.verify_code == _EXPIRED:
        return "the server's certificate has expired"
    return f"the server's certificate is refused: {error.verify_message}"

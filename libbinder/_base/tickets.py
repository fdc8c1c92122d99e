"""What binderd and a service must agree on for lanes."""

from __future__ import annotations

import os
from _blake2 import blake2b  # hashlib would load OpenSSL.

from libbinder._base.protocol import PTR_COOKIE


def ticket_for(secret: bytes, holder: int, name: int) -> int:
    """Shows that binderd gave the process `holder` the object `name` of the secret's owner."""
    return int.from_bytes(
        blake2b(PTR_COOKIE.pack(holder, name), digest_size=8, key=secret).digest()
    )


def user_namespace() -> int:
    """A uid means the same to two processes only if this does."""
    try:
        return os.stat("/proc/self/ns/user").st_ino & 0xFFFFFFFF
    except OSError:
        return 0

"""The usual token of each typed interface. It is rewritten in place, so no call asks for a side."""

from __future__ import annotations

from libbinder._base.releases import Dialect, follow_dialect
from libbinder._parcel.values import interface_token

_PARTITION = slice(8, 12)

_tokens: dict[str, bytearray] = {}
_partition = bytearray(4)


def usual_token(descriptor: str) -> bytearray:
    if (token := _tokens.get(descriptor)) is None:
        token = _tokens.setdefault(descriptor, bytearray(token_for(descriptor, -1)))
        token[_PARTITION] = _partition  # The side may have changed before it was listed.
    return token


def token_for(descriptor: str, work_source_uid: int) -> bytes:
    return interface_token(descriptor, bytes(_partition), work_source_uid)


def _rewrite(spoken: Dialect) -> None:
    _partition[:] = spoken.partition
    for token in list(_tokens.values()):
        token[_PARTITION] = _partition


follow_dialect(_rewrite)

"""The raw bytes and codes of a transaction."""

import os
from collections.abc import Iterable
from functools import cache

from libbinder import IBinder, Parcel
from libbinder._base.codes import SHELL_COMMAND_TRANSACTION, SYSPROPS_TRANSACTION, WATCH_TRANSACTION
from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import (
    BINDER_TYPE_BINDER,
    FLAT_OBJECT,
    PARTITIONS,
    TF_CLEAR_BUF,
    TF_ONE_WAY,
    TF_STATUS_CODE,
)
from libbinder._parcel.objects import attach_objects
from libbinder._typed.model.interfaces import HASH_TRANSACTION, VERSION_TRANSACTION

__all__ = [
    "BINDER_TYPE_BINDER",
    "FLAT_OBJECT",
    "HASH_TRANSACTION",
    "PARTITIONS",
    "SHELL_COMMAND_TRANSACTION",
    "SYSPROPS_TRANSACTION",
    "TF_CLEAR_BUF",
    "TF_ONE_WAY",
    "TF_STATUS_CODE",
    "VERSION_TRANSACTION",
    "WATCH_TRANSACTION",
    "traced_parcel",
]


def traced_parcel(data: bytes, objects: Iterable[tuple[int, IBinder | None]]) -> Parcel:
    """Another process's parcel, with a stand-in at each object's offset; None for a descriptor."""
    parcel, at = Parcel(data), list(objects)
    found = [_null_file() if binder is None else binder for _, binder in at]
    attach_objects(parcel, [offset for offset, _ in at], found)
    return parcel


@cache
def _null_file() -> OwnedFd:
    return OwnedFd(os.open(os.devnull, os.O_RDONLY))

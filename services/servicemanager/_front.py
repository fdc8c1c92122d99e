"""Handle 0: it serves the registry by the codes of the bus's release, and spots other releases."""

from __future__ import annotations

import logging
from functools import cache, lru_cache
from typing import TextIO

from libbinder import BBinder, BinderError, Parcel, ParcelError, StatusCode, caller
from libbinder._internal.bus import RELEASES, Release, dialect
from libbinder._internal.manager import (
    MANAGER_DESCRIPTOR,
    IManagerExtras,
    manager_interface,
    stub_for,
)
from libbinder._internal.typed import declaration_of, model
from libbinder._internal.wire import FLAT_OBJECT
from servicemanager._registry import Registry

logger = logging.getLogger("servicemanager")

# No honest request is larger, and one that is must not be parsed for each release.
_LARGEST_REQUEST = 4096
_SUCCESS = bytes(4)


class Front(BBinder):
    descriptor = MANAGER_DESCRIPTOR

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        # The next binderd may speak another release.
        self._stub = cache(
            lambda release: stub_for(registry, manager_interface(release), IManagerExtras)
        )

    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if caller().bridged:
            raise BinderError(StatusCode.PERMISSION_DENIED)  # It is not the bridge's user.
        release = dialect().release
        try:
            self._stub(release).on_transact(code, data, reply, flags)
        finally:
            went_well = not data.data_avail() and bytes(reply).startswith(_SUCCESS)
            if not (went_well or _fits(release, code, data)):
                likely = [each for each in RELEASES.values() if _fits(each, code, data)]
                if likely:
                    _advise(caller().pid, code, dialect().advice_on_release(likely))

    def on_dump(self, out: TextIO, args: list[str]) -> None:
        self._registry.on_dump(out, args)


@lru_cache(maxsize=256)
def _advise(pid: int, code: int, advice: str) -> None:
    """Once, since a client that waits asks again and again."""
    logger.warning("pid %d called method %d with another's arguments: %s", pid, code, advice)


def _fits(release: Release, code: int, data: Parcel) -> bool:
    """Whether the request has the shape that `release` gives to that code."""
    if code > len(release.manager_methods.split()) or data.data_size() > _LARGEST_REQUEST:
        return False
    method = _methods(release).get(code)
    data.set_data_position(0)
    try:
        data.enforce_interface(MANAGER_DESCRIPTOR)
        fits = method and all(_skip(each.type, data, release) for each in method.parameters)
    except ParcelError:
        return False
    return bool(fits) and not data.data_avail()


@cache
def _methods(release: Release) -> dict[int, model.Method]:
    return {method.code: method for method in declaration_of(manager_interface(release)).members}


def _skip(kind: model.Type, data: Parcel, release: Release) -> bool:
    if kind is model.STRING:
        data.read_string16()
    elif isinstance(kind, model.Struct):
        data.read_int32()
        data.read(data.read_int32() - 4)
    elif kind in (model.INT32, model.BOOL):
        data.read_int32()
    elif data.data_position() in data.object_offsets():
        data.set_data_position(data.data_position() + FLAT_OBJECT.size)
        return bool(release.stability_in(data.read_int32()))
    else:
        return False
    return True

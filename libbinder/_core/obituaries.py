"""Hearing of a death beyond a bridge, where the object's stand-in dies and its process lives.

A driver announces only the death of a process. So whoever links to a stand-in also sends it a
oneway WATCH, with an object of its own and a token. The stand-in sends the token back when it dies.
"""

from __future__ import annotations

import os
import weakref

from libbinder._base.codes import FLAG_ONEWAY, WATCH_TRANSACTION
from libbinder._base.context import calling_identity
from libbinder._core.handles import Handle, Remote, target_of
from libbinder._objects.binder import BBinder
from libbinder._parcel import Parcel


class Obituaries(BBinder):
    """One session's."""

    descriptor = "binder.IObituaries"

    def __init__(self) -> None:
        # The tokens cannot be guessed, so that nobody can report another's death.
        self._watched: weakref.WeakValueDictionary[int, Handle] = weakref.WeakValueDictionary()

    def watch(self, stand_in: Remote) -> None:
        if (handle := target_of(stand_in)).is_watched:
            return
        token, request = int.from_bytes(os.urandom(8)), Parcel()
        request.write_strong_binder(self)
        request.write_uint64(token)
        self._watched[token] = handle
        stand_in.transact(WATCH_TRANSACTION, request, FLAG_ONEWAY)
        handle.is_watched = True

    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if (handle := self._watched.pop(data.read_uint64(), None)) is not None:
            calling_identity.set(None)  # A death recipient has no caller.
            handle.mourn()

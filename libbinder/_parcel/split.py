"""A parcel that ends in a large `bytes` object, which it refers to instead of copying.

That halves the copies of a large typed call on a lane. Only code that asks for `_head` and `_tail`
sees the split: any use of `_data` first joins the two, and leaves an ordinary Parcel.
"""

from __future__ import annotations

from libbinder._native import lib
from libbinder._parcel.cursor import PADDING
from libbinder._parcel.objects import Parcel

# A smaller parcel fits a lane's message, and is copied into that.
LEAST_TAIL: int = lib.LANE_MAX_PARCEL


class SplitParcel(Parcel):
    __slots__ = ()

    @property
    def _data(self) -> bytearray:
        data, padding = self._head, PADDING[len(self._tail) & 3]
        # No call from here on, so no other thread or signal handler finds it half joined.
        if self.__class__ is SplitParcel:
            data += self._tail
            data += padding
            self._tail, self.__class__ = b"", Parcel  # type: ignore[assignment]
        return data

    @_data.setter
    def _data(self, data: bytearray) -> None:
        self._tail, self.__class__ = b"", Parcel  # type: ignore[assignment]
        self._data = data


def attach_tail(parcel: Parcel, tail: bytes, rewind: bool = False) -> Parcel:
    """Append `tail` and its padding."""
    parcel._position = len(parcel._data)
    if type(parcel) is Parcel:
        parcel._position += len(tail) + 3 & ~3
        parcel._tail, parcel.__class__ = tail, SplitParcel
    else:
        parcel.write(tail)  # A user's subclass.
    if rewind:
        parcel._position = 0
    return parcel


def take_tail(parcel: Parcel, start: int, size: int) -> bytes | None:
    """Remove and return the tail, if it is exactly those bytes of the parcel."""
    if type(parcel) is not SplitParcel or (start, size) != (len(parcel._head), len(parcel._tail)):
        return None
    tail, parcel._data = parcel._tail, parcel._head
    return tail

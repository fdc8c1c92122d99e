"""A parcel's bytes, its position, and the bounds that every read and write keeps.

- Every item starts on a multiple of 4.
- Plain data is never read from, or written over, the bytes of an object. So a number cannot pose
  as a binder or a descriptor, nor the reverse.
"""

from __future__ import annotations

from bisect import bisect_right
from typing import TYPE_CHECKING, Any

from libbinder._base.errors import ParcelError, StatusCode
from libbinder._base.protocol import FLAT_OBJECT

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

OBJECT_SIZE = FLAT_OBJECT.size
# Most parcels never have an object, and are quicker to make without lists for them.
_NONE: Any = ()
# Indexed by length % 4.
PADDING = (b"", b"\0\0\0", b"\0\0", b"\0")


class Cursor:
    __slots__ = ("_data", "_objects", "_offsets", "_position", "_tail")

    # For split.py. In any other parcel, `_head` is `_data` under another name.
    _head: bytearray
    _tail: bytes

    def __init__(self, data: ReadableBuffer = b"") -> None:
        """An empty parcel, or one that holds a copy of `data`, positioned at the start."""
        self._data = bytearray(data)
        self._position = 0
        # Where each object starts, ascending, and what it stands for.
        self._offsets: list[int] = _NONE
        self._objects: list[Any] = _NONE

    def __bytes__(self) -> bytes:
        return bytes(self._data)

    def __repr__(self) -> str:
        return (
            f"<Parcel of {len(self._data)} bytes and {len(self._objects)} objects,"
            f" at {self._position}>"
        )

    def data_size(self) -> int:
        return len(self._data)

    def data_avail(self) -> int:
        """How many bytes are left to read."""
        return len(self._data) - self._position

    def data_position(self) -> int:
        return self._position

    def set_data_position(self, position: int) -> None:
        """Move the one position that reads and writes share; 0 rewinds."""
        if not 0 <= position <= len(self._data):
            raise ParcelError(
                StatusCode.NOT_ENOUGH_DATA,
                f"position {position} is outside a parcel of {len(self._data)} bytes",
            )
        if position & 3:
            raise ParcelError(StatusCode.BAD_VALUE, f"position {position} is not a multiple of 4")
        self._position = position

    def object_offsets(self) -> list[int]:
        """Where the binders and descriptors that the driver translates start."""
        return list(self._offsets)

    def write(self, data: ReadableBuffer) -> None:
        """Write bytes as they are, padded, with no length in front."""
        view = as_bytes(data)
        self._put(view)
        self._put(PADDING[len(view) & 3])

    def read(self, size: int) -> bytes:
        """Read `size` bytes, and skip their padding."""
        if size < 0:
            raise ParcelError(StatusCode.BAD_VALUE, f"cannot read {size} bytes")
        start = self._take(size + 3 & ~3)
        return memoryview(self._data)[start : start + size].tobytes()

    def _put(self, chunk: bytes | bytearray | memoryview) -> None:
        start = self._position
        data = self._data
        if start == len(data):
            data += chunk
            self._position = len(data)
        else:
            end = start + len(chunk)
            self._refuse_objects(start, end)
            data[start:end] = chunk
            self._position = end

    def _take(self, size: int) -> int:
        """Step over `size` bytes of plain data, and return where they start."""
        start = self._position
        end = start + size
        if end > len(self._data):
            raise self._too_short(size)
        if self._offsets:
            self._refuse_objects(start, end)
        self._position = end
        return start

    def _too_short(self, size: int) -> ParcelError:
        return ParcelError(
            StatusCode.NOT_ENOUGH_DATA,
            f"cannot read {size} bytes at position {self._position}"
            f" of a parcel of {len(self._data)}",
        )

    def _refuse_objects(self, start: int, end: int) -> None:
        offsets = self._offsets
        index = bisect_right(offsets, start - OBJECT_SIZE)
        if start < end and index < len(offsets) and offsets[index] < end:
            raise ParcelError(
                StatusCode.PERMISSION_DENIED,
                f"position {offsets[index]} holds a binder or a file descriptor, not plain data",
            )


setattr(Cursor, "_head", vars(Cursor)["_data"])  # noqa: B010


def as_bytes(data: ReadableBuffer) -> bytes | memoryview:
    """Any buffer as a flat run of bytes, copied only if it is scattered."""
    if type(data) is bytes:
        return data
    view = memoryview(data)
    return view.cast("B") if view.c_contiguous and view.nbytes else view.tobytes()

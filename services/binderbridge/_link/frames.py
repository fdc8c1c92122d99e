"""What two bridges say to each other. A message is any number of frames, one after another.

A frame is a byte for its kind, then its numbers, then perhaps a text or a cargo. All ids are
counted from 1 and never used twice. Nothing here does I/O, or trusts its input.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from struct import Struct
from struct import error as StructError
from typing import Any, NamedTuple

from libbinder._internal.wire import FLAT_OBJECT

VERSION = "1"
LARGEST_MESSAGE = 4 << 20
# Larger contents travel apart, in a stream of their own.
LARGEST_INLINE = 256 << 10
MOST_ENTRIES = 131_072
_LONGEST_TEXT = 4096


class ProtocolError(Exception):
    """The peer has sent what no bridge would. It ends the link."""


class Kind(IntEnum):
    SENDERS = 1
    RECEIVERS = 2
    MEMORY = 3


class Entry(NamedTuple):
    """One of a parcel's objects. `value` is an object's id, or the size of the memory."""

    offset: int
    kind: int
    value: int
    # The memory's file position.
    position: int = 0


class Cargo(NamedTuple):
    """A parcel. Its contents are its `size` bytes, and then those of each piece of memory."""

    size: int = 0
    entries: tuple[Entry, ...] = ()
    # If not 0, the contents are not here, but are to be fetched by this number.
    ticket: int = 0
    contents: bytes | memoryview = b""

    def memory_sizes(self) -> list[int]:
        return [entry.value for entry in self.entries if entry.kind == Kind.MEMORY]


class Call(NamedTuple):
    """Each is answered once, by a Reply or a Failure; a oneway call when its bus has taken it."""

    id: int
    target: int
    code: int
    flags: int
    # Whether a thread waits for it, which could serve nested calls.
    waits: bool
    # The receiver's own call that it is nested in, or 0.
    parent: int
    # How long its caller will wait, or 0 for ever.
    seconds: float
    cargo: Cargo


class Reply(NamedTuple):
    id: int
    cargo: Cargo


class Failure(NamedTuple):
    id: int
    # As in an ExplainedError.
    status: int
    cause: int
    size: int
    room: int
    reason: str


class Cancel(NamedTuple):
    id: int


class Release(NamedTuple):
    """An object is no longer held. It may be on its way again, unless `times` is all of them."""

    id: int
    times: int


class Death(NamedTuple):
    id: int


class Name(NamedTuple):
    """The server's object that has a name now, or 0."""

    id: int
    stability: int
    name: str


class Want(NamedTuple):
    """Only a client can open a stream, so the server asks for the contents that it would fetch."""

    ticket: int


class Skip(NamedTuple):
    """Those contents will not be fetched."""

    ticket: int


Frame = Call | Reply | Failure | Cancel | Release | Death | Name | Want | Skip

# In the order of their kinds' numbers: the class, its numbers, and the type of its last field.
_LAYOUTS: list[tuple[Any, Struct, type | None]] = [
    (Call, Struct("<BQQII?Qd"), Cargo),
    (Reply, Struct("<BQ"), Cargo),
    (Failure, Struct("<BQiBQQ"), str),
    (Cancel, Struct("<BQ"), None),
    (Release, Struct("<BQQ"), None),
    (Death, Struct("<BQ"), None),
    (Name, Struct("<BQB"), str),
    (Want, Struct("<BQ"), None),
    (Skip, Struct("<BQ"), None),
]
_BY_CLASS = {layout[0]: (number, *layout[1:]) for number, layout in enumerate(_LAYOUTS)}
_TEXT, _CARGO, _ENTRY = Struct("<I"), Struct("<IIQ"), Struct("<IIQQ")


def encode(frame: Frame) -> bytes:
    number, numbers, last_type = _BY_CLASS[type(frame)]
    if last_type is None:
        return numbers.pack(number, *frame)
    head, last = numbers.pack(number, *frame[:-1]), frame[-1]
    if isinstance(last, Cargo):
        head += _CARGO.pack(last.size, len(last.entries), last.ticket)
        return b"".join([head, *[_ENTRY.pack(*entry) for entry in last.entries], last.contents])
    text = str(last).encode(errors="backslashreplace")[:_LONGEST_TEXT]
    return head + _TEXT.pack(len(text)) + text


def decode(message: bytes) -> Iterator[Frame]:
    """Raises ProtocolError."""
    view, at = memoryview(message), 0
    while at < len(view):
        if view[at] >= len(_LAYOUTS):
            raise ProtocolError(f"no frame is of kind {view[at]}")
        cls, numbers, last_type = _LAYOUTS[view[at]]
        try:
            fields, at = numbers.unpack_from(view, at)[1:], at + numbers.size
            if last_type is not None:
                last, at = (_cargo if last_type is Cargo else _text)(view, at)
                fields += (last,)
        except StructError:
            raise ProtocolError("a frame is cut short") from None
        yield cls(*fields)


def _slice(view: memoryview, at: int, size: int) -> tuple[memoryview, int]:
    if at + size > len(view):
        raise ProtocolError("a frame is cut short")
    return view[at : at + size], at + size


def _text(view: memoryview, at: int) -> tuple[str, int]:
    (size,) = _TEXT.unpack_from(view, at)
    if size > _LONGEST_TEXT:
        raise ProtocolError("a text is too long")
    text, at = _slice(view, at + _TEXT.size, size)
    return str(text, errors="replace"), at


def _cargo(view: memoryview, at: int) -> tuple[Cargo, int]:
    size, count, ticket = _CARGO.unpack_from(view, at)
    if count > MOST_ENTRIES:
        raise ProtocolError("a parcel has too many objects")
    table, at = _slice(view, at + _CARGO.size, count * _ENTRY.size)
    entries = tuple(map(Entry._make, _ENTRY.iter_unpack(table))) if count else ()
    earliest, total = 0, size
    for offset, kind, value, position in entries:
        if offset < earliest or offset & 3 or offset + FLAT_OBJECT.size > size:
            raise ProtocolError(f"an object at offset {offset} is out of place")
        if not Kind.SENDERS <= kind <= Kind.MEMORY or position >= 2**63:
            raise ProtocolError(f"the object at offset {offset} is malformed")
        earliest = offset + FLAT_OBJECT.size
        total += value if kind == Kind.MEMORY else 0
    if (total > LARGEST_INLINE) != bool(ticket):
        raise ProtocolError(f"a parcel of {total} bytes has come the wrong way")
    contents, at = _slice(view, at, 0 if ticket else total)
    return Cargo(size, entries, ticket, contents), at

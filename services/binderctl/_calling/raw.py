"""The arguments and the output of Android 14's `service call`."""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Sequence
from functools import partial

from binderctl._calling.arguments import integer
from libbinder import Parcel
from libbinder._internal.commands import USAGE_STATUS, CommandError
from libbinder._internal.support import memfd_create
from libbinder._internal.wire import FLAT_OBJECT

_ROW_BYTES = 16


def _write_integer(size: int, parcel: Parcel, word: str) -> None:
    """Signed or not, as 0xffffffff is a usual way to write -1."""
    value = integer(word)
    parcel.write(value.to_bytes(size, "little", signed=value < 0))


def _write_file(parcel: Parcel, path: str) -> None:
    with open(path, "rb") as file:
        parcel.write_file_descriptor(file)


def _write_inherited(parcel: Parcel, word: str) -> None:
    try:
        parcel.write_file_descriptor(int(word))
    except OSError:
        raise CommandError(f"descriptor {word} is not open", USAGE_STATUS) from None


def _write_copy(parcel: Parcel, path: str) -> None:
    with open(path, "rb") as file, open(memfd_create("binderctl"), "r+b") as copy:
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        parcel.write_file_descriptor(copy)


_WRITERS: dict[str, Callable[[Parcel, str], None]] = {
    "i32": partial(_write_integer, 4),
    "i64": partial(_write_integer, 8),
    "f": lambda parcel, word: parcel.write_float(float(word)),
    "d": lambda parcel, word: parcel.write_double(float(word)),
    "s16": Parcel.write_string16,
    "s8": Parcel.write_string8,
    "cstr": Parcel.write_cstring,
    "fd": _write_file,
    "nfd": _write_inherited,
    "afd": _write_copy,
}


def is_raw(words: Sequence[str]) -> bool:
    """Whether they are types, each with its value, rather than values alone."""
    rest = iter(words)
    kinds = [kind in _WRITERS and next(rest, None) is not None for kind in rest if kind != "null"]
    return bool(kinds) and all(kinds)


def request(descriptor: str, words: Sequence[str]) -> Parcel:
    """An object with no descriptor gets no token."""
    parcel = Parcel()
    if descriptor:
        parcel.write_interface_token(descriptor)
    rest = iter(words)
    for kind in rest:
        if kind == "null":
            parcel.write_strong_binder(None)
            continue
        if kind not in _WRITERS:
            known = ", ".join([*_WRITERS, "null"])
            raise CommandError(f"{kind!r:.60} is not a raw type: use {known}", USAGE_STATUS)
        if (word := next(rest, None)) is None:
            raise CommandError(f"{kind} needs a value after it", USAGE_STATUS)
        try:
            _WRITERS[kind](parcel, word)
        except (ValueError, OverflowError):
            raise CommandError(f"{word!r:.60} is not a valid {kind}", USAGE_STATUS) from None
    return parcel


def failure_text(status: int) -> str:
    try:
        reason = os.strerror(-status)
    except OverflowError:
        reason = f"Unknown error {status}"
    return f'Result: Parcel(Error: {status & 2**64 - 1:#x} "{reason}")'


def result_text(reply: Parcel) -> str:
    data = bytes(reply)
    if not data:
        return "Result: Parcel(NULL)"
    if len(data) <= _ROW_BYTES:
        gap = " " * (1 + (_ROW_BYTES - len(data)) // 4)
        text = f"{_words(data)}{gap}'{_characters(data)}'"
    else:
        rows = ((at, data[at : at + _ROW_BYTES]) for at in range(0, len(data), _ROW_BYTES))
        text = "".join(
            f"\n{at:#010x}: {_words(row):35} '{_characters(row):16}'" for at, row in rows
        )
    for index, offset in enumerate(reply.object_offsets()):
        kind, _, value, _ = FLAT_OBJECT.unpack_from(data, offset)
        letters = _characters(kind.to_bytes(4, "big")[:3])
        text += f"\nObject #{index} @ {offset:#x}: '{letters}' = {value}"
    return f"Result: Parcel(\t{text})"


def _words(data: bytes) -> str:
    return " ".join(data[at : at + 4][::-1].hex() for at in range(0, len(data), 4))


def _characters(data: bytes) -> str:
    return "".join(chr(byte) if 0x20 <= byte < 0x7F else "." for byte in data)

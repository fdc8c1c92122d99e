"""The four types that go as a Serializable in a release that has no tags for them.

Java's serialization of each is a fixed header, and then big-endian numbers. No other stream is
looked into.
"""

from __future__ import annotations

import struct
from typing import Any, NamedTuple


class _Form(NamedTuple):
    java_class: str
    header: bytes
    code: str


def _form(java_class: str, version: str, code: str) -> _Form:
    is_array = java_class.startswith("[")
    start = bytes.fromhex("aced0005 7572" if is_array else "aced0005 7372")
    name = struct.pack(">H", len(java_class)) + java_class.encode()
    fields = b"\0\0" if is_array else b"\0\1C\0\5value"
    return _Form(java_class, start + name + bytes.fromhex(version) + b"\2" + fields + b"xp", code)


# By the name of the tag.
FORMS = {
    "char": _form("java.lang.Character", "348b47d96b1a2678", "H"),
    "char[]": _form("[C", "b02666b0e25d84ac", "H"),
    "short[]": _form("[S", "ef832e06e55db0fa", "h"),
    "float[]": _form("[F", "0b9c818922e00c42", "f"),
}


def dump(name: str, value: Any) -> bytes:
    _, header, code = FORMS[name]
    numbers = list(map(ord, value)) if code == "H" else value
    count = b"" if name == "char" else struct.pack(">i", len(numbers))
    return header + count + struct.pack(f">{len(numbers)}{code}", *numbers)


def load(stream: bytes) -> tuple[str, Any] | None:
    """The name of the tag and the value, if the stream is exactly one of the four."""
    for name, (_, header, code) in FORMS.items():
        if not stream.startswith(header):
            continue
        body, count = stream[len(header) :], 1
        if name != "char":
            body, count = body[4:], int.from_bytes(body[:4], "big")
        if count * struct.calcsize(code) == len(body):
            numbers = struct.unpack(f">{count}{code}", body)
            items = list(map(chr, numbers) if code == "H" else numbers)
            return name, items[0] if name == "char" else items
    return None

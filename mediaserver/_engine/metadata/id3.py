"""Rewriting an ID3v2 tag in the plain form that tinytag reads whole."""

import re
import zlib
from collections.abc import Iterator

from mediaserver._engine.decoding.signatures import seven_bit_number

_NAME = re.compile(rb"[A-Z0-9]{3}[A-Z0-9 \0]?")
_MOST_FRAMES = 4096
_LARGEST_FRAME = 64 << 20
# The descriptions of the comments in which programs keep their own data.
_NO_COMMENT = re.compile(
    r".{0,4}tun(norm|smpb|pgap|es_)|songs-db|musicmatch|mm_|cddb|replaygain", re.I
)

Frames = Iterator[tuple[bytes, bytes]]


def plain_tag(tag: bytes) -> bytes:
    """tinytag does not undo unsynchronisation or compression, and lacks two frames that we show."""
    is_oldest = tag[3] == 2
    frames = list(_frames(tag))
    comments = [_comment(body) for name, body in frames if name in (b"COM", b"COMM")]
    plain = [each for each in frames if each[0] not in (b"COM", b"COMM") and each[1][1:]]
    if any(name in (b"TP1", b"TPE1") for name, _ in plain):  # tinytag would name them twice.
        plain = [each for each in plain if not (each[0][:3] == b"TXX" and _lists_artists(each[1]))]
    # One without a description is what a player shows.
    if usable := [each for each in comments if each[1] and not _NO_COMMENT.match(each[0])]:
        plain.append((b"COM" if is_oldest else b"COMM", min(usable, key=lambda c: bool(c[0]))[1]))
    for name, body in frames:
        if name in (b"POP", b"POPM") and (rating := body.partition(b"\0")[2][:1].strip(b"\0")):
            plain.append((b"TXX" if is_oldest else b"TXXX", b"\0popularity\0%d" % rating[0]))
            break
    body = b"".join(
        name + len(body).to_bytes(len(name)) + bytes(0 if is_oldest else 2) + body
        for name, body in plain
    )
    size = len(body) + 10  # It counts its own header against the size.
    digits = bytes(size >> shift & 127 for shift in (21, 14, 7, 0))
    return b"ID3%c\0\0" % (2 if is_oldest else 3) + digits + body + bytes(10)


def _lists_artists(body: bytes) -> bool:
    name = rb"(\xff\xfe|\xfe\xff)?\0?" + rb"\0?".join(bytes([each]) for each in b"artists")
    return bool(re.match(name + rb"\0", body[1:], re.I))


def _comment(body: bytes) -> tuple[str, bytes]:
    """Its description, and the frame without that, or nothing if it has no text."""
    is_wide = body[:1] in (b"\1", b"\2")
    pattern = rb"((?:..)*?)\0\0(.*)" if is_wide else rb"(.*?)\0(.*)"
    found = re.match(pattern, body[4:], re.S)
    description, text = found.groups() if found else (b"", body[4:])
    has_text = bool(text.strip(b"\0\xfe\xff " if is_wide else b"\0 "))
    name = re.sub(rb"[^ -~]", b"", description).decode()
    return name, body[:4] + bytes(1 + is_wide) + text if has_text else b""


def _frames(tag: bytes) -> Frames:
    version, flags, data = tag[3], tag[5], tag[10:]
    if flags & 0x80 and version < 4:
        data = _resynchronised(data)
    position, width = 0, 3 if version == 2 else 4
    if flags & 0x40 and version > 2 and not _NAME.fullmatch(data[:4]):  # An extended header.
        position = seven_bit_number(data[:4]) if version == 4 else 4 + int.from_bytes(data[:4])
    for _ in range(_MOST_FRAMES):
        start = position + (6 if version == 2 else 10)
        if start > len(data) or not _NAME.fullmatch(name := data[position : position + width]):
            return
        digits = data[position + width : position + 2 * width]
        position = start + int.from_bytes(digits)
        # In 2.4 a size has seven bits to the byte, but iTunes wrote eight.
        if version == 4 and max(digits) < 128:
            proper = start + seven_bit_number(digits)
            if _is_boundary(data, proper) or not _is_boundary(data, position):
                position = proper
        marks = 0 if version == 2 else data[start - 1] | (2 if version == 4 and flags & 0x80 else 0)
        if body := _unpacked(data[start:position], version, marks):
            yield name, body


def _is_boundary(data: bytes, position: int) -> bool:
    is_padding = position <= len(data) and not any(data[position : position + 10])
    return is_padding or bool(_NAME.fullmatch(data[position : position + 4]))


def _unpacked(body: bytes, version: int, marks: int) -> bytes:
    if version == 4:
        is_compressed, is_encrypted = marks & 8, marks & 4
        body = _resynchronised(body) if marks & 2 else body
        body = body[bool(marks & 0x40) + 4 * bool(marks & 1) :]  # A group, and a length.
    else:
        is_compressed, is_encrypted = marks & 0x80, marks & 0x40
        body = body[4 * bool(is_compressed) + bool(marks & 0x20) :]
    try:
        body = zlib.decompressobj().decompress(body, _LARGEST_FRAME) if is_compressed else body
    except zlib.error:
        return b""
    return b"" if is_encrypted else body


def _resynchronised(data: bytes) -> bytes:
    return data.replace(b"\xff\0", b"\xff")

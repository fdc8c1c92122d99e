"""What a file's first bytes say, where FFmpeg does not pass it on."""

import codecs
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from libbinder import StatusCode
from mediaserver._engine.sources.source import Source
from mediaserver._errors import MediaError

ID3V1_BYTES = 128
TAG_MARKS = (b"ID3", b"TAG", b"APETAGEX")
_APE_FOOTER = struct.Struct("<8s4xII12x")
_FRAME = re.compile(rb"\xff[\xe0-\xff]|\x0b\x77")
_MOST_BOXES = 256
# CAF that is not PCM, Monkey's Audio, WavPack, TTA, TAK, Musepack and DSF.
_READ_FROM_BOTH_ENDS = re.compile(rb"caff.{24}(?!lpcm)|MAC |wvpk|TTA1|tBaK|MP\+|MPCK|DSD ", re.S)
_NOT_MEDIA = {
    rb"#EXTM3U|\[playlist]|ffconcat|<asx|.*<(MPD|playlist)\b|https?://": "a playlist",
    rb"<!doctype html|<html|.*<(html|head|body)\b": "a web page",
    rb"\x89PNG|\xff\xd8\xff|GIF8|RIFF....WEBP": "a picture",
    rb"PK\x03\x04|\x1f\x8b|Rar!|7z\xbc\xaf": "an archive",
}

Span = tuple[int, int]


def id3_tags(source: Source, start: int = 0) -> Iterator[Span]:
    """The ID3v2 tags that stand there, one after another."""
    while re.fullmatch(rb"ID3[\2-\4]..[\0-\x7f]{4}", head := source.read_all_at(start, 10), re.S):
        has_footer = head[3] == 4 and head[5] & 0x10
        end = start + (20 if has_footer else 10) + seven_bit_number(head[6:])
        yield start, end
        start = end


def after_id3(source: Source) -> int:
    return max((end for _, end in id3_tags(source)), default=0)


def ape_tag(source: Source) -> tuple[Span, int] | None:
    """Where the items of an APE tag at the end are, and how many there are."""
    size = source.size or 0
    start = max(0, size - ID3V1_BYTES - _APE_FOOTER.size)
    tail = source.read_all_at(start, size - start)
    if (at := tail.rfind(b"APETAGEX", 0, len(tail) - _APE_FOOTER.size + 8)) < 0:
        return None
    _, length, count = _APE_FOOTER.unpack_from(tail, at)
    first = start + at + _APE_FOOTER.size - length
    return ((first, start + at), count) if 0 <= first <= start + at else None


def end_of_frames(source: Source) -> int | None:
    """Where the tags at the end of a bare run of frames begin. FFmpeg would try to decode them."""
    size = source.size or 0
    if not size or not _FRAME.match(source.read_all_at(after_id3(source), 2)):
        return None
    if ape := ape_tag(source):
        (first, _), _ = ape
        header = max(0, first - _APE_FOOTER.size)
        return header if source.read_all_at(header, 8) == b"APETAGEX" else first
    last = max(0, size - ID3V1_BYTES)
    return last if source.read_all_at(last, 3) == b"TAG" else None


def seven_bit_number(digits: bytes) -> int:
    return sum(digit << 7 * place for place, digit in enumerate(reversed(digits)))


def mp4_boxes(source: Source, start: int, end: int) -> Iterator[tuple[bytes, Span]]:
    """The type, and where the body starts and ends, of each box in a span."""
    for _ in range(_MOST_BOXES):
        if start + 8 > end or len(head := source.read_all_at(start, 16)) < 8:
            return
        size, kind, large_size = struct.unpack(">I4sQ", head.ljust(16, b"\0"))
        header = 16 if size == 1 else 8
        size = {0: end - start, 1: large_size}.get(size, size)
        if size < header:
            return
        yield kind, (start + header, min(start + size, end))
        start += size


def needs_seeking(source: Source) -> bool:
    """Whether it cannot be decoded in the order in which it arrives."""
    head = source.read_all_at(after_id3(source), 32)
    if is_mp4(head):
        kinds = (kind for kind, _ in mp4_boxes(source, 0, 1 << 62) if kind in (b"moov", b"mdat"))
        return next(kinds, None) == b"mdat"
    return bool(_READ_FROM_BOTH_ENDS.match(head))


def refusal(source: Source) -> MediaError:
    """Why FFmpeg could not open it."""
    head = source.read_at(0, 512)
    for pattern, kind in _NOT_MEDIA.items():
        if re.match(pattern, head.removeprefix(codecs.BOM_UTF8).lstrip(), re.I | re.S):
            return MediaError(StatusCode.BAD_TYPE, f"not a media file, but {kind}")
    if is_mp4(head):
        has_index = any(kind == b"moov" for kind, _ in mp4_boxes(source, 0, source.size or 1 << 62))
        reason = f"the MP4 file's index is {'damaged' if has_index else 'missing: it is cut short'}"
    elif head.startswith((b"OggS", b"fLaC", b"RIFF", b"FORM", b"FLV", b"\x1aE\xdf\xa3")):
        reason = "its header is damaged or cut short, or names a codec that is not supported"
    else:
        return unsupported()
    return MediaError(StatusCode.BAD_TYPE, reason)


def unsupported() -> MediaError:
    return MediaError(StatusCode.BAD_TYPE, "not a media file, or not in a supported format")


def is_mp4(head: bytes) -> bool:
    return head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide", b"free")


class Mp3Header(NamedTuple):
    """The frame without sound in which an encoder describes the file."""

    frames: int
    #: The bytes of all frames, with this one.
    span: Span
    #: For each hundredth of the time, how far into the span it begins. Empty if that is even.
    fractions: list[float]
    #: The samples that the encoder added, before the sound and after it.
    delay: int
    padding: int


def mp3_header(source: Source) -> Mp3Header | None:
    start = after_id3(source)
    data = source.read_all_at(start, 2048)
    found = re.search(rb"\xff[\xe0-\xff].{11,36}?(Xing|Info|VBRI)", data, re.S)
    if found is None:
        return None
    start += found.start()
    body = data[found.end() :].ljust(140, b"\0")
    if found[1] == b"VBRI":
        size, frames = struct.unpack_from(">II", body, 6)
        return Mp3Header(frames, (start, start + size), [], 0, 0) if frames else None
    flags, frames, size = struct.unpack_from(">III", body)
    if flags & 3 != 3 or not frames:
        return None
    table = body[12:112] if flags & 4 and found[1] == b"Xing" else b""
    lame = body[12 + 100 * bool(flags & 4) + 4 * bool(flags & 8) :]
    added = int.from_bytes(lame[21:24]) if lame.startswith((b"LAME", b"Lavf", b"Lavc")) else 0
    fractions = [each / 256 for each in table]
    return Mp3Header(frames, (start, start + size), fractions, added >> 12, added & 0xFFF)

"""Ogg's pages: where the links of a chain begin, and whether FFmpeg has dropped any at the ends.

Each link is a whole file, and FFmpeg is shown only one.
"""

import re
import zlib

from mediaserver._engine.decoding.signatures import TAG_MARKS
from mediaserver._engine.sources.source import Source

# A stream's first page: flagged so, with no position and the number 0.
_FIRST_PAGE = re.compile(rb"OggS\0\x02\0{8}(....)\0{4}", re.S)
_LATER_PAGE = re.compile(rb"OggS\0[\0\1\4\5].{8}(....)", re.S)
_PATTERN_BYTES = 22
_HEADER_BYTES, LARGEST_PAGE = 27, 65_307
_ENDS_STREAM = 4
_MOST_LAST_PAGES = 8
_BITS_REVERSED = bytes(int(f"{each:08b}"[::-1], 2) for each in range(256))


class LinkEnd:
    """Watches what is read of a link, for the start of the next one."""

    def __init__(self, source: Source, start: int) -> None:
        # A link begins with the first page of each of its streams.
        later = _LATER_PAGE.search(source.read_all_at(start, 1024))
        self._body = start + (later.start() if later else 1024)
        self._seen_to, self._tail = start, b""

    def find(self, position: int, data: bytes) -> int | None:
        if position == self._seen_to:
            position, data = position - len(self._tail), self._tail + data
        self._seen_to, self._tail = position + len(data), data[-_PATTERN_BYTES:]
        found = _FIRST_PAGE.search(data, max(0, self._body - position))
        return position + found.start() if found else None


def next_link(source: Source, start: int) -> int | None:
    link_end, position = LinkEnd(source, start), start
    while data := source.read_at(position, 1 << 20):
        if (end := link_end.find(position, data)) is not None:
            return end
        source.forget_before(position)
        position += len(data)
    return None


def is_last_page(source: Source, position: int) -> bool:
    return source.read_all_at(position, 6) in (b"OggS\0\4", b"OggS\0\5")


def ends_with_another_stream(source: Source, size: int) -> bool:
    """A cheap sign of a chain, though links may also repeat a serial number."""
    first = _FIRST_PAGE.findall(source.sample(0, 1024))
    last = _LATER_PAGE.findall(source.sample(max(0, size - LARGEST_PAGE), LARGEST_PAGE))
    return bool(last) and last[-1] not in first


def is_damaged_before(source: Source, start: int, first: int) -> bool:
    """Whether the page at `first` follows anything but an intact page."""
    start = max(start, first - LARGEST_PAGE)
    data = source.read_all_at(start, first - start)
    pages = (data[each.start() :] for each in re.finditer(b"OggS", data))
    return bool(data) and not any(_page_size(each) == len(each) for each in pages)


def is_damaged_after(source: Source, last: int, end: int | None) -> bool:
    """Whether the page at `last`, the last that gave a packet, is followed by a broken one."""
    data, has_ended = b"", False
    for _ in range(_MOST_LAST_PAGES):
        wanted = LARGEST_PAGE if end is None else min(LARGEST_PAGE, end - last)
        data += source.read_all_at(last + len(data), wanted - len(data))
        if (size := _page_size(data)) is None:
            is_harmless = has_ended or not data or data.startswith(TAG_MARKS)
            return data.startswith(b"OggS") or not is_harmless
        has_ended, last, data = bool(data[5] & _ENDS_STREAM), last + size, data[size:]
    return False


def _page_size(data: bytes) -> int | None:
    """That of the page with which `data` begins, if it is all there and has the right checksum."""
    if len(data) < _HEADER_BYTES or not data.startswith(b"OggS"):
        return None
    body = _HEADER_BYTES + data[_HEADER_BYTES - 1]
    size = body + sum(data[_HEADER_BYTES:body])
    # Ogg's checksum is zlib's with the bits in the other order, and never inverted.
    page = (data[:22] + bytes(4) + data[26:size]).translate(_BITS_REVERSED)
    checksum = (zlib.crc32(page, 0xFFFFFFFF) ^ 0xFFFFFFFF).to_bytes(4).translate(_BITS_REVERSED)
    return size if size <= len(data) and checksum == data[22:26] else None

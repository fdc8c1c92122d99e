"""Finding the links of a chained Ogg file. Each is a whole file, and FFmpeg is shown only one."""

import re

from mediaserver._engine.sources.source import Source

# A stream's first page: flagged so, with no position and the number 0.
_FIRST_PAGE = re.compile(rb"OggS\0\x02\0{8}(....)\0{4}", re.S)
_LATER_PAGE = re.compile(rb"OggS\0[\0\1\4\5].{8}(....)", re.S)
_PATTERN_BYTES = 22
_LARGEST_PAGE = 65_307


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
    last = _LATER_PAGE.findall(source.sample(max(0, size - _LARGEST_PAGE), _LARGEST_PAGE))
    return bool(last) and last[-1] not in first

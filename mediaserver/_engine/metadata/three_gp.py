"""The tags of 3GP, in its `udta` boxes, which neither tinytag nor FFmpeg reads."""

import codecs

from mediaserver._engine.decoding.signatures import mp4_boxes
from mediaserver._engine.sources.source import Source

_TEXT_BOXES = {
    b"titl": "title",
    b"perf": "artist",
    b"auth": "author",
    b"albm": "album",
    b"gnre": "genre",
    b"dscp": "comment",
    b"cprt": "copyright",
    b"rtng": "rating",
}
_LONGEST_BOX = 64 << 10


def read_3gp_tags(source: Source, size: int) -> dict[str, str]:
    span = (0, size)
    for parent in (b"moov", b"udta"):
        span = next((body for kind, body in mp4_boxes(source, *span) if kind == parent), (0, 0))
    tags = {}
    for kind, (start, end) in mp4_boxes(source, *span):
        if kind not in (*_TEXT_BOXES, b"yrrc"):
            continue
        # After the version and flags.
        body = source.read_all_at(start, min(end - start, _LONGEST_BOX))[4:]
        if kind == b"yrrc":
            if year := int.from_bytes(body[:2], "big"):
                tags["date"] = str(year)
            continue
        if kind == b"rtng":
            body = body[8:]  # after who rated it, and by what scheme
        tags[_TEXT_BOXES[kind]], rest = _split_text(body[2:])  # after the language
        if kind == b"albm" and rest and rest[0]:
            tags["track"] = str(rest[0])
    return tags


def _split_text(data: bytes) -> tuple[str, bytes]:
    """A terminated string, in UTF-8 or marked as UTF-16, and what follows it."""
    if data.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF16_LE)):
        end = next((i for i in range(0, len(data), 2) if data[i : i + 2] == b"\0\0"), len(data))
        return data[:end].decode("utf-16", "replace"), data[end + 2 :]
    text, _, rest = data.partition(b"\0")
    return text.decode("utf-8", "surrogateescape"), rest

"""The APE tag at the end of an MP3 file, which neither tinytag nor FFmpeg reads there."""

import struct

from mediaserver._engine.sources.source import Source

_FOOTER = struct.Struct("<8s4xII12x")
_ID3V1_BYTES = 128
_LARGEST_TAG = 16 << 20
_MOST_ITEMS = 1024


def read_ape_tag(source: Source) -> tuple[dict[str, str], bytes | None]:
    """The texts by their names in lower case, and the cover."""
    size = source.size or 0
    start = max(0, size - _ID3V1_BYTES - _FOOTER.size)
    tail = source.read_all_at(start, size - start)
    at = tail.rfind(b"APETAGEX", 0, len(tail) - _FOOTER.size + 8)
    if at < 0:
        return {}, None
    _, length, count = _FOOTER.unpack_from(tail, at)
    if not _FOOTER.size < length <= min(_LARGEST_TAG, start + at + _FOOTER.size):
        return {}, None
    data = source.read_all_at(start + at + _FOOTER.size - length, length - _FOOTER.size)
    texts, pictures, position = {}, {}, 0
    for _ in range(min(count, _MOST_ITEMS)):
        if (name_end := data.find(b"\0", position + 8)) < 0:
            break
        length, flags = struct.unpack_from("<II", data, position)
        name = data[position + 8 : name_end].decode("latin-1").lower()
        value, position = data[name_end + 1 : name_end + 1 + length], name_end + 1 + length
        if not flags & 6:
            texts[name] = value.rstrip(b"\0").decode("utf-8", "surrogateescape").replace("\0", ";")
        elif name.startswith("cover art"):
            pictures[name] = value.partition(b"\0")[2]  # After the file's name.
    return texts, pictures.get("cover art (front)") or next(iter(pictures.values()), None)

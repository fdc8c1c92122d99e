"""The APE tag at the end of an MP3 file, which neither tinytag nor FFmpeg reads there."""

import struct

from mediaserver._engine.decoding.signatures import ape_tag
from mediaserver._engine.sources.source import Source

_LARGEST_TAG = 16 << 20
_MOST_ITEMS = 1024


def read_ape_tag(source: Source) -> tuple[dict[str, str], bytes | None]:
    """The texts by their names in lower case, and the cover."""
    (start, end), count = ape_tag(source) or ((0, 0), 0)
    data = source.read_all_at(start, min(end - start, _LARGEST_TAG))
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

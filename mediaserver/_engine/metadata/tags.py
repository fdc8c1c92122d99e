"""A file's tags and cover. tinytag reads the formats that it knows, and FFmpeg the rest."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO, NamedTuple, cast

from tinytag import TinyTag, TinyTagException

from mediaserver._engine.decoding.container import MediaFile, Reader, is_art
from mediaserver._engine.decoding.signatures import ID3V1_BYTES, Span, after_id3, id3_tags
from mediaserver._engine.metadata.ape import read_ape_tag
from mediaserver._engine.metadata.charsets import UNDECLARED, decode_undeclared
from mediaserver._engine.metadata.id3 import plain_tag
from mediaserver._engine.metadata.three_gp import read_3gp_tags
from mediaserver._engine.sources.source import Source
from mediaserver.interfaces import MetadataKey as Key

# The names that each tag has in the various formats, best first.
_NAMES = {
    Key.CD_TRACK_NUMBER: ("track", "tracknumber", "part_number"),
    Key.ALBUM: ("album",),
    Key.ARTIST: ("artist", "performer", "album_artist", "albumartist", "album artist", "author"),
    Key.AUTHOR: ("author", "lyricist", "text", "writer"),
    Key.COMPOSER: ("composer",),
    Key.DATE: ("date", "date_released", "date_recorded", "year", "creation_time"),
    Key.GENRE: ("genre",),
    Key.TITLE: ("title",),
    Key.RATING: ("popularity", "rate", "rating", "law_rating"),
    Key.COMMENT: ("comment", "description"),
    Key.COPYRIGHT: ("copyright",),
}
_KNOWN = {name for names in _NAMES.values() for name in names}
# By these endings tinytag chooses its reader. It would lose the old encodings of WAV and AIFF.
_TINYTAG_READS = {"flac": ".flac", "ogg": ".ogg", "mov": ".mp4", "asf": ".asf"}
_HAVE_TAGS_AT_THE_END = ("mp3", "aac", "ac3", "eac3", "flac", "ape", "wv", "mpc", "mpc8", "tta")
# tinytag adds these to the artists.
_TAKEN_FOR_ARTISTS = {"artists", "wm/artists", "author"}
_APE_NAMES = {"year": "date", "track": "tracknumber"}
_LONGEST_VALUE = 16 << 10
_LARGEST_TAG = 64 << 20
_MOST_ID3_TAGS, _MOST_CHUNKS, _MOST_VALUES = 4, 256, 100


class _Layer(NamedTuple):
    texts: dict[str, str]
    cover: bytes | None = None


def read_tags(
    file: MediaFile, source: Source, encoding: str | None
) -> tuple[dict[Key, str], bytes | None]:
    layers = list(_layers(file, source, source.bytes_at_hand))
    texts: dict[str, str] = {}
    for layer in layers:
        for name, text in layer.texts.items():
            if name in _KNOWN and (text := text[:_LONGEST_VALUE].replace("\0", " ").strip()):
                texts.setdefault(name, text)
    chosen = {
        key: texts[each] for key, names in _NAMES.items() for each in names[::-1] if each in texts
    }
    values = decode_undeclared(chosen, encoding)
    if year := re.search(r"\d{4}", values.get(Key.DATE, "")):
        values[Key.YEAR] = year[0]
    cover = next((layer.cover for layer in layers if layer.cover), None)
    return dict(sorted(values.items())), cover or _ffmpegs_cover(file)


def _layers(file: MediaFile, source: Source, size: int) -> Iterator[_Layer]:
    """A file may have tags of several kinds. For each name, the first to have it wins."""
    by_ffmpeg = _ffmpegs_tags(file)
    if ending := _TINYTAG_READS.get(file.format):
        reader = Reader(source, after_id3(source), size, b"", may_seek=True)
        own = _by_tinytag(cast(BinaryIO, _WholeReads(reader)), ending)
        reader.check()
        if "artist" in by_ffmpeg.texts and _TAKEN_FOR_ARTISTS & by_ffmpeg.texts.keys():
            own.texts.pop("artist", None)
        yield own
    for start, end in islice(_id3_spans(file, source, size), _MOST_ID3_TAGS):
        tag = source.read_all_at(start, min(end - start, _LARGEST_TAG))
        if re.match(rb"ID3[\2-\4].{6}", tag, re.S):
            yield _by_tinytag(io.BytesIO(plain_tag(tag) + bytes(ID3V1_BYTES)), ".mp3")
    if file.format == "mov":
        yield _Layer(read_3gp_tags(source, size))
    if file.format in _HAVE_TAGS_AT_THE_END and source.size:
        texts, cover = read_ape_tag(source)
        yield _Layer({_APE_NAMES.get(name, name): text for name, text in texts.items()}, cover)
        last = source.read_all_at(max(0, size - ID3V1_BYTES), ID3V1_BYTES)
        if last.startswith(b"TAG"):
            # Its texts are padded with whatever was there before.
            texts = _by_tinytag(io.BytesIO(last), ".mp3").texts
            yield _Layer({name: text.partition("\0")[0] for name, text in texts.items()})
    yield by_ffmpeg


def _by_tinytag(file: BinaryIO, ending: str) -> _Layer:
    try:
        tag = TinyTag.get(ending, file, duration=False, image=True, encoding=UNDECLARED)
    except TinyTagException:
        return _Layer({})
    fields = {
        name: [value[:_LONGEST_VALUE] for value in values[:_MOST_VALUES] if value.strip()]
        for name, values in tag.as_dict().items()
        if isinstance(values, list) and name != "track"
    }
    texts = {name: ";".join(values) for name, values in fields.items()}
    # Under the second name: FFmpeg has it as it is written, such as `03` or `A1`.
    if tag.track:
        texts["tracknumber"] = "/".join(str(each) for each in (tag.track, tag.track_total) if each)
    texts["date"] = texts.pop("year", "").partition(";")[0]
    day = texts.get("tdat") or texts.get("tda") or ""
    if re.fullmatch(r"[0-9]{4}/[0-9]{4}", f"{texts['date']}/{day}") and int(day):
        texts["date"] += f"-{day[2:]}-{day[:2]}"
    picture = tag.images.front_cover or tag.images.any
    return _Layer(texts, picture.data if picture else None)


def _id3_spans(file: MediaFile, source: Source, size: int) -> Iterator[Span]:
    if file.format in ("wav", "aiff"):
        return _id3_chunks(source, size)
    # DSF's header points to its tag.
    start = int.from_bytes(source.read_all_at(20, 8), "little") if file.format == "dsf" else 0
    return id3_tags(source, min(start, size))


def _id3_chunks(source: Source, size: int) -> Iterator[Span]:
    is_big_endian, position = source.read_all_at(0, 4) == b"FORM", 12
    for _ in range(_MOST_CHUNKS):
        if position + 8 > size:
            return
        head = source.read_all_at(position, 8)
        length = int.from_bytes(head[4:], "big" if is_big_endian else "little")
        if head[:4].lower() == b"id3 ":
            yield position + 8, min(position + 8 + length, size)
        position += 8 + length + length % 2


def _ffmpegs_tags(file: MediaFile) -> _Layer:
    # Ogg keeps a song's tags on its stream, and Matroska may. Elsewhere they only name a track.
    on_stream = file.format == "ogg" or (file.format == "matroska" and not file.video)
    tags: dict[str, str] = {}
    for stream in filter(None, (file.video, file.audio) if on_stream else ()):
        tags |= stream.metadata
    tags |= file.container.metadata
    if file.format == "asf":
        tags.pop("creation_time", None)  # Only av 19 gives it, and often as 1970.
    return _Layer({name.lower(): text for name, text in tags.items()})


def _ffmpegs_cover(file: MediaFile) -> bytes | None:
    pictures = [each for each in file.container.streams.video if is_art(each)]
    if not pictures:
        return None
    front = (each for each in pictures if each.metadata.get("comment") == "Cover (front)")
    return bytes(next(file.packets(next(front, pictures[0])), b"")) or None


class _WholeReads:
    """tinytag takes a short read for the end of the file."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self.seek, self.tell = reader.seek, reader.tell

    def read(self, count: int) -> bytes:
        data, count = bytearray(), min(count, _LARGEST_TAG)
        while len(data) < count and (more := self._reader.read(count - len(data))):
            data += more
        return bytes(data)

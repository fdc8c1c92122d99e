"""Everything that a retriever answers with: tags, properties, album art and a picture."""

import itertools
from contextlib import closing
from dataclasses import dataclass, field

import av

from mediaserver._engine.decoding.container import MediaFile, is_art
from mediaserver._engine.decoding.length import Length
from mediaserver._engine.decoding.signatures import unsupported
from mediaserver._engine.metadata.tags import read_tags
from mediaserver._engine.pictures import Size, is_blank, upright_rgb565
from mediaserver._engine.sources.source import Source
from mediaserver.interfaces import MetadataKey as Key
from mediaserver.interfaces import RetrieverMode

_MOST_BLANK_FRAMES = 120
# A stream that ends within this time is read as a file, with the tags at its end.
_SECONDS_FOR_A_STREAM = 1.0


@dataclass
class Metadata:
    values: dict[int, str] = field(default_factory=dict)
    album_art: bytes | None = None
    frame: tuple[Size, bytes] | None = None  # RGB565


def extract(source: Source, mode: int, tag_encoding: str | None) -> Metadata:
    source.connect()
    found = Metadata()
    if mode & RetrieverMode.METADATA:
        source.receive_for(_SECONDS_FOR_A_STREAM)
    with MediaFile(source) as file:
        if not (file.container.streams.audio or file.video):
            raise unsupported()
        if mode & RetrieverMode.METADATA:
            tags, found.album_art = read_tags(file, source, tag_encoding)
            values = {**tags, **_properties(file, source)}
            found.values = {key: str(value) for key, value in values.items() if value}
        if mode & RetrieverMode.FRAME:
            found.frame = _frame(file)
    return found


def _properties(file: MediaFile, source: Source) -> dict[Key, object]:
    with closing(Length(source, file)) as length:
        length.wait()
    audio, video = file.audio, file.video
    main = audio or video
    tracks = [each for each in file.container.streams if not is_art(each)]
    # The container's own rate counts tags and art, which can outweigh a short sound.
    bit_rate = (not video and audio and audio.codec_context.bit_rate) or file.container.bit_rate
    if length.seconds and file.duration and length.stated is None and bit_rate:
        is_far_off = abs(length.seconds / file.duration - 1) > 0.01
        if is_far_off and (file.format in ("mp3", "aac") or bit_rate == file.container.bit_rate):
            bit_rate = round(bit_rate * file.duration / length.seconds)  # Guessed from each other.
    values: dict[Key, object] = {
        Key.DURATION: length.seconds and round(length.seconds * 1000),
        Key.NUM_TRACKS: sum(each.type in ("audio", "video", "subtitle") for each in tracks),
        Key.IS_DRM_CRIPPLED: "true" if audio and audio.codec_tag in ("drms", "aavd") else "false",
        Key.CODEC: main and main.codec_context.codec.canonical_name,
        Key.BIT_RATE: bit_rate,
    }
    if video:
        rate = video.average_rate or video.guessed_rate
        values |= {
            Key.FRAME_RATE: rate and f"{float(rate):.5g}",
            Key.VIDEO_FORMAT: video.codec_context.codec.canonical_name,
            Key.VIDEO_WIDTH: video.codec_context.width,
            Key.VIDEO_HEIGHT: video.codec_context.height,
        }
    return values


def _frame(file: MediaFile) -> tuple[Size, bytes] | None:
    """The first picture that is not black, if one comes soon, or else the first of all."""
    if (video := file.video) is None:
        return None
    frames = itertools.islice(file.pictures(video), _MOST_BLANK_FRAMES)
    if (first := next(frames, None)) is None:
        return None
    try:
        lit = itertools.filterfalse(is_blank, itertools.chain([first], frames))
        return upright_rgb565(next(lit, first), video)
    except av.FFmpegError:
        return None

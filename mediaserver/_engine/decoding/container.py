"""Opening a source with FFmpeg, in a way that lets the file open nothing else."""

import contextlib
import itertools
import os
import re
from collections.abc import Callable, Iterator
from typing import Any, Self

import av
from av.audio.stream import AudioStream
from av.container import InputContainer
from av.stream import Disposition, Stream
from av.video.stream import VideoStream

from mediaserver._engine.decoding import signatures
from mediaserver._engine.decoding.ogg import LinkEnd
from mediaserver._engine.sources.source import Source, empty
from mediaserver._errors import MediaError, copy_of

# Self-contained formats only: playlists (concat, hls, dash, sdp, ...) name other files.
MEDIA_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,eac3,flac,flv,matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,"
    "ogg,tak,tta,w64,wav,wv"
)
MOST_PIXELS = 8192 * 8192
# FFmpeg would study the first five seconds of a stream, which a live one takes that long to send.
_QUICK_START = {"analyzeduration": "500000", "max_probe_packets": "8"}
# FFmpeg takes whatever follows a larger tag for MP3.
_LARGE_ID3 = 128 << 10
_MOST_ERRORS_IN_A_ROW = 100
# A part of an FLV file needs the header of the whole. This one promises sound and video.
_FLV_HEADER = b"FLV\1\5\0\0\0\x09\0\0\0\0"

# av 18 raises on a tag that is not UTF-8 unless told this; av 19 does it unasked.
_KEEP_RAW_TAGS: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}
)

Packet = av.Packet


class Reader:
    """The file object that av reads: `header`, then the source from `start` to `end`.

    An exception cannot pass through FFmpeg, so a failure looks like the end and is kept here.
    """

    def __init__(
        self, source: Source, start: int, end: int | None, header: bytes, may_seek: bool
    ) -> None:
        self._source, self._header = source, header
        self.start, self.end = start, end
        self._zero = self.position = start - len(header)
        self._size = (end or source.size) if may_seek else None
        is_ogg = source.read_all_at(start, 4) == b"OggS"
        self._link_end = LinkEnd(source, start) if is_ogg else None
        self.failure: MediaError | None = None
        #: Once `position` gets here, it pretends that the file has ended, and `has_given_up`.
        self.patience: int | None = None
        self.has_given_up = False
        #: A stream may forget what is before this.
        self.needed_from = 0

    def place_of(self, packet: "Packet[Any]") -> int | None:
        """Where it stands in the source."""
        return None if packet.pos is None else self._zero + packet.pos

    def read(self, count: int = -1, /) -> bytes:
        if self.patience is not None and self.position >= self.patience:
            self.has_given_up = True
        try:
            data = b"" if self.failure or self.has_given_up else self._read(self.position, count)
        except MediaError as error:
            self.failure, data = copy_of(error), b""
        self.position += len(data)
        return data

    def seekable(self) -> bool:
        return self._size is not None

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        target = offset + (self._zero, self.position, self._size or 0)[whence]
        if target < self._zero:
            return -1
        self.position = target
        return self.tell()

    def tell(self) -> int:
        return self.position - self._zero

    def check(self) -> None:
        if self.failure:
            raise copy_of(self.failure) from None

    def _read(self, position: int, count: int) -> bytes:
        if position < self.start:
            return self._header[position - self._zero :][:count]
        if self.end is not None and position >= self.end:
            return b""
        self._source.forget_before(self.needed_from)
        data = self._source.read_at(position, count)
        if self._link_end and (end := self._link_end.find(position, data)) is not None:
            self.end = min(end, self.end or end)
        return data if self.end is None else data[: max(0, self.end - position)]


class MediaFile:
    """A connected source, or a part of one, as FFmpeg sees it. Closing leaves the source open."""

    def __init__(
        self,
        source: Source,
        formats: str = MEDIA_FORMATS,
        *,
        start: int = 0,
        end: int | None = None,
        may_seek: bool = True,
    ) -> None:
        """A part that does not start at 0 is taken to have the one format in `formats`."""
        options = {"protocol_whitelist": "none", "format_whitelist": formats}
        if source.may_stall:
            options |= _QUICK_START
        forced = formats if start else None
        header = _FLV_HEADER if forced == "flv" else b""
        if not start:
            if not source.read_at(0, 1):
                raise empty()
            if source.size is None and signatures.needs_seeking(source):
                source.receive_whole()
            if signatures.is_mp4(source.read_all_at(0, 8)):
                options["export_all"] = "1"  # Tags that FFmpeg has no name for, such as the rating.
            if (after_tags := signatures.after_id3(source)) > _LARGE_ID3:
                start = after_tags
            end = end or signatures.end_of_frames(source)
        self.reader = Reader(source, start, end, header, may_seek)
        try:
            self.container: InputContainer = av.open(
                self.reader,
                "r",
                forced,
                options={"max_pixels": str(MOST_PIXELS)},
                container_options=options,
                **_KEEP_RAW_TAGS,
            )
        except av.FFmpegError:
            self.reader.check()
            raise (signatures.unsupported() if forced else signatures.refusal(source)) from None
        #: FFmpeg's name for it, as in MEDIA_FORMATS.
        self.format = self.container.format.name.partition(",")[0]
        streams = self.container.streams
        self.audio: AudioStream | None = max(
            (each for each in streams.audio if each.codec_context), key=_merit, default=None
        )
        self.video: VideoStream | None = next(
            (each for each in streams.video if each.codec_context and not is_art(each)), None
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.container.close()

    @property
    def duration(self) -> float | None:
        """In seconds, as the file states it or as FFmpeg guesses it."""
        seconds = self.own_duration or (self.container.duration or 0) / av.time_base
        codec = self.audio and self.audio.codec_context
        if self.format == "ogg" and codec and codec.name.endswith("opus") and not self.video:
            seconds -= int.from_bytes((codec.extradata or b"")[10:12], "little") / 48000  # Pre-skip
        return seconds if seconds > 0 else None

    @property
    def own_duration(self) -> float | None:
        """That of the sound and the video alone, if they state it. Other tracks may be longer."""
        ends = [_end_of(each, self.format) for each in (self.audio, self.video) if each]
        return max(ends) - max(0, self.start_time) if ends and all(ends) else None

    @property
    def start_time(self) -> float:
        """The timestamp, in seconds, at which the first of its streams begins."""
        return (self.container.start_time or 0) / av.time_base

    def packets(
        self, *streams: Stream, on_error: Callable[[], None] = lambda: None
    ) -> Iterator["Packet[Any]"]:
        """The streams' packets. FFmpeg can often go on after damage, if it is asked again."""
        errors = 0
        while errors < _MOST_ERRORS_IN_A_ROW and not self.reader.failure:
            try:
                for packet in self.container.demux(*streams):
                    if packet.size:
                        errors = 0
                        yield packet
                break
            except IndexError:  # av 18 at the end of a file in which new streams have appeared.
                break
            except av.FFmpegError:
                if self.reader.has_given_up or self.reader.failure:
                    break
                if not errors:
                    on_error()
                errors += 1
        self.reader.check()

    def pictures(self, stream: VideoStream) -> Iterator[av.VideoFrame]:
        """The stream's decoded frames. A damaged one is skipped."""
        if not stream.codec_context.is_open:
            stream.codec_context.options = {"max_pixels": str(MOST_PIXELS)}
        for packet in itertools.chain(self.packets(stream), [None]):
            with contextlib.suppress(av.FFmpegError):
                yield from stream.decode(packet)


def _end_of(stream: Stream, format: str) -> float:
    if format == "mov" and stream.duration and stream.time_base:
        return float(((stream.start_time or 0) + stream.duration) * stream.time_base)
    clock = re.fullmatch(r"(\d+):(\d\d):(\d\d\.\d+)", stream.metadata.get("DURATION", ""), re.A)
    if format == "matroska" and clock:
        return 3600 * float(clock[1]) + 60 * float(clock[2]) + float(clock[3])
    return 0


def _merit(stream: AudioStream) -> tuple[bool, bool]:
    """A stream may be announced and never come, and then it has no rate."""
    return bool(stream.codec_context.sample_rate), bool(stream.disposition & Disposition.default)


def is_art(stream: Stream) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)

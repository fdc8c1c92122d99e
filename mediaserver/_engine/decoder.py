"""From a source to PCM, a piece at a time."""

import itertools
import os
from collections.abc import Iterable, Iterator

import av
from av import AudioFifo, AudioFrame, AudioResampler

from libbinder import StatusCode
from libbinder._internal.support import memfd_create
from mediaserver._engine.container import MediaFile, not_media
from mediaserver._engine.pcm import PcmShape, samples_of
from mediaserver._engine.sources import Source
from mediaserver._errors import MediaError

# Lossy codecs need the packets before a frame to decode it right.
_SEEK_PREROLL = 0.25
# Outside these a header is damaged, and resampling one packet could take gigabytes.
_RATES = range(1000, 1_536_001)
# A download up to this size is worth making, to check what its header claims.
_SMALL_DOWNLOAD = 64 << 20


class AudioDecoder:
    """The sound of a source. A video with no sound decodes to silence of the same length."""

    def __init__(self, source: Source) -> None:
        source.connect()
        self._source = source
        self._open()
        try:
            self._first = self._first_frame()
        except BaseException:
            self.close()
            raise
        first, video = self._first, self._file.video
        self.has_sound = first is not None
        self.duration = self._file.duration
        self.video_size = (video.codec_context.width, video.codec_context.height) if video else None
        # A header can be wrong about these (HE-AAC), a decoded frame cannot.
        self.shape = (
            PcmShape(first.sample_rate, first.layout.nb_channels) if first else PcmShape(8000, 1)
        )
        self._layout = first.layout if first else None
        self._origin = (first.time if first else None) or 0.0

    def close(self) -> None:
        self._file.close()

    def read(
        self, shape: PcmShape | None = None, *, start: float = 0, batch: float = 0.1
    ) -> Iterator[memoryview]:
        """Yield PCM from `start` seconds on, in pieces of about `batch` seconds.

        Without a `shape` it has the source's rate and channels. A new read ends the earlier one.
        """
        layout = shape.layout if shape else self._layout
        shape = shape or self.shape
        if not self.has_sound:
            yield from _silence(shape, (self.duration or 0) - start, batch)
            return
        frames, position = self._frames_before(start)
        unwanted = round((start - position) * shape.rate) * shape.frame_bytes
        try:
            for frame in _convert(frames, layout, shape.rate, batch):
                pcm = samples_of(frame)
                if unwanted < len(pcm):
                    yield pcm[unwanted:]
                unwanted = max(0, unwanted - len(pcm))
        except av.FFmpegError as error:
            raise MediaError(
                StatusCode.BAD_TYPE, f"cannot convert the sound: {error.strerror}"
            ) from None

    def _open(self) -> None:
        self._file = MediaFile(self._source)
        self._frames = self._decode()

    def _decode(self) -> Iterator[AudioFrame]:
        stream = self._file.audio
        return self._file.frames(stream) if stream else iter(())

    def _first_frame(self) -> AudioFrame | None:
        first = next(self._frames, None)
        if first and first.sample_rate not in _RATES:
            raise MediaError(
                StatusCode.BAD_TYPE, f"a sample rate of {first.sample_rate} Hz is not supported"
            )
        if first or self._file.video:
            return first
        if self._file.audio:
            raise MediaError(StatusCode.NOT_ENOUGH_DATA, "the file holds no sound that decodes")
        raise not_media()

    def _frames_before(self, start: float) -> tuple[Iterable[AudioFrame], float]:
        """The frames from some time that is no later than `start`, and that time."""
        first, self._first = self._first, None
        if start > _SEEK_PREROLL and self._source.size is not None:
            first = self._seek(start - _SEEK_PREROLL)
            if first and first.time is not None and first.time - self._origin <= start:
                return itertools.chain([first], self._frames), first.time - self._origin
        elif first:
            return itertools.chain([first], self._frames), 0
        # Only opening the file again gives its very first sample in every format.
        self.close()
        self._open()
        return self._frames, 0

    def _seek(self, seconds: float) -> AudioFrame | None:
        """Go to a frame at or before `seconds`; past the end of the sound, to one near it."""
        stream = self._file.audio
        if stream is None or not stream.time_base:
            return None
        for margin in (0, 2, 20):
            target = self._origin + max(0, seconds - margin)
            try:
                self._file.container.seek(int(target / stream.time_base), stream=stream)
            except av.FFmpegError:
                continue
            self._frames = self._decode()
            if first := next(self._frames, None):
                return first
        return None


def _convert(
    frames: Iterable[AudioFrame], layout: av.AudioLayout | str | None, rate: int, batch: float
) -> Iterator[AudioFrame]:
    """Convert to 16 bits in batches: a resampler's call costs as much as decoding a frame."""
    pending, resampler = AudioFifo(), AudioResampler("s16", layout, rate)

    def drain() -> list[AudioFrame]:
        rest = pending.read()
        converted = [*(resampler.resample(rest) if rest else ()), *resampler.resample(None)]
        return [frame for frame in converted if frame]

    for frame in frames:
        frame.pts = None
        try:
            pending.write(frame)
        except ValueError:  # the rate or the channels changed, as between joined files
            yield from drain()
            pending, resampler = AudioFifo(), AudioResampler("s16", layout, rate)
            pending.write(frame)
        if pending.samples >= batch * frame.sample_rate:
            yield from resampler.resample(pending.read())
    yield from drain()


def _silence(shape: PcmShape, seconds: float, batch: float) -> Iterator[memoryview]:
    total, step = round(seconds * shape.rate), round(batch * shape.rate)
    for done in range(0, total, step):
        yield memoryview(bytes(min(step, total - done) * shape.frame_bytes))


def decode_to_memfd(source: Source, limit: int) -> tuple[PcmShape, int]:
    """Decode all of `source`. Return its shape, and a memfd that holds the PCM."""
    decoder = AudioDecoder(source)
    try:
        if not decoder.has_sound:
            raise MediaError(StatusCode.BAD_TYPE, "the video has no sound")
        shape = decoder.shape
        longest = limit / (shape.rate * shape.frame_bytes)
        if source.size is not None and (decoder.duration or 0) > longest:
            # A stated duration may be a poor guess, so look for sound beyond the limit.
            costly_to_look = source.may_stall and source.size > _SMALL_DOWNLOAD
            if costly_to_look or next(decoder.read(start=longest), None):
                raise _too_long(limit, longest)
        with open(memfd_create("decoded-pcm"), "wb") as f:
            size = 0
            for pcm in decoder.read(batch=0.5):
                size += len(pcm)
                if size > limit:
                    raise _too_long(limit, longest)
                f.write(pcm)
            return shape, os.dup(f.fileno())
    finally:
        decoder.close()


def _too_long(limit: int, seconds: float) -> MediaError:
    return MediaError(
        StatusCode.NO_MEMORY,
        f"too long to decode: the limit is {limit / 2**20:g} MiB of PCM,"
        f" which is {seconds:.1f} s of this sound",
    )

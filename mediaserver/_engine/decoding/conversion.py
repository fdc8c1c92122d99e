"""From pieces of any rate and channels to 16-bit PCM of one shape."""

from collections.abc import Iterable, Iterator

import av
import numpy as np
from av import AudioFifo, AudioFrame, AudioLayout, AudioResampler

from libbinder import StatusCode
from mediaserver._engine.decoding.timeline import Piece
from mediaserver._engine.pcm import PcmShape, samples_of
from mediaserver._errors import MediaError

# Outside these a header is damaged, and resampling one packet could take gigabytes.
_RATES = range(1000, 1_536_001)


def check_rate(frame: AudioFrame) -> None:
    if frame.sample_rate not in _RATES:
        reason = f"a sample rate of {frame.sample_rate} Hz is not supported"
        raise MediaError(StatusCode.BAD_TYPE, reason)


def convert(
    pieces: Iterable[Piece], rate: int, layout: AudioLayout, batch: float
) -> Iterator[memoryview]:
    """In batches of so many seconds: a resampler's call costs as much as decoding a frame."""
    shape, run = PcmShape(rate, layout.nb_channels), None
    try:
        for piece in pieces:
            if run is not None and (isinstance(piece, float) or not run.add(piece)):
                yield from run.convert(is_last=True)
                run = None
            if isinstance(piece, float):
                yield from _silence(shape, piece, batch)
            elif run is None:
                run = _Run(piece, rate, layout)
            if run is not None and run.seconds >= batch:
                yield from run.convert()
        if run is not None:
            yield from run.convert(is_last=True)
    except av.FFmpegError as error:
        reason = f"cannot convert the sound: {error.strerror}"
        raise MediaError(StatusCode.BAD_TYPE, reason) from None


class _Run:
    """Frames that have the same rate, channels and format."""

    def __init__(self, first: AudioFrame, rate: int, layout: AudioLayout) -> None:
        check_rate(first)
        self._rate, self._channels = first.sample_rate, layout.nb_channels
        # FFmpeg would make mono stereo at 3 dB less.
        is_spread = first.layout.nb_channels == 1 and self._channels == 2
        if is_spread or not _can_mix(first.layout, layout):
            layout = first.layout
        self._resampler, self._pending = AudioResampler("s16", layout, rate), AudioFifo()
        self.add(first)

    @property
    def seconds(self) -> float:
        return self._pending.samples / self._rate

    def add(self, frame: AudioFrame) -> bool:
        frame.pts = None
        try:
            self._pending.write(frame)
        except ValueError:
            return False
        return True

    def convert(self, is_last: bool = False) -> Iterator[memoryview]:
        pending = self._pending.read()
        frames = self._resampler.resample(pending) if pending else []
        for frame in frames + (self._resampler.resample(None) if is_last else []):
            if frame and frame.samples:
                yield _deal(samples_of(frame), frame.layout.nb_channels, self._channels)


def _can_mix(source: AudioLayout, target: AudioLayout) -> bool:
    """FFmpeg cannot, for channels whose places it neither knows nor can guess."""
    if source.name == target.name:
        return True
    if source.nb_channels > 8 and source.name.endswith(" channels"):
        return False  # It would guess, and leave some out.
    (frame := AudioFrame("s16", source, 1)).sample_rate = 48000
    try:
        AudioResampler("s16", target).resample(frame)
    except av.FFmpegError:
        return False
    return True


def _deal(pcm: memoryview, have: int, want: int) -> memoryview:
    """Hand the channels out in turn: to stereo, the odd ones go left and the even ones right."""
    if have == want:
        return pcm
    samples = np.frombuffer(pcm, np.int16).reshape(-1, have)
    if have < want:
        return memoryview(samples[:, np.arange(want) % have].tobytes())
    means = [samples[:, first::want].mean(axis=1) for first in range(want)]
    return memoryview(np.rint(np.stack(means, axis=1)).astype(np.int16).tobytes())


def _silence(shape: PcmShape, seconds: float, batch: float) -> Iterator[memoryview]:
    total, step = round(seconds * shape.rate), round(batch * shape.rate)
    for done in range(0, total, step):
        yield memoryview(bytes(min(step, total - done) * shape.frame_bytes))

"""Interleaved signed 16-bit samples, the one form of sound inside the server."""

from typing import NamedTuple

import numpy as np
from av import AudioFrame, AudioLayout

SAMPLE_BYTES = 2


class PcmShape(NamedTuple):
    rate: int
    channels: int

    @property
    def frame_bytes(self) -> int:
        return self.channels * SAMPLE_BYTES

    @property
    def layout(self) -> AudioLayout:
        """Of a mono or stereo shape."""
        return AudioLayout("mono" if self.channels == 1 else "stereo")


def samples_of(frame: AudioFrame) -> memoryview:
    """The bytes of a 16-bit frame, without the padding of its plane."""
    return memoryview(frame.planes[0])[: frame.samples * frame.layout.nb_channels * SAMPLE_BYTES]


def peak(pcm: bytes) -> int:
    samples = np.frombuffer(pcm, np.int16)
    return min(32767, max(int(samples.max(initial=0)), -int(samples.min(initial=0))))

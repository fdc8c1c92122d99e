"""Dropping the silence that an encoder has added to fill its last frame, where FFmpeg keeps it."""

from math import inf

from av import AudioFifo, AudioFrame

from mediaserver._engine.decoding.container import MediaFile
from mediaserver._engine.decoding.signatures import mp3_header
from mediaserver._engine.sources.source import Source

_DECODER_DELAY = 529


class Padding:
    """av 18 keeps it in MP4, and any av in an MP3 stream. A loop would then have a gap."""

    def __init__(self, source: Source, file: MediaFile) -> None:
        # As timestamps in seconds. A frame that begins inside the span is dropped whole.
        self._start = self._end = inf
        audio = file.audio
        if audio is None or audio.codec_context.codec.lossless:
            return
        if file.format == "mov" and audio.duration and audio.time_base:
            self._start = float(((audio.start_time or 0) + audio.duration) * audio.time_base)
            self._end = self._start
        elif file.format == "mp3" and (header := mp3_header(source)) and header.padding:
            rate = audio.codec_context.sample_rate or inf
            frame = 1152 if rate >= 32000 else 576
            self._start = (header.frames * frame + _DECODER_DELAY - header.padding) / rate
            self._end = self._start + max(0, header.padding - _DECODER_DELAY - 1) / rate

    def remove_from(self, frames: list[AudioFrame]) -> list[AudioFrame]:
        if self._start == inf or len(frames) != 1 or (time := (frame := frames[0]).time) is None:
            return frames
        wanted = round((self._start - time) * frame.sample_rate)
        if wanted <= 0:
            return [] if time < self._end else frames
        if wanted >= frame.samples:
            return frames
        timestamp, frame.pts = frame.pts, None
        (samples := AudioFifo()).write(frame)
        kept = samples.read(wanted)
        assert kept is not None
        kept.pts, kept.time_base = timestamp, frame.time_base
        return [kept]

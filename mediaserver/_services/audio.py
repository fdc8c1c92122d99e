"""`media.audio_flinger` and `media.audio_policy`: two ways to turn the mixer's knobs."""

import threading
from dataclasses import dataclass
from typing import TextIO

from libbinder import StatusCode, default_service_manager
from libbinder._internal.support import printable
from mediaserver._engine.mixer import BLOCK_FRAMES, Level
from mediaserver._engine.outputs import OUTPUT_SHAPE
from mediaserver._errors import MediaError
from mediaserver._services.host import Host
from mediaserver._services.rights import Right
from mediaserver._volumes import checked_stream, checked_volume
from mediaserver.interfaces import AudioFormat, BnAudioFlinger, BnAudioPolicyService, StreamType


class AudioFlinger(BnAudioFlinger):
    @classmethod
    def instantiate(cls, host: Host) -> None:
        default_service_manager().add_service(cls.service_name, cls(host))

    def __init__(self, host: Host) -> None:
        self._mixer = host.mixer
        self._microphone = host.microphone
        self._rights = host.rights

    def sample_rate(self, output: int = 0) -> int:
        return OUTPUT_SHAPE.rate

    def channel_count(self, output: int = 0) -> int:
        return OUTPUT_SHAPE.channels

    def format(self, output: int = 0) -> int:
        return AudioFormat.PCM_16_BIT

    def frame_count(self, output: int = 0) -> int:
        return BLOCK_FRAMES

    def latency(self, output: int = 0) -> int:
        return self._mixer.output.latency_ms

    def set_master_volume(self, volume: float) -> None:
        self._rights.require(Right.VOLUME)
        self._mixer.master.volume = checked_volume(volume)

    def set_master_mute(self, muted: bool) -> None:
        self._rights.require(Right.VOLUME)
        self._mixer.master.muted = muted

    def master_volume(self) -> float:
        return self._mixer.master.volume

    def master_mute(self) -> bool:
        return self._mixer.master.muted

    def set_stream_volume(self, stream: int, volume: float) -> None:
        self._rights.require(Right.VOLUME)
        self._level(stream).volume = checked_volume(volume)

    def set_stream_mute(self, stream: int, muted: bool) -> None:
        self._rights.require(Right.VOLUME)
        self._level(stream).muted = muted

    def stream_volume(self, stream: int) -> float:
        return self._level(stream).volume

    def stream_mute(self, stream: int) -> bool:
        return self._level(stream).muted

    def set_mic_mute(self, muted: bool) -> None:
        self._rights.require(Right.MICROPHONE)
        self._microphone.muted = muted

    def get_mic_mute(self) -> bool:
        return self._microphone.muted

    def is_music_active(self) -> bool:
        return any(t.stream_type is StreamType.MUSIC for t in self._mixer.playing_tracks())

    def on_dump(self, out: TextIO, args: list[str]) -> None:
        if not self._rights.may_dump(out):
            return
        mixer, tracks = self._mixer, self._mixer.playing_tracks()
        lines = [
            f"output({printable(mixer.output.name)}), rate({OUTPUT_SHAPE.rate}),"
            f" channels({OUTPUT_SHAPE.channels}), latency({mixer.output.latency_ms})",
            f"frames written({mixer.frames_written}), output underruns({mixer.output.underruns}),"
            f" track underruns({mixer.track_underruns})",
            f"input({printable(self._microphone.name)}), muted({self._microphone.muted:d})",
            _describe("master", mixer.master),
            *(_describe(stream.name.lower(), level) for stream, level in mixer.streams.items()),
            f"playing tracks({len(tracks)})",
            *(
                f"  stream({track.stream_type.name.lower()}),"
                f" volume({track.volume[0]:g}, {track.volume[1]:g}), underruns({track.underruns})"
                for track in tracks
            ),
        ]
        print("\n".join(lines), file=out)

    def _level(self, stream: int) -> Level:
        return self._mixer.streams[checked_stream(stream)]


def _describe(name: str, level: Level) -> str:
    return f"{name}: volume({level.volume:g}), muted({level.muted:d})"


@dataclass(frozen=True)
class _Knob:
    lowest: int = 0
    highest: int = 100
    index: int = 100

    @property
    def volume(self) -> float:
        """The range is spread over 100 steps of half a decibel; the lowest is silence."""
        step = 100 * (self.index - self.lowest) // (self.highest - self.lowest)
        return 10 ** ((step - 100) * 0.5 / 20) if self.index > self.lowest else 0.0


class AudioPolicyService(BnAudioPolicyService):
    @classmethod
    def instantiate(cls, host: Host) -> None:
        default_service_manager().add_service(cls.service_name, cls(host))

    def __init__(self, host: Host) -> None:
        self._mixer = host.mixer
        self._rights = host.rights
        self._lock = threading.Lock()
        self._knobs = dict.fromkeys(host.mixer.streams, _Knob())

    def init_stream_volume(self, stream: int, index_min: int, index_max: int) -> None:
        self._rights.require(Right.VOLUME)
        stream = checked_stream(stream)
        if not 0 <= index_min < index_max:
            raise MediaError(StatusCode.BAD_VALUE, f"{index_min} to {index_max} is not a range")
        with self._lock:
            old = self._knobs[stream]
            # A new scale must not make the stream suddenly loud.
            part = (old.index - old.lowest) / (old.highest - old.lowest)
            index = index_min + round(part * (index_max - index_min))
            self._turn(stream, _Knob(index_min, index_max, index))

    def set_stream_volume_index(self, stream: int, index: int) -> None:
        self._rights.require(Right.VOLUME)
        stream = checked_stream(stream)
        with self._lock:
            knob = self._knobs[stream]
            if not knob.lowest <= index <= knob.highest:
                raise MediaError(
                    StatusCode.BAD_VALUE,
                    f"index {index} is not from {knob.lowest} to {knob.highest}",
                )
            self._turn(stream, _Knob(knob.lowest, knob.highest, index))

    def get_stream_volume_index(self, stream: int) -> int:
        return self._knobs[checked_stream(stream)].index

    def on_dump(self, out: TextIO, args: list[str]) -> None:
        if self._rights.may_dump(out):
            for stream, knob in self._knobs.items():
                print(
                    f"{stream.name.lower()}: index({knob.index}), min({knob.lowest}),"
                    f" max({knob.highest}), volume({knob.volume:.4g})",
                    file=out,
                )

    def _turn(self, stream: StreamType, knob: _Knob) -> None:
        self._knobs[stream] = knob
        self._mixer.streams[stream].volume = knob.volume

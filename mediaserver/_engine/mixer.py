"""The one owner of the audio output.

The mixer's thread never waits for a source, a decoder or a client: a track that has no sound
ready is silent, and the others play on. With no track playing, the thread sleeps.
"""

import threading
from dataclasses import dataclass

import numpy as np

from libbinder import StatusCode
from mediaserver._engine.outputs import OUTPUT_SHAPE, Output
from mediaserver._engine.track import Track
from mediaserver._errors import MediaError
from mediaserver.interfaces import StreamType

BLOCK_FRAMES = 1024
MAX_TRACKS = 32

Gain = tuple[float, float]


@dataclass
class Level:
    volume: float = 1.0
    muted: bool = False

    @property
    def gain(self) -> float:
        return 0.0 if self.muted else self.volume


class Mixer:
    def __init__(self, output: Output) -> None:
        self.output = output
        self.master = Level()
        self.streams = {stream: Level() for stream in StreamType if stream >= 0}
        #: How often any track, present or gone, ran dry while playing.
        self.track_underruns = 0
        self.frames_written = 0
        self._changed = threading.Condition()
        # Each track that plays, and its gain in the last block.
        self._tracks: dict[Track, Gain | None] = {}
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="mixer", daemon=True)
        self._thread.start()

    def play(self, track: Track) -> None:
        """Mix `track` in until its `playing` is cleared."""
        with self._changed:
            if sum(each.playing for each in self._tracks if each is not track) >= MAX_TRACKS:
                raise MediaError(
                    StatusCode.WOULD_BLOCK, f"the mixer is full: {MAX_TRACKS} tracks are playing"
                )
            track.playing = True
            self._tracks.setdefault(track, None)
            self._changed.notify()

    def playing_tracks(self) -> list[Track]:
        with self._changed:
            return [track for track in self._tracks if track.playing]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        while self._wait_for_tracks():
            self.output.wake()
            while self._play_block():
                pass
            self.output.standby()
        self.output.close()

    def _wait_for_tracks(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._tracks or self._closed)
            return not self._closed

    def _play_block(self) -> bool:
        with self._changed:
            self._tracks = {track: gain for track, gain in self._tracks.items() if track.playing}
            tracks = self._tracks.copy()
            if self._closed or not tracks:
                return False
        total = np.zeros((BLOCK_FRAMES, 2), np.float32)
        length, ended = 0, []
        for track, last_gain in tracks.items():
            block = track.take(BLOCK_FRAMES)
            samples = np.frombuffer(block.pcm, np.int16).reshape(-1, 2)
            self.track_underruns += block.ran_dry
            if block.is_last:
                ended.append(track)
            self._tracks[track] = gain = self._gain(track)
            if last_gain is None or last_gain == gain:
                total[: len(samples)] += samples * np.array(gain, np.float32)
            else:  # a step in the gain would click
                total[: len(samples)] += samples * np.linspace(last_gain, gain, len(samples))
            length = max(length, BLOCK_FRAMES if track.playing else len(samples))
        pcm = np.rint(total[:length]).clip(-32768, 32767).astype(np.int16).tobytes()
        self.output.write(pcm)
        self.frames_written += len(pcm) // OUTPUT_SHAPE.frame_bytes
        for track in ended:
            track.finish()
        return True

    def _gain(self, track: Track) -> Gain:
        shared = self.master.gain * self.streams[track.stream_type].gain
        left, right = track.volume
        return min(1.0, shared * left), min(1.0, shared * right)

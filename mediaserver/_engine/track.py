"""The queue of sound between one player's decoder and the mixer."""

import threading
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from mediaserver._engine.outputs import OUTPUT_SHAPE
from mediaserver.interfaces import StreamType

# The decoder fills up to the first mark and sleeps until the second, so it wakes rarely.
_FULL = OUTPUT_SHAPE.rate
_LOW = OUTPUT_SHAPE.rate * 6 // 10


class Mark(Enum):
    END = auto()  # the sound ends here, unless the track is looping when it gets here
    LAST_END = auto()  # the sound ends here, and cannot be played again


class Block(NamedTuple):
    pcm: bytes
    ran_dry: bool = False
    is_last: bool = False


class Track:
    """PCM in the output's shape.

    `changed` guards every field. The mixer holds it only to copy, and nobody holds it to decode.
    """

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.stream_type = StreamType.MUSIC
        self.volume = (1.0, 1.0)
        self.looping = False
        self.playing = False
        self.ended = False
        #: Ends that the client has not been told of.
        self.completions = 0
        #: Frames from the start of the sound to the next one that the mixer takes.
        self.position = 0
        self.buffered = 0
        self.underruns = 0
        self._queue: deque[memoryview | Mark] = deque()
        self._flowing = False

    @property
    def is_full(self) -> bool:
        return self.buffered >= _FULL

    @property
    def is_low(self) -> bool:
        return self.buffered < _LOW

    @property
    def is_empty(self) -> bool:
        return not self._queue

    def put(self, item: memoryview | Mark) -> None:
        self._queue.append(item)
        if isinstance(item, memoryview):
            self.buffered += len(item) // OUTPUT_SHAPE.frame_bytes

    def flush(self, position: int) -> None:
        """Forget what is queued; what is put next belongs at `position`."""
        self._queue.clear()
        self.position, self.buffered = position, 0
        self.ended = self._flowing = False

    def take(self, frames: int) -> Block:
        """The mixer's side: up to `frames` frames; fewer if the sound ends or has not arrived."""
        with self.changed:
            if not self.playing:
                return Block(b"")
            frame_bytes = OUTPUT_SHAPE.frame_bytes
            pieces, missing = [], frames
            while self._queue and (missing or isinstance(self._queue[0], Mark)):
                item = self._queue.popleft()
                if item is Mark.END and self.looping:
                    self.position = 0
                elif isinstance(item, Mark):
                    self.flush(self.position)
                    self.playing, self.ended = False, True
                else:
                    count = min(missing, len(item) // frame_bytes)
                    pieces.append(item[: count * frame_bytes])
                    if rest := item[count * frame_bytes :]:
                        self._queue.appendleft(rest)
                    missing -= count
                    self.buffered -= count
                    self.position += count
            # The wait for the first sound after a seek is not an underrun.
            ran_dry = bool(missing) and self._flowing
            self.underruns += ran_dry
            self._flowing = self.playing and not missing
            if self.is_low and not self.ended:
                self.changed.notify_all()
            return Block(b"".join(pieces), ran_dry, self.ended)

    def finish(self) -> None:
        """The mixer's side: the last of an ended track has reached the output."""
        with self.changed:
            self.completions += 1
            self.changed.notify_all()

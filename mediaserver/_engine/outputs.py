"""Where the mixer's sound goes: a sound card, a WAV file or nowhere."""

import contextlib
import logging
import struct
import threading
import time
from collections.abc import Callable, Generator
from typing import Protocol

from mediaserver._engine.clock import Pacer
from mediaserver._engine.pcm import PcmShape
from mediaserver._engine.soundcard import PERIOD_MS, NoSoundCardError, SoundCard

log = logging.getLogger(__name__)

OUTPUT_SHAPE = PcmShape(44100, 2)
_BYTES_PER_SECOND = OUTPUT_SHAPE.rate * OUTPUT_SHAPE.frame_bytes


class Output(Protocol):
    """Only the mixer's thread calls the methods."""

    @property
    def name(self) -> str: ...

    @property
    def latency_ms(self) -> int: ...

    @property
    def underruns(self) -> int:
        """How often the output needed sound before the mixer had made it."""

    def wake(self) -> None: ...

    def write(self, pcm: bytes) -> None:
        """Take some sound, and return when it is time to make more."""

    def standby(self) -> None:
        """Nothing plays: use no CPU until the next `wake`."""

    def close(self) -> None: ...


class NullOutput:
    """Discards the sound in real time."""

    latency_ms = 0

    def __init__(self) -> None:
        self.name = "null"
        self._pacer = Pacer()

    @property
    def underruns(self) -> int:
        return self._pacer.gaps

    def wake(self) -> None:
        self._pacer.restart()

    def write(self, pcm: bytes) -> None:
        self._pacer.wait(len(pcm) / _BYTES_PER_SECOND)

    def standby(self) -> None:
        pass

    def close(self) -> None:
        pass


class WavOutput(NullOutput):
    """Writes what plays, without the idle time between. The file is valid at every moment."""

    _HEADER = struct.Struct("<4sI8sIHHIIHH4sI")
    _LARGEST = 2**32 - 64

    def __init__(self, path: str) -> None:
        super().__init__()
        self.name = path
        self._size = 0
        self._file = open(path, "wb")  # noqa: SIM115
        self._append(b"")

    def write(self, pcm: bytes) -> None:
        try:
            if not self._file.closed:
                self._append(pcm)
        except OSError as error:
            log.error("cannot write %s (%s); the sound is discarded from now on", self.name, error)
            self.close()
        super().write(pcm)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # the failure of the last write, again
            self._file.close()

    def _append(self, pcm: bytes) -> None:
        if self._size + len(pcm) > self._LARGEST:
            raise OSError("a WAV file holds 4 GiB at most")
        self._file.seek(self._HEADER.size + self._size)
        self._file.write(pcm)
        self._size += len(pcm)
        rate, channels = OUTPUT_SHAPE
        sound = (1, channels, rate, _BYTES_PER_SECOND, OUTPUT_SHAPE.frame_bytes, 16)
        self._file.seek(0)
        self._file.write(
            self._HEADER.pack(
                b"RIFF", 36 + self._size, b"WAVEfmt ", 16, *sound, b"data", self._size
            )
        )
        self._file.flush()


class CardOutput:
    """Plays on the sound card. If the card goes away, it is tried again and again."""

    _QUEUE_MS = 100
    _QUEUE_BYTES = _BYTES_PER_SECOND * _QUEUE_MS // 1000
    _DEAD_AFTER, _RETRY_SECONDS = 3.0, 1.0

    latency_ms = _QUEUE_MS + 3 * PERIOD_MS

    def __init__(self) -> None:
        self._card: SoundCard | None = SoundCard(OUTPUT_SHAPE)
        self.name = f"sound card ({self._card.backend})"
        self.underruns = 0
        self._fallback = NullOutput()
        self._changed = threading.Condition()
        self._queue = bytearray()
        self._started = self._draining = False
        self._silence_sent = 0
        self._tried_at = 0.0

    def wake(self) -> None:
        self._draining = False
        # Nothing tells an idle card that its server has restarted, or that the default is another.
        self.close()
        self._open()
        self._fallback.wake()

    def write(self, pcm: bytes) -> None:
        if self._card is None and time.monotonic() > self._tried_at + self._RETRY_SECONDS:
            self._open()
        if self._card is None:
            self._fallback.write(pcm)
            return
        with self._changed:
            self._queue += pcm
        if len(self._queue) >= self._QUEUE_BYTES:
            self._play_until(lambda: len(self._queue) < self._QUEUE_BYTES)

    def standby(self) -> None:
        # Stopping a device drops what it holds, so push the last sound out with silence.
        self._draining, self._silence_sent = True, 0
        self._play_until(lambda: self._silence_sent >= self._QUEUE_BYTES)
        if self._card:
            with contextlib.suppress(NoSoundCardError):
                self._card.stop()
        self._started = False

    def close(self) -> None:
        card, self._card, self._started = self._card, None, False
        if card:
            card.close()
        self._queue.clear()

    def _open(self) -> None:
        self._tried_at = time.monotonic()
        with contextlib.suppress(NoSoundCardError):
            self._card = SoundCard(OUTPUT_SHAPE)

    def _play_until(self, done: Callable[[], bool]) -> None:
        if self._card is None:
            return
        try:
            if not self._started:
                self._card.start(self._feed())
                self._started = True
            with self._changed:
                if not self._changed.wait_for(done, self._DEAD_AFTER):
                    raise NoSoundCardError("it takes no more sound")
        except NoSoundCardError as error:
            log.warning("lost the sound card (%s); discarding the sound until it is back", error)
            self.close()
            self._fallback.wake()

    def _feed(self) -> Generator[bytes, int, None]:
        pcm = b""
        while True:
            wanted = (yield pcm) * OUTPUT_SHAPE.frame_bytes
            with self._changed:
                pcm = bytes(self._queue[:wanted])
                del self._queue[:wanted]
                if self._draining:
                    self._silence_sent += wanted - len(pcm)
                elif len(pcm) < wanted:
                    self.underruns += 1
                self._changed.notify()


def open_output(choice: str) -> Output:
    """The output that `--audio-out` names. Raises OSError for a file that cannot be made."""
    if choice == "null":
        return NullOutput()
    if choice != "auto":
        return WavOutput(choice)
    try:
        return CardOutput()
    except NoSoundCardError:
        log.warning("no sound card found: falling back to the null output, so nothing is heard")
        return NullOutput()

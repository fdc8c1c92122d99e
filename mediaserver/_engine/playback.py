"""One player: a thread that decodes a source into a track, a second ahead of the mixer.

Callers only note what they want and return; the thread does all that can wait, with no lock
held, and it alone sends events. Sound decoded before a seek never reaches the track after it.
"""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator
from enum import Enum, auto
from math import inf

from libbinder import StatusCode
from libbinder._internal.support import printable
from mediaserver._engine.decoding.decoder import AudioDecoder
from mediaserver._engine.decoding.length import Length
from mediaserver._engine.decoding.whole import describe_damage
from mediaserver._engine.mixer import Mixer
from mediaserver._engine.outputs import OUTPUT_SHAPE
from mediaserver._engine.sources.source import Source
from mediaserver._engine.track import Mark, Track
from mediaserver._errors import MediaError, copy_of
from mediaserver._volumes import checked_stream, checked_volume
from mediaserver.interfaces import PlayerError, PlayerEvent, PlayerInfo

log = logging.getLogger(__name__)

Notify = Callable[[int, int, int, str], None]

_RATE = OUTPUT_SHAPE.rate
_MAX_MS = 2**31 - 1
# PREPARED and SEEK_COMPLETE wait for this much sound, so that a start has no gap.
_READY_FRAMES = _RATE // 4
# A loop up to this size is kept, rather than opened and decoded again in every round.
_SHORT_SOUND_BYTES = 512 << 10
# For so long after it is prepared, whoever asks for the duration waits for the true one.
_SURVEY_SECONDS = 3.0


class Phase(Enum):
    IDLE = auto()
    PREPARING = auto()
    PREPARED = auto()
    FAILED = auto()
    CLOSED = auto()


class Playback:
    """Owns `source` from now on."""

    def __init__(self, source: Source, mixer: Mixer, notify: Notify) -> None:
        self.source = source
        self.track = Track()
        self.phase = Phase.IDLE
        self.failure: MediaError | None = None
        self._mixer = mixer
        self._notify = notify
        self._changed = self.track.changed
        self._thread: threading.Thread | None = None
        self._length: Length | None = None
        self._damaged_at = -inf
        self._restart_at: float | None = None  # where the thread must decode from next
        self._owed: list[PlayerEvent] = []  # to send once there is sound from there
        self._short_sound: bytes | None = None
        source.on_buffering = self._report_buffering
        self._buffered_percent: int | None = None

    def prepare_async(self) -> None:
        with self._changed:
            self._require("prepare", Phase.IDLE)
            self.phase = Phase.PREPARING
            self._owed = [PlayerEvent.PREPARED]
            self._go_to(0)
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="player", daemon=True)
                self._thread.start()

    def start(self) -> None:
        with self._changed:
            self._require("start", Phase.PREPARED)
            if self.track.ended:
                self._go_to(0)
            self._mixer.play(self.track)

    def pause(self) -> None:
        with self._changed:
            self._require("pause", Phase.PREPARED)
            self.track.playing = False

    def stop(self) -> None:
        with self._changed:
            self._require("stop", Phase.IDLE, Phase.PREPARING, Phase.PREPARED)
            self._halt(Phase.IDLE)

    def seek_to(self, msec: int) -> None:
        with self._changed:
            self._require("seek", Phase.PREPARED)
            if self.source.size is None:
                raise MediaError(StatusCode.INVALID_OPERATION, "cannot seek in a live stream")
            self._owed.append(PlayerEvent.SEEK_COMPLETE)
            self._go_to(max(0, msec) / 1000)

    def position_ms(self) -> int:
        seconds, length = self.track.position / _RATE, self._length
        if length and length.seconds and not length.is_guess:
            seconds = min(seconds, length.seconds)
        return _milliseconds(seconds)

    def duration_ms(self) -> int:
        """The length of the sound, or 0 if a stream does not tell it."""
        if self._length is None:
            raise MediaError(StatusCode.INVALID_OPERATION, "the player is not prepared")
        self._length.wait(_SURVEY_SECONDS)
        return _milliseconds(self._length.seconds or 0)

    def set_looping(self, looping: bool) -> None:
        with self._changed:
            self.track.looping = looping
            self._changed.notify_all()

    def set_volume(self, left: float, right: float) -> None:
        self.track.volume = (checked_volume(left), checked_volume(right))

    def set_stream_type(self, stream: int) -> None:
        self.track.stream_type = checked_stream(stream, or_default=True)

    def close(self) -> None:
        """Fall silent at once. The thread, if there is one, frees the rest."""
        with self._changed:
            if self.phase is Phase.CLOSED:
                return
            self._halt(Phase.CLOSED)
            if self._length:
                self._length.interrupt()
            if self._thread:
                self.source.interrupt()
            else:
                self.source.close()

    def _require(self, action: str, *phases: Phase) -> None:
        if self.failure:
            raise copy_of(self.failure)
        if self.phase not in phases:
            state = {Phase.IDLE: "not prepared", Phase.CLOSED: "reset"}.get(
                self.phase, self.phase.name.lower()
            )
            raise MediaError(
                StatusCode.INVALID_OPERATION, f"cannot {action} a player that is {state}"
            )

    def _go_to(self, seconds: float) -> None:
        self._restart_at = seconds
        self.track.flush(round(seconds * _RATE))
        self._changed.notify_all()

    def _halt(self, phase: Phase) -> None:
        self.phase = phase
        self.track.playing = False
        self.track.completions = 0
        self.track.flush(0)
        self._owed = []
        self._changed.notify_all()

    # Everything below runs on the player's thread.

    def _run(self) -> None:
        try:
            with contextlib.closing(AudioDecoder(self.source, self._report_damage)) as decoder:
                self._describe(decoder)
                self._feed(decoder)
        except MediaError as error:
            self._fail(error)
        except Exception as error:
            log.exception("a player failed")
            self._fail(MediaError(StatusCode.UNKNOWN_ERROR, f"internal error: {error!r}"))
        finally:
            with self._changed:
                self.source.close()

    def _describe(self, decoder: AudioDecoder) -> None:
        self._length = decoder.length
        decoder.length.survey_aside()
        if decoder.video_size:
            self._send(PlayerEvent.SET_VIDEO_SIZE, *decoder.video_size)
        if self.source.size is None:
            self._send(PlayerEvent.INFO, PlayerInfo.NOT_SEEKABLE)

    def _feed(self, decoder: AudioDecoder) -> None:
        track = self.track
        end_mark = Mark.LAST_END if self.source.size is None else Mark.END
        sound: Iterator[memoryview] | None = None  # None once it has all been queued

        def wants_sound() -> bool:
            if self.phase is Phase.IDLE or track.ended:
                return False
            # An empty track has gone past its end while looping, and must reach another.
            return sound is not None or (end_mark is Mark.END and (track.looping or track.is_empty))

        def has_work() -> bool:
            if self.phase is Phase.CLOSED or track.completions:
                return True
            return wants_sound() and track.is_low

        while True:
            with self._changed:
                events = self._due_events(all_queued=sound is None)
                if self.phase is Phase.CLOSED:
                    return
                if self._restart_at is not None:
                    sound = decoder.read(_RATE, OUTPUT_SHAPE.layout, start=self._restart_at)
                    self._restart_at = None
                if not events and (track.is_full or not wants_sound()):
                    self._changed.wait_for(lambda: self._restart_at is not None or has_work())
                    continue
            for event in events:
                self._send(event)
            if events:
                continue
            starts_over = sound is None  # the next round of a loop
            sound = sound or self._whole_sound(decoder)
            pcm = next(sound, None)
            if starts_over and pcm is None:  # a loop of nothing would spin
                end_mark = Mark.LAST_END
            with self._changed:
                if self._restart_at is None and wants_sound():
                    track.put(end_mark if pcm is None else pcm)
            if pcm is None:
                sound = None
                if self._buffered_percent is not None:
                    self._report_buffering(100)

    def _whole_sound(self, decoder: AudioDecoder) -> Iterator[memoryview]:
        if self._short_sound is not None:
            yield memoryview(self._short_sound)
            return
        kept = bytearray()
        for pcm in decoder.read(_RATE, OUTPUT_SHAPE.layout):
            if len(kept) <= _SHORT_SOUND_BYTES:
                kept += pcm
            yield pcm
        if 0 < len(kept) <= _SHORT_SOUND_BYTES:
            self._short_sound = bytes(kept)

    def _due_events(self, all_queued: bool) -> list[PlayerEvent]:
        events = [PlayerEvent.PLAYBACK_COMPLETE] * self.track.completions
        self.track.completions = 0
        if self._restart_at is None and (all_queued or self.track.buffered >= _READY_FRAMES):
            events, self._owed = self._owed + events, []
            if self.phase is Phase.PREPARING:
                self.phase = Phase.PREPARED
        return events

    def _report_buffering(self, percent: int) -> None:
        if self._buffered_percent is None or percent > self._buffered_percent:
            self._buffered_percent = percent
            self._send(PlayerEvent.BUFFERING_UPDATE, percent)

    def _report_damage(self, problem: str, seconds: float) -> None:
        if abs(seconds - self._damaged_at) >= 1 and self.phase is not Phase.CLOSED:
            text = describe_damage(problem, seconds)
            if self._damaged_at == -inf:
                log.warning("%s: %s", printable(self.source.label), text)
            self._damaged_at = seconds
            self._notify(PlayerEvent.INFO, PlayerInfo.DAMAGE_SKIPPED, _milliseconds(seconds), text)

    def _fail(self, error: MediaError) -> None:
        with self._changed:
            if self.phase is Phase.CLOSED:
                return
            self._halt(Phase.FAILED)
            self.failure = copy_of(error)
        self._notify(PlayerEvent.ERROR, PlayerError.UNKNOWN, error.status, error.reason)

    def _send(self, event: PlayerEvent, ext1: int = 0, ext2: int = 0) -> None:
        if self.phase is not Phase.CLOSED:
            self._notify(event, ext1, ext2, "")


def _milliseconds(seconds: float) -> int:
    return min(round(seconds * 1000), _MAX_MS)

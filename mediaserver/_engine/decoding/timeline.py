"""Placing the sound of every part on one clock, which starts at 0 and has no holes."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import av
from av import AudioFrame

from mediaserver._engine.decoding.container import Packet
from mediaserver._engine.decoding.padding import Padding
from mediaserver._engine.decoding.parts import BROADCAST_FORMATS, Packets, Parts
from mediaserver._engine.decoding.signatures import TAG_MARKS

# Sound, or so many seconds of silence.
Piece = AudioFrame | float
# What is wrong, and where in seconds.
OnDamage = Callable[[str, float], None]

# Timestamps are often rounded, or a frame off.
SHORTEST_GAP = 0.1
# Sound may be stored this far behind its pictures. A longer jump is a new count, not a gap.
_LONGEST_LAG = 10.0
_LONGEST_OVERLAP = 1.0
_MOST_REORDERED = 16
_FAILURES_OF_A_NEW_CODEC = 3
# Fewer at the very end are tags, or the last frame of a recording that was stopped.
_FAILURES_OF_A_TAIL = 8


class Place(NamedTuple):
    """Where a stretch of unbroken timestamps begins."""

    seconds: float
    byte: int
    #: The clock less the timestamps, or None if the part's first sound is at `seconds`.
    offset: float | None
    #: For a part that begins at any byte: what the bytes before its first packet count for.
    seconds_per_byte: float = 0


@dataclass(slots=True)
class _Track:
    offset: float | None
    end: float


class Timeline:
    """One pass over a source, from a place to the end."""

    def __init__(self, parts: Parts, on_damage: OnDamage, place: Place | None = None) -> None:
        """`parts` must be at `place`, or else at the very start."""
        self._parts, self._on_damage = parts, on_damage
        place = place or Place(0, 0, self._offset_of_part(0))
        self._sound = _Track(place.offset, place.seconds)
        # Its `end` is how far they have been read.
        self._pictures = _Track(place.offset, place.seconds)
        # FLAC numbers its samples, and drops a damaged frame without a word.
        self._least_gap = 0.001 if parts.format == "flac" else SHORTEST_GAP
        self._packets = parts.packets()
        #: Where the first piece begins. After a seek, it is known once that has been given.
        self.start = place.seconds
        self._target: float | None = None
        self._next_timestamp: float | None = None
        self._last_picture, self._films_end = inf, place.seconds
        self._failed: list[Packet[Any]] = []
        self.places = [place]
        #: Of the last sound, in seconds.
        self.last_length = 0.0
        if place.seconds_per_byte and (first := self._peek()) is not None:
            at = place.seconds + (first.pos or 0) * place.seconds_per_byte
            self._sound.offset, self._target = at - (_seconds(first, first.pts) or 0), inf

    @property
    def clock(self) -> float:
        """Where the last piece that was given ends."""
        return self._sound.end

    def has_landed_before(self, latest: float, target: float) -> bool:
        """After a seek: whether its first packet is early enough. No piece is after `target`."""
        first = self._peek()
        timestamp = None if first is None else _seconds(first, first.pts)
        if first is None or timestamp is None or timestamp + (self._sound.offset or 0) > latest:
            return False
        if self._parts.is_on_last_page(first):
            return False
        self._target = target
        self._films_end = timestamp + (self._sound.offset or 0)
        self._sound.end = self._pictures.end = self._films_end
        return True

    def pieces(self, padding: Padding | None) -> Iterator[Piece]:
        """Without `padding` nothing is decoded, and only the clock and the places are of use."""
        while True:
            yield from self._part(self._packets, padding)
            codec = self._codec()
            if not self._parts.advance():
                break
            if self._codec() != codec:
                self._failed.clear()
            self._packets = self._parts.packets()
            if self._parts.format not in BROADCAST_FORMATS:
                yield from self._silence_until(self._films_end, SHORTEST_GAP)
                self._sound.offset = self._pictures.offset = self._offset_of_part(self.clock)
                self._pictures.end, self._next_timestamp = self.clock, None
        if len(self._failed) >= _FAILURES_OF_A_TAIL:
            self._report_failures()
        yield from self._silence_until(self._films_end, SHORTEST_GAP * bool(self.clock))

    def _peek(self) -> "Packet[Any] | None":
        if (first := next(self._packets, None)) is not None:
            self._packets = itertools.chain([first], self._packets)
        return first

    def _offset_of_part(self, clock: float) -> float | None:
        file = self._parts.file
        return clock - file.start_time if file.video else None

    def _codec(self) -> str | None:
        audio = self._parts.file.audio
        return audio.codec_context.name if audio else None

    def _part(self, packets: Packets, padding: Padding | None) -> Iterator[Piece]:
        file = self._parts.file
        audio = file.audio
        # Read in the order of its bytes, an MP4 file may have all of its pictures first.
        lag = inf if file.format == "mov" and audio and not file.reader.seekable() else _LONGEST_LAG
        for packet in packets:
            if packet.stream is not audio:
                self._see_picture(packet)
                yield from self._silence_until(self._pictures.end - lag, _LONGEST_OVERLAP)
            elif padding is None:
                yield from self._place(packet, _seconds(packet, packet.pts), _length(packet))
                self._catch_up_with_timestamps()
                yield 0.0  # So that the survey can be stopped.
            elif frames := self._decode(packet):
                yield from self._give(packet, padding.remove_from(frames))
            elif len(self._failed) == _FAILURES_OF_A_NEW_CODEC and self._parts.end_before(
                self._failed[0]
            ):
                return
        if audio and padding and (frames := self._decode(None)):
            yield from self._give(None, padding.remove_from(frames))

    def _decode(self, packet: "Packet[Any] | None") -> list[AudioFrame]:
        audio = self._parts.file.audio
        assert audio is not None
        try:
            frames = audio.decode(packet)
        except av.FFmpegError:
            if packet is not None and len(self._failed) < _FAILURES_OF_A_TAIL:
                self._failed.append(packet)
            return []
        if frames and self._failed:
            self._report_failures()
        if packet is not None and self._shows_damage(packet):
            self._on_damage("the file is damaged", self.clock)
        return frames

    def _shows_damage(self, packet: "Packet[Any]") -> bool:
        if self._parts.format == "mp3":  # Its decoder passes over the zeros of lost frames.
            return not memoryview(packet)[0] and bool(self.clock)
        return self._parts.format == "mpegts" and packet.is_corrupt

    def _report_failures(self) -> None:
        # Where files were joined, a tag fails as if it were sound.
        if not all(bytes(each).startswith(TAG_MARKS) for each in self._failed):
            self._on_damage("damaged sound was skipped", self.clock)
        self._failed.clear()

    def _give(self, packet: "Packet[Any] | None", frames: list[AudioFrame]) -> Iterator[Piece]:
        if frames:
            length = 0.0
            for frame in frames:
                length += frame.samples / (frame.sample_rate or inf)
            yield from self._place(packet, frames[0].time, length)
            yield from frames

    def _place(
        self, packet: "Packet[Any] | None", timestamp: float | None, length: float
    ) -> list[float]:
        """Move the clock past some sound. Returns the silence that must come before it."""
        sound, expected, silence = self._sound, self._next_timestamp, []
        if timestamp is None:
            self._next_timestamp = None if expected is None else expected + length
        else:
            self._next_timestamp = timestamp + length
            if expected is None:
                silence = self._place_first(packet, timestamp)
            elif abs(timestamp - expected) > self._least_gap:
                at = self._follow_jump(sound, self._pictures, timestamp, packet)
                if at > sound.end + self._least_gap and not self._parts.file.video:
                    self._on_damage(f"{at - sound.end:.2f} s of sound are missing", sound.end)
                silence = self._silence_until(at, self._least_gap)
        sound.end += length
        self.last_length = length
        return silence

    def _place_first(self, packet: "Packet[Any] | None", timestamp: float) -> list[float]:
        sound = self._sound
        if self._target is not None:
            if (at := timestamp + (sound.offset or 0)) > self._latest():
                at = self._follow_jump(sound, self._pictures, timestamp, packet)
            sound.end = self.start = min(at, self._target)
            self._target = None
            return self._silence_until(at, 0)
        if sound.offset is None:
            sound.offset = sound.end - timestamp
        silence = self._silence_until(
            self._follow_jump(sound, self._pictures, timestamp, packet), SHORTEST_GAP
        )
        sound.offset = sound.end - timestamp
        if not self.clock:
            self.places[0] = self.places[0]._replace(offset=sound.offset)
        return silence

    def _see_picture(self, packet: "Packet[Any]") -> None:
        # Pictures are shown in another order than they are stored, and may be shown for long.
        shown, stored = _seconds(packet, packet.pts), _seconds(packet, packet.dts)
        if (timestamp := shown if stored is None else stored) is None:
            return
        pictures, step = self._pictures, timestamp - self._last_picture
        lead = 0 if shown is None else shown - timestamp
        if not 0 <= lead <= _LONGEST_LAG + _MOST_REORDERED * max(step, _length(packet)):
            lead = 0  # One of its timestamps is damaged.
        self._last_picture = timestamp
        if pictures.offset is None:
            pictures.offset = self._sound.offset
        at = timestamp + (pictures.offset or 0)
        if self._parts.format in BROADCAST_FORMATS and step != -inf:
            at = self._follow_jump(pictures, self._sound, timestamp, packet, lead)
        elif at > self._latest():
            return
        if stored is not None:
            pictures.end = at
        length = _length(packet) or (step if 0 < step <= _LONGEST_OVERLAP else 0)
        self._films_end = max(self._films_end, at + lead + length)

    def _latest(self) -> float:
        """A timestamp beyond this is not believed."""
        file, reached = self._parts.file, max(self._sound.end, self._films_end)
        if self._parts.format in BROADCAST_FORMATS:
            return reached + _LONGEST_LAG
        stated = file.duration or 0
        return max(reached, stated if file.video else min(stated, reached + 60)) + _LONGEST_LAG

    def _follow_jump(
        self,
        track: _Track,
        other: _Track,
        timestamp: float,
        packet: "Packet[Any] | None",
        lead: float = 0,
    ) -> float:
        """Where a timestamp is on the clock. Either track may be first to meet a new count."""
        is_broadcast = self._parts.format in BROADCAST_FORMATS
        byte = self._parts.file.reader.place_of(packet) if is_broadcast and packet else None
        earliest = track.end - _LONGEST_OVERLAP - lead
        for offset in track.offset, other.offset:
            if offset is not None and earliest <= timestamp + offset <= self._latest():
                if offset != track.offset and byte is not None:
                    self._join_count(track, Place(timestamp + offset, byte, offset))
                track.offset = offset
                return timestamp + offset
        at = max(self._sound.end, self._films_end)
        track.offset = at - lead - timestamp
        if byte is not None:
            self.places.append(Place(at, byte, track.offset))
        return at - lead

    def _join_count(self, track: _Track, place: Place) -> None:
        """A track takes up the other's count at that place."""
        last = self.places[-1]
        if track.offset != last.offset:  # The other met the new count first.
            self.places[-1] = last._replace(byte=min(last.byte, place.byte))
        elif place.seconds > last.seconds + _LONGEST_OVERLAP:
            self.places.append(place)
        elif len(self.places) > 1:  # Its own was no more than a damaged timestamp.
            self.places.pop()

    def _catch_up_with_timestamps(self) -> None:
        """The lengths of packets may be rounded, or missing. MPEG's are exact."""
        if self._next_timestamp is not None and self._sound.offset is not None:
            at = self._next_timestamp + self._sound.offset
            if not self._parts.format.startswith("mpeg") or abs(at - self.clock) > SHORTEST_GAP / 2:
                self._sound.end = at

    def _silence_until(self, seconds: float, least: float) -> list[float]:
        sound = self._sound
        if seconds <= sound.end + least:
            return []
        if self._target is not None:
            sound.end = self.start = min(seconds, self._target)
            self._target = None
        gap, sound.end = seconds - sound.end, seconds
        return [gap]


def _seconds(packet: "Packet[Any]", ticks: int | None) -> float | None:
    base = packet.time_base
    return None if ticks is None or not base else ticks * base.numerator / base.denominator


def _length(packet: "Packet[Any]") -> float:
    return _seconds(packet, packet.duration) or 0.0

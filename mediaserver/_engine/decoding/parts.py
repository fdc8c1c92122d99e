"""A source as the parts that FFmpeg must open one by one.

FFmpeg cannot go from one link of an Ogg chain to a different one, and av sees only the streams that
were there at the opening. So a new part begins at each link, and wherever the sound has stopped in
a format whose streams come and go.
"""

from collections.abc import Callable, Iterator
from math import inf
from typing import Any

import av

from libbinder import StatusCode
from mediaserver._engine.decoding import ogg
from mediaserver._engine.decoding.container import MediaFile, Packet
from mediaserver._engine.sources.source import Source
from mediaserver._errors import MediaError

# They list no streams beforehand, can be entered anywhere, and their timestamps may start again.
BROADCAST_FORMATS = ("mpegts", "mpeg", "flv")

# The sound has stopped once there has been none in so many bytes, or in many of its usual steps.
_QUIET_BYTES, _QUIET_STEPS = 128 << 10, 8
_LONGEST_STEP = 2 << 20
# How far behind the packet in hand a stream is kept, for a part that begins there.
_KEPT_BYTES = 2 << 20
_SKIPPED_BYTES = 1 << 20
# av reads in pieces of this size.
_READ_AHEAD = 32 << 10

Packets = Iterator["Packet[Any]"]


class Parts:
    def __init__(self, source: Source, on_damage: Callable[[str], None]) -> None:
        self._source, self._on_damage = source, on_damage
        self.file = MediaFile(source)
        self.format = self.file.format
        self._is_one = self.format not in ("ogg", *BROADCAST_FORMATS)
        self._end = self.file.reader.end if self._is_one else None
        self._span: tuple[int, int | None] | None = (0, None)
        self._next: int | None = None
        self._start_reading()

    def _start_reading(self, *, after_seek: bool = False) -> None:
        self._pictures_seen_to, self._has_sought = -1, after_seek
        self.file.reader.patience = None

    def close(self) -> None:
        self.file.close()

    def enter(self, start: int = 0, end: int | None = None, *, may_seek: bool = True) -> None:
        """Open that part, at its beginning."""
        if start:
            file = MediaFile(
                self._source, self.format, start=start, end=end or self._end, may_seek=may_seek
            )
        else:
            self._source.rewind()
            file = MediaFile(self._source, end=end)
        self.file.close()
        self.file, self._span = file, (start, end) if may_seek else None
        self._start_reading()

    def seek(self, start: int, end: int | None, timestamp: float) -> bool:
        """Go to about that timestamp, in seconds, in that part. False if FFmpeg cannot."""
        if self._span != (start, end) or self.file.reader.has_given_up:
            self.enter(start, end)
        stream = self.file.video or self.file.audio
        if stream is None or not stream.time_base:
            return False
        self._start_reading(after_seek=True)
        try:
            self.file.container.seek(int(timestamp / stream.time_base), stream=stream)
        except av.FFmpegError:
            return False
        return True

    def is_on_last_page(self, packet: "Packet[Any]") -> bool:
        """FFmpeg miscounts the time on an Ogg stream's last page, if a seek has landed there."""
        place = self.file.reader.place_of(packet)
        return self.format == "ogg" and place is not None and ogg.is_last_page(self._source, place)

    def packets(self) -> Packets:
        """Those of this part's sound and video."""
        file, reader = self.file, self.file.reader
        streams = [each for each in (file.audio, file.video) if each is not None]
        self._next = None
        packets = file.packets(*streams, on_error=self._on_error) if streams else iter(())
        if self.format == "ogg":
            packets = self._minding_the_ends(packets)
        # FLV has one sound at most.
        if self.format in BROADCAST_FORMATS and not (self.format == "flv" and file.audio):
            packets = self._while_there_is_sound(packets)
        elif self._source.size is None:
            packets = self._forgetting(packets)
        yield from self._new_ones(packets) if self.format in BROADCAST_FORMATS else packets
        if self._next is None and not self._is_one:
            self._next = reader.end

    def end_before(self, packet: "Packet[Any]") -> bool:
        """Have the next part begin with this packet, if it can: its codec may be another."""
        reader = self.file.reader
        place = reader.place_of(packet)
        is_in_reach = place is not None and place > max(reader.start, reader.needed_from)
        if self.format in BROADCAST_FORMATS and self.format != "flv" and is_in_reach:
            self._next = place
        return self._next is not None

    def advance(self) -> bool:
        """Open the next part, if there is one."""
        start, seen_to = self._next, self._pictures_seen_to
        while start is not None and self._source.read_at(start, 1):
            try:
                self.enter(start, may_seek=False)
                self._pictures_seen_to = seen_to
                return True
            except MediaError as error:
                if error.status != StatusCode.BAD_TYPE:
                    raise
            if self.format == "ogg":
                self._on_damage("a link of the chain cannot be read")
                start = ogg.next_link(self._source, start)
            else:
                self._source.forget_before(start := start + _SKIPPED_BYTES)
        return False

    def _on_error(self) -> None:
        self._on_damage("the file is damaged")

    def _minding_the_ends(self, packets: Packets) -> Packets:
        """FFmpeg drops a damaged Ogg page without a word, and only between two is there a gap."""
        reader, source, last = self.file.reader, self._source, 0
        for packet in packets:
            place = reader.place_of(packet) or 0
            if place and not last and not self._has_sought:
                self._check_before(place)
            last = max(last, place)
            yield packet
        if not last or max(0, last - ogg.LARGEST_PAGE) < reader.needed_from:
            return  # A stream has forgotten where a very large packet began.
        if ogg.is_damaged_after(source, last, reader.end):
            self._on_damage("the file is damaged or cut short")
        elif ogg.is_last_page(source, last):  # FFmpeg would close the gap before that.
            self._check_before(last)

    def _check_before(self, page: int) -> None:
        if ogg.is_damaged_before(self._source, self.file.reader.start, page):
            self._on_error()

    def _forgetting(self, packets: Packets) -> Packets:
        reader = self.file.reader
        for packet in packets:
            reader.needed_from = reader.position - _KEPT_BYTES
            yield packet

    def _new_ones(self, packets: Packets) -> Packets:
        """Parts overlap, and no picture is to be given twice."""
        is_new, seen_to = False, self._pictures_seen_to
        for packet in packets:
            if packet.stream is self.file.video:
                place = self.file.reader.place_of(packet) or 0
                is_new = is_new or place > seen_to
                self._pictures_seen_to = max(place, self._pictures_seen_to)
            if is_new or packet.stream is not self.file.video:
                yield packet

    def _while_there_is_sound(self, packets: Packets) -> Packets:
        audio, reader = self.file.audio, self.file.reader
        # FFmpeg knows of every stream up to here.
        studied = reader.position
        reader.patience, reader.needed_from = studied + _QUIET_BYTES, reader.start
        last_sound, last_studied, step = None, None, 0
        for packet in packets:
            place = reader.place_of(packet)
            if packet.stream is not audio:
                if place is not None and (place <= studied or last_studied is None):
                    last_studied = place
                if reader.has_given_up:
                    continue
            elif place is not None and place != last_sound:
                if reader.has_given_up:
                    break  # It may be cut short. The next part has it whole.
                step = max(step, min(place - (last_sound or place), _LONGEST_STEP))
                last_sound, reader.needed_from = place, place - _KEPT_BYTES
                quiet = max(_QUIET_BYTES, _QUIET_STEPS * step)
                reader.patience = max(reader.patience, place + quiet)
            yield packet
        if last_sound is not None:
            if reader.has_given_up or reader.position > last_sound + 2 * step + _READ_AHEAD:
                self._next = last_sound + 1
        elif self.format == "flv":  # It can be entered only where a packet begins.
            if self._source.read_at(studied, 1) and last_studied is not None:
                self._next = last_studied if last_studied > reader.start else self._pictures_seen_to
        elif self._source.read_at(studied, 1):
            self._next = max(studied - _READ_AHEAD, (reader.start + studied) // 2 + 1)
        if self._next is not None and not reader.start < self._next < (reader.end or inf):
            self._next = None

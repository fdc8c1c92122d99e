"""How long a source really is, and where in its bytes each moment lies."""

import bisect
import io
import itertools
import logging
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from math import inf
from time import monotonic

import av
import numpy as np

from mediaserver._engine.decoding import ogg
from mediaserver._engine.decoding.container import MediaFile, is_art
from mediaserver._engine.decoding.parts import Parts
from mediaserver._engine.decoding.signatures import after_id3, mp3_header
from mediaserver._engine.decoding.timeline import SHORTEST_GAP, Place, Timeline
from mediaserver._engine.sources.source import Source
from mediaserver._errors import MediaError

log = logging.getLogger(__name__)

# Bare runs of frames. FFmpeg takes the first few for all, and seeks by reading up to the target.
_FRAME_RUNS = ("mp3", "aac", "ac3", "eac3")
# FFmpeg goes by their last timestamp, which is right unless the count starts again.
_JOINABLE = ("ogg", "mpegts", "mpeg")
_TRACKS = ("audio", "video", "subtitle")
# The most that is read through on a mere doubt.
_SMALL_DOWNLOAD, _SMALL_FILE = 8 << 20, 512 << 20
# How long a seek waits for a download that will most likely show one part.
_PATIENCE = 1.0
_LONGEST_PACKET = 2.0
# The count of pictures that is left in the header of an AVI file that was written to a pipe.
_AVI_UNCOUNTED = 1 << 30
_SAMPLES, _SAMPLE_BYTES = 48, 16 << 10


class Length:
    """Starts as what the container says. If that is a guess, a survey replaces it."""

    def __init__(self, source: Source, file: MediaFile) -> None:
        self._source, self._format = source, file.format
        self.seconds = file.duration
        #: What the file itself promises, if anything.
        self.stated = None if _is_in_doubt(file) else file.duration
        self._end = (file.format in _FRAME_RUNS and file.reader.end) or source.size or 0
        self._places: list[Place] = []
        # For a seek that must not read its way there: times, and the bytes at which they are.
        self._map: tuple[list[float], list[float]] | None = None
        self._survey = self._choose_survey(file) if source.size else None
        self.is_guess = self._survey is not None or self.stated is None
        if file.format == "avi" and file.video and 0 < file.video.frames < _AVI_UNCOUNTED:
            self.stated = float(file.video.frames * (file.video.time_base or 0))
        self._thread: threading.Thread | None = None
        self._started_at, self._is_closed, self._is_chain = 0.0, False, False
        self._twin: Source | None = None

    def survey_aside(self) -> None:
        if self._survey is not None and self._thread is None:
            self._started_at = monotonic()
            self._thread = threading.Thread(target=self._run, name="survey", daemon=True)
            self._thread.start()

    def wait(self, most_seconds: float | None = None) -> None:
        """Until the survey is over, or has run for so long."""
        self.survey_aside()
        if self._thread is not None:
            left = None if most_seconds is None else self._started_at + most_seconds - monotonic()
            self._thread.join(left)

    @property
    def is_surveying_parts(self) -> bool:
        is_running = self._thread is not None and self._thread.is_alive()
        return is_running and self._format in _JOINABLE

    def interrupt(self) -> None:
        """Any thread may end the survey, and so whatever waits for it."""
        self._is_closed = True
        if (twin := self._twin) is not None:
            twin.interrupt()

    def close(self) -> None:
        self.interrupt()
        if self._thread is not None:
            self._thread.join()

    def has_reached(self, clock: float) -> None:
        if self.seconds is not None and clock > self.seconds + SHORTEST_GAP:
            self.seconds = clock

    def has_ended(self, clock: float) -> None:
        if self._source.size and abs(clock - (self.seconds or 0)) > SHORTEST_GAP:
            self.seconds = clock
        self.is_guess = False

    def estimate(self, seconds: float) -> Place | None:
        """A byte at about that time, if to find the very one would take a large download."""
        if self._survey == self._sample_frames:
            self.wait()
        if self._map is None:
            return None
        times, places = self._map
        byte = int(np.interp(seconds, times, places))
        start, later = np.interp([byte, byte + 1], places, times)
        return Place(float(start), byte, None, float(later - start))

    def stretch_of(self, seconds: float) -> tuple[Place | None, int | None]:
        """The place before that time, if it is not the very start, and the byte of the next."""
        if self._format in (*_JOINABLE, "flv"):
            self.wait(_PATIENCE if self._source.is_remote else None)
            # Beyond the guess, there can be something only if files were joined.
            if self.is_guess and (self._is_chain or seconds > (self.seconds or 0)):
                self.wait()
                if self.is_guess:
                    self._survey = self._list_links if self._format == "ogg" else self._walk
                    self._thread = None
                    self.wait()
        places = self._places
        index = bisect.bisect_right([each.seconds for each in places], seconds)
        end = places[index].byte if index < len(places) else None
        return places[index - 1] if index > 1 else None, end

    def _choose_survey(self, file: MediaFile) -> Callable[[Source], None] | None:
        source, size = self._source, self._source.size or 0
        is_small = size <= (_SMALL_DOWNLOAD if source.is_remote else _SMALL_FILE)
        if file.format in _FRAME_RUNS:
            must_estimate = source.is_remote and not is_small
            if file.format == "mp3" and self._trust_mp3_header(file, must_estimate):
                return None
            return self._sample_frames if must_estimate else self._walk
        if file.format == "ogg":
            return partial(self._check_for_chain, thorough=is_small or not self.seconds)
        return self._walk if not self.seconds or (self.stated is None and is_small) else None

    def _trust_mp3_header(self, file: MediaFile, needs_map: bool) -> bool:
        if (header := mp3_header(self._source)) is None or not self.seconds:
            return False
        (start, end), size = header.span, self._end
        if size > end + (end - start) // 16:  # Files were joined, and it speaks of the first.
            return False
        self.stated = self.seconds
        if size < end - (end - start) // 100:
            return False
        if needs_map and header.fractions:
            places = [start + each * (end - start) for each in [*header.fractions, 1]]
            self._map = list(np.linspace(0, self.seconds, 101)), sorted(places)
        elif needs_map and file.audio:
            # Every frame has the same size, and the header's own comes first.
            added = (header.delay + header.padding) / (file.audio.rate or inf)
            frame = (self.seconds + added) / header.frames
            times = [-frame - file.start_time, header.frames * frame - file.start_time]
            self._map = times, [start, end]
        return True

    def _run(self) -> None:
        assert self._survey is not None
        try:
            with suppress(MediaError), self._source.twin() as twin:  # Then the guess stands.
                self._twin = twin
                if not self._is_closed:
                    self._survey(twin)
        except Exception:
            log.exception("a survey failed")
        self._twin = None

    def _settle(self, seconds: float, places: list[Place]) -> None:
        self._places, self.seconds, self.is_guess = places, seconds or self.seconds, False

    def _walk(self, source: Source) -> None:
        with closing(Parts(source, lambda problem: None)) as parts:
            timeline = Timeline(parts, lambda problem, seconds: None)
            for _ in timeline.pieces(None):
                if self._is_closed:
                    return
            seconds, last, claimed = timeline.clock, timeline.last_length, self.seconds or inf
            # ASF does not say how long a packet is. A header that ends in the last knows better.
            if self._format == "asf" and 0 < claimed - (seconds - last) < (last or _LONGEST_PACKET):
                seconds = claimed
            self._settle(seconds, timeline.places)

    def _check_for_chain(self, source: Source, thorough: bool) -> None:
        self._is_chain = ogg.ends_with_another_stream(source, source.size or 0)
        if self._is_chain or thorough:
            self._list_links(source)

    def _list_links(self, source: Source) -> None:
        start: int | None = 0
        seconds, places = 0.0, []
        while start is not None:
            if self._is_closed:
                return
            end = ogg.next_link(source, start)
            with suppress(MediaError), MediaFile(source, "ogg", start=start, end=end) as link:
                places.append(Place(seconds, start, seconds - link.start_time))
                seconds += link.duration or 0
            start = end
        self._settle(seconds, places)

    def _sample_frames(self, source: Source) -> None:
        """Exact if the bit rate is constant."""
        edges = np.linspace(after_id3(source), self._end, _SAMPLES + 1)
        paces = []
        for start, end in itertools.pairwise(edges):
            middle = int(start + end - _SAMPLE_BYTES) // 2
            paces.append(_seconds_per_byte(source.sample(middle, _SAMPLE_BYTES), self._format))
        if known := [each for each in paces if each]:
            usual = float(np.median(known))
            is_constant = max(known) < 1.002 * min(known) and len(known) > 1
            steps = [sum(known) / len(known) if is_constant else each or usual for each in paces]
            times = [0.0, *map(float, np.cumsum(np.diff(edges) * steps))]
            self._map, self.seconds = (times, list(edges)), times[-1]


def _is_in_doubt(file: MediaFile) -> bool:
    if file.format == "matroska":
        # It gives a stream no duration, so one is FFmpeg's guess from the bit rate.
        is_guessed = bool(file.audio and file.audio.duration and not file.video)
        tracks = [
            each for each in file.container.streams if each.type in _TRACKS and not is_art(each)
        ]
        has_others = len(tracks) > bool(file.audio) + bool(file.video)
        return file.start_time > 1 or (not file.own_duration and (is_guessed or has_others))
    # The writers of AVI and ASF often get it wrong.
    return file.format in (*_JOINABLE, *_FRAME_RUNS, "amr", "avi", "asf")


def _seconds_per_byte(frames: bytes, format: str) -> float | None:
    with suppress(av.FFmpegError), av.open(io.BytesIO(frames), "r", format) as container:
        # The first and the last may be cut.
        if packets := [each for each in container.demux() if each.size][1:-1]:
            ticks = sum(each.duration or 0 for each in packets)
            return float(ticks * packets[0].time_base) / sum(each.size for each in packets)
    return None

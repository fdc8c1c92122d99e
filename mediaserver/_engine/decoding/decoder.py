"""From a source to PCM, a piece at a time and from any moment."""

import itertools
from collections.abc import Iterator
from math import inf

from av import AudioFrame, AudioLayout

from libbinder import StatusCode
from mediaserver._engine.decoding.conversion import check_rate, convert
from mediaserver._engine.decoding.length import Length
from mediaserver._engine.decoding.padding import Padding
from mediaserver._engine.decoding.parts import BROADCAST_FORMATS, Parts
from mediaserver._engine.decoding.signatures import unsupported
from mediaserver._engine.decoding.timeline import OnDamage, Piece, Place, Timeline
from mediaserver._engine.pcm import PcmShape
from mediaserver._engine.pictures import shown_size
from mediaserver._engine.sources.source import Source
from mediaserver._errors import MediaError

# Lossy codecs need the packets before a frame to decode it right, and a film's sound may be stored
# ahead of its pictures.
_PREROLL, _FILMS_PREROLL = 0.25, 1.0
# So many seconds take about one to decode.
_WORTH_DECODING = 300.0
# A seek reads its way this far, rather than wait to learn where the parts are.
_WORTH_READING = 30.0
# A live film with no sound after this long is taken to have none.
_LONGEST_WAIT_FOR_SOUND = 600.0
# Their writers leave a made-up size in the header when they write to a pipe.
_SIZED_AFTERWARDS = ("wav", "w64", "aiff", "au", "caf")
_NO_DECODER = "the codec of its sound is not supported"


class AudioDecoder:
    """The sound of a source. Wherever a film has none, it has silence."""

    def __init__(self, source: Source, on_damage: OnDamage = lambda problem, at: None) -> None:
        source.connect()
        self._source, self._on_damage = source, on_damage
        self._wanted_from = 0.0
        self._parts = Parts(source, lambda problem: self._report(problem, self._timeline.clock))
        try:
            file = self._parts.file
            self.video_size = shown_size(file.video) if file.video else None
            self.length = Length(source, file)
            self._padding = Padding(source, file)
            self._lacks_decoder = bool(file.container.streams.audio) and not file.audio
            self._begin()
            self._is_at_start = True
            if self._peek(0) is None:
                self._check_film()
            self._first_place = self._timeline.places[0]
        except BaseException:
            self._parts.close()
            raise

    def close(self) -> None:
        self.length.close()
        self._parts.close()

    def own_layout(self) -> tuple[int, AudioLayout]:
        """The rate and channels of the first sound. A header can be wrong about them (HE-AAC)."""
        assert self._is_at_start
        file, patience = self._parts.file, inf if self._source.size else _LONGEST_WAIT_FOR_SOUND
        if (file.audio or file.format in BROADCAST_FORMATS) and (first := self._peek(patience)):
            return first.sample_rate, first.layout
        if self._parts.file.audio:
            raise _nothing_decodes()
        reason = _NO_DECODER if self._lacks_decoder else "the video has no sound"
        raise MediaError(StatusCode.BAD_TYPE, reason)

    def read(
        self, rate: int, layout: AudioLayout, *, start: float = 0, batch: float = 0.1
    ) -> Iterator[memoryview]:
        """Yield PCM from `start` seconds on, in pieces of about `batch` seconds.

        A new read ends the earlier one.
        """
        self._wanted_from = start
        is_exact = self._go_before(start)
        timeline, unwanted = self._timeline, None
        for pcm in convert(self._pieces, rate, layout, batch):
            if unwanted is None:
                frame_bytes = PcmShape(rate, layout.nb_channels).frame_bytes
                unwanted = max(0, round((start - timeline.start) * rate) * frame_bytes)
            if is_exact or self.length.is_guess:
                self.length.has_reached(timeline.clock)
            if unwanted < len(pcm):
                yield pcm[unwanted:]
            unwanted = max(0, unwanted - len(pcm))
        is_exact = is_exact and (unwanted is not None or not start)
        if is_exact:
            self._check_end(timeline.clock)
        if is_exact or self.length.is_guess:
            self.length.has_ended(timeline.clock)

    def _report(self, problem: str, seconds: float) -> None:
        # What comes just after a seek may fail for lack of what was before it.
        if seconds >= self._wanted_from:
            self._on_damage(problem, seconds)

    def _begin(self, place: Place | None = None) -> None:
        self._timeline = Timeline(self._parts, self._report, place)
        self._pieces: Iterator[Piece] = self._timeline.pieces(self._padding)

    def _peek(self, patience: float) -> AudioFrame | None:
        """The first sound, unless the silence before it is longer than that."""
        silence, first = 0.0, None
        for piece in self._pieces:
            if isinstance(piece, AudioFrame):
                check_rate(first := piece)
                break
            if (silence := silence + piece) > patience:
                break
        ahead: list[Piece] = [each for each in (silence, first) if each]
        self._pieces = itertools.chain(ahead, self._pieces)
        return first

    def _check_film(self) -> None:
        """With no sound at the start, it must at least be a film."""
        if self.video_size is not None or self._timeline.clock:
            if self._lacks_decoder:
                self._report(_NO_DECODER, 0)
        elif self._lacks_decoder:
            raise MediaError(StatusCode.BAD_TYPE, _NO_DECODER)
        else:
            raise _nothing_decodes() if self._parts.file.audio else unsupported()

    def _check_end(self, clock: float) -> None:
        stated = self.length.stated or 0
        is_made_up = self._source.size is None and self._parts.format in _SIZED_AFTERWARDS
        if clock < stated - max(0.5, min(stated / 50, 2)) and not is_made_up:
            self._report(f"the file is cut short: it should last {stated:.1f} s", clock)

    def _go_before(self, start: float) -> bool:
        """Have the pieces begin no later than `start`. False if their time is an estimate."""
        was_at_start, self._is_at_start = self._is_at_start, False
        preroll = _PREROLL if self.video_size is None else _FILMS_PREROLL
        is_near = start < _WORTH_READING and self.length.is_surveying_parts
        if start > preroll and self._source.size is not None and not is_near:
            place, end = self.length.stretch_of(start - preroll)
            goal = min(start, (not self.length.is_guess and self.length.seconds) or inf) - preroll
            if estimate := self.length.estimate(min(goal, (self.length.seconds or inf) - preroll)):
                self._parts.enter(estimate.byte, may_seek=False)
                self._begin(estimate)
                return False
            if self._trusts_seek(goal) and self._seek(place or self._first_place, end, goal, start):
                return True
            if place is not None:
                self._parts.enter(place.byte, may_seek=False)
                self._begin(place)
                return True
        elif was_at_start:
            return True
        # Only opening the file again gives its very first sample in every format.
        self._parts.enter()
        self._begin()
        return True

    def _trusts_seek(self, goal: float) -> bool:
        """After a seek in some formats, FFmpeg's times are wrong."""
        file = self._parts.file
        codec = file.audio.codec_context.name if file.audio else ""
        is_sloppy = {
            "asf": True,
            "ogg": codec in ("flac", "speex"),
            "wav": not codec.startswith("pcm"),
        }.get(file.format)
        return not is_sloppy or self._source.is_remote or goal > _WORTH_DECODING

    def _seek(self, place: Place, end: int | None, goal: float, start: float) -> bool:
        """Past the end of the sound it goes to near the end."""
        for target in goal, goal - 2, goal - 20, (self.length.seconds or 0) - 20:
            if place.seconds < target <= goal and self._parts.seek(
                place.byte, end, target - (place.offset or 0)
            ):
                self._begin(place)
                if self._timeline.has_landed_before(target + _PREROLL / 2, start):
                    return True
        return False


def _nothing_decodes() -> MediaError:
    return MediaError(StatusCode.NOT_ENOUGH_DATA, "the file holds no sound that decodes")

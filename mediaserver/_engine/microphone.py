"""Where recorded sound comes from: the sound card, a file played in a loop, or silence."""

import contextlib
import itertools
import logging
import threading
from array import array
from collections.abc import Callable, Generator, Iterator

from libbinder import StatusCode
from mediaserver._engine.clock import Pacer
from mediaserver._engine.decoding.decoder import AudioDecoder
from mediaserver._engine.pcm import PcmShape
from mediaserver._engine.soundcard import NoSoundCardError, SoundCard
from mediaserver._engine.sources.files import path_source
from mediaserver._errors import MediaError, copy_of

log = logging.getLogger(__name__)

_CHUNK_SECONDS = 0.04
_LOOK_SECONDS, _GONE_AFTER, _NEVER_CAME_AFTER = 0.125, 1.0, 4.0

OnSound = Callable[[bytes], None]
OnError = Callable[[MediaError], None]
Stop = Callable[[], None]


class Microphone:
    """The input that `--audio-in` names. It is open only while something records."""

    def __init__(self, choice: str) -> None:
        self.name = choice
        self.muted = False
        if choice not in ("auto", "null"):
            with contextlib.closing(_file_in_a_loop(choice, PcmShape(8000, 1))) as sound:
                next(sound)

    def listen(self, shape: PcmShape, on_sound: OnSound, on_error: OnError) -> Stop:
        """Call `on_sound` in real time, from another thread, until the result is called."""

        def deliver(pcm: bytes) -> None:
            on_sound(bytes(len(pcm)) if self.muted else pcm)

        if self.name == "auto":
            try:
                return _listen_to_card(shape, deliver, on_error)
            except NoSoundCardError:
                log.warning("no microphone found: falling back to the null input, which is silent")
        if self.name in ("auto", "null"):
            quiet = bytes(round(shape.rate * _CHUNK_SECONDS) * shape.frame_bytes)
            return _play_in_real_time(itertools.repeat(quiet), shape, deliver, on_error)
        return _play_in_real_time(_file_in_a_loop(self.name, shape), shape, deliver, on_error)


def _listen_to_card(shape: PcmShape, on_sound: OnSound, on_error: OnError) -> Stop:
    stop, pieces = threading.Event(), 0

    def receive() -> Generator[None, "array[int]", None]:
        nonlocal pieces
        while True:
            on_sound(bytes((yield)))
            pieces += 1

    def watch() -> None:
        """A card that has gone says nothing. Looks are counted, as the whole machine may pause."""
        seen = quiet_looks = 0
        while not stop.wait(_LOOK_SECONDS):
            seen, quiet_looks = pieces, quiet_looks + 1 if pieces == seen else 0
            if quiet_looks * _LOOK_SECONDS >= (_GONE_AFTER if seen else _NEVER_CAME_AFTER):
                on_error(MediaError(StatusCode.NO_INIT, "the microphone was lost"))
                return

    def close() -> None:
        stop.set()
        card.close()

    card = SoundCard(shape, capture=True)
    card.start(receive())
    threading.Thread(target=watch, name="microphone", daemon=True).start()
    return close


def _file_in_a_loop(path: str, shape: PcmShape) -> Generator[bytes, None, None]:
    with (
        contextlib.closing(path_source(path)) as source,
        contextlib.closing(AudioDecoder(source)) as decoder,
    ):
        decoder.own_layout()  # Refuses a film with no sound.
        while True:
            heard = False
            for pcm in decoder.read(shape.rate, shape.layout, batch=_CHUNK_SECONDS):
                heard = True
                yield bytes(pcm)
            if not heard:
                raise MediaError(StatusCode.NOT_ENOUGH_DATA, "the file has no sound")


def _play_in_real_time(
    sound: Iterator[bytes], shape: PcmShape, on_sound: OnSound, on_error: OnError
) -> Stop:
    stop = threading.Event()
    step = round(shape.rate * _CHUNK_SECONDS) * shape.frame_bytes

    def run() -> None:
        pacer = Pacer(stop)
        try:
            for pcm in sound:
                for start in range(0, len(pcm), step):
                    chunk = pcm[start : start + step]
                    if not pacer.wait(len(chunk) / (shape.rate * shape.frame_bytes)):
                        return
                    on_sound(chunk)
        except MediaError as error:
            on_error(copy_of(error))

    threading.Thread(target=run, name="microphone", daemon=True).start()
    return stop.set

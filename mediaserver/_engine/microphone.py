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
                return _listen_to_card(shape, deliver)
            except NoSoundCardError:
                log.warning("no microphone found: falling back to the null input, which is silent")
        if self.name in ("auto", "null"):
            quiet = bytes(round(shape.rate * _CHUNK_SECONDS) * shape.frame_bytes)
            return _play_in_real_time(itertools.repeat(quiet), shape, deliver, on_error)
        return _play_in_real_time(_file_in_a_loop(self.name, shape), shape, deliver, on_error)


def _listen_to_card(shape: PcmShape, on_sound: OnSound) -> Stop:
    def receive() -> Generator[None, "array[int]", None]:
        while True:
            on_sound(bytes((yield)))

    card = SoundCard(shape, capture=True)
    card.start(receive())
    return card.close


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

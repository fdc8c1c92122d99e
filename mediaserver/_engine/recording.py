"""One recording: a thread that takes sound and pictures as they come, and encodes them.

However it ends (stop, a limit, a failed source), the thread finishes the file before it says so.
"""

import contextlib
import logging
import queue
import threading
import time

from av import VideoFrame

from libbinder import StatusCode
from mediaserver._engine.camera import CameraFeed
from mediaserver._engine.encoding import Encoder
from mediaserver._engine.microphone import Microphone
from mediaserver._engine.pcm import peak
from mediaserver._engine.playback import Notify
from mediaserver._errors import MediaError, copy_of
from mediaserver.interfaces import RecorderError, RecorderEvent, RecorderInfo

log = logging.getLogger(__name__)

# If the encoder falls this many items behind, pictures are dropped. Sound never is.
_BACKLOG = 32
# This many are about a minute of sound: the output will never catch up.
_HOPELESS_BACKLOG = 1500
_SILENT_SOURCE_SECONDS = 10
# Sound comes in pieces, so it is always a little behind the pictures.
_USUAL_LAG_SECONDS = 0.2

_Item = bytes | tuple[VideoFrame, float] | MediaError | None


class Recording:
    def __init__(
        self,
        encoder: Encoder,
        microphone: Microphone,
        camera: CameraFeed | None,
        max_seconds: float | None,
        notify: Notify,
    ) -> None:
        self._encoder = encoder
        self._max_seconds = max_seconds
        self._notify = notify
        self._inbox: queue.SimpleQueue[_Item] = queue.SimpleQueue()
        self._peak = 0
        self._failure: MediaError | None = None
        self._started_at = time.monotonic()
        with contextlib.ExitStack() as inputs:
            if encoder.audio:
                stop = microphone.listen(encoder.audio.shape, self._inbox.put, self.on_error)
                inputs.callback(stop)
            self._started_at = time.monotonic()
            if camera:
                camera.watch(self)
                inputs.callback(camera.unwatch, self)
            encoder.begin()
            self._thread = threading.Thread(
                target=self._run, args=(inputs.pop_all(),), name="recorder", daemon=True
            )
        self._thread.start()

    def take_peak(self) -> int:
        loudest, self._peak = self._peak, 0
        return loudest

    def stop(self) -> None:
        """Return once the file is finished. Raises what cut the recording short, if anything."""
        self._inbox.put(None)
        self._thread.join()
        if self._failure:
            raise copy_of(self._failure)

    def on_frame(self, frame: VideoFrame) -> None:
        if self._inbox.qsize() < _BACKLOG:
            self._inbox.put((frame, time.monotonic() - self._started_at))

    def on_error(self, error: MediaError) -> None:
        self._inbox.put(error)

    def _run(self, inputs: contextlib.ExitStack) -> None:
        try:
            try:
                with inputs:
                    limit = self._record()
            finally:
                self._encoder.finish()
        except MediaError as error:
            self._fail(copy_of(error))
        except Exception as error:
            log.exception("a recording failed")
            self._fail(MediaError(StatusCode.UNKNOWN_ERROR, f"the recording failed: {error}"))
        else:
            if limit:
                self._notify(RecorderEvent.INFO, limit, 0, "")

    def _record(self) -> RecorderInfo | None:
        """Encode until told to stop, or until a limit is reached, which is returned."""
        while not self._encoder.is_full:
            try:
                item = self._inbox.get(timeout=_SILENT_SOURCE_SECONDS)
            except queue.Empty:
                raise MediaError(StatusCode.TIMED_OUT, "the input device went quiet") from None
            if self._inbox.qsize() > _HOPELESS_BACKLOG:
                raise MediaError(StatusCode.TIMED_OUT, "the output is too slow for the recording")
            if item is None:
                return None
            if isinstance(item, MediaError):
                raise copy_of(item)
            in_time = self._take_sound(item) if isinstance(item, bytes) else self._take_frame(*item)
            if not in_time:
                return RecorderInfo.MAX_DURATION_REACHED
        return RecorderInfo.MAX_FILESIZE_REACHED

    def _take_sound(self, pcm: bytes) -> bool:
        self._peak = max(self._peak, peak(pcm))
        room = len(pcm) + 1
        if self._max_seconds is not None and (audio := self._encoder.audio):
            frames_left = round(self._max_seconds * audio.shape.rate) - self._encoder.samples
            room = frames_left * audio.shape.frame_bytes
        self._encoder.write_sound(pcm[:room])
        return len(pcm) < room

    def _take_frame(self, frame: VideoFrame, seconds: float) -> bool:
        if audio := self._encoder.audio:
            # Sound that a stall has lost leaves no gap in the file, so pictures must leave none.
            seconds = min(seconds, self._encoder.samples / audio.shape.rate + _USUAL_LAG_SECONDS)
        if self._max_seconds is None or seconds < self._max_seconds:
            self._encoder.write_picture(frame, seconds)
            return True
        return self._encoder.audio is not None  # Then the sound, counted in samples, ends it.

    def _fail(self, error: MediaError) -> None:
        self._failure = error
        self._notify(RecorderEvent.ERROR, RecorderError.UNKNOWN, error.status, error.reason)

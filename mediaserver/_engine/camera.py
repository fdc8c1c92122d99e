"""Where pictures come from: a Video4Linux device, or a video or still picture shown in a loop."""

import contextlib
import logging
import os
import stat
import threading
import time
from collections.abc import Generator
from typing import Protocol

import av
from av import VideoFrame
from av.video.stream import VideoStream

from libbinder import StatusCode
from mediaserver._engine.clock import Pacer
from mediaserver._engine.decoding.container import MEDIA_FORMATS, MediaFile
from mediaserver._engine.pictures import MAX_FRAME_RATE
from mediaserver._engine.sources.files import path_source
from mediaserver._errors import MediaError, copy_of

log = logging.getLogger(__name__)

_FILE_FORMATS = MEDIA_FORMATS + ",bmp_pipe,gif,jpeg_pipe,mjpeg,png_pipe,webp_pipe,yuv4mpegpipe"
_USUAL_RATE = 15.0
# A sensor's first pictures are dark, until its exposure has settled.
_WARM_UP_SECONDS = 0.5

Frames = Generator[tuple[VideoFrame, float], None, None]  # each with the frames per second


class Viewer(Protocol):
    """Called on the camera's thread, perhaps once more after it has stopped watching."""

    def on_frame(self, frame: VideoFrame) -> None: ...

    def on_error(self, error: MediaError) -> None: ...


class CameraDevice:
    """The camera that `--camera` names, if any. It has one holder at a time."""

    def __init__(self, path: str | None) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._feed: CameraFeed | None = None
        # A device may be plugged in later, but a file can be checked now.
        if path and not _is_device(path):
            CameraFeed(path, "")

    @property
    def holder(self) -> str | None:
        feed = self._feed
        return feed.holder if feed and not feed.closed else None

    def claim(self, holder: str) -> "CameraFeed":
        if self.path is None:
            raise MediaError(
                StatusCode.NO_INIT, "there is no camera: mediaserver was started without --camera"
            )
        with self._lock:
            if current := self.holder:
                raise MediaError(StatusCode.WOULD_BLOCK, f"the camera is in use by {current}")
            if self._feed:
                self._feed.wait_until_idle()
            self._feed = CameraFeed(self.path, holder)
            return self._feed


class CameraFeed:
    """One holder's use of the camera, which runs only while someone is watching."""

    def __init__(self, path: str, holder: str) -> None:
        self.holder = holder
        self.closed = False
        self._path = path
        self._lock = threading.Lock()
        self._viewers: list[Viewer] = []
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        with contextlib.closing(self._frames()) as frames:
            first, rate = next(frames)
        # Chroma comes in pairs of pixels.
        self.size = (max(2, first.width & ~1), max(2, first.height & ~1))
        self.frame_rate = max(1, round(rate))

    def watch(self, viewer: Viewer) -> None:
        with self._lock:
            if self.closed:
                raise _disconnected()
            self._viewers.append(viewer)
            if len(self._viewers) == 1:
                self._stop = threading.Event()
                self._thread = threading.Thread(
                    target=self._run, args=(self._stop, self._thread), name="camera", daemon=True
                )
                self._thread.start()

    def unwatch(self, viewer: Viewer) -> None:
        with self._lock:
            if viewer in self._viewers:
                self._viewers.remove(viewer)
            if not self._viewers:
                self._stop.set()

    def close(self) -> None:
        self.closed = True
        self._fail(_disconnected())

    def wait_until_idle(self) -> None:
        """A device can be open only once."""
        if self._thread:
            self._thread.join(5)

    def _frames(self) -> Frames:
        return _device_frames(self._path) if _is_device(self._path) else _file_frames(self._path)

    def _run(self, stop: threading.Event, previous: threading.Thread | None) -> None:
        if previous:
            previous.join()
        is_live, pacer = _is_device(self._path), Pacer(stop)
        warm_at = time.monotonic() + _WARM_UP_SECONDS * is_live
        try:
            with contextlib.closing(self._frames()) as frames:
                for frame, rate in frames:
                    if time.monotonic() >= warm_at:
                        self._show(frame)
                    if stop.is_set() or not (is_live or pacer.wait(1 / rate)):
                        return
        except MediaError as error:
            self._fail(copy_of(error))
        except Exception as error:
            log.exception("the camera failed")
            self._fail(MediaError(StatusCode.UNKNOWN_ERROR, f"the camera failed: {error}"))

    def _show(self, frame: VideoFrame) -> None:
        for viewer in self._viewers.copy():
            viewer.on_frame(frame)

    def _fail(self, error: MediaError) -> None:
        with self._lock:
            viewers, self._viewers = self._viewers, []
            self._stop.set()
        for viewer in viewers:
            viewer.on_error(error)


def _disconnected() -> MediaError:
    return MediaError(StatusCode.NO_INIT, "the camera was disconnected")


def _is_device(path: str) -> bool:
    try:
        return stat.S_ISCHR(os.stat(path).st_mode)
    except OSError:
        return path.startswith("/dev/")


def _rate(stream: VideoStream) -> float:
    return min(MAX_FRAME_RATE, float(stream.average_rate or stream.guessed_rate or _USUAL_RATE))


def _device_frames(path: str) -> Frames:
    try:
        with av.open(path, "r", format="v4l2") as device:
            stream = device.streams.video[0]
            for frame in device.decode(stream):
                yield frame, _rate(stream)
        reason = "it sends no more pictures"
    except av.FFmpegError as error:
        reason = str(error.strerror).lower()
    raise MediaError(StatusCode.NO_INIT, f"there is no camera at {path}: {reason}")


def _file_frames(path: str) -> Frames:
    with contextlib.closing(path_source(path)) as source:
        while True:
            count = 0
            with MediaFile(source, _FILE_FORMATS) as file:
                if stream := file.video:
                    for frame in file.pictures(stream):
                        count += 1
                        yield frame, (rate := _rate(stream))
            if count == 0:
                raise MediaError(StatusCode.BAD_TYPE, "the file has no pictures")
            while count == 1:  # a still picture need not be decoded again
                yield frame, rate

"""IMediaRecorder: the order in which a recording is set up, made and finished."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator

from libbinder import StatusCode
from libbinder._internal.support import printable
from mediaserver._engine.camera import CameraFeed
from mediaserver._engine.destination import Destination
from mediaserver._engine.encoding import Encoder
from mediaserver._engine.pictures import checked_frame_rate, checked_size
from mediaserver._engine.recording import Recording
from mediaserver._errors import MediaError
from mediaserver._services import recorder_settings as check
from mediaserver._services.camera import CameraHold
from mediaserver._services.host import Host
from mediaserver._services.rights import Right
from mediaserver._services.sessions import Notifier, Session
from mediaserver.interfaces import (
    BnMediaRecorder,
    ICamera,
    IMediaPlayerClient,
    OutputFormat,
    VideoEncoder,
    VideoSource,
)
from mediaserver.interfaces import RecorderState as State

log = logging.getLogger(__name__)


class Recorder(Session, BnMediaRecorder):
    def __init__(self, pid: int, host: Host) -> None:
        super().__init__(pid)
        self._host = host
        self._lock = threading.Lock()
        self._listener = Notifier(self)
        self._state = State.IDLE
        self._settings = check.Settings()
        self._camera: CameraFeed | None = None
        self._destination: Destination | None = None
        self._encoder: Encoder | None = None
        self._recording: Recording | None = None
        self._amplitude_asked = False
        self._cleanup = contextlib.ExitStack()

    def end(self) -> None:
        with self._lock, contextlib.suppress(MediaError):
            super().end()
            self._listener.connect(None)
            self._finish(State.IDLE)

    def release(self) -> None:
        self.end()

    def init(self) -> None:
        with self._step("initialize", State.IDLE, State.INITIALIZED):
            self._state = State.INITIALIZED

    def close(self) -> None:
        with self._step("close", State.IDLE, State.INITIALIZED):
            self._finish(State.IDLE)

    def reset(self) -> None:
        with self._step("reset", *State), contextlib.suppress(MediaError):
            self._finish(min(self._state, State.INITIALIZED))

    def set_listener(self, listener: IMediaPlayerClient | None) -> None:
        with self._step("set the listener", *State):
            self._listener.connect(listener)

    def set_camera(self, camera: ICamera) -> None:
        with self._step("set the camera", State.IDLE, State.INITIALIZED):
            if not isinstance(camera, CameraHold):
                raise MediaError(StatusCode.BAD_VALUE, "that camera is not from this mediaserver")
            self._camera = camera.lend()

    def set_audio_source(self, source: int) -> None:
        with self._step("set the audio source", State.INITIALIZED):
            _require(not self._settings.has_audio, "the audio source is already set")
            self._host.rights.require(Right.MICROPHONE)
            check.check_audio_source(source)
            self._settings.has_audio = True

    def set_video_source(self, source: int) -> None:
        with self._step("set the video source", State.INITIALIZED):
            _require(not self._settings.has_video, "the video source is already set")
            self._host.rights.require(Right.CAMERA)
            check.member(VideoSource, source)
            self._settings.has_video = True

    def set_output_format(self, output_format: int) -> None:
        with self._step("set the output format", State.INITIALIZED):
            audio_only = OutputFormat.AMR_NB <= output_format <= max(OutputFormat)
            _require(not (audio_only and self._settings.has_video), "that format cannot hold video")
            self._settings.output_format = check.checked_format(output_format)
            self._state = State.DATASOURCE_CONFIGURED

    def set_audio_encoder(self, encoder: int) -> None:
        with self._step("set the audio encoder", State.DATASOURCE_CONFIGURED):
            _require(self._settings.has_audio, "there is no audio source to encode")
            _require(self._settings.audio_encoder is None, "the audio encoder is already set")
            self._settings.audio_encoder = check.checked_audio_encoder(encoder)

    def set_video_encoder(self, encoder: int) -> None:
        with self._video_step("set the video encoder"):
            _require(self._settings.video_encoder is None, "the video encoder is already set")
            self._settings.video_encoder = check.member(VideoEncoder, encoder)

    def set_video_size(self, width: int, height: int) -> None:
        with self._video_step("set the video size"):
            self._settings.video_size = checked_size(width, height)

    def set_video_frame_rate(self, frames_per_second: int) -> None:
        with self._video_step("set the frame rate"):
            self._settings.frame_rate = checked_frame_rate(frames_per_second)

    def set_output_file_path(self, path: str) -> None:
        self._set_destination(lambda: self._host.opener.path_destination(path))

    def set_output_file_fd(self, fd: int, offset: int, length: int) -> None:
        self._set_destination(lambda: self._host.opener.fd_destination(fd, offset, length))

    def set_parameters(self, parameters: str) -> None:
        with self._step("set parameters", *State):
            self._settings.parameters |= check.parse_parameters(parameters)

    def prepare(self) -> None:
        with self._step("prepare", State.DATASOURCE_CONFIGURED):
            settings = self._settings
            _require(settings.has_audio or settings.has_video, "there is no source to record")
            _require(settings.has_audio == (settings.audio_encoder is not None), "no audio encoder")
            _require(settings.has_video == (settings.video_encoder is not None), "no video encoder")
            if self._destination is None:
                raise MediaError(StatusCode.INVALID_OPERATION, "no output file is set")
            video = settings.video(self._open_camera()) if settings.has_video else None
            self._encoder = Encoder(
                self._destination,
                settings.output_format,
                settings.audio(),
                video,
                settings.max_bytes,
            )
            self._cleanup.callback(self._encoder.close)
            self._state = State.PREPARED

    def start(self) -> None:
        with self._step("start", State.PREPARED):
            assert self._encoder and self._destination
            self._recording = Recording(
                self._encoder,
                self._host.microphone,
                self._camera if self._settings.has_video else None,
                self._settings.max_seconds,
                self._listener.notify,
            )
            self._cleanup.callback(self._recording.stop)
            self._state = State.RECORDING
            label = printable(self._destination.label)
            log.info("recorder %d for pid %d: %s", self.number, self.pid, label)

    def stop(self) -> None:
        with self._step("stop", State.RECORDING):
            self._finish(State.IDLE)

    def get_max_amplitude(self) -> int:
        with self._step("measure", *State):
            loudest = self._recording.take_peak() if self._recording else 0
            asked_before, self._amplitude_asked = self._amplitude_asked, True
            return loudest if asked_before else 0

    def describe(self) -> list[str]:
        destination, settings = self._destination, self._settings
        return [
            "Recorder",
            f"  {super().describe()[0]}, state({self._state.name.lower()})",
            f"  audio({settings.has_audio:d}), video({settings.has_video:d}),"
            f" output({printable(destination.label) if destination else ''})",
        ]

    @contextlib.contextmanager
    def _step(self, action: str, *states: State) -> Iterator[None]:
        with self._lock:
            if self.ended:
                raise MediaError(StatusCode.NO_INIT, "the recorder was released")
            _require(self._state in states, f"cannot {action} in the state {self._state.name}")
            yield

    @contextlib.contextmanager
    def _video_step(self, action: str) -> Iterator[None]:
        with self._step(action, State.DATASOURCE_CONFIGURED):
            _require(self._settings.has_video, f"cannot {action} without a video source")
            yield

    def _set_destination(self, open_destination: Callable[[], Destination]) -> None:
        with self._step("set the output file", State.DATASOURCE_CONFIGURED):
            _require(self._destination is None, "the output file is already set")
            self._destination = open_destination()
            self._cleanup.callback(self._destination.release)

    def _open_camera(self) -> CameraFeed:
        if self._camera is None:
            self._camera = self._host.camera.claim(f"a recorder of pid {self.pid}")
            self._cleanup.callback(self._camera.close)
        return self._camera

    def _finish(self, state: State) -> None:
        """Finish the file, if there is one, and forget every setting."""
        self._state, self._settings = state, check.Settings()
        self._camera = self._destination = self._encoder = self._recording = None
        self._amplitude_asked = False
        self._cleanup.close()


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise MediaError(StatusCode.INVALID_OPERATION, problem)

"""IMediaRecorder: from the microphone and the camera to a file."""

from abc import abstractmethod
from enum import IntEnum
from typing import Annotated

from libbinder import IInterface
from mediaserver.interfaces._camera import ICamera
from mediaserver.interfaces._constants import (
    AudioEncoder,
    AudioSource,
    OutputFormat,
    VideoEncoder,
    VideoSource,
)
from mediaserver.interfaces._declared import (
    CString,
    Fd,
    Int64,
    Proxy,
    Reply,
    String8,
    Stub,
    sent_as,
)
from mediaserver.interfaces._player_client import IMediaPlayerClient


class Code(IntEnum):
    RELEASE = 1
    INIT = 2
    CLOSE = 3
    RESET = 4
    STOP = 5
    START = 6
    PREPARE = 7
    GET_MAX_AMPLITUDE = 8
    SET_VIDEO_SOURCE = 9
    SET_AUDIO_SOURCE = 10
    SET_OUTPUT_FORMAT = 11
    SET_VIDEO_ENCODER = 12
    SET_AUDIO_ENCODER = 13
    SET_OUTPUT_FILE_PATH = 14
    SET_OUTPUT_FILE_FD = 15
    SET_VIDEO_SIZE = 16
    SET_VIDEO_FRAMERATE = 17
    SET_PARAMETERS = 18
    SET_PREVIEW_SURFACE = 19
    SET_CAMERA = 20
    SET_LISTENER = 21


class RecorderState(IntEnum):
    ERROR = 0
    IDLE = 1
    INITIALIZED = 2
    DATASOURCE_CONFIGURED = 4
    PREPARED = 8
    RECORDING = 16


class IMediaRecorder(IInterface):
    """A call out of order fails with INVALID_OPERATION, and changes nothing."""

    descriptor = "android.hardware.IMediaRecorder"
    codes = Code

    @sent_as(Code.RELEASE)
    @abstractmethod
    def release(self) -> None: ...

    @sent_as(Code.INIT)
    @abstractmethod
    def init(self) -> None: ...

    @sent_as(Code.CLOSE)
    @abstractmethod
    def close(self) -> None: ...

    @sent_as(Code.RESET)
    @abstractmethod
    def reset(self) -> None: ...

    @sent_as(Code.STOP)
    @abstractmethod
    def stop(self) -> None:
        """Finish the file, and forget the settings."""

    @sent_as(Code.START)
    @abstractmethod
    def start(self) -> None: ...

    @sent_as(Code.PREPARE)
    @abstractmethod
    def prepare(self) -> None: ...

    @sent_as(Code.GET_MAX_AMPLITUDE, Reply.STATUS_LAST, "amplitude")
    @abstractmethod
    def get_max_amplitude(self) -> int:
        """The loudest sample since the last call, up to 32767. The first call gives 0."""

    @sent_as(Code.SET_VIDEO_SOURCE)
    @abstractmethod
    def set_video_source(self, source: Annotated[int, VideoSource]) -> None: ...

    @sent_as(Code.SET_AUDIO_SOURCE)
    @abstractmethod
    def set_audio_source(self, source: Annotated[int, AudioSource]) -> None: ...

    @sent_as(Code.SET_OUTPUT_FORMAT)
    @abstractmethod
    def set_output_format(self, output_format: Annotated[int, OutputFormat]) -> None: ...

    @sent_as(Code.SET_VIDEO_ENCODER)
    @abstractmethod
    def set_video_encoder(self, encoder: Annotated[int, VideoEncoder]) -> None: ...

    @sent_as(Code.SET_AUDIO_ENCODER)
    @abstractmethod
    def set_audio_encoder(self, encoder: Annotated[int, AudioEncoder]) -> None: ...

    @sent_as(Code.SET_OUTPUT_FILE_PATH)
    @abstractmethod
    def set_output_file_path(self, path: CString) -> None: ...

    @sent_as(Code.SET_OUTPUT_FILE_FD)
    @abstractmethod
    def set_output_file_fd(self, fd: Fd, offset: Int64, length: Int64) -> None: ...

    @sent_as(Code.SET_VIDEO_SIZE)
    @abstractmethod
    def set_video_size(self, width: int, height: int) -> None: ...

    @sent_as(Code.SET_VIDEO_FRAMERATE)
    @abstractmethod
    def set_video_frame_rate(self, frames_per_second: int) -> None: ...

    @sent_as(Code.SET_PARAMETERS)
    @abstractmethod
    def set_parameters(self, parameters: String8) -> None:
        """`key=value;key=value`."""

    @sent_as(Code.SET_CAMERA)
    @abstractmethod
    def set_camera(self, camera: ICamera) -> None: ...

    @sent_as(Code.SET_LISTENER)
    @abstractmethod
    def set_listener(self, listener: IMediaPlayerClient | None) -> None: ...


class BpMediaRecorder(Proxy, IMediaRecorder):
    pass


class BnMediaRecorder(Stub, IMediaRecorder):
    pass

"""ICamera: one client's hold on the camera."""

from abc import abstractmethod
from enum import IntEnum

from libbinder import IInterface, IMemory
from mediaserver.interfaces._camera_client import ICameraClient
from mediaserver.interfaces._declared import Proxy, Reply, String8, Stub, sent_as


class Code(IntEnum):
    DISCONNECT = 1
    SET_PREVIEW_DISPLAY = 2
    SET_PREVIEW_CALLBACK_FLAG = 3
    START_PREVIEW = 4
    STOP_PREVIEW = 5
    AUTO_FOCUS = 6
    TAKE_PICTURE = 7
    SET_PARAMETERS = 8
    GET_PARAMETERS = 9
    CONNECT = 10
    LOCK = 11
    UNLOCK = 12
    PREVIEW_ENABLED = 13
    START_RECORDING = 14
    STOP_RECORDING = 15
    RECORDING_ENABLED = 16
    RELEASE_RECORDING_FRAME = 17


def raw_size(size: tuple[int, int], preview_format: str) -> int:
    """The bytes in one frame. Its rows are not padded."""
    return size[0] * size[1] * (3 if preview_format == "yuv420sp" else 4) // 2


class ICamera(IInterface):
    descriptor = "android.hardware.ICamera"
    codes = Code

    @sent_as(Code.DISCONNECT, Reply.BARE)
    @abstractmethod
    def disconnect(self) -> None: ...

    @sent_as(Code.SET_PREVIEW_CALLBACK_FLAG, Reply.BARE)
    @abstractmethod
    def set_preview_callback_flag(self, flag: int) -> None:
        """Choose, as PreviewFlag bits, which preview frames the client is sent."""

    @sent_as(Code.START_PREVIEW)
    @abstractmethod
    def start_preview(self) -> None: ...

    @sent_as(Code.STOP_PREVIEW, Reply.BARE)
    @abstractmethod
    def stop_preview(self) -> None: ...

    @sent_as(Code.AUTO_FOCUS)
    @abstractmethod
    def auto_focus(self) -> None: ...

    @sent_as(Code.TAKE_PICTURE)
    @abstractmethod
    def take_picture(self) -> None:
        """The shutter, raw and JPEG callbacks follow, in that order."""

    @sent_as(Code.SET_PARAMETERS)
    @abstractmethod
    def set_parameters(self, parameters: String8) -> None:
        """`key=value;key=value`. The keys that are left out keep their values."""

    @sent_as(Code.GET_PARAMETERS, Reply.BARE, "parameters")
    @abstractmethod
    def get_parameters(self) -> String8: ...

    @sent_as(Code.CONNECT)
    @abstractmethod
    def connect(self, client: ICameraClient) -> None:
        """Take over an unlocked camera that another process has passed on."""

    @sent_as(Code.LOCK)
    @abstractmethod
    def lock(self) -> None:
        """Keep other processes from using this object. A new camera is locked."""

    @sent_as(Code.UNLOCK)
    @abstractmethod
    def unlock(self) -> None: ...

    @sent_as(Code.PREVIEW_ENABLED, Reply.BARE, "enabled")
    @abstractmethod
    def preview_enabled(self) -> bool: ...

    @sent_as(Code.START_RECORDING)
    @abstractmethod
    def start_recording(self) -> None:
        """Send every frame to the client's recording callback."""

    @sent_as(Code.STOP_RECORDING, Reply.BARE)
    @abstractmethod
    def stop_recording(self) -> None: ...

    @sent_as(Code.RECORDING_ENABLED, Reply.BARE, "enabled")
    @abstractmethod
    def recording_enabled(self) -> bool: ...

    @sent_as(Code.RELEASE_RECORDING_FRAME, Reply.BARE)
    @abstractmethod
    def release_recording_frame(self, frame: IMemory) -> None: ...


class BpCamera(Proxy, ICamera):
    pass


class BnCamera(Stub, ICamera):
    pass

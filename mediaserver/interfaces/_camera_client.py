"""ICameraClient: the object to which a camera sends its pictures. Every call is oneway."""

from abc import abstractmethod
from enum import IntEnum

from libbinder import IInterface, IMemory
from mediaserver.interfaces._declared import Proxy, Reason, Reply, Stub, sent_as


class Code(IntEnum):
    SHUTTER = 1
    RAW = 2
    JPEG = 3
    PREVIEW = 4
    ERROR = 5
    AUTOFOCUS = 6
    RECORDING = 7


class ICameraClient(IInterface):
    descriptor = "android.hardware.ICameraClient"
    codes = Code

    @sent_as(Code.SHUTTER, Reply.ONEWAY)
    @abstractmethod
    def shutter_callback(self) -> None: ...

    @sent_as(Code.RAW, Reply.ONEWAY)
    @abstractmethod
    def raw_callback(self, picture: IMemory) -> None: ...

    @sent_as(Code.JPEG, Reply.ONEWAY)
    @abstractmethod
    def jpeg_callback(self, picture: IMemory) -> None: ...

    @sent_as(Code.PREVIEW, Reply.ONEWAY)
    @abstractmethod
    def preview_callback(self, frame: IMemory) -> None:
        """The frame's buffer is used again once the client has dropped `frame`."""

    @sent_as(Code.ERROR, Reply.ONEWAY)
    @abstractmethod
    def error_callback(self, error: int, reason: Reason = "") -> None: ...

    @sent_as(Code.AUTOFOCUS, Reply.ONEWAY)
    @abstractmethod
    def auto_focus_callback(self, focused: bool) -> None: ...

    @sent_as(Code.RECORDING, Reply.ONEWAY)
    @abstractmethod
    def recording_callback(self, frame: IMemory) -> None:
        """The client gives the frame back with `ICamera.release_recording_frame`."""


class BpCameraClient(Proxy, ICameraClient):
    pass


class BnCameraClient(Stub, ICameraClient):
    pass

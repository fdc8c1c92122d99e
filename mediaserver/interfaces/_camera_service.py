"""ICameraService, registered as `media.camera`."""

from abc import abstractmethod
from enum import IntEnum

from libbinder import IInterface
from mediaserver.interfaces._camera import ICamera
from mediaserver.interfaces._camera_client import ICameraClient
from mediaserver.interfaces._declared import Proxy, Reply, Stub, sent_as


class Code(IntEnum):
    CONNECT = 1


class ICameraService(IInterface):
    descriptor = "android.hardware.ICameraService"
    service_name = "media.camera"
    codes = Code

    @sent_as(Code.CONNECT, Reply.OBJECT, "camera")
    @abstractmethod
    def connect(self, client: ICameraClient) -> ICamera:
        """Take the camera. Fails if there is none, or while another client holds it."""


class BpCameraService(Proxy, ICameraService):
    pass


class BnCameraService(Stub, ICameraService):
    pass

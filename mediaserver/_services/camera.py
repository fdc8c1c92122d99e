"""`media.camera`, and the ICamera that it hands to one client at a time."""

import contextlib
import threading
from collections.abc import Iterator
from typing import TextIO

from libbinder import IMemory, IPCThreadState, StatusCode, default_service_manager
from libbinder._internal.support import printable
from mediaserver._engine.camera import CameraFeed
from mediaserver._errors import MediaError
from mediaserver._services.host import Host
from mediaserver._services.rights import Right, Rights
from mediaserver._services.sessions import ClientLink, Session
from mediaserver._services.viewfinder import Delivery, Parameters, Preview, Shot
from mediaserver.interfaces import BnCamera, BnCameraService, ICamera, ICameraClient
from mediaserver.interfaces._wire import flatten_parameters, unflatten_parameters

_LONGEST_PARAMETERS = 16 << 10


class CameraService(BnCameraService):
    @classmethod
    def instantiate(cls, host: Host) -> None:
        default_service_manager().add_service(cls.service_name, cls(host))

    def __init__(self, host: Host) -> None:
        self._host = host

    def connect(self, client: ICameraClient) -> ICamera:
        self._host.rights.require(Right.CAMERA)
        feed = self._host.camera.claim(f"pid {_calling_pid()}")
        self._host.sessions.add(hold := CameraHold(feed, client, self._host.rights))
        return hold

    def on_dump(self, out: TextIO, args: list[str]) -> None:
        if self._host.rights.may_dump(out):
            camera = self._host.camera
            path, holder = printable(camera.path or "none"), camera.holder or "nobody"
            print(f"camera({path}), held by({holder})", file=out)
            for session in self._host.sessions.live():
                if isinstance(session, CameraHold):
                    print("\n".join(session.describe()), file=out)


class CameraHold(Session, BnCamera):
    def __init__(self, feed: CameraFeed, client: ICameraClient, rights: Rights) -> None:
        super().__init__(_calling_pid())
        self._feed = feed
        self._rights = rights
        self._lock = threading.RLock()
        self._locked_to: int | None = self.pid
        self._values = Parameters.defaults(feed)
        self._delivery = Delivery()
        self._preview: Preview | None = None
        self._shot: Shot | None = None
        self._client: ClientLink[ICameraClient] = ClientLink(self)
        self._client.connect(client)

    def end(self) -> None:
        with self._lock:
            super().end()
            self._client.connect(None)
            self._feed.close()
            self._preview = self._shot = None
            self._delivery.lent.clear()

    def lend(self) -> CameraFeed:
        """The pictures, for a recorder that was given this camera."""
        with self._using():
            return self._feed

    def disconnect(self) -> None:
        # A process that has passed the camera on must not take it from its new holder.
        if self._locked_to in (None, _calling_pid()):
            self.end()

    def connect(self, client: ICameraClient) -> None:
        with self._using():
            self._client.connect(client)
            self._delivery.preview_flag = 0
            self.lock()

    def lock(self) -> None:
        with self._using():
            self._locked_to = _calling_pid()
            self._feed.holder = f"pid {self._locked_to}"

    def unlock(self) -> None:
        with self._using():
            self._locked_to = None

    def get_parameters(self) -> str:
        with self._using():
            return flatten_parameters(self._values)

    def set_parameters(self, parameters: str) -> None:
        with self._using():
            # Unknown keys are kept: clients written for a phone set some, and read them back.
            values = self._values | unflatten_parameters(parameters)
            if len(flatten_parameters(values)) > _LONGEST_PARAMETERS:
                raise MediaError(StatusCode.BAD_VALUE, "the parameters are too long")
            Parameters.parse(values)
            self._values = values

    def set_preview_callback_flag(self, flag: int) -> None:
        with self._using():
            self._delivery.preview_flag = flag

    def start_preview(self) -> None:
        with self._using():
            if not self.preview_enabled():
                self._preview = Preview(self._client, self._parameters(), self._delivery)
                self._feed.watch(self._preview)

    def stop_preview(self) -> None:
        with self._using():
            self.stop_recording()
            if self._preview:
                self._feed.unwatch(self._preview)
            self._preview = None

    def preview_enabled(self) -> bool:
        preview = self._preview
        return preview is not None and not preview.failed

    def start_recording(self) -> None:
        with self._using():
            self._delivery.recording = True
            self.start_preview()

    def stop_recording(self) -> None:
        with self._using():
            self._delivery.recording = False
            self._delivery.lent.clear()

    def recording_enabled(self) -> bool:
        return self._delivery.recording and self.preview_enabled()

    def release_recording_frame(self, frame: IMemory) -> None:
        with self._using(), contextlib.suppress(ValueError):
            self._delivery.lent.remove(frame)

    def auto_focus(self) -> None:
        with self._using():
            # As on a phone whose focus is fixed, the answer comes at once.
            self._client.send(lambda client: client.auto_focus_callback(True))

    def take_picture(self) -> None:
        with self._using():
            if self._shot and not (self._shot.taken or self._shot.failed):
                raise MediaError(StatusCode.INVALID_OPERATION, "a picture is being taken")
            self._shot = Shot(self._client, self._parameters(), self._feed)
            self._feed.watch(self._shot)

    def describe(self) -> list[str]:
        preview = self._preview
        frames = f"frames sent({preview.sent}), dropped({preview.dropped})" if preview else "off"
        return [
            "Client",
            f"  {super().describe()[0]}, locked to({self._locked_to or 'nobody'})",
            f"  preview: {frames}",
            f"  {printable(flatten_parameters(self._values))}",
        ]

    def _parameters(self) -> Parameters:
        return Parameters.parse(self._values)

    @contextlib.contextmanager
    def _using(self) -> Iterator[None]:
        with self._lock:
            self._rights.require(Right.CAMERA)
            if self.ended:
                raise MediaError(StatusCode.NO_INIT, "the camera was disconnected")
            if self._locked_to not in (None, _calling_pid()):
                raise MediaError(
                    StatusCode.PERMISSION_DENIED, f"the camera is locked by pid {self._locked_to}"
                )
            yield


def _calling_pid() -> int:
    return IPCThreadState.self().get_calling_pid()

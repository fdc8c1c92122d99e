"""IMediaPlayerService, registered as `media.player`: it makes players, and decodes whole files.

Its calls carry each thing that Binder can pass besides data: a callback object and an open file
on the way in, a new object or shared memory on the way out.

It is written out in Android's way, in three parts. IMediaPlayerService says what can be asked. Bp,
in the client, packs each call into a parcel. Bn, in the server, unpacks it and calls the method,
which a subclass implements. A method fails by raising MediaError, and so does its proxy.
"""

from abc import abstractmethod
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from libbinder import (
    BnInterface,
    BpInterface,
    IInterface,
    IMemory,
    Parcel,
    StatusCode,
    interface_cast,
    wire_fields,
)
from mediaserver._errors import MediaError
from mediaserver.interfaces._constants import AudioFormat
from mediaserver.interfaces._player import IMediaPlayer
from mediaserver.interfaces._player_client import IMediaPlayerClient
from mediaserver.interfaces._recorder import IMediaRecorder
from mediaserver.interfaces._retriever import IMediaMetadataRetriever
from mediaserver.interfaces._wire import (
    check_status,
    read_object,
    read_reason,
    reply_object,
    write_null,
)


class Code(IntEnum):
    CREATE_URL = 1
    CREATE_FD = 2
    DECODE_URL = 3
    DECODE_FD = 4
    CREATE_MEDIA_RECORDER = 5
    CREATE_METADATA_RETRIEVER = 6


class _Decoded(NamedTuple):
    sample_rate: int
    channels: int
    format: AudioFormat
    memory: IMemory


class DecodedAudio(_Decoded):
    """A whole sound, in memory that the server filled and the client maps."""

    #: What had to be skipped, in words, if anything. No field, as programs unpack the four.
    damage = ""

    @property
    def pcm(self) -> memoryview:
        """Interleaved signed 16-bit samples, as read-only bytes. Nothing is copied."""
        return self.memory.view()

    @property
    def frames(self) -> int:
        return len(self.pcm) // (2 * self.channels)


_WINDOW = {"fd": "fd", "offset": "int64", "length": "int64"}
_NEW_PLAYER = {"player": "binder", "status": "status"}
_DECODED: dict[str, str | type[IntEnum]] = {
    "sample_rate": "int32",
    "channels": "int32",
    "format": AudioFormat,
    "memory": "binder",
    "status": "status",
    "damage": "string16",
}


class IMediaPlayerService(IInterface):
    """A `pid` is only a label for the dump: rights follow the uid that the driver attests."""

    descriptor = "android.hardware.IMediaPlayerService"
    service_name = "media.player"
    codes = Code

    @wire_fields(
        Code.CREATE_URL, {"pid": "int32", "client": "binder", "url": "cstring"}, _NEW_PLAYER
    )
    @abstractmethod
    def create_url(self, pid: int, client: IMediaPlayerClient | None, url: str) -> IMediaPlayer:
        """A player of an http, https or file URL, or of an absolute path."""

    @wire_fields(Code.CREATE_FD, {"pid": "int32", "client": "binder", **_WINDOW}, _NEW_PLAYER)
    @abstractmethod
    def create_fd(
        self, pid: int, client: IMediaPlayerClient | None, fd: int, offset: int, length: int
    ) -> IMediaPlayer:
        """A player of `length` bytes of a file, or as many as it has, from `offset` on."""

    @wire_fields(Code.DECODE_URL, {"url": "cstring"}, _DECODED)
    @abstractmethod
    def decode_url(self, url: str) -> DecodedAudio: ...

    @wire_fields(Code.DECODE_FD, _WINDOW, _DECODED)
    @abstractmethod
    def decode_fd(self, fd: int, offset: int, length: int) -> DecodedAudio: ...

    @wire_fields(
        Code.CREATE_MEDIA_RECORDER, {"pid": "int32"}, {"recorder": "binder", "status": "status"}
    )
    @abstractmethod
    def create_media_recorder(self, pid: int) -> IMediaRecorder: ...

    @wire_fields(
        Code.CREATE_METADATA_RETRIEVER,
        {"pid": "int32"},
        {"retriever": "binder", "status": "status"},
    )
    @abstractmethod
    def create_metadata_retriever(self, pid: int) -> IMediaMetadataRetriever: ...


class BpMediaPlayerService(BpInterface, IMediaPlayerService):
    def create_url(self, pid: int, client: IMediaPlayerClient | None, url: str) -> IMediaPlayer:
        data = self.new_request()
        data.write_int32(pid)
        data.write_strong_binder(client)
        data.write_cstring(url)
        reply = self.remote().transact(Code.CREATE_URL, data)
        return interface_cast(IMediaPlayer, read_object(reply))

    def create_fd(
        self, pid: int, client: IMediaPlayerClient | None, fd: int, offset: int, length: int
    ) -> IMediaPlayer:
        data = self.new_request()
        data.write_int32(pid)
        data.write_strong_binder(client)
        _write_window(data, fd, offset, length)
        reply = self.remote().transact(Code.CREATE_FD, data)
        return interface_cast(IMediaPlayer, read_object(reply))

    def decode_url(self, url: str) -> DecodedAudio:
        data = self.new_request()
        data.write_cstring(url)
        return _read_decoded(self.remote().transact(Code.DECODE_URL, data))

    def decode_fd(self, fd: int, offset: int, length: int) -> DecodedAudio:
        data = self.new_request()
        _write_window(data, fd, offset, length)
        return _read_decoded(self.remote().transact(Code.DECODE_FD, data))

    def create_media_recorder(self, pid: int) -> IMediaRecorder:
        data = self.new_request()
        data.write_int32(pid)
        reply = self.remote().transact(Code.CREATE_MEDIA_RECORDER, data)
        return interface_cast(IMediaRecorder, read_object(reply))

    def create_metadata_retriever(self, pid: int) -> IMediaMetadataRetriever:
        data = self.new_request()
        data.write_int32(pid)
        reply = self.remote().transact(Code.CREATE_METADATA_RETRIEVER, data)
        return interface_cast(IMediaMetadataRetriever, read_object(reply))


class BnMediaPlayerService(BnInterface, IMediaPlayerService):
    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        if not min(Code) <= code <= max(Code):
            return super().on_transact(code, data, reply, flags)
        self.check_interface(data)
        match code:
            case Code.CREATE_URL:
                pid, client = data.read_int32(), _read_client(data)
                reply_object(reply, lambda: self.create_url(pid, client, data.read_cstring()))
            case Code.CREATE_FD:
                pid, client = data.read_int32(), _read_client(data)
                reply_object(reply, lambda: self.create_fd(pid, client, *_read_window(data)))
            case Code.DECODE_URL:
                _reply_decoded(reply, lambda: self.decode_url(data.read_cstring()))
            case Code.DECODE_FD:
                _reply_decoded(reply, lambda: self.decode_fd(*_read_window(data)))
            case Code.CREATE_MEDIA_RECORDER:
                reply_object(reply, lambda: self.create_media_recorder(data.read_int32()))
            case Code.CREATE_METADATA_RETRIEVER:
                reply_object(reply, lambda: self.create_metadata_retriever(data.read_int32()))


def _write_window(data: Parcel, fd: int, offset: int, length: int) -> None:
    """Part of an open file, which may be a larger archive."""
    data.write_file_descriptor(fd)
    data.write_int64(offset)
    data.write_int64(length)


def _read_window(data: Parcel) -> tuple[int, int, int]:
    """The descriptor is closed with the parcel: duplicate it to keep it."""
    return data.read_file_descriptor(), data.read_int64(), data.read_int64()


def _read_client(data: Parcel) -> IMediaPlayerClient | None:
    return interface_cast(IMediaPlayerClient, data.read_nullable_strong_binder())


def _reply_decoded(reply: Parcel, decode: Callable[[], DecodedAudio]) -> None:
    try:
        sound = decode()
    except MediaError as error:
        for number in (0, 0, AudioFormat.INVALID):
            reply.write_int32(number)
        write_null(reply, error)
    else:
        for number in (sound.sample_rate, sound.channels, sound.format):
            reply.write_int32(number)
        reply.write_strong_binder(sound.memory)
        if sound.damage:
            reply.write_int32(StatusCode.OK)
            reply.write_string16(sound.damage)


def _read_decoded(reply: Parcel) -> DecodedAudio:
    rate, channels, sample_format = reply.read_int32(), reply.read_int32(), reply.read_int32()
    memory = interface_cast(IMemory, read_object(reply))
    memory.view()  # Map it now, so that the sound outlives the server.
    sound = DecodedAudio(rate, channels, AudioFormat(sample_format), memory)
    if reply.data_avail():
        check_status(reply)
        sound.damage = read_reason(reply)
    return sound

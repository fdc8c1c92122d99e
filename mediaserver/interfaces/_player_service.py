"""IMediaPlayerService, registered as `media.player`: it makes players, and decodes whole files.

Its calls carry each thing that Binder can pass besides data: a callback object and an open file
on the way in, a new object or shared memory on the way out.
"""

from abc import abstractmethod
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from libbinder import BnInterface, BpInterface, IInterface, IMemory, Parcel, interface_cast
from mediaserver._errors import MediaError
from mediaserver.interfaces._constants import AudioFormat
from mediaserver.interfaces._player import IMediaPlayer
from mediaserver.interfaces._player_client import IMediaPlayerClient
from mediaserver.interfaces._recorder import IMediaRecorder
from mediaserver.interfaces._retriever import IMediaMetadataRetriever
from mediaserver.interfaces._wire import (
    call,
    read_object,
    read_reason,
    read_window,
    reply_object,
    write_null,
    write_window,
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


class IMediaPlayerService(IInterface):
    """A `pid` is only a label for the dump: rights follow the uid that the driver attests."""

    descriptor = "android.hardware.IMediaPlayerService"
    service_name = "media.player"
    codes = Code

    @abstractmethod
    def create_url(self, pid: int, client: IMediaPlayerClient | None, url: str) -> IMediaPlayer:
        """A player of an http, https or file URL, or of an absolute path."""

    @abstractmethod
    def create_fd(
        self, pid: int, client: IMediaPlayerClient | None, fd: int, offset: int, length: int
    ) -> IMediaPlayer:
        """A player of `length` bytes of a file, or as many as it has, from `offset` on."""

    @abstractmethod
    def decode_url(self, url: str) -> DecodedAudio: ...

    @abstractmethod
    def decode_fd(self, fd: int, offset: int, length: int) -> DecodedAudio: ...

    @abstractmethod
    def create_media_recorder(self, pid: int) -> IMediaRecorder: ...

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
        write_window(data, fd, offset, length)
        reply = self.remote().transact(Code.CREATE_FD, data)
        return interface_cast(IMediaPlayer, read_object(reply))

    def decode_url(self, url: str) -> DecodedAudio:
        data = self.new_request()
        data.write_cstring(url)
        return _read_decoded(self.remote().transact(Code.DECODE_URL, data))

    def decode_fd(self, fd: int, offset: int, length: int) -> DecodedAudio:
        data = self.new_request()
        write_window(data, fd, offset, length)
        return _read_decoded(self.remote().transact(Code.DECODE_FD, data))

    def create_media_recorder(self, pid: int) -> IMediaRecorder:
        reply = call(self, Code.CREATE_MEDIA_RECORDER, pid)
        return interface_cast(IMediaRecorder, read_object(reply))

    def create_metadata_retriever(self, pid: int) -> IMediaMetadataRetriever:
        reply = call(self, Code.CREATE_METADATA_RETRIEVER, pid)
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
                reply_object(reply, lambda: self.create_fd(pid, client, *read_window(data)))
            case Code.DECODE_URL:
                _reply_decoded(reply, lambda: self.decode_url(data.read_cstring()))
            case Code.DECODE_FD:
                _reply_decoded(reply, lambda: self.decode_fd(*read_window(data)))
            case Code.CREATE_MEDIA_RECORDER:
                reply_object(reply, lambda: self.create_media_recorder(data.read_int32()))
            case Code.CREATE_METADATA_RETRIEVER:
                reply_object(reply, lambda: self.create_metadata_retriever(data.read_int32()))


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
            reply.write_string16(sound.damage)


def _read_decoded(reply: Parcel) -> DecodedAudio:
    rate, channels, sample_format = reply.read_int32(), reply.read_int32(), reply.read_int32()
    memory = interface_cast(IMemory, read_object(reply))
    memory.view()  # Map it now, so that the sound outlives the server.
    sound = DecodedAudio(rate, channels, AudioFormat(sample_format), memory)
    sound.damage = read_reason(reply)
    return sound

"""IMediaMetadataRetriever: the tags, the album art and one picture of a file."""

import struct
from abc import abstractmethod
from enum import IntEnum
from typing import Annotated

from libbinder import IInterface, IMemory
from mediaserver.interfaces._constants import MetadataKey
from mediaserver.interfaces._declared import CString, Fd, Int64, Proxy, Reply, Stub, sent_as

# What precedes the bytes in shared memory. The last word of each was a pointer, and is ignored.
FRAME_HEADER = struct.Struct("<IIIII4x")  # width, height, display width and height, byte count
ART_HEADER = struct.Struct("<I4x")  # byte count


class Code(IntEnum):
    DISCONNECT = 1
    SET_DATA_SOURCE_URL = 2
    SET_DATA_SOURCE_FD = 3
    SET_MODE = 4
    GET_MODE = 5
    CAPTURE_FRAME = 6
    EXTRACT_ALBUM_ART = 7
    EXTRACT_METADATA = 8


class IMediaMetadataRetriever(IInterface):
    """What the file does not have, or the mode left out, fails with UNKNOWN_ERROR."""

    descriptor = "android.hardware.IMediaMetadataRetriever"
    codes = Code

    @sent_as(Code.DISCONNECT, Reply.BARE)
    @abstractmethod
    def disconnect(self) -> None: ...

    @sent_as(Code.SET_DATA_SOURCE_URL)
    @abstractmethod
    def set_data_source_url(self, url: CString) -> None: ...

    @sent_as(Code.SET_DATA_SOURCE_FD)
    @abstractmethod
    def set_data_source_fd(self, fd: Fd, offset: Int64, length: Int64) -> None: ...

    @sent_as(Code.SET_MODE)
    @abstractmethod
    def set_mode(self, mode: int) -> None:
        """Choose, as RetrieverMode bits, what is extracted from the next source."""

    @sent_as(Code.GET_MODE, Reply.STATUS_LAST, "mode")
    @abstractmethod
    def get_mode(self) -> int: ...

    @sent_as(Code.CAPTURE_FRAME, result="frame")
    @abstractmethod
    def capture_frame(self) -> IMemory:
        """A 24-byte header, then RGB565 pixels."""

    @sent_as(Code.EXTRACT_ALBUM_ART, result="art")
    @abstractmethod
    def extract_album_art(self) -> IMemory:
        """An 8-byte header, then the image file as it was stored."""

    @sent_as(Code.EXTRACT_METADATA)
    @abstractmethod
    def extract_metadata(self, key: Annotated[int, MetadataKey]) -> CString: ...


class BpMediaMetadataRetriever(Proxy, IMediaMetadataRetriever):
    pass


class BnMediaMetadataRetriever(Stub, IMediaMetadataRetriever):
    pass

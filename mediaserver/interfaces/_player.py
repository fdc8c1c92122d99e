"""IMediaPlayer: one source being played."""

from abc import abstractmethod
from enum import IntEnum

from libbinder import IBinder, IInterface
from mediaserver.interfaces._declared import Proxy, Reply, Stream, Stub, sent_as


class Code(IntEnum):
    DISCONNECT = 1
    SET_VIDEO_SURFACE = 2
    PREPARE_ASYNC = 3
    START = 4
    STOP = 5
    IS_PLAYING = 6
    PAUSE = 7
    SEEK_TO = 8
    GET_CURRENT_POSITION = 9
    GET_DURATION = 10
    RESET = 11
    SET_AUDIO_STREAM_TYPE = 12
    SET_LOOPING = 13
    SET_VOLUME = 14


class IMediaPlayer(IInterface):
    descriptor = "android.hardware.IMediaPlayer"
    codes = Code

    @sent_as(Code.DISCONNECT, Reply.BARE)
    @abstractmethod
    def disconnect(self) -> None:
        """Free the player now. Dropping the last reference to it does the same."""

    @sent_as(Code.SET_VIDEO_SURFACE)
    @abstractmethod
    def set_video_surface(self, surface: IBinder | None) -> None: ...

    @sent_as(Code.PREPARE_ASYNC)
    @abstractmethod
    def prepare_async(self) -> None:
        """Begin to read the source. PREPARED or ERROR follows."""

    @sent_as(Code.START)
    @abstractmethod
    def start(self) -> None: ...

    @sent_as(Code.STOP)
    @abstractmethod
    def stop(self) -> None:
        """Stop and rewind. The player must be prepared again."""

    @sent_as(Code.IS_PLAYING, Reply.STATUS_LAST, "playing")
    @abstractmethod
    def is_playing(self) -> bool: ...

    @sent_as(Code.PAUSE)
    @abstractmethod
    def pause(self) -> None: ...

    @sent_as(Code.SEEK_TO)
    @abstractmethod
    def seek_to(self, msec: int) -> None:
        """Begin to seek. SEEK_COMPLETE or ERROR follows."""

    @sent_as(Code.GET_CURRENT_POSITION, Reply.STATUS_LAST, "msec")
    @abstractmethod
    def get_current_position(self) -> int:
        """In milliseconds."""

    @sent_as(Code.GET_DURATION, Reply.STATUS_LAST, "msec")
    @abstractmethod
    def get_duration(self) -> int:
        """In milliseconds; 0 if a stream does not tell it."""

    @sent_as(Code.RESET)
    @abstractmethod
    def reset(self) -> None:
        """Stop, and let go of the source."""

    @sent_as(Code.SET_AUDIO_STREAM_TYPE)
    @abstractmethod
    def set_audio_stream_type(self, stream: Stream) -> None: ...

    @sent_as(Code.SET_LOOPING)
    @abstractmethod
    def set_looping(self, looping: bool) -> None: ...

    @sent_as(Code.SET_VOLUME)
    @abstractmethod
    def set_volume(self, left: float, right: float) -> None: ...


class BpMediaPlayer(Proxy, IMediaPlayer):
    pass


class BnMediaPlayer(Stub, IMediaPlayer):
    pass

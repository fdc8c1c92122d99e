"""IAudioFlinger, registered as `media.audio_flinger`: the mixer's volumes and its output."""

from abc import abstractmethod
from enum import IntEnum

from libbinder import IInterface
from mediaserver.interfaces._declared import Proxy, Reply, Stream, Stub, sent_as


class Code(IntEnum):
    CREATE_TRACK = 1
    OPEN_RECORD = 2
    SAMPLE_RATE = 3
    CHANNEL_COUNT = 4
    FORMAT = 5
    FRAME_COUNT = 6
    LATENCY = 7
    SET_MASTER_VOLUME = 8
    SET_MASTER_MUTE = 9
    MASTER_VOLUME = 10
    MASTER_MUTE = 11
    SET_STREAM_VOLUME = 12
    SET_STREAM_MUTE = 13
    STREAM_VOLUME = 14
    STREAM_MUTE = 15
    SET_MODE = 16
    GET_MODE = 17
    SET_ROUTING = 18
    GET_ROUTING = 19
    SET_MIC_MUTE = 20
    GET_MIC_MUTE = 21
    IS_MUSIC_ACTIVE = 22
    SET_PARAMETER = 23
    REGISTER_CLIENT = 24
    GET_INPUTBUFFERSIZE = 25
    WAKE_UP = 26
    IS_A2DP_ENABLED = 27


class IAudioFlinger(IInterface):
    """Volumes are linear, with 1 for full. The one `output` is number 0."""

    descriptor = "android.media.IAudioFlinger"
    service_name = "media.audio_flinger"
    codes = Code

    @sent_as(Code.SAMPLE_RATE, Reply.BARE, "hertz")
    @abstractmethod
    def sample_rate(self, output: int = 0) -> int: ...

    @sent_as(Code.CHANNEL_COUNT, Reply.BARE, "channels")
    @abstractmethod
    def channel_count(self, output: int = 0) -> int: ...

    @sent_as(Code.FORMAT, Reply.BARE, "format")
    @abstractmethod
    def format(self, output: int = 0) -> int: ...

    @sent_as(Code.FRAME_COUNT, Reply.BARE, "frames")
    @abstractmethod
    def frame_count(self, output: int = 0) -> int:
        """How many frames are mixed at a time."""

    @sent_as(Code.LATENCY, Reply.BARE, "msec")
    @abstractmethod
    def latency(self, output: int = 0) -> int:
        """Milliseconds from the mixer to the speaker."""

    @sent_as(Code.SET_MASTER_VOLUME)
    @abstractmethod
    def set_master_volume(self, volume: float) -> None: ...

    @sent_as(Code.SET_MASTER_MUTE)
    @abstractmethod
    def set_master_mute(self, muted: bool) -> None: ...

    @sent_as(Code.MASTER_VOLUME, Reply.BARE, "volume")
    @abstractmethod
    def master_volume(self) -> float: ...

    @sent_as(Code.MASTER_MUTE, Reply.BARE, "muted")
    @abstractmethod
    def master_mute(self) -> bool: ...

    @sent_as(Code.SET_STREAM_VOLUME)
    @abstractmethod
    def set_stream_volume(self, stream: Stream, volume: float) -> None: ...

    @sent_as(Code.SET_STREAM_MUTE)
    @abstractmethod
    def set_stream_mute(self, stream: Stream, muted: bool) -> None: ...

    @sent_as(Code.STREAM_VOLUME, Reply.BARE, "volume")
    @abstractmethod
    def stream_volume(self, stream: Stream) -> float: ...

    @sent_as(Code.STREAM_MUTE, Reply.BARE, "muted")
    @abstractmethod
    def stream_mute(self, stream: Stream) -> bool: ...

    @sent_as(Code.SET_MIC_MUTE)
    @abstractmethod
    def set_mic_mute(self, muted: bool) -> None: ...

    @sent_as(Code.GET_MIC_MUTE, Reply.BARE, "muted")
    @abstractmethod
    def get_mic_mute(self) -> bool: ...

    @sent_as(Code.IS_MUSIC_ACTIVE, Reply.BARE, "active")
    @abstractmethod
    def is_music_active(self) -> bool: ...


class BpAudioFlinger(Proxy, IAudioFlinger):
    pass


class BnAudioFlinger(Stub, IAudioFlinger):
    _refusal = Reply.BARE

"""IAudioPolicyService, registered as `media.audio_policy`: volumes as the steps of a key."""

from abc import abstractmethod
from enum import IntEnum

from libbinder import IInterface
from mediaserver.interfaces._declared import Proxy, Reply, Stream, Stub, sent_as


class Code(IntEnum):
    INIT_STREAM_VOLUME = 15
    SET_STREAM_VOLUME = 16
    GET_STREAM_VOLUME = 17


class IAudioPolicyService(IInterface):
    descriptor = "android.media.IAudioPolicyService"
    service_name = "media.audio_policy"
    codes = Code

    @sent_as(Code.INIT_STREAM_VOLUME)
    @abstractmethod
    def init_stream_volume(self, stream: Stream, index_min: int, index_max: int) -> None:
        """Set the range of a stream's index, which is 0 to 100 at first."""

    @sent_as(Code.SET_STREAM_VOLUME)
    @abstractmethod
    def set_stream_volume_index(self, stream: Stream, index: int) -> None: ...

    @sent_as(Code.GET_STREAM_VOLUME, Reply.STATUS_LAST, "index")
    @abstractmethod
    def get_stream_volume_index(self, stream: Stream) -> int: ...


class BpAudioPolicyService(Proxy, IAudioPolicyService):
    pass


class BnAudioPolicyService(Stub, IAudioPolicyService):
    _refusal = Reply.BARE

"""IMediaPlayerClient: the object through which a player or a recorder calls its client back."""

from abc import abstractmethod
from enum import IntEnum

from libbinder import IInterface
from mediaserver.interfaces._declared import Proxy, Reason, Reply, Stub, sent_as


class Code(IntEnum):
    NOTIFY = 1


class IMediaPlayerClient(IInterface):
    descriptor = "android.hardware.IMediaPlayerClient"
    codes = Code

    @sent_as(Code.NOTIFY, Reply.ONEWAY)
    @abstractmethod
    def notify(self, msg: int, ext1: int, ext2: int, reason: Reason = "") -> None:
        """Report a PlayerEvent or a RecorderEvent. An error comes with its reason."""


class BpMediaPlayerClient(Proxy, IMediaPlayerClient):
    pass


class BnMediaPlayerClient(Stub, IMediaPlayerClient):
    pass

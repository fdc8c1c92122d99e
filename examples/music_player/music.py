"""What the service and its clients share. docs/android/tutorial.md explains each step."""

from abc import abstractmethod
from enum import IntEnum

from libbinder import FIRST_CALL_TRANSACTION, BnInterface, BpInterface, IInterface, Parcel

SERVICE = "music.player"


class Code(IntEnum):
    PLAY = FIRST_CALL_TRANSACTION
    STOP = FIRST_CALL_TRANSACTION + 1


class IMusicPlayer(IInterface):
    descriptor = "com.example.IMusicPlayer"
    codes = Code

    @abstractmethod
    def play(self, title: str) -> None:
        """Start a song, in place of any that is playing."""

    @abstractmethod
    def stop(self) -> str:
        """Stop, and give the song's title. Fails with INVALID_OPERATION if none is playing."""


class BpMusicPlayer(BpInterface, IMusicPlayer):
    def play(self, title: str) -> None:
        data = self.new_request()
        data.write_string16(title)
        self.remote().transact(Code.PLAY, data)

    def stop(self) -> str:
        reply = self.remote().transact(Code.STOP, self.new_request())
        return reply.read_string16()


class BnMusicPlayer(BnInterface, IMusicPlayer):
    def on_transact(self, code: int, data: Parcel, reply: Parcel, flags: int) -> None:
        match code:
            case Code.PLAY:
                self.check_interface(data)
                self.play(data.read_string16())
            case Code.STOP:
                self.check_interface(data)
                reply.write_string16(self.stop())
            case _:
                super().on_transact(code, data, reply, flags)

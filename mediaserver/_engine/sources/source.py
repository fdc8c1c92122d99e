"""What every source of bytes can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from time import monotonic

from libbinder import StatusCode
from mediaserver._engine.sources.spool import Spool
from mediaserver._errors import MediaError

_WORTH_RECEIVING = 256 << 20


class Source(ABC):
    """Bytes to decode. One thread reads and closes a source; any thread may `interrupt` it."""

    #: True if a read waits for someone else, such as a web server or a pipe's writer.
    may_stall = False
    #: True if bytes are not kept, but downloaded whenever they are read.
    is_remote = False

    def __init__(self, label: str) -> None:
        self.label = label
        #: The size in bytes if any part can be read at any time, or None for a stream.
        self.size: int | None = None
        #: Told how many per cent of a download have arrived.
        self.on_buffering: Callable[[int], None] = lambda percent: None
        self._spool: Spool | None = None

    def connect(self) -> None:  # noqa: B027
        """Do the slow part of opening, after which `size` is known."""

    @abstractmethod
    def read_at(self, position: int, count: int) -> bytes:
        """Return up to `count` bytes, and none only at the end. Raises MediaError."""

    def read_all_at(self, position: int, count: int) -> bytes:
        """Return fewer than `count` bytes only at the end."""
        data = bytearray()
        while len(data) < count and (more := self.read_at(position + len(data), count - len(data))):
            data += more
        return bytes(data)

    def sample(self, position: int, count: int) -> bytes:
        """As `read_all_at`, where the bytes that follow will not be wanted."""
        return self.read_all_at(position, count)

    def twin(self) -> AbstractContextManager["Source"]:
        """The same bytes for a second thread. Not for a stream."""
        return nullcontext(self)

    def receive_whole(self) -> None:
        """Read a stream to its end, after which it has a size, as a file does."""
        if self.size is None and self._spool:
            while self._spool.receive():
                pass
            self.size = self._spool.end

    def receive_for(self, seconds: float) -> None:
        """As `receive_whole`, if that takes no longer."""
        deadline = monotonic() + seconds
        while self.size is None and self._spool and self._spool.end < _WORTH_RECEIVING:
            if monotonic() > deadline:
                return
            if not self._spool.receive():
                self.size = self._spool.end

    @property
    def bytes_at_hand(self) -> int:
        """The size, or how much of a stream has arrived."""
        return self._spool.end if self.size is None and self._spool else self.size or 0

    def forget_before(self, position: int) -> None:
        """A stream keeps what it has received until it is told this."""
        if self.size is None and self._spool:
            self._spool.forget_before(position)

    def rewind(self) -> None:  # noqa: B027
        """Have a stream begin again."""

    def interrupt(self) -> None:  # noqa: B027
        """Make the read in progress, and every later one, fail at once."""

    def close(self) -> None:
        if self._spool:
            self._spool.close()


def stalled(timeout: float) -> MediaError:
    return MediaError(StatusCode.TIMED_OUT, f"timed out: the source sent nothing for {timeout:g} s")


def interrupted() -> MediaError:
    return MediaError(StatusCode.NO_INIT, "the source was closed")


def empty() -> MediaError:
    return MediaError(StatusCode.NOT_ENOUGH_DATA, "the file is empty")

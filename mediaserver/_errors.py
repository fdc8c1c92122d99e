"""The one error of the media services."""

from libbinder import BinderError, StatusCode
from libbinder._internal.support import mark_second_hand


class MediaError(BinderError):
    """A media service refused a call or could not carry it out.

    `status` tells programs which failure it was, and `reason` tells people.
    """

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(status, reason)
        self.reason = reason
        # A service that uses a player must not pass the media server's death off as its own.
        if status == StatusCode.DEAD_OBJECT:
            mark_second_hand(self)


def copy_of(error: MediaError) -> MediaError:
    """For keeping an error, and for raising a kept one: a traceback would pin what it passed."""
    return MediaError(error.status, error.reason)


def file_error(error: OSError) -> MediaError:
    """Translate a failed open, read or write."""
    if isinstance(error, FileNotFoundError):
        return MediaError(StatusCode.NAME_NOT_FOUND, "no such file or directory")
    reason = (error.strerror or str(error)).lower()
    if isinstance(error, PermissionError):
        return MediaError(StatusCode.PERMISSION_DENIED, reason)
    if isinstance(error, IsADirectoryError | NotADirectoryError):
        return MediaError(StatusCode.BAD_VALUE, reason)
    return MediaError(StatusCode.UNKNOWN_ERROR, reason)

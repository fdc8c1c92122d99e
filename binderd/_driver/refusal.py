"""Why a transaction failed."""

from __future__ import annotations

from errno import EINVAL, ESRCH

from libbinder._base.protocol import BR_DEAD_REPLY, BR_FAILED_REPLY, FAILURE


class Refusal(Exception):
    """A BR_ error code, with the errno that the kernel would record and the reason in words."""

    def __init__(
        self,
        reason: str,
        errno: int = EINVAL,
        code: int = BR_FAILED_REPLY,
        sizes: tuple[int, int, int] = (0, 0, 0),
    ) -> None:
        self.reason = reason
        self.errno = errno
        self.code = code
        # For want of space: the bytes needed, available now, and available at best.
        self.sizes = sizes

    def bare(self) -> Refusal:
        """Fit to be kept: without the frames that it passed through, which hold a payload."""
        self.__context__ = self.__cause__ = None
        return self.with_traceback(None)

    def pack(self) -> bytes:
        return FAILURE.pack(self.code, -self.errno, *self.sizes, self.reason.encode())


def dead(reason: str, errno: int = ESRCH) -> Refusal:
    return Refusal(reason, errno, BR_DEAD_REPLY)

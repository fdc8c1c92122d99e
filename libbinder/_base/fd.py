"""A file descriptor with one owner."""

from __future__ import annotations

import os
from collections.abc import Callable


class OwnedFd:
    """Closes its descriptor on request, or when the last reference to it goes."""

    __slots__ = ("number", "sender_uid")

    # Only on one that came through the driver.
    sender_uid: int

    def __init__(self, number: int) -> None:
        self.number = number

    def fileno(self) -> int:
        if self.number < 0:
            raise ValueError("the file descriptor is closed")
        return self.number

    # The default keeps os.close within reach while the interpreter shuts down.
    def close(self, _close: Callable[[int], None] = os.close) -> None:
        # A signal handler may have raised before __init__ ran.
        number, self.number = getattr(self, "number", -1), -1
        if number >= 0:
            try:  # noqa: SIM105
                _close(number)
            except OSError:
                pass  # Linux has released the number whatever close reports.

    __del__ = close

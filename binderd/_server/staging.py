"""The memfd in which a thread hands over payloads that are too large for a frame."""

from __future__ import annotations

import os

from binderd._driver.state import GENEROUS_MAX_AREA_SIZE
from binderd._server.frames import MalformedFrame
from libbinder._base.fd import OwnedFd
from libbinder._base.mapping import PeerMapping, is_sealed

_mapped: set[Staging] = set()


class Staging:
    """Keeps the last mapping for a while, because a thread sends the same memfd again and again."""

    def __init__(self) -> None:
        self._mapping = PeerMapping()
        self.used_lately = False

    def view(self, memfd: OwnedFd) -> memoryview | None:
        """The memfd's bytes, or None if they cannot be mapped. Closes the memfd."""
        # Asked first, because of any other file even fstat may block.
        if not is_sealed(memfd.number):
            raise MalformedFrame("it staged a payload in a file that could shrink under us")
        self.used_lately = True
        _mapped.add(self)
        try:
            return self._mapping.view(memfd.number, GENEROUS_MAX_AREA_SIZE)
        except OSError:
            return None
        finally:
            memfd.close(os.close)  # At once: closing a memfd cannot block.

    def drop(self) -> None:
        self._mapping.drop()
        _mapped.discard(self)


def drop_unused() -> bool:
    """Call this now and then. Says whether calling it again could drop something."""
    for staging in list(_mapped):
        if not staging.used_lately:
            staging.drop()
        staging.used_lately = False
    return bool(_mapped)

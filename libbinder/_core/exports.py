"""The local objects that other processes hold, kept alive from BR_ACQUIRE to BR_RELEASE.

Each change is made by statements that call nothing and allocate no container. So no finalizer,
signal handler or other thread can start in the middle of one. A lock would undo that: Python 3.14
runs signal handlers between taking it and entering the `with` block.
"""

from __future__ import annotations

from libbinder._objects.binder import BBinder, parceled_objects


class Exports:
    def __init__(self) -> None:
        self.objects: dict[int, BBinder] = {}
        # The one that is named 0, in the context manager.
        self.context_object: BBinder | None = None
        # One thread may handle a new BR_ACQUIRE before another has handled the last BR_RELEASE.
        self._counts: dict[int, int] = {}

    def find(self, name: int) -> BBinder | None:
        # A call can overtake the BR_ACQUIRE, which waits for the sender to read.
        found = self.objects.get(name)
        if found is not None:
            return found
        return parceled_objects.get(name) if name else self.context_object

    def acquire(self, name: int) -> None:
        found = self.find(name)
        if found is None:
            return
        if name in self._counts:
            self._counts[name] += 1
        else:
            self._counts[name], self.objects[name] = 1, found

    def release(self, name: int) -> None:
        # Our own reference makes the object's finalizer wait until the change is whole.
        if (_kept := self.objects.get(name)) is None:
            return
        if name in self._counts:
            self._counts[name] -= 1
            if not self._counts[name]:
                del self._counts[name], self.objects[name]

    def clear(self) -> None:
        """The driver has gone, and with it every holder."""
        _kept, counts, objects = self.objects, dict[int, int](), dict[int, BBinder]()
        self._counts, self.objects = counts, objects

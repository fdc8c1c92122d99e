"""The local objects that other processes hold, kept alive from BR_ACQUIRE to BR_RELEASE.

Each change is made by statements that call nothing and allocate no container. So no finalizer,
signal handler or other thread can start in the middle of one. A lock would undo that: Python 3.14
runs signal handlers between taking it and entering the `with` block.
"""

from __future__ import annotations

from libbinder._objects.binder import BBinder, parceled_object


class Exports:
    def __init__(self) -> None:
        self.objects: dict[int, BBinder] = {}
        # The one that is named 0, in the context manager.
        self.context_object: BBinder | None = None
        # Threads may handle an object's BR_ACQUIREs and BR_RELEASEs in any order. Until an acquire
        # is handled, the parcel that caused it keeps the object alive.
        self._counts: dict[int, int] = {}

    def find(self, name: int) -> BBinder | None:
        # A call can overtake the BR_ACQUIRE, which waits for the sender to read.
        found = self.objects.get(name)
        if found is not None:
            return found
        return parceled_object(name) if name else self.context_object

    def count(self, name: int, change: int) -> None:
        # Our own reference makes the object's finalizer wait until the change is whole.
        found = self.find(name)
        if name in self._counts:
            change += self._counts[name]
        if change:
            self._counts[name] = change
        else:
            del self._counts[name]
        if change > 0 and found is not None:
            self.objects[name] = found
        elif name in self.objects:
            del self.objects[name]

    def release(self, name: int) -> None:
        self.count(name, -1)

    def clear(self) -> None:
        """The driver has gone, and with it every holder."""
        _kept, counts, objects = self.objects, dict[int, int](), dict[int, BBinder]()
        self._counts, self.objects = counts, objects

"""The life of a call, with no I/O. Threads and event loops both drive it, on either route.

    made -> accepted -> answered or failed
      any of those   -> given up

- A call ends once. Whatever comes for it later is dropped, which releases the objects in it.
- One that has been sent is never sent again. One that a lane did not take may go to the driver.
- It keeps its parcel and its target until it ends, given up or not: until then the driver may ask
  for the parcel's objects.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from libbinder._base.errors import DeadObjectError
from libbinder._base.protocol import TF_ONE_WAY, TF_STATUS_CODE
from libbinder._core.handles import Handle
from libbinder._parcel import Parcel
from libbinder._transport.failures import from_status_reply


class Sheet(Protocol):
    """Where a call on a lane is noted, for binderd to see."""

    def note_given_up(self, tag: int) -> bytes: ...

    def note_end(self, tag: int) -> None: ...


class Call:
    """A transaction of ours. One with no `target` is a reply, and ends when it is accepted."""

    __slots__ = (
        *("target", "code", "data", "flags", "deadline"),
        *("tag", "lane", "accepted", "ended", "given_up", "on_end", "_outcome"),
    )

    def __init__(
        self, target: Handle | None, code: int, data: Parcel, flags: int, deadline: float = 0.0
    ) -> None:
        self.target, self.code, self.data, self.flags = target, code, data, flags
        # What its service is told; 0 for none.
        self.deadline = deadline
        # Set while it is known by a tag, rather than by its place on the driver's stack.
        self.tag = 0
        self.lane: Sheet | None = None
        self.accepted = self.ended = self.given_up = False
        self.on_end: Callable[[], object] | None = None
        self._outcome: Parcel | BaseException | None = None

    def accept(self) -> None:
        self.accepted = True
        if self.flags & TF_ONE_WAY or self.target is None:
            self.end(None)

    def answer(self, reply: Parcel, flags: int) -> None:
        error = None
        if flags & TF_STATUS_CODE:
            error, is_gone = from_status_reply(reply, self.code)
            if is_gone and self.target and self.target.is_stand_in:
                self.target.on_dead_reply()
        self.end(error or reply)

    def fail(self, error: BaseException) -> None:
        # Once it has been accepted, that error may be another object's, further down the chain.
        if type(error) is DeadObjectError and self.target and not (self.accepted or self.tag):
            self.target.on_dead_reply()
        self.end(error)

    def end(self, outcome: Parcel | BaseException | None) -> None:
        if not (self.ended or self.given_up):
            self._outcome = outcome
        self.ended = True
        wake, self.on_end = self.on_end, None
        if wake is not None:
            wake()

    def give_up(self) -> None:
        self.given_up, self.on_end, self._outcome = True, None, None

    def result(self) -> Parcel | None:
        outcome, self._outcome = self._outcome, None
        if not isinstance(outcome, BaseException):
            return outcome
        try:
            raise outcome
        finally:
            del outcome  # Or the exception and this frame would keep each other, and us, alive.


class TaggedCalls:
    """One thread's or loop's calls whose ends may come in any order."""

    def __init__(self) -> None:
        self._calls: dict[int, Call] = {}
        self.at_driver = 0

    def add(self, call: Call, tag: int, lane: Sheet | None = None) -> None:
        call.tag, call.lane = tag, lane
        self._calls[tag] = call
        self.at_driver += lane is None

    def take(self, tag: int, lane: Sheet | None = None) -> Call | None:
        """The call that something has come for. A lane can speak only for its own calls."""
        call = self._calls.get(tag)
        if call is None or (lane is not None and call.lane is not lane):
            return None
        del self._calls[tag]
        if call.lane is None:
            self.at_driver -= 1
        else:
            call.lane.note_end(tag)
            call.lane = None
        return call

    def forget(self, call: Call) -> None:
        """Nothing will come for it, and its slot stays as it is."""
        if self._calls.pop(call.tag, None) is not None:
            self.at_driver -= call.lane is None

    def fail_all(self, error: Callable[[], BaseException], lane: Sheet | None = None) -> None:
        for call in list(self._calls.values()):
            if lane is None or call.lane is lane:
                self.forget(call)
                call.end(error())

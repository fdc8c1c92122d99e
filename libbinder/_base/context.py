"""What belongs to the running call: its caller, its work source, its deadline and its fate.

Context variables rather than thread state, so that each async handler sees its own.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context
from time import monotonic
from typing import NamedTuple, Protocol


class Caller(NamedTuple):
    """Who made a call, as the driver attests. In a oneway call `pid` is 0."""

    pid: int
    uid: int

    @property
    def bridged(self) -> bool:
        """Whether the call is from another machine. If so, `pid` and `uid` are the bridge's."""
        return False


class _BridgedCaller(Caller):
    __slots__ = ()

    @property
    def bridged(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"Caller(pid={self.pid}, uid={self.uid}, bridged=True)"


# A pid, a uid, and whether the call is marked as a bridge's.
Identity = tuple[int, int, int]


class Awaited(Protocol):
    def is_given_up(self, tag: int, /) -> bool: ...


NO_WORK_SOURCE = (-1, False)

# None outside a call.
calling_identity: ContextVar[Identity | None] = ContextVar("binder_caller", default=None)
# (uid, whether outgoing calls carry it).
work_source: ContextVar[tuple[int, bool]] = ContextVar("binder_work", default=NO_WORK_SOURCE)
# On the clock of time.monotonic.
deadline: ContextVar[float | None] = ContextVar("binder_deadline", default=None)
# What is being served, and the tag that it had then, since one object may stand for many in turn.
served: ContextVar[tuple[Awaited, int] | None] = ContextVar("binder_served", default=None)


def context_for(identity: Identity) -> Context:
    """A copy of the present context, for a handler of that caller to run in."""
    context = copy_context()
    context.run(calling_identity.set, identity)
    if work_source.get() is not NO_WORK_SOURCE:
        context.run(work_source.set, NO_WORK_SOURCE)
    return context


def caller() -> Caller:
    """The process whose call is being served; outside a call, this process."""
    pid, uid, bridged = calling_identity.get() or (os.getpid(), os.geteuid(), False)
    return (_BridgedCaller if bridged else Caller)(pid, uid)


def call_cancelled() -> bool:
    """Whether the caller of the call being served has timed out, been cancelled or died.

    In a stream's generator, whether its reader has gone. It is cheap enough to ask in a loop.
    """
    found = served.get()
    return found is not None and found[0].is_given_up(found[1])


@contextmanager
def timeout(seconds: float) -> Iterator[None]:
    """Bound every call in the block: one that is unanswered `seconds` from now raises TimeoutError.

    Blocks nest, and the earliest deadline holds.
    """
    if seconds != seconds:
        raise ValueError("the timeout is not a number")
    end = monotonic() + seconds
    outer = deadline.get()
    token = deadline.set(end if outer is None else min(end, outer))
    try:
        yield
    finally:
        deadline.reset(token)

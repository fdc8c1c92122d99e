"""Following a chain of calls back, to the threads that wait in it.

A call on a lane lies at the bottom of its server's stack, because a nested call never takes a lane.
Its caller's sheet says where in the caller's stack it lies.
"""

from __future__ import annotations

from binderd._driver.state import Lane, Process, Thread, Transaction
from libbinder._base.protocol import CHAIN_BITS, LANE_AWAITED, chain_bit


def follow(cause: Transaction | Lane | None, receiver: Process) -> tuple[Thread | None, int]:
    """The receiver's thread that should serve a call made for `cause`, and the chain's bits."""
    waiters: list[Thread | None] = []
    chain = lanes = 0
    # Sheets that lie could make a ring, and no honest chain has a process on two lanes.
    while cause is not None and lanes <= CHAIN_BITS:
        if isinstance(cause, Lane):
            lanes += 1
            waiter, is_free, cause = _across(cause)
        else:
            waiter = cause.caller
            is_free = waiter is not None and waiter.stack[-1] is cause
            cause = cause.parent or cause.lane_parent
        if waiter is not None:
            chain |= chain_bit(waiter.process.id)
            if waiter.process is receiver:
                # It can be busy only if a thread further down the chain gave up on a call.
                waiters.append(waiter if is_free and not waiter.nested_unread else None)
    return waiters[0] if waiters else None, chain


def _across(lane: Lane) -> tuple[Thread | None, bool, Transaction | Lane | None]:
    """Who waits on a lane, whether it is doing nothing else, and what it was serving."""
    waiter, slot = lane.thread, lane.memory.slot(0)
    if lane.flags & LANE_AWAITED or lane not in waiter.lanes or not slot.tag or slot.given_up:
        return None, False, None
    served = [call for call in waiter.stack if call.callee is waiter]
    if slot.serving > len(served):
        return None, False, None
    if not slot.serving:
        return waiter, not waiter.stack, waiter.process.lanes_served.get(slot.base)
    cause = served[slot.serving - 1]
    return waiter, waiter.stack[-1] is cause, cause

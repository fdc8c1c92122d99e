"""Letting a service know that nobody waits for a call any more. The call goes on regardless.

A service can ask at any time, which needs no free thread. Of a call that may have left its thread,
it is also told. Like notices are one in its queue, so a caller cannot fill that.
"""

from __future__ import annotations

from binderd._driver.state import Lane, Process, Thread, Transaction
from libbinder._base.protocol import BR_GIVEN_UP, CALL_STATE, COMMAND_WITH_POINTER


def give_up(thread: Thread, lane_id: int, tag: int) -> None:
    """BC_GIVE_UP: for a detached call, or one on a lane."""
    if not lane_id and tag in thread.detached:
        tell_service(thread.detached[tag])
    for lane in thread.lanes:
        if lane.id == lane_id:
            _tell_on_lane(lane, tag)


def give_up_as_noted(thread: Thread) -> None:
    """The calls that it has marked as given up on its lanes' sheets."""
    for lane in thread.lanes:
        for slot in lane.memory.calls():
            if slot.given_up:
                _tell_on_lane(lane, slot.tag)


def give_up_detached_and_lanes(thread: Thread) -> None:
    """The thread has gone."""
    for call in thread.detached.values():
        tell_service(call)
    thread.detached.clear()
    for lane in thread.lanes:
        for slot in lane.memory.calls():
            _tell_on_lane(lane, slot.tag)


def tell_service(call: Transaction) -> None:
    was_given_up, call.given_up = call.given_up, True
    if call.deferred_by is not None and not was_given_up:
        _notify(call.deferred_by, call.deferred_as)


def withdraw_notice(service: Process, key: int) -> None:
    service.todo.pop(COMMAND_WITH_POINTER.pack(BR_GIVEN_UP, key), None)


def call_state(thread: Thread, argument: bytes) -> bytes:
    """BINDERD_GET_CALL. A call that has ended reads as one with no deadline that is awaited."""
    tag, tid, depth, _, _ = CALL_STATE.unpack(argument)
    call = thread.process.deferred.get(tag) if tag else _served_by(thread, tid, depth)
    state = (0.0, False) if call is None else (call.deadline, call.given_up)
    return CALL_STATE.pack(tag, tid, depth, *state)


def _served_by(asker: Thread, tid: int, depth: int) -> Transaction | None:
    # The asker comes first, as greenlets share one id.
    threads = [asker] if asker.tid == tid else asker.process.threads
    served = [
        call for each in threads if each.tid == tid for call in each.stack if call.callee is each
    ]
    return served[depth - 1] if 0 < depth <= len(served) else None


def _tell_on_lane(lane: Lane, tag: int) -> None:
    lane.memory.mark_given_up(tag)
    _notify(lane.service, lane.id)


def _notify(service: Process, key: int) -> None:
    if service.alive:
        service.enqueue(COMMAND_WITH_POINTER.pack(BR_GIVEN_UP, key))

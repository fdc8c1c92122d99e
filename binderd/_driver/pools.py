"""Whether a process's thread pool keeps up."""

from __future__ import annotations

from binderd._driver.state import Process, Thread, Transaction

_STARVED_SECONDS = 1.0


def is_full(process: Process) -> bool:
    """Whether no thread is free for a new call, and none is to be started."""
    may_grow = process.started_threads < process.max_threads and not process.thread_requested
    has_pool = any(thread.looper for thread in process.threads)
    if not has_pool or process.idle or process.polling or may_grow:
        return False
    return not watchers(process)


def watchers(process: Process) -> list[Thread]:
    """The loopers that are neither here nor in a call, and so wait for the process's lanes."""
    busy: set[int | None] = set()
    for lane in process.lanes_served.values():
        busy.update(map(lane.memory.server_of, lane.memory.calls()))
        if oneway := lane.memory.running_oneway():
            busy.add(oneway.tid)
    return [
        thread
        for thread in (process.threads if process.lanes_served else ())
        if thread.watches_lanes
        and not (thread.stack or thread.tid in busy)
        and not (thread.oneway_call and thread.oneway_call.buffer.oneway_call)
    ]


def needs_watching(process: Process) -> bool:
    return not (process.idle or process.polling) and (bool(process.todo) or is_full(process))


def starvation(process: Process) -> str | None:
    """What to say if the pool has been full, or a call has found no thread, for a second."""
    now = process.driver.now
    calls = (work for work in process.todo if type(work) is Transaction and work.lane is None)
    oldest = next(calls, None)
    stuck = is_full(process) and now - process.last_woken >= _STARVED_SECONDS
    if not stuck and (oldest is None or now - oldest.sent < _STARVED_SECONDS):
        return None
    loopers = sum(thread.looper for thread in process.threads)
    memories = [lane.memory for lane in process.lanes_served.values()]
    on_lanes = sum(each.server_of(call) is None for each in memories for call in each.calls())
    waiting = f"calls waiting: {len(process.waiting_calls()) + on_lanes}"
    if not loopers:
        return f"pid {process.pid} has no thread pool to take its calls; {waiting}"
    return f"the thread pool of pid {process.pid} is full (threads busy: {loopers}; {waiting})"

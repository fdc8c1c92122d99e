"""Processes and threads coming and going, and threads that give up on their calls."""

from __future__ import annotations

from errno import EINTR
from typing import Any

from binderd._driver import buffers, charges, counts, giving_up, overflow, replies
from binderd._driver.calls import hand_to_pool
from binderd._driver.deaths import notify_death
from binderd._driver.notices import DeathLink
from binderd._driver.reading import stop_waiting
from binderd._driver.refusal import Refusal, dead
from binderd._driver.state import Driver, Node, Process, Thread, Transaction, Work
from libbinder._base.protocol import (
    BR_DETACHED_DONE,
    BR_DETACHED_FAILURE,
    BR_UNWOUND,
    CHAIN_BITS,
    TF_ONE_WAY,
    UINT32,
)


def open_process(
    driver: Driver, pid: int, uid: int, label: bytes = b"unconfined", extensions: bool = False
) -> Process:
    """Raises Refusal if the process or its user has too many connections."""
    account = driver.ledger.connect(pid, uid)
    process = Process(driver, account, pid, uid, label + b"\0", extensions)
    driver.processes[process] = None
    return process


def open_thread(process: Process, port: Any = None) -> Thread:
    """Raises Refusal if the process or its user has too many threads."""
    process.account.charge("threads")
    thread = Thread(process, port)
    process.threads[thread] = None
    return thread


def exit_thread(thread: Thread) -> None:
    """Calls that it was serving fail. Calls that it made go on, and their replies are dropped."""
    del thread.process.threads[thread]
    thread.process.account.refund("threads")
    refusal = dead("the thread that was serving the call has gone", 0)
    process = thread.process
    thread.alive = False
    thread.port = None
    stop_waiting(thread)
    if process.door is thread:
        process.door = None
    giving_up.give_up_detached_and_lanes(thread)
    for lane in thread.lanes:
        lane.shut(replies_too=True)
    thread.lanes.clear()
    stack, thread.stack = thread.stack, []
    # A call under one of the thread's own fails when that one ends, which keeps stacks in order.
    # Between two that it serves lies one of its own on a lane, whose end the driver will not see.
    unanswerable = [
        call
        for call, above in zip(stack, [*stack[1:], None], strict=False)
        if call.callee is thread and (above is None or above.callee is thread)
    ]
    for call in stack:
        if call.callee is thread:
            call.callee = None
            continue
        if call.outcome is not None and call.parent is not None:
            unanswerable.append(call.parent)
        call.sender_pid = 0
        _stop_waiting_for(process, call)
    unanswerable += _clear_queue(thread)
    for call in unanswerable:
        replies.fail_call(process.driver, call, refusal)


def unwind(thread: Thread, still_serving: int) -> None:
    """BC_UNWIND: give up everything above the `still_serving` outermost calls being served."""
    driver, stack = thread.process.driver, thread.stack
    serving = sum(call.callee is thread for call in stack)
    refusal = Refusal("the serving thread was interrupted", EINTR)
    while stack and (stack[-1].callee is not thread or serving > still_serving):
        call = stack.pop()
        if call.callee is thread:
            serving -= 1
            replies.fail_call(driver, call, refusal)
        else:
            if driver.tap is not None:
                driver.tap.step("abandon", call.id, thread)
            # The thread lives, and will answer the parent itself.
            call.parent = call.lane_parent = None
            _stop_waiting_for(thread.process, call)
    for call in _clear_queue(thread):
        replies.fail_call(driver, call, refusal)
    thread.enqueue(UINT32.pack(BR_UNWOUND))


def unwind_ahead(thread: Thread, still_serving: int) -> None:
    """The thread could not wait to send its BC_GIVE_UP and BC_UNWIND, and may never call again."""
    if thread.process.extensions:
        giving_up.give_up_as_noted(thread)
        unwind(thread, still_serving)


def close_process(process: Process) -> None:
    driver = process.driver
    del driver.processes[process]
    process.alive = False
    if driver.tap is not None:
        driver.tap.death(process)
    if driver.manager is not None and driver.manager.owner is process:
        driver.manager = None
    # Its nodes are dead from here on, so that nothing below queues work for it.
    nodes = [process.nodes[pointer] for pointer in sorted(process.nodes)]
    for node in nodes:
        node.owner = node.queued_on = node.lender = node.oneway_backlog = None
    process.account.refund("nodes", len(nodes))
    process.nodes.clear()
    process.idle.clear()
    process.polling.clear()
    for lane in list(process.lanes_served.values()):
        lane.end()
    if process.id:
        driver.bit_users[process.id % CHAIN_BITS] -= 1
    for node in nodes:
        for holder, ref in node.refs.items():
            if ref.death_link is not None:
                notify_death(holder, ref.death_link)
    for handle in sorted(process.refs):
        counts.delete_ref(process, process.refs[handle])
    # After the refs, or freeing an unread reply would release its objects out of turn.
    for thread in list(process.threads):
        exit_thread(thread)
    refusal = dead("the object's process has died", 0)
    for call in [*process.deferred.values(), *process.waiting_calls()]:
        if not call.flags & TF_ONE_WAY:
            replies.fail_call(driver, call, refusal)
    process.todo.clear()
    process.lines.clear()
    process.last_in_turn = None
    process.account.refund("deferred_calls", len(process.deferred))
    process.deferred.clear()
    process.account.refund("death_links", process.death_links)
    drop_area(process)
    driver.ledger.disconnect(process.pid, process.first_uid, process.account)


def drop_area(process: Process) -> None:
    for buffer in process.buffers():
        charges.settle(process, buffer)
        buffer.holdings = buffer.oneway_call = None
    if process.area is not None:
        process.area.close()
        process.account.refund("area_bytes", process.area.size)
    process.area = None
    overflow.drop(process)


def _stop_waiting_for(process: Process, call: Transaction) -> None:
    giving_up.tell_service(call)
    outcome, call.outcome, call.caller = call.outcome, None, None
    if isinstance(outcome, Transaction):
        buffers.free(process, outcome.buffer)


def _is_detached(work: Work) -> bool:
    """Whether it ends a call that is on no stack here, which an unwinding therefore spares."""
    if type(work) is bytes:
        return UINT32.unpack_from(work)[0] in (BR_DETACHED_DONE, BR_DETACHED_FAILURE)
    return type(work) is Transaction and work.node is None and work.tag is not None


def _clear_queue(thread: Thread) -> list[Transaction]:
    """Empty the thread's queue, and return the two-way calls that were in it.

    Where the kernel leaks, we do not: replies are freed, and other work goes to the process. A
    thread that lives keeps its nodes, because only its parcel keeps those objects alive.
    """
    process = thread.process
    queue = list(thread.todo)
    thread.todo.clear()
    thread.has_own_work = thread.error_unread = False
    thread.nested_unread = 0
    calls = []
    if thread.alive:
        for work in filter(_is_detached, queue):
            thread.enqueue(work)
        queue = [work for work in queue if not _is_detached(work)]
    # Nodes come first: freeing a buffer may look for one in its queue.
    for work in queue:
        if type(work) is DeathLink:
            process.enqueue(work)
        elif type(work) is Node and work.queued_on is thread:
            work.queued_on = thread if thread.alive else process
            work.queued_on.enqueue(work)
    for work in queue:
        if type(work) is not Transaction:
            continue
        if work.buffer.oneway_pid is not None:
            hand_to_pool(process, work)
            continue
        if work.lane is not None:
            work.lane.lose_end(process)
        elif work.buffer.target is not None:
            calls.append(work)
        buffers.free(process, work.buffer)
    return calls

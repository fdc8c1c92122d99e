"""Turning a thread's work into the BR_ stream that it reads."""

from __future__ import annotations

import logging
from errno import EMFILE

from binderd._driver import buffers, charges, freeze_notices, replies
from binderd._driver.counts import tell_owner
from binderd._driver.deaths import deliver_death_work
from binderd._driver.notices import DeathLink, FreezeWatch
from binderd._driver.refusal import Refusal
from binderd._driver.state import Node, OwnError, Thread, Transaction, Work
from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import (
    BR_DETACHED_REPLY,
    BR_FAILED_REPLY,
    BR_LANE,
    BR_NOOP,
    BR_REPLY,
    BR_SPAWN_LOOPER,
    BR_SUMMONED,
    BR_TRANSACTION,
    BR_TRANSACTION_SEC_CTX,
    COMMAND_WITH_TRANSACTION,
    POINTER,
    TF_ONE_WAY,
    UINT32,
)

logger = logging.getLogger("binderd")

_NOOP = UINT32.pack(BR_NOOP)
_SPAWN_LOOPER = UINT32.pack(BR_SPAWN_LOOPER)
_SUMMONS = _NOOP + UINT32.pack(BR_SUMMONED)
# As in the kernel, a read goes on only while its largest command would fit.
_ROOM_FOR_ONE_MORE = 76

# A read that has come to a transaction whose descriptors must be installed first.
NEEDS_FILES = b""


def has_work(thread: Thread) -> bool:
    return (
        thread.has_own_work
        or thread.fresh
        or (bool(thread.process.todo) and thread.takes_process_work())
    )


def read(thread: Thread, room: int) -> bytes | None:
    """Up to `room` bytes of commands; NEEDS_FILES; or None if the thread would have to wait."""
    process = thread.process
    todo = thread.todo
    takes_process_work = not (todo or thread.stack) and thread.takes_process_work()
    if takes_process_work or thread.watches_lanes:
        process.knocked = False
    stream = thread.partial_read
    if stream:
        thread.partial_read = b""
    elif thread.has_own_work or thread.fresh or (takes_process_work and process.todo):
        stream = _NOOP
    elif todo and thread.watches_lanes and not thread.stack:
        stream = _NOOP  # That work could wait, but would keep the thread from its process's.
    elif process.summoning and takes_process_work and thread.watches_lanes:
        process.summoning = room < len(_SUMMONS)
        return None if process.summoning else _SUMMONS
    else:
        return None

    work: Work
    while todo or (takes_process_work and process.todo):
        if room - len(stream) < _ROOM_FOR_ONE_MORE:
            break
        own = bool(todo)
        work = todo.popleft() if own else process.todo.popitem(last=False)[0]
        if type(work) is bytes:
            if room - len(stream) < len(work):
                todo.appendleft(work)
                break
            stream += work
        elif type(work) is Transaction:
            if process.lines and not own:
                process.advance_line(work)
            holdings = work.buffer.holdings
            if holdings is not None and holdings.files:
                todo.appendleft(work)
                thread.partial_read = stream
                return NEEDS_FILES
            stream += _deliver(thread, work)
            break
        elif type(work) is Node:
            if work.queued_on is (thread if own else process):
                stream += tell_owner(work)
        elif type(work) is DeathLink:
            stream += deliver_death_work(process, work)
            if work.notifying:
                break  # Its handler may make calls, which must not find commands left over.
        elif type(work) is FreezeWatch:
            stream += freeze_notices.deliver(process, work)
            if work.is_out:
                break
        elif type(work) is OwnError:
            thread.error_unread = False
            stream += UINT32.pack(work.code)
    else:
        if stream == _NOOP and not thread.fresh:
            thread.has_own_work = False
            return read(thread, room)

    if not todo:
        thread.has_own_work = False
    if process.todo:
        process.wake_one()
    if (
        thread.looper
        and not process.idle
        and not process.thread_requested
        and process.started_threads < process.max_threads
    ):
        process.thread_requested = True
        return _SPAWN_LOOPER + stream[UINT32.size :]
    return stream


def start_waiting(thread: Thread, polling: bool = False) -> None:
    """Note that the thread has nothing to read. It will be put in `woken` when it may have."""
    thread.waiting = True
    if polling:
        thread.process.polling[thread] = None
    elif thread.takes_process_work():
        thread.process.idle[thread] = None


def stop_waiting(thread: Thread) -> None:
    thread.waiting = False
    if thread in thread.process.idle:
        del thread.process.idle[thread]
        thread.process.last_woken = thread.process.driver.now
    thread.process.polling.pop(thread, None)


def files_to_install(thread: Thread, most: int) -> list[OwnedFd]:
    """After NEEDS_FILES: the next descriptors to give to the thread's process."""
    holdings = _installing(thread).buffer.holdings
    assert holdings is not None
    return [file for _, file, _ in holdings.files[:most]]


def files_installed(thread: Thread, numbers: list[int]) -> None:
    """Write the receiver's numbers into the buffer. With none, the transaction fails."""
    transaction = _installing(thread)
    holdings, area = transaction.buffer.holdings, transaction.buffer.area
    assert holdings is not None
    if not numbers:
        reason = f"pid {thread.process.pid} has no room for more file descriptors"
        fail_install(thread, Refusal(reason, EMFILE))
        return
    for number, (at, _, in_array) in zip(numbers, holdings.files, strict=False):
        UINT32.pack_into(area.memory, at, number)
        holdings.installed.append((number, in_array))
    del holdings.files[: len(numbers)]
    assert transaction.buffer.payer is not None
    charges.refund_files(transaction.buffer.payer, thread.process, len(numbers))


def _installing(thread: Thread) -> Transaction:
    transaction = thread.todo[0]
    assert isinstance(transaction, Transaction)
    return transaction


def fail_install(thread: Thread, refusal: Refusal) -> None:
    """After NEEDS_FILES: the descriptors cannot reach the process, so the transaction fails."""
    transaction = _installing(thread)
    assert transaction.buffer.holdings is not None
    thread.to_close += [number for number, _ in transaction.buffer.holdings.installed]
    thread.todo.popleft()
    if transaction.lane is not None:
        transaction.lane.lose_end(thread.process)
    elif transaction.buffer.target is None and transaction.tag is not None:
        thread.todo.appendleft(replies.detached_failure(transaction.tag, refusal))
    elif transaction.buffer.target is None:
        thread.failure = refusal
        thread.todo.appendleft(UINT32.pack(BR_FAILED_REPLY))
    elif transaction.flags & TF_ONE_WAY:
        logger.warning("a oneway call was dropped: %s", refusal.reason)
        if thread.process.driver.tap is not None:
            thread.process.driver.tap.fail(transaction.id, refusal)
    else:
        thread.nested_unread -= transaction.nested
        replies.fail_call(thread.process.driver, transaction, refusal)
        replies.release_held_outcome(thread)
    buffers.finish(thread.process, transaction.buffer)


def _deliver(thread: Thread, transaction: Transaction) -> bytes:
    process = thread.process
    buffer = transaction.buffer
    area = buffer.area
    charges.settle(process, buffer)
    buffer.delivered = True
    node = buffer.target
    label = b""
    if transaction.lane is not None:
        pointer, cookie, command = 0, 0, BR_LANE
    elif node is None:
        pointer, cookie = 0, transaction.tag or 0
        command = BR_REPLY if transaction.tag is None else BR_DETACHED_REPLY
    else:
        pointer, cookie, command = node.pointer, node.cookie, BR_TRANSACTION
        if process.id:
            cookie = transaction.chain  # libbinder has no use for cookies.
        if transaction.label_start is not None:
            command = BR_TRANSACTION_SEC_CTX
            label = POINTER.pack(area.address + transaction.label_start)
        process.last_woken = process.driver.now
        if process.driver.tap is not None:
            process.driver.tap.step("deliver", transaction.id, thread)
        if transaction.flags & TF_ONE_WAY:
            thread.oneway_call = transaction
        else:
            transaction.callee = thread
            thread.stack.append(transaction)
            if transaction.nested:
                thread.nested_unread -= 1
    address = area.address + buffer.start
    packed = COMMAND_WITH_TRANSACTION.pack(
        command,
        pointer,
        cookie,
        transaction.code,
        transaction.flags,
        transaction.sender_pid,
        transaction.sender_uid,
        transaction.data_size,
        transaction.offsets_size,
        address,
        address + (transaction.data_size + 7 & ~7),
    )
    return packed + label

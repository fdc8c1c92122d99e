"""Running a thread's BC_ stream."""

from __future__ import annotations

from collections.abc import Callable
from errno import EFAULT, EINVAL

from binderd._driver import (
    buffers,
    calls,
    counts,
    deaths,
    freeze_notices,
    giving_up,
    lanes,
    replies,
)
from binderd._driver.lifetime import unwind
from binderd._driver.refusal import Refusal
from binderd._driver.state import Payload, Thread
from libbinder._base import protocol
from libbinder._base.protocol import (
    BC_DEFERRED_REPLY,
    BC_DETACHED_TRANSACTION,
    BC_FREE_BUFFER,
    BC_REPLY,
    BC_REPLY_QUIETLY,
    BC_REPLY_SG,
    BC_TRANSACTION,
    BC_TRANSACTION_SG,
    BR_OK,
    HANDLE_COOKIE,
    OWN_TRANSACTION,
    POINTER,
    PTR_COOKIE,
    TRANSACTION_DATA,
    UINT32,
)

_MOST_UNWINDS = 8
_CALLS = (BC_TRANSACTION, BC_TRANSACTION_SG, BC_DETACHED_TRANSACTION)
_KERNEL_TRANSACTIONS = frozenset({BC_TRANSACTION, BC_REPLY, BC_TRANSACTION_SG, BC_REPLY_SG})
_ALL_TRANSACTIONS = _KERNEL_TRANSACTIONS | {
    BC_REPLY_QUIETLY,
    BC_DETACHED_TRANSACTION,
    BC_DEFERRED_REPLY,
}


def write(thread: Thread, stream: bytes, payload: Payload | None = None) -> tuple[int, int]:
    """Run commands until one fails. Returns the bytes consumed, and the ioctl's errno or 0.

    `payload` belongs to the first transaction in the stream.
    """
    extensions = thread.process.extensions
    transactions = _ALL_TRANSACTIONS if extensions else _KERNEL_TRANSACTIONS
    at, end, unwinds = 0, len(stream), 0
    while at < end and not thread.error_unread:
        body = at + 4
        if body > end:
            return at, EFAULT
        (command,) = UINT32.unpack_from(stream, at)
        following = body + (command >> 16 & 0x3FFF)
        if command in transactions and following <= end:
            _transact(thread, command, stream, body, payload)
            payload = None
        elif command == BC_FREE_BUFFER and following <= end:
            buffers.free_by_address(thread, POINTER.unpack_from(stream, body)[0])
        else:
            run = _COMMANDS.get(command) or (_EXTENSIONS.get(command) if extensions else None)
            if run is None and command not in transactions and command != BC_FREE_BUFFER:
                return at, EINVAL
            if run is None or following > end:
                return at, EFAULT
            # Each goes through the thread's whole queue, and no honest stream has many.
            if command == protocol.BC_UNWIND and (unwinds := unwinds + 1) > _MOST_UNWINDS:
                return at, EINVAL
            try:
                run(thread, stream[body:following])
            except Refusal as refusal:
                thread.failure = refusal.bare()
                return at, refusal.errno
        at = following
    return at, 0


def _transact(
    thread: Thread, command: int, stream: bytes, at: int, payload: Payload | None
) -> None:
    _, target, tag, code, flags, deadline, data_size, offsets_size, _, _ = (
        OWN_TRANSACTION.unpack_from(stream, at - UINT32.size)
    )
    if not thread.process.extensions:
        deadline = 0.0
    extra_size = 0
    if command in (BC_TRANSACTION_SG, BC_REPLY_SG):
        (extra_size,) = POINTER.unpack_from(stream, at + TRANSACTION_DATA.size)
    header = (code, flags, data_size, offsets_size, extra_size)
    driver = thread.process.driver
    driver.last_transaction_id += 1
    thread.extended_error = (driver.last_transaction_id & 0xFFFFFFFF, BR_OK, 0)
    try:
        if command == BC_DETACHED_TRANSACTION:
            calls.send_call(thread, target & 0xFFFFFFFF, header, payload, tag, 0, deadline)
        elif command in _CALLS:
            calls.send_call(thread, target & 0xFFFFFFFF, header, payload, None, tag, deadline)
        elif command == BC_DEFERRED_REPLY and target:
            lanes.send_reply(thread, target, tag, header, payload)
        elif command == BC_DEFERRED_REPLY:
            replies.send_deferred_reply(thread, tag, header, payload)
        else:
            replies.send_reply(thread, header, payload, command == BC_REPLY_QUIETLY)
    except Refusal as refusal:
        if driver.tap is not None and command in _CALLS:
            driver.tap.refused(thread, target & 0xFFFFFFFF, code, flags, data_size)
            driver.tap.fail(driver.last_transaction_id, refusal)
        replies.note_failure(thread, driver.last_transaction_id, refusal)
        # An error that names no tag stops the thread's commands, and so bounds its queue.
        has_room = len(thread.todo) < thread.process.account.limits["unread_work"]
        if command in (BC_DETACHED_TRANSACTION, BC_DEFERRED_REPLY) and has_room:
            thread.enqueue(replies.detached_failure(tag, refusal))
        else:
            replies.queue_own_error(thread, refusal.code)


def _acquire(thread: Thread, body: bytes, strong: bool) -> None:
    process = thread.process
    (handle,) = UINT32.unpack(body)
    manager = process.driver.manager
    if handle or manager is None:
        ref = counts.find_ref(process, handle, strong)
    elif manager.owner is process:
        raise Refusal("the context manager cannot acquire itself")
    else:
        ref = counts.ref_to(process, manager)
    if ref is not None:
        counts.acquire(ref, strong)


def _release(thread: Thread, body: bytes, strong: bool) -> None:
    counts.release(thread.process, UINT32.unpack(body)[0], strong)


def _acknowledge(thread: Thread, body: bytes, strong: bool) -> None:
    pointer, cookie = PTR_COOKIE.unpack(body)
    counts.acknowledge(thread.process, pointer, cookie, strong)


def _enter_looper(thread: Thread, _: bytes) -> None:
    thread.looper = thread.entered = True


def _register_looper(thread: Thread, _: bytes) -> None:
    process = thread.process
    # A process that serves lanes may find by itself that it needs another thread.
    if (process.thread_requested or process.id) and not thread.entered:
        process.thread_requested = False
        process.started_threads += 1
    thread.looper = True


def _exit_looper(thread: Thread, _: bytes) -> None:
    """As in the kernel, this changes nothing: the thread just stops reading."""


def _mark(thread: Thread, body: bytes) -> None:
    thread.process.account.check("unread_work", len(thread.todo))
    thread.enqueue(calls.detached_done(*POINTER.unpack(body)))


def _watch_lanes(thread: Thread, _: bytes) -> None:
    thread.watches_lanes = True


def _hear_knocks(thread: Thread, _: bytes) -> None:
    thread.process.door = thread


_Command = Callable[[Thread, bytes], None]

_COMMANDS: dict[int, _Command] = {
    protocol.BC_INCREFS: lambda thread, body: _acquire(thread, body, False),
    protocol.BC_ACQUIRE: lambda thread, body: _acquire(thread, body, True),
    protocol.BC_DECREFS: lambda thread, body: _release(thread, body, False),
    protocol.BC_RELEASE: lambda thread, body: _release(thread, body, True),
    protocol.BC_INCREFS_DONE: lambda thread, body: _acknowledge(thread, body, False),
    protocol.BC_ACQUIRE_DONE: lambda thread, body: _acknowledge(thread, body, True),
    protocol.BC_ENTER_LOOPER: _enter_looper,
    protocol.BC_REGISTER_LOOPER: _register_looper,
    protocol.BC_EXIT_LOOPER: _exit_looper,
    protocol.BC_REQUEST_DEATH_NOTIFICATION: lambda thread, body: deaths.request_death_notice(
        thread.process, *HANDLE_COOKIE.unpack(body)
    ),
    protocol.BC_CLEAR_DEATH_NOTIFICATION: lambda thread, body: deaths.clear_death_notice(
        thread, *HANDLE_COOKIE.unpack(body)
    ),
    protocol.BC_DEAD_BINDER_DONE: lambda thread, body: deaths.acknowledge_death(
        thread, *POINTER.unpack(body)
    ),
    protocol.BC_REQUEST_FREEZE_NOTIFICATION: lambda thread, body: freeze_notices.request(
        thread.process, *HANDLE_COOKIE.unpack(body)
    ),
    protocol.BC_CLEAR_FREEZE_NOTIFICATION: lambda thread, body: freeze_notices.clear(
        thread.process, *HANDLE_COOKIE.unpack(body)
    ),
    protocol.BC_FREEZE_NOTIFICATION_DONE: lambda thread, body: freeze_notices.acknowledge(
        thread.process, *POINTER.unpack(body)
    ),
}

_EXTENSIONS: dict[int, _Command] = {
    protocol.BC_DEFER: lambda thread, body: replies.defer(thread, *POINTER.unpack(body)),
    protocol.BC_UNWIND: lambda thread, body: unwind(thread, *UINT32.unpack(body)),
    protocol.BC_CLOSE_FILES: lambda thread, body: buffers.close_files(
        thread, *POINTER.unpack(body)
    ),
    protocol.BC_OPEN_LANE: lambda thread, body: lanes.open_lane(
        thread, *protocol.COMMAND_WITH_HANDLE.unpack(body)
    ),
    protocol.BC_DROP_LANE: lambda thread, body: lanes.drop_lane(
        thread.process, *POINTER.unpack(body)
    ),
    protocol.BC_GIVE_UP: lambda thread, body: giving_up.give_up(thread, *PTR_COOKIE.unpack(body)),
    protocol.BC_MARK: _mark,
    protocol.BC_WATCH_LANES: _watch_lanes,
    protocol.BC_HEAR_KNOCKS: _hear_knocks,
    protocol.BC_SUMMON: lambda thread, _: lanes.summon(thread.process),
}

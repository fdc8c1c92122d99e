"""Sending a call: finding its target, and the thread that will serve it."""

from __future__ import annotations

from collections import deque
from errno import EINVAL, EPROTO

from binderd._driver import buffers
from binderd._driver.buffers import Header
from binderd._driver.refusal import Refusal, dead
from binderd._driver.state import Node, Payload, Process, Thread, Transaction
from libbinder._base.protocol import (
    BR_FROZEN_REPLY,
    BR_ONEWAY_SPAM_SUSPECT,
    BR_TRANSACTION_COMPLETE,
    FLAT_BINDER_FLAG_ACCEPTS_FDS,
    PARTITIONS,
    TF_ONE_WAY,
    TF_UPDATE_TXN,
    UINT32,
)

COMPLETE = UINT32.pack(BR_TRANSACTION_COMPLETE)
SPAM_SUSPECT = UINT32.pack(BR_ONEWAY_SPAM_SUSPECT)
_LAST_USER_CODE = 0x00FFFFFF
_LONGEST_TOKEN = 512


def send_call(
    thread: Thread, handle: int, header: Header, payload: Payload | None, tag: int | None = None
) -> None:
    """Queue a call, or raise Refusal.

    With a `tag` the call is detached: it is on no stack of the sender's, and its result goes to
    the process's mailbox.
    """
    process = thread.process
    node, receiver = find_target(process, handle)
    oneway = header[1] & TF_ONE_WAY
    if tag is not None:
        if process.mailbox is None:
            raise Refusal("a detached call needs a mailbox thread", EPROTO)
        process.account.check("unread_work", len(process.mailbox.todo))
    waits = not oneway and tag is None
    parent = _call_being_served(thread) if waits and (thread.stack or thread.todo) else None
    if parent is not None:
        process.account.check("nesting_depth", parent.depth + 1)
    call = buffers.copy_in(
        thread, receiver, node, header, payload, node.flags & FLAT_BINDER_FLAG_ACCEPTS_FDS
    )
    if receiver.frozen and not oneway:
        receiver.sync_while_frozen = True
        buffers.free(receiver, call.buffer)
        raise Refusal(f"pid {receiver.pid} is frozen", 0, BR_FROZEN_REPLY)
    node.calls += 1
    process.calls_made += 1
    receiver.calls_received += 1
    if node.descriptor is None and call.code <= _LAST_USER_CODE:
        node.descriptor = _claimed_descriptor(call)
    if process.driver.tap is not None:
        process.driver.tap.call(thread, node, receiver, call)
    if oneway:
        _send_oneway(thread, receiver, node, call)
        return
    call.sender_pid = process.pid
    if waits:
        call.caller, call.parent = thread, parent
        thread.stack.append(call)
        # Queued without waking the caller, so that it reads this together with the reply.
        thread.todo.append(COMPLETE)
    else:
        call.detached_from, call.tag = process, tag
        thread.enqueue(COMPLETE)
    waiter = None
    if parent is not None:
        call.depth = parent.depth + 1
        waiter = _waiting_thread(parent, receiver)
    if waiter is None:
        hand_to_pool(receiver, call)
    else:
        call.nested = True
        waiter.nested_unread += 1
        waiter.enqueue(call)


def hand_to_pool(receiver: Process, call: Transaction) -> None:
    if receiver.idle:
        # The thread that went idle last has the warmest caches.
        receiver.idle.popitem()[0].enqueue(call)
    else:
        receiver.enqueue(call)


def find_target(process: Process, handle: int) -> tuple[Node, Process]:
    if handle:
        ref = process.refs.get(handle)
        if ref is None or not ref.strong:
            raise Refusal(f"handle {handle} is not held strongly")
        node = ref.node
    elif process.driver.manager is None:
        raise dead("there is no context manager", EINVAL)
    else:
        node = process.driver.manager
    owner = node.owner
    if owner is None:
        raise dead("the object's process has died", EINVAL)
    # Outside binderd's pid namespace every process has pid 0.
    if owner is process or (not handle and owner.pid == process.pid != 0):
        raise Refusal("the context manager cannot call itself through the driver")
    return node, owner


def _claimed_descriptor(call: Transaction) -> str:
    """The interface that a call's token names, or nothing if it has no token."""
    start = call.buffer.start
    token = call.buffer.area.memory[start : start + min(call.data_size, _LONGEST_TOKEN)].tobytes()
    length = int.from_bytes(token[12:16], "little")
    if token[8:12] not in PARTITIONS or 16 + 2 * length > len(token):
        return ""
    return token[16 : 16 + 2 * length].decode("utf-16-le", "replace")


def _call_being_served(thread: Thread) -> Transaction | None:
    if thread.todo and type(thread.todo[0]) is Transaction:
        raise Refusal("the thread must read its pending transaction before it calls", EPROTO)
    if not thread.stack:
        return None
    if thread.stack[-1].callee is not thread:
        raise Refusal("the thread's last call is still unanswered", EPROTO)
    return thread.stack[-1]


def _waiting_thread(cause: Transaction | None, receiver: Process) -> Thread | None:
    """The receiver's thread that waits in the chain of calls that led to `cause`."""
    while cause is not None:
        waiter = cause.caller
        if waiter is not None and waiter.process is receiver:
            # It can be busy only if a thread further down the chain gave up on a call.
            return waiter if waiter.stack[-1] is cause and not waiter.nested_unread else None
        cause = cause.parent
    return None


def _send_oneway(thread: Thread, receiver: Process, node: Node, call: Transaction) -> None:
    sender = thread.process
    spam = call.buffer.area.is_spam(sender.pid) and sender.wants_spam_warnings
    # The receive area's filling up is no news to a sender that can overflow it.
    if spam and sender.extensions and receiver.extensions and sender.driver.new_sealed_memory:
        spam = call.buffer.area is receiver.overflow
    thread.enqueue(SPAM_SUSPECT if spam else COMPLETE)
    if receiver.frozen:
        receiver.oneway_while_frozen = True
    queue_oneway(receiver, node, call)


def queue_oneway(receiver: Process, node: Node, call: Transaction) -> None:
    call.buffer.oneway_call = call
    if node.oneway_backlog is None:
        node.oneway_backlog = deque()
        hand_to_pool(receiver, call)
        return
    if receiver.frozen and call.flags & TF_UPDATE_TXN:
        _drop_outdated(receiver, node.oneway_backlog, call)
    node.oneway_backlog.append(call)
    if receiver.lanes_served:
        for lane in list(receiver.lanes_served):
            if lane.node is node and lane.call.flags & TF_ONE_WAY:
                lane.shut()


def _drop_outdated(receiver: Process, backlog: deque[Transaction], call: Transaction) -> None:
    identity = (call.code, call.flags, call.buffer.oneway_pid)
    for waiting in backlog:
        if (waiting.code, waiting.flags, waiting.buffer.oneway_pid) == identity:
            backlog.remove(waiting)
            buffers.free(receiver, waiting.buffer)
            if receiver.driver.tap is not None:
                receiver.driver.tap.fail(waiting.id, Refusal("a newer call has replaced it"))
            return

"""Sending a call: finding its target, and the thread that will serve it."""

from __future__ import annotations

from collections import deque
from errno import EINVAL, EPROTO

from binderd._driver import buffers, chains
from binderd._driver.buffers import Header
from binderd._driver.refusal import Refusal, dead
from binderd._driver.state import Node, Payload, Process, Thread, Transaction
from libbinder._base.protocol import (
    BR_DETACHED_DONE,
    BR_FROZEN_REPLY,
    BR_ONEWAY_SPAM_SUSPECT,
    BR_TRANSACTION_COMPLETE,
    COMMAND_WITH_PTR_COOKIE,
    FLAT_BINDER_FLAG_ACCEPTS_FDS,
    PARTITIONS,
    TF_ONE_WAY,
    TF_UPDATE_TXN,
    UINT32,
    chain_bit,
)

COMPLETE = UINT32.pack(BR_TRANSACTION_COMPLETE)
_LAST_USER_CODE = 0x00FFFFFF
_LONGEST_TOKEN = 512


def send_call(
    thread: Thread,
    handle: int,
    header: Header,
    payload: Payload | None,
    tag: int | None = None,
    served_lane: int = 0,
    deadline: float = 0.0,
) -> None:
    """Queue a call, or raise Refusal. `served_lane` is the lane whose call the thread is serving.

    With a `tag` the call is detached: it is on no stack of the sender's, and ends with a word that
    names the tag.
    """
    process = thread.process
    node, receiver = find_target(process, handle)
    oneway = header[1] & TF_ONE_WAY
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
        _send_oneway(thread, receiver, node, call, tag)
        return
    call.sender_pid, call.deadline = process.pid, deadline
    waiter = None
    if waits:
        call.caller, call.parent, call.chain = thread, parent, chain_bit(process.id)
        thread.stack.append(call)
        # Queued without waking the caller, so that it reads this together with the reply.
        thread.todo.append(COMPLETE)
        if parent is not None:
            call.depth = parent.depth + 1
        elif served_lane:
            call.lane_parent = process.lanes_served.get(served_lane)
        if cause := parent or call.lane_parent:
            waiter, chain = chains.follow(cause, receiver)
            call.chain |= chain
    else:
        call.detached_from, call.tag = thread, tag
        thread.detached[tag] = call
    if waiter is None:
        hand_to_pool(receiver, call)
    else:
        call.nested = True
        waiter.nested_unread += 1
        waiter.enqueue(call)


def detached_done(tag: int, word: int = BR_TRANSACTION_COMPLETE) -> bytes:
    return COMMAND_WITH_PTR_COOKIE.pack(BR_DETACHED_DONE, tag, word)


def hand_to_pool(receiver: Process, call: Transaction) -> None:
    if receiver.idle:
        # The thread that went idle last has the warmest caches.
        receiver.idle.popitem()[0].enqueue(call)
    else:
        receiver.enqueue_call(call)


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
    if thread.nested_unread and thread.process.id:
        _give_to_pool(thread)
    first = thread.todo[0] if thread.todo else None
    if type(first) is Transaction and first.tag is None and first.lane is None:
        raise Refusal("the thread must read its pending transaction before it calls", EPROTO)
    if not thread.stack:
        return None
    if thread.stack[-1].callee is not thread:
        raise Refusal("the thread's last call is still unanswered", EPROTO)
    return thread.stack[-1]


def _give_to_pool(thread: Thread) -> None:
    """Nested calls that came for a call on a lane, which the thread no longer waits for."""
    for call in [work for work in thread.todo if type(work) is Transaction and work.nested]:
        thread.todo.remove(call)
        call.nested = False
        hand_to_pool(thread.process, call)
    thread.nested_unread = 0


def _send_oneway(
    thread: Thread, receiver: Process, node: Node, call: Transaction, tag: int | None
) -> None:
    sender = thread.process
    spam = call.buffer.area.is_spam(sender.pid) and sender.wants_spam_warnings
    # The receive area's filling up is no news to a sender that can overflow it.
    if spam and sender.extensions and receiver.extensions and sender.driver.new_sealed_memory:
        spam = call.buffer.area is receiver.overflow
    word = BR_ONEWAY_SPAM_SUSPECT if spam else BR_TRANSACTION_COMPLETE
    thread.enqueue(UINT32.pack(word) if tag is None else detached_done(tag, word))
    if receiver.frozen:
        receiver.oneway_while_frozen = True
    call.buffer.oneway_call = call
    if node.oneway_backlog is None:
        node.oneway_backlog = deque()
        receiver.count_oneway_target(+1)
        hand_to_pool(receiver, call)
        return
    if receiver.frozen and call.flags & TF_UPDATE_TXN:
        _drop_outdated(receiver, node.oneway_backlog, call)
    node.oneway_backlog.append(call)


def _drop_outdated(receiver: Process, backlog: deque[Transaction], call: Transaction) -> None:
    identity = (call.code, call.flags, call.buffer.oneway_pid)
    for waiting in backlog:
        if (waiting.code, waiting.flags, waiting.buffer.oneway_pid) == identity:
            backlog.remove(waiting)
            buffers.free(receiver, waiting.buffer)
            if receiver.driver.tap is not None:
                receiver.driver.tap.fail(waiting.id, Refusal("a newer call has replaced it"))
            return

"""Ending a two-way call. Each ends exactly once: with a reply, or with a stated failure.

A caller gets its result only when that call is the top of its stack. So when a thread in the
middle of a chain dies, those before it hear only once the rest of the chain has ended.
"""

from __future__ import annotations

from errno import ENOSPC, EPROTO

from binderd._driver import buffers, giving_up
from binderd._driver.buffers import Header
from binderd._driver.calls import COMPLETE, detached_done
from binderd._driver.refusal import Refusal, dead
from binderd._driver.state import Driver, OwnError, Payload, Thread, Transaction
from libbinder._base.protocol import (
    BR_DETACHED_FAILURE,
    BR_OK,
    BR_TRANSACTION_COMPLETE,
    COMMAND_WITH_POINTER,
    TF_ACCEPT_FDS,
    UINT32,
)


def send_reply(thread: Thread, header: Header, payload: Payload | None, quietly: bool) -> None:
    """Answer the call on top of the thread's stack. Raises Refusal if there is none."""
    call = _served_call(thread)
    thread.stack.pop()
    _answer(thread, call, header, payload, quietly)
    if thread.stack:
        release_held_outcome(thread)


def defer(thread: Thread, tag: int) -> None:
    """Take the call being served off the thread's stack, for any thread to answer by `tag`."""
    if tag in thread.process.deferred:
        raise Refusal(f"a call is deferred as {tag} already", EPROTO)
    call = _served_call(thread)
    thread.process.account.charge("deferred_calls")
    thread.process.deferred[tag] = thread.stack.pop()
    call.callee, call.deferred_by, call.deferred_as = None, thread.process, tag
    release_held_outcome(thread)


def send_deferred_reply(thread: Thread, tag: int, header: Header, payload: Payload | None) -> None:
    call = thread.process.deferred.pop(tag, None)
    if call is None:
        raise Refusal(f"no call is deferred as {tag}", EPROTO)
    thread.process.account.refund("deferred_calls")
    call.deferred_by = None
    giving_up.withdraw_notice(thread.process, tag)
    _answer(thread, call, header, payload, quietly=True)
    thread.enqueue(detached_done(tag))


def fail_call(driver: Driver, call: Transaction, refusal: Refusal) -> None:
    """Fail a call; if its caller has gone, then the nearest call before it whose caller has not."""
    failing: Transaction | None = call
    while failing is not None:
        if driver.tap is not None:
            driver.tap.fail(failing.id, refusal)
        if failing.caller is not None:
            failing.outcome = refusal
            release_held_outcome(failing.caller)
            return
        if sender := _end_detached(failing):
            sender.enqueue(detached_failure(failing.tag, refusal))
            return
        failing = failing.parent


def blame_reply(refusal: Refusal) -> Refusal:
    """Say that it was the reply, and not the call, that found no room."""
    if refusal.errno == ENOSPC:
        refusal.reason = f"the reply: {refusal.reason}"
    return refusal


def detached_failure(tag: int | None, refusal: Refusal) -> bytes:
    return COMMAND_WITH_POINTER.pack(BR_DETACHED_FAILURE, tag) + refusal.pack()


def note_failure(thread: Thread, transaction_id: int, refusal: Refusal) -> None:
    """Keep the details for the ioctls that ask after a failure."""
    thread.failure = refusal.bare()
    thread.extended_error = (transaction_id & 0xFFFFFFFF, refusal.code, -refusal.errno)


def queue_own_error(thread: Thread, code: int) -> None:
    thread.error_unread = True
    thread.enqueue(OwnError(code))


def release_held_outcome(thread: Thread) -> None:
    """Give the thread the result of its top call, if that has come and nothing is in the way."""
    if not thread.stack or thread.nested_unread:
        return
    call = thread.stack[-1]
    outcome = call.outcome
    if outcome is None or call.caller is not thread:
        return
    thread.stack.pop()
    call.caller = call.parent = call.lane_parent = call.outcome = None
    if isinstance(outcome, Refusal):
        thread.failure = outcome.bare()
        thread.enqueue(UINT32.pack(outcome.code))
    else:
        thread.enqueue(outcome)


def _served_call(thread: Thread) -> Transaction:
    if not thread.stack or thread.stack[-1].callee is not thread:
        raise Refusal("the thread has no call to answer", EPROTO)
    return thread.stack[-1]


def _end_detached(call: Transaction) -> Thread | None:
    """Gives the thread that is to hear how it ended, if it is detached and there is one."""
    sender = call.detached_from
    if sender is None or not sender.alive:
        return None
    sender.detached.pop(call.tag, None)
    return sender


def _answer(
    thread: Thread, call: Transaction, header: Header, payload: Payload | None, quietly: bool
) -> None:
    driver = thread.process.driver
    buffers.record_end(thread.process, call)
    receiver = call.caller or _end_detached(call)
    try:
        if receiver is None:
            raise dead("a thread in the chain of calls has gone or given up", 0)
        reply = buffers.copy_in(
            thread, receiver.process, None, header, payload, call.flags & TF_ACCEPT_FDS
        )
    except Refusal as refusal:
        blame_reply(refusal)
        # The failure is the caller's to hear. The replier is told that all went well.
        if not quietly:
            queue_own_error(thread, BR_TRANSACTION_COMPLETE)
        # Of all late failures, only this one is an extended error, and it replaces no other.
        if call.caller is not None and call.caller.extended_error[1] == BR_OK:
            note_failure(call.caller, driver.last_transaction_id, refusal)
        fail_call(driver, call, refusal.bare())
        return
    if driver.tap is not None:
        driver.tap.reply(thread, call, receiver.process, reply)
    if not quietly:
        thread.enqueue(COMPLETE)
    if call.caller is None:
        reply.tag = call.tag
        receiver.enqueue(reply)
    else:
        call.outcome = reply
        release_held_outcome(receiver)

"""Filling and freeing buffers.

- A buffer pins its target and every object in it until it is freed.
- A node has one oneway call in flight. Freeing that call's buffer releases the next.
"""

from __future__ import annotations

from errno import EFAULT

from binderd._driver import charges, counts, overflow
from binderd._driver.refusal import Refusal, dead
from binderd._driver.state import Buffer, Node, Payload, Process, Thread, Transaction
from binderd._driver.translation import Translation, align8
from libbinder._base.protocol import (
    FLAT_BINDER_FLAG_TXN_SECURITY_CTX,
    OVERFLOW_BASE,
    TF_CLEAR_BUF,
    TF_ONE_WAY,
    WAY,
)

# A binder_transaction_data's code, flags, data size and offsets size, then the extra size.
Header = tuple[int, int, int, int, int]

# The bounds on queues cannot be set this low, so a call in good times need not check them.
FEW = 4


def copy_in(
    sender: Thread,
    receiver: Process,
    target: Node | None,
    header: Header,
    payload: Payload | None,
    accepts_files: int,
    sender_pays: bool = False,
) -> Transaction:
    """Copy a call to `target`, or a reply, into the receiver's area and translate it there."""
    code, flags, data_size, offsets_size, extra_size = header
    process = sender.process
    area = receiver.area
    if area is None:
        raise dead("the target has not mapped its receive area")
    if len(sender.todo) > FEW or len(area.buffers) > FEW or receiver.overflow:
        process.account.check("unread_work", len(sender.todo))
        overflowed = len(receiver.overflow.buffers) if receiver.overflow else 0
        receiver.account.check("buffers", len(area.buffers) + overflowed + 1)
    size = (data_size + 7 & ~7) + (offsets_size + 7 & ~7) + (extra_size + 7 & ~7)
    labelled = target is not None and target.flags & FLAT_BINDER_FLAG_TXN_SECURITY_CTX
    # A process that uses lanes is told the way to each object, after the offsets.
    ways_size = offsets_size // 8 * WAY.size if receiver.id else 0
    needed = size + ways_size + align8(len(process.label)) if labelled else size + ways_size or 8
    caller = None if target is None or process.driver.strict else process.pid
    oneway_pid = process.pid if target is not None and flags & TF_ONE_WAY else None
    try:
        buffer = area.allocate(needed, oneway_pid, caller)
    except Refusal as no_room:
        if not (process.driver.new_sealed_memory and process.extensions and receiver.extensions):
            raise
        # Overflow costs the receiver memory, so a payload that is not there must not reserve any.
        if needed <= receiver.account.limits["parcel_bytes"]:
            _require_payload(payload, size)
        buffer = overflow.allocate(receiver, needed, oneway_pid, caller, no_room)
        buffer.charged += overflow.BOOKKEEPING_BYTES
        area = buffer.area
    start = buffer.start
    if flags & TF_CLEAR_BUF:
        buffer.clear = True
    try:
        payer = receiver.account if target is None and not sender_pays else process.account
        payer.charge("queued_bytes", buffer.charged)
        buffer.payer = payer
        payload = _require_payload(payload, size)
        area.memory[start : start + size] = payload.memory[:size]
        if offsets_size or extra_size:
            if (offsets_size | extra_size) & 7:
                raise Refusal("the offsets and the extra buffers must be multiples of 8 in size")
            files = payload.files if accepts_files else None
            translation = Translation(sender, receiver, area, buffer, files)
            translation.run(data_size, offsets_size, extra_size, ways_size)
    except Refusal:
        free(receiver, buffer)
        raise
    if target is not None:
        target.local_strong += 1
        buffer.target = target
    transaction = Transaction(
        process.driver.last_transaction_id,
        buffer,
        code,
        flags,
        process,
        data_size,
        offsets_size,
        process.driver.now,
    )
    if labelled:
        size += ways_size
        transaction.label_start = start + size
        area.memory[start + size : start + size + len(process.label)] = process.label
    return transaction


def _require_payload(payload: Payload | None, size: int) -> Payload:
    if payload is not None and payload.refusal is not None:
        raise payload.refusal
    if payload is None or len(payload.memory) < size:
        raise Refusal(
            "the transaction's data could not be read: its address is bad, or the sender or"
            " binderd is out of memory or descriptors",
            EFAULT,
        )
    return payload


def free(process: Process, buffer: Buffer) -> None:
    """Give a buffer's space and counts back, leaving its node's oneway calls as they are."""
    if buffer.payer is not None:
        charges.settle(process, buffer)
    buffer.oneway_call = None
    if buffer.target is not None:
        counts.let_go(buffer.target, True)
    holdings, buffer.holdings = buffer.holdings, None
    if holdings is not None:
        for node, strong in holdings.nodes:
            counts.let_go(node, strong)
            counts.review(node, False)
        for handle, strong in holdings.handles:
            counts.release(process, handle, strong)
    buffer.area.free(buffer)


def finish(process: Process, buffer: Buffer) -> None:
    """Free a buffer that was in flight."""
    node = buffer.target
    if buffer.oneway_pid is not None and node is not None:
        if node.oneway_backlog:
            process.enqueue_call(node.oneway_backlog.popleft())
        else:
            node.oneway_backlog = None
            process.count_oneway_target(-1)
    free(process, buffer)


def _delivered_at(process: Process, address: int) -> Buffer | None:
    area = process.area if address < OVERFLOW_BASE else process.overflow
    buffer = None if area is None else area.buffers.get(address - area.address)
    return buffer if buffer is not None and buffer.delivered else None


def close_files(thread: Thread, address: int) -> None:
    """BC_CLOSE_FILES: the process could not read this buffer, so it cannot close what is in it."""
    buffer = _delivered_at(thread.process, address)
    if buffer is not None and buffer.holdings is not None:
        thread.to_close += [number for number, _ in buffer.holdings.installed]
        buffer.holdings.installed.clear()


def free_by_address(thread: Thread, address: int) -> None:
    """BC_FREE_BUFFER. An address that was not delivered to the process is ignored."""
    buffer = _delivered_at(thread.process, address)
    if buffer is None:
        return
    if buffer.holdings is not None:
        thread.to_close += [number for number, in_array in buffer.holdings.installed if in_array]
    if buffer.oneway_call is not None:
        record_end(thread.process, buffer.oneway_call)
        if (tap := thread.process.driver.tap) is not None:
            tap.step("done", buffer.oneway_call.id, thread)
    finish(thread.process, buffer)


def record_end(process: Process, call: Transaction) -> None:
    assert call.node is not None
    seconds = process.driver.now - call.sent
    call.node.finished_calls += 1
    call.node.seconds_in_calls += seconds
    process.finished_calls += 1
    process.seconds_in_calls += seconds

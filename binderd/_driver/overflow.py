"""Where a parcel goes when the receive area has no room, if both ends are libbinder.

It is a second area, sparse and sealed, that is made when it is needed and dropped when it has been
empty for a while. A sealed memfd cannot give single pages back, so dropping it is the only way.
"""

from __future__ import annotations

from errno import ENOSPC

from binderd._driver.area import Overflow
from binderd._driver.refusal import Refusal
from binderd._driver.state import Buffer, Node, Process, Transaction
from libbinder._base.protocol import OVERFLOW_BASE, OVERFLOW_SPAN

# What a queued parcel costs binderd besides its bytes. It matters when many small ones pile up.
BOOKKEEPING_BYTES = 512
_PAGE = 65536


def allocate(
    receiver: Process, size: int, oneway_pid: int | None, caller: int | None, no_room: Refusal
) -> Buffer:
    """Raises `no_room`, the receive area's refusal, if there is no overflow to be had."""
    most = receiver.account.limits["parcel_bytes"]
    if size > most:
        limit = max(most, no_room.sizes[2])
        reason = f"{size} bytes are over binderd's limit parcel_bytes={most}"
        raise Refusal(reason, ENOSPC, sizes=(*no_room.sizes[:2], limit))
    overflow = receiver.overflow or _create(receiver, most, no_room)
    overflow.used_lately = True
    buffer = overflow.allocate(size, oneway_pid, caller)
    if (growth := buffer.start + size - overflow.extent) > 0:
        try:
            receiver.account.charge("area_bytes", growth)
        except Refusal:
            overflow.free(buffer)
            raise
        overflow.extent += growth
    return buffer


def drop(process: Process) -> None:
    overflow, process.overflow = process.overflow, None
    if overflow is not None:
        process.account.refund("area_bytes", overflow.extent)
        overflow.close()
        overflow.memfd.close()


def drop_if_unused(process: Process) -> bool:
    """Call this now and then. Says whether calling it again could drop something."""
    overflow = process.overflow
    if overflow is None or overflow.buffers:
        return False
    if not overflow.used_lately:
        drop(process)
    overflow.used_lately = False
    return process.overflow is not None


def _create(receiver: Process, most: int, no_room: Refusal) -> Overflow[Node, Transaction]:
    driver = receiver.driver
    assert driver.new_sealed_memory is not None
    try:
        # Oneway calls may use only half of any area, and one caller not all of that.
        memory, memfd = driver.new_sealed_memory(5 * (most + -most % _PAGE) // 2)
    except OSError:
        raise no_room from None
    # Each has addresses of its own, so the process can tell when its mapping is out of date.
    driver.overflows_made += 1
    address = OVERFLOW_BASE + driver.overflows_made % 2**30 * OVERFLOW_SPAN
    receiver.overflow = Overflow(memory, address, memfd)
    return receiver.overflow

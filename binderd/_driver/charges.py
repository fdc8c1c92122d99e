"""What an undelivered buffer costs. A call is charged to its sender, and a reply to its receiver.

Otherwise a client that never read its replies could use up a service's allowance.
"""

from __future__ import annotations

from binderd._driver.quota import Account, over_limit
from binderd._driver.state import Buffer, Process


def charge_file(payer: Account, receiver: Process) -> None:
    """One receiver may take half of the allowance, so one that has stopped cannot take it all."""
    waiting = receiver.files_by_payer.get(payer, 0) + 1
    most = payer.limits["descriptors"]
    if 2 * waiting > most + 1:
        whose = f"{payer.whose}, which may use half for one receiver,"
        raise over_limit("descriptors", most, whose)
    payer.charge("descriptors")
    receiver.files_by_payer[payer] = waiting


def refund_files(payer: Account, receiver: Process, count: int) -> None:
    payer.refund("descriptors", count)
    receiver.files_by_payer[payer] -= count
    if not receiver.files_by_payer[payer]:
        del receiver.files_by_payer[payer]


def settle(receiver: Process, buffer: Buffer) -> None:
    """Refund a buffer that has been delivered, or never will be."""
    payer, buffer.payer = buffer.payer, None
    if payer is not None:
        payer.refund("queued_bytes", buffer.charged)
        if buffer.holdings is not None and buffer.holdings.files:
            refund_files(payer, receiver, len(buffer.holdings.files))

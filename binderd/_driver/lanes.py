"""Granting lanes, and doing for them what they cannot. docs/internals/lanes.md has the design.

- A lane is charged to its caller until its service drops it or dies. A caller only shuts it.
- Shutting a lane is always safe: what was sent is still read, and the rest comes through here.
"""

from __future__ import annotations

from contextlib import suppress
from errno import EAGAIN, EPROTO

from binderd._driver import buffers, calls, replies
from binderd._driver.buffers import Header
from binderd._driver.lane_memory import SLOTS
from binderd._driver.refusal import Refusal
from binderd._driver.state import Driver, Lane, Payload, Process, Thread, Transaction
from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import (
    BINDER_TYPE_FD,
    CHAIN_BITS,
    FLAT_OBJECT,
    LANE_AWAITED,
    LANE_GRANT,
    LANE_SERVED,
    LANE_TO_LOOP,
    POINTER,
)
from libbinder._native import lib

# Tools that poll the driver's state do so more often than this.
_WATCHED_SECONDS = 5.0
# What one lane can hold unseen. A limit that is set lower can be kept only by carrying each call.
_CAPACITY = {
    "queued_bytes": lib.LANE_WINDOW,
    "parcel_bytes": lib.LANE_MAX_DATAGRAM,
    "descriptors": 4 * lib.LANE_MAX_FILES,
    "objects_per_call": lib.LANE_MAX_FILES,
    "deferred_calls": SLOTS,
    "nesting_depth": CHAIN_BITS,
    "buffers": lib.LANE_WINDOW // lib.LANE_OVERHEAD,
}


def enrol(process: Process, may_serve: bool) -> None:
    """The process knows of lanes. It gets the bit that the fewest others have."""
    driver = process.driver
    bit = driver.bit_users.index(min(driver.bit_users))
    driver.bit_users[bit] += 1
    driver.last_process_id += 1
    process.id, process.may_serve_lanes = driver.last_process_id * CHAIN_BITS + bit, may_serve


def open_lane(thread: Thread, handle: int, flags: int) -> None:
    """BC_OPEN_LANE. Each end gets a BR_LANE. A refusal is silent, as the calls go on anyway."""
    with suppress(Refusal):
        _open(thread, calls.find_target(thread.process, handle)[1], flags)


def drop_lane(service: Process, lane_id: int) -> None:
    if lane := service.lanes_served.get(lane_id):
        lane.end()


def summon(process: Process) -> None:
    """BC_SUMMON: the next looper that can serve lanes, and has nothing to read, is told to."""
    process.summoning = True
    for thread in process.idle:
        if thread.watches_lanes:
            thread.wake()
            return


def send_reply(
    thread: Thread, lane_id: int, tag: int, header: Header, payload: Payload | None
) -> None:
    """Carry the reply to a call that came on a lane. The header's code is the call's slot."""
    lane, index = thread.process.lanes_served.get(lane_id), header[0] % SLOTS
    if lane is None:
        raise Refusal("the process serves no such lane", EPROTO)
    slot, caller = lane.memory.slot(index), lane.thread
    if caller.alive and slot.tag and lane.answered.get(index) != slot.tag:
        lane.answered[index] = slot.tag
        # A loop keeps the slot of a call that it has given up, until it hears how that ended.
        if lane.flags & LANE_AWAITED or not slot.given_up:
            _answer(thread, caller, slot.tag, header, payload)
    thread.enqueue(calls.detached_done(tag))


def suspend_lanes(driver: Driver) -> None:
    """Have every call pass the driver for a while, for a tool."""
    driver.no_lanes_before = driver.now + _WATCHED_SECONDS
    for process in driver.processes:
        process.shut_lanes()


def has_calls(lane: Lane) -> bool:
    return bool(lane.memory.unfinished_oneways() or lane.memory.calls())


def _answer(
    thread: Thread, caller: Thread, tag: int, header: Header, payload: Payload | None
) -> None:
    try:
        caller.process.account.check("unread_work", len(caller.todo))
    except Refusal:
        return
    try:
        reply = buffers.copy_in(thread, caller.process, None, header, payload, True)
    except Refusal as refusal:
        caller.enqueue(replies.detached_failure(tag, replies.blame_reply(refusal)))
    else:
        reply.tag = tag
        caller.enqueue(reply)


def _open(thread: Thread, service: Process, flags: int) -> None:
    client, driver = thread.process, service.driver
    limits = driver.ledger.limits
    if driver.new_lane_parts is None or driver.tap or driver.now < driver.no_lanes_before:
        raise Refusal("lanes are off", EAGAIN)
    if any(
        min(limits.process[name], limits.user.get(name, n)) < n for name, n in _CAPACITY.items()
    ):
        raise Refusal("the limits are too low for lanes", EAGAIN)
    has_pool = any(each.watches_lanes for each in service.threads)
    if not (client.id and service.may_serve_lanes and service.door and has_pool) or service.frozen:
        raise Refusal("the service takes no lanes", EAGAIN)
    flags &= LANE_TO_LOOP | LANE_AWAITED
    for earlier in thread.lanes:
        if earlier.service is service and earlier.flags == flags:
            earlier.shut()  # The thread has lost track of it.
    client.account.charge("lanes")
    try:
        parts = driver.new_lane_parts()
    except Refusal:
        client.account.refund("lanes")
        raise
    lane = Lane(thread, service, flags, parts)
    service.lanes_served[lane.id] = lane
    thread.lanes[lane] = None
    lane.memory.set_detour(service.oneway_targets > 0)
    try:
        service_end = _grant(lane, service, parts.services_files)
    except Refusal:
        lane.end()
        raise
    service.enqueue(service_end)
    driver.lanes_granted += 1
    try:
        thread.todo.append(_grant(lane, client, parts.callers_files))
    except Refusal:
        lane.shut()


def _grant(lane: Lane, receiver: Process, files: tuple[OwnedFd, ...]) -> Transaction:
    client, limits = lane.thread.process, receiver.account.limits
    largest = min(limits["parcel_bytes"], limits["queued_bytes"])
    if receiver is client:
        data = LANE_GRANT.pack(lane.id, lane.service.id, largest, lane.service.pid, lane.flags, b"")
    else:
        flags = lane.flags | LANE_SERVED
        data = LANE_GRANT.pack(lane.id, client.id, largest, client.pid, flags, receiver.secret)
    table = b""
    for number in range(len(files)):
        table += POINTER.pack(len(data))
        data += FLAT_OBJECT.pack(BINDER_TYPE_FD, 0, number, 0)
    header, payload = (
        (0, 0, len(data), len(table), 0),
        Payload(data + table, dict(enumerate(files))),
    )
    grant = buffers.copy_in(lane.thread, receiver, None, header, payload, True, sender_pays=True)
    if grant.buffer.area is not receiver.area:
        buffers.free(receiver, grant.buffer)
        raise Refusal("there is no room for a lane", EAGAIN)
    grant.lane, grant.sender = lane, None
    return grant

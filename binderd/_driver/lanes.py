"""Lanes: a direct socket from one calling thread to one pool thread, for calls with no objects.

To the rest of the driver a lane is one long call, its *standing call*, which a pool thread reads
and keeps for as long as the lane lasts. That is why nothing changes in meaning:

- The pool thread is busy, so pool limits hold. It learns the caller's identity from the driver.
- A oneway lane's standing call is the node's one oneway call in flight, so order holds.
- A two-way lane's is on the pool thread's stack, so calls made by its handlers chain to it. Its
  caller is a stand-in thread. A nested call, a reply with objects or a failure is queued for the
  stand-in, and shuts the lane. The real caller, finding it shut, claims the stand-in's place.

Shutting the socket is the only way to revoke a lane, and is always safe: what was sent is still
read, and what was not sent goes through the driver.
"""

from __future__ import annotations

from errno import EAGAIN, EPROTO

from binderd._driver import buffers, calls, replies
from binderd._driver.refusal import Refusal
from binderd._driver.state import Driver, Lane, Node, Payload, Process, Thread, Transaction
from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import (
    BINDER_TYPE_FD,
    BR_FAILED_REPLY,
    FLAT_OBJECT,
    POINTER,
    TF_ACCEPT_FDS,
    TF_ONE_WAY,
)

# Tools that poll the driver's state do so more often than this.
_WATCHED_SECONDS = 5.0
# The caller waits for a oneway lane to come to the front of the queue, so that must be soon.
_SHORT_BACKLOG = 64


def open_lane(thread: Thread, name: int, handle: int, flags: int) -> None:
    """BC_OPEN_LANE. The answer is a reply with the caller's end, or BR_FAILED_REPLY."""
    try:
        _open(thread, name, handle, bool(flags & TF_ONE_WAY))
    except Refusal as refusal:
        thread.failure = refusal.bare()
        replies.queue_own_error(thread, BR_FAILED_REPLY)


def claim_lane(thread: Thread, name: int, code: int, microseconds: int) -> None:
    """BC_CLAIM_LANE: go on with the lane's unanswered call as if it had been made here."""
    lane = thread.process.lanes_held.get(name)
    if lane is None or lane.stand_in is None or thread.stack or thread.nested_unread:
        thread.failure = Refusal("the service left its lane without answering", EPROTO)
        replies.queue_own_error(thread, BR_FAILED_REPLY)
        return
    stand_in, lane.stand_in, call = lane.stand_in, None, lane.call
    stand_in.alive = False
    _forget(lane)
    call.code = code
    lane.node.calls += 1
    lane.service.calls_received += 1
    thread.process.calls_made += 1
    thread.todo.append(calls.COMPLETE)
    if stand_in.stack:
        call.caller = thread
        thread.stack.append(call)
    thread.failure = stand_in.failure
    thread.nested_unread = stand_in.nested_unread
    for work in stand_in.todo:
        thread.enqueue(work)
    lane.claimed = True
    call.sent = max(call.sent, thread.process.driver.now - microseconds / 1e6)


def forget_lane(process: Process, name: int) -> Thread | None:
    """The caller is done with a lane. Returns the stand-in, to be ended like any thread."""
    lane = process.lanes_held.get(name)
    if lane is None:
        return None
    stand_in, lane.stand_in = lane.stand_in, None
    _forget(lane)
    return stand_in


def leave_lane(thread: Thread) -> None:
    """BC_LEAVE_LANE: the pool thread has answered everything, and is free again."""
    call = thread.stack[-1] if thread.stack else None
    if call is None or call.callee is not thread or call.lane is None:
        raise Refusal("the thread is not serving a lane", EPROTO)
    thread.stack.pop()
    call.lane.shut()
    replies.fail_call(thread.process.driver, call, Refusal("the service left its lane", EPROTO))


def suspend_lanes(driver: Driver) -> bool:
    """Have every call pass the driver for a while, for a tool. Says whether a lane was open."""
    any_open = any(process.lanes_served for process in driver.processes)
    driver.no_lanes_before = driver.now + _WATCHED_SECONDS
    for process in driver.processes:
        process.shut_lanes()
    return any_open


def _open(thread: Thread, name: int, handle: int, oneway: bool) -> None:
    client = thread.process
    driver = client.driver
    node, service = calls.find_target(client, handle)
    if name in client.lanes_held or not handle:
        raise Refusal("that lane cannot be opened", EPROTO)
    if driver.new_lane_sockets is None or driver.tap or driver.now < driver.no_lanes_before:
        raise Refusal("lanes are off", EAGAIN)
    if client.lane_bans or service.lane_bans:
        raise Refusal("lanes are off for that process", EAGAIN)
    if not service.extensions or service.frozen or (oneway and service.refuses_oneway_lanes):
        raise Refusal("the service takes no lanes", EAGAIN)
    server = _spare_thread(service, node, oneway)
    client.account.charge("lanes")
    try:
        ours, theirs, shut = driver.new_lane_sockets()
        grant = _with_socket(thread, client, None, 0, ours)
        try:
            call = _with_socket(thread, service, node, TF_ONE_WAY if oneway else 0, theirs)
        except Refusal:
            buffers.free(client, grant.buffer)
            raise
    except Refusal:
        client.account.refund("lanes")
        raise
    lane = call.lane = Lane(client, name, handle, service, node, call, shut)
    if oneway:
        if server is not None:
            service.idle[server] = service.idle.pop(server)  # It is now the pool's first choice.
        calls.queue_oneway(service, node, call)
    else:
        stand_in = call.caller = lane.stand_in = Thread(client, lane)
        stand_in.stack.append(call)
        stand_in.waiting = True
        call.sender_pid = client.pid
        assert server is not None
        server.enqueue(call)
    client.lanes_held[name] = lane
    service.lanes_served[lane] = None
    driver.lanes_granted += 1
    thread.enqueue(grant)


def _spare_thread(service: Process, node: Node, oneway: bool) -> Thread | None:
    """A lane never takes a pool's last free thread, nor the main thread, where signals land."""
    if oneway and node.oneway_backlog is not None:
        if not service.idle or len(node.oneway_backlog) > _SHORT_BACKLOG:
            raise Refusal("the service is behind with its oneway calls", EAGAIN)
        return None  # It will take over from the thread that has the node's oneway call now.
    for thread in reversed(service.idle) if len(service.idle) > 1 else ():
        if thread.tid != service.pid:
            return thread
    raise Refusal("the service has no thread to spare", EAGAIN)


def _with_socket(
    sender: Thread, receiver: Process, node: Node | None, flags: int, socket: OwnedFd
) -> Transaction:
    """A transaction that holds one end of a lane, and the size of the largest parcel for it."""
    sender.process.driver.last_transaction_id += 1
    most = receiver.account.limits["parcel_bytes"]
    data = FLAT_OBJECT.pack(BINDER_TYPE_FD, 0, 0, 0) + POINTER.pack(most)
    header = (0, flags | TF_ACCEPT_FDS, len(data), POINTER.size, 0)
    payload = Payload(data + POINTER.pack(0), {0: socket})
    transaction = buffers.copy_in(sender, receiver, node, header, payload, True)
    if transaction.buffer.area is not receiver.area:
        buffers.free(receiver, transaction.buffer)
        raise Refusal("there is no room for a lane", EAGAIN)
    return transaction


def _forget(lane: Lane) -> None:
    lane.shut()
    del lane.client.lanes_held[lane.name]
    lane.client.account.refund("lanes")

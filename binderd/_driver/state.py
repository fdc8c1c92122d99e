"""Everything that the driver remembers, and how work reaches a thread.

- A process is one open of the driver. It owns nodes, and names others' nodes by handles.
- A thread reads its own queue first, and its process's only if it is in no call. In a process with
  extensions it must be a looper too, because there other threads wait for work of their own.
- A waiting thread is in `Driver.woken` from the moment that it may have something to read.
"""

from __future__ import annotations

import os
from collections import OrderedDict, deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

from binderd._driver import area
from binderd._driver.lane_memory import LaneMemory, LaneParts
from binderd._driver.notices import DeathLink, FreezeWatch, Unacknowledged
from binderd._driver.quota import Account, Ledger, Limits
from binderd._driver.refusal import Refusal
from libbinder._base.fd import OwnedFd
from libbinder._base.protocol import BR_OK, CHAIN_BITS, KERNEL_MAX_AREA_SIZE, LANE_AWAITED
from libbinder._base.releases import Dialect

Area: TypeAlias = "area.Area[Node, Transaction]"
Buffer: TypeAlias = "area.Buffer[Node, Transaction]"

GENEROUS_MAX_AREA_SIZE = 256 * 1024 * 1024


class Payload(NamedTuple):
    """What a transaction points at, laid out as in a buffer. The sender may still be changing it.

    `files` holds the descriptors that it names, by the sender's numbers. `refusal` is set if the
    server has found the transaction over a limit already.
    """

    memory: bytes | memoryview
    files: Mapping[int, OwnedFd]
    refusal: Refusal | None = None


class Observer(Protocol):
    """See tap.py."""

    def call(self, thread: Thread, node: Node, receiver: Process, call: Transaction) -> None: ...
    def refused(self, thread: Thread, handle: int, code: int, flags: int, size: int) -> None: ...
    def step(self, event: str, transaction_id: int, thread: Thread) -> None: ...
    def reply(self, thread: Thread, call: Transaction, to: Process, reply: Transaction) -> None: ...
    def fail(self, transaction_id: int, refusal: Refusal) -> None: ...
    def death(self, process: Process) -> None: ...


class Driver:
    def __init__(
        self, *, strict: bool = False, owner_uid: int | None = None, limits: Limits | None = None
    ) -> None:
        self.ledger = Ledger(limits or Limits.default())
        self.strict = strict
        # What its processes are told to speak. No rule depends on it.
        self.dialect = Dialect()
        self.max_area_size = KERNEL_MAX_AREA_SIZE if strict else GENEROUS_MAX_AREA_SIZE
        # If set, only this user and root may become the context manager.
        self.owner_uid = owner_uid
        self.processes: dict[Process, None] = {}
        self.manager: Node | None = None
        self.manager_uid: int | None = None
        self.woken: deque[Thread] = deque()
        self.last_transaction_id = 0
        self.last_node_id = 0
        # Seconds on the monotonic clock. The server sets it before each request.
        self.now = 0.0
        self.tap: Observer | None = None
        self.new_lane_parts: Callable[[], LaneParts] | None = None
        # Gives writable memory, and a memfd through which it can only be read.
        self.new_sealed_memory: Callable[[int], tuple[memoryview, OwnedFd]] | None = None
        self.overflows_made = 0
        self.no_lanes_before = 0.0
        self.lanes_granted = 0
        self.last_process_id = 0
        # How many processes have each of a chain's bits.
        self.bit_users = [0] * CHAIN_BITS


class Process:
    def __init__(
        self, driver: Driver, account: Account, pid: int, uid: int, label: bytes, extensions: bool
    ) -> None:
        self.driver = driver
        self.account = account
        self.pid = pid
        # The user whom it is charged to, and the one that sent its latest request.
        self.first_uid = self.uid = uid
        # Its security context, with the terminating NUL.
        self.label = label
        self.extensions = extensions
        self.alive = True
        self.area: Area | None = None
        self.overflow: area.Overflow[Node, Transaction] | None = None
        self.nodes: dict[int, Node] = {}
        self.refs: dict[int, Ref] = {}
        # A heap of the unused handles below `next_handle`.
        self.free_handles: list[int] = []
        self.next_handle = 1
        self.todo: OrderedDict[ProcessWork, None] = OrderedDict()
        self.unacknowledged_deaths: Unacknowledged[DeathLink] = Unacknowledged()
        self.unacknowledged_freezes: Unacknowledged[FreezeWatch] = Unacknowledged()
        # How many death links and freeze watches it pays for, cleared but unconfirmed ones too.
        self.death_links = 0
        # Descriptors on their way to it, by who pays for them.
        self.files_by_payer: dict[Account, int] = {}

        self.threads: dict[Thread, None] = {}
        # Loopers that wait for the process's work, in the order in which they went idle.
        self.idle: dict[Thread, None] = {}
        self.polling: dict[Thread, None] = {}
        # Each caller has one call in `todo` at most, and its others wait here. So they take turns.
        self.lines: dict[Account | None, deque[Transaction]] = {}
        # The next call of the caller who was served last. Whoever comes meanwhile goes before it.
        self.last_in_turn: Transaction | None = None
        self.max_threads = 0
        self.started_threads = 0
        self.thread_requested = False
        # When one of its threads last took up new work.
        self.last_woken = driver.now
        self.calls_made = self.calls_received = self.finished_calls = 0
        self.seconds_in_calls = 0.0

        self.wants_spam_warnings = False
        self.frozen = False
        self.sync_while_frozen = False
        self.oneway_while_frozen = False

        # Calls that were taken off a thread's stack to be answered later, by tag.
        self.deferred: dict[int, Transaction] = {}

        # Its name among the processes that use lanes, or 0 if it uses none.
        self.id = 0
        self.secret = os.urandom(16)
        self.may_serve_lanes = False
        self.lanes_served: dict[int, Lane] = {}
        # How many of its objects have a oneway call in flight.
        self.oneway_targets = 0
        # Where to knock when it has work and no looper waits, and whether that has been done.
        self.door: Thread | None = None
        self.knocked = False
        # It wants a looper back, to wait for its lanes.
        self.summoning = False

    def buffers(self) -> list[Buffer]:
        areas = filter(None, (self.area, self.overflow))
        return [buffer for area in areas for buffer in area.buffers.values()]

    def charge_link(self) -> None:
        self.account.charge("death_links")
        self.death_links += 1

    def refund_link(self) -> None:
        self.death_links -= 1
        self.account.refund("death_links")

    def shut_lanes(self) -> None:
        for lane in self.lanes_served.values():
            lane.shut()

    def count_oneway_target(self, change: int) -> None:
        was_busy = self.oneway_targets > 0
        self.oneway_targets += change
        if was_busy != (self.oneway_targets > 0):
            for lane in self.lanes_served.values():
                lane.memory.set_detour(not was_busy)

    def enqueue_call(self, call: Transaction) -> None:
        if call.sender in self.lines:
            self.lines[call.sender].append(call)
            return
        if not self.driver.strict:
            self.lines[call.sender] = deque()
        self.enqueue(call)
        if self.last_in_turn is not None:
            self.todo.move_to_end(self.last_in_turn)

    def advance_line(self, taken: Transaction) -> None:
        self.last_in_turn = None
        if line := self.lines.get(taken.sender):
            self.last_in_turn = line.popleft()
            self.todo[self.last_in_turn] = None
        elif line is not None:
            del self.lines[taken.sender]

    def waiting_calls(self) -> list[Transaction]:
        first = [work for work in self.todo if type(work) is Transaction and work.lane is None]
        return first + [call for line in self.lines.values() for call in line]

    def enqueue(self, work: ProcessWork) -> None:
        self.todo[work] = None
        self.wake_one()

    def wake_one(self) -> None:
        if self.idle:
            next(reversed(self.idle)).wake()
            return
        if self.lanes_served and not self.knocked and self.door is not None:
            self.knocked = True
            self.driver.woken.append(self.door)
        if self.polling:
            for thread in list(self.polling):
                if thread.takes_process_work():
                    thread.wake()


class Thread:
    __slots__ = (
        "alive",
        "detached",
        "entered",
        "error_unread",
        "extended_error",
        "failure",
        "fresh",
        "has_own_work",
        "lanes",
        "looper",
        "nested_unread",
        "oneway_call",
        "partial_read",
        "port",
        "process",
        "stack",
        "tid",
        "to_close",
        "todo",
        "waiting",
        "watches_lanes",
    )

    def __init__(self, process: Process, port: Any) -> None:
        self.process = process
        # The server's end of this thread. The rules never look inside.
        self.port = port
        # As the thread gives it. Only tools use it.
        self.tid = 0
        self.alive = True
        self.looper = False
        # Whether it volunteered, rather than being started on request.
        self.entered = False
        self.waiting = False
        # A thread's first ioctl returns at once, work or no work.
        self.fresh = True
        self.todo: deque[Work] = deque()
        # Some work is queued without setting this: it is read when something else wakes the thread.
        self.has_own_work = False
        # Two-way calls that it made or is serving, the innermost last.
        self.stack: list[Transaction] = []
        # Its two-way calls that are on no stack, by tag.
        self.detached: dict[int | None, Transaction] = {}
        self.nested_unread = 0
        # While an error is unread, the thread's commands are left unconsumed.
        self.error_unread = False
        self.extended_error = (0, BR_OK, 0)
        self.failure: Refusal | None = None
        # What a read had produced when it stopped to have descriptors installed.
        self.partial_read = b""
        # Descriptors in the thread's process that the driver wants closed.
        self.to_close: list[int] = []
        # The oneway call that it read last, for tools.
        self.oneway_call: Transaction | None = None
        # The lanes that it calls on, and whether it can serve its process's.
        self.lanes: dict[Lane, None] = {}
        self.watches_lanes = False

    def takes_process_work(self) -> bool:
        if self.todo or self.stack or (self.process.extensions and not self.looper):
            return False
        return not (self.lanes and any(map(Lane.is_waited_on, self.lanes)))

    def enqueue(self, work: Work) -> None:
        self.todo.append(work)
        self.has_own_work = True
        if self.waiting:
            self.wake()
        elif self.lanes:
            self.process.driver.woken.append(self)  # It may wait on one, and need a knock.

    def wake(self) -> None:
        process = self.process
        self.waiting = False
        if not self.stack:
            process.last_woken = process.driver.now
        process.idle.pop(self, None)
        if process.polling:
            process.polling.pop(self, None)
        process.driver.woken.append(self)


class Node:
    """An object, as its owner's driver entry. `owner` is None once that process has died."""

    __slots__ = (
        "awaits_acquire_done",
        "awaits_increfs_done",
        "calls",
        "cookie",
        "descriptor",
        "finished_calls",
        "flags",
        "id",
        "lender",
        "local_strong",
        "local_weak",
        "oneway_backlog",
        "owner",
        "pointer",
        "queued_on",
        "refs",
        "seconds_in_calls",
        "strong_refs",
        "told_strong",
        "told_weak",
    )

    def __init__(self, owner: Process, pointer: int, cookie: int, flags: int) -> None:
        self.owner: Process | None = owner
        self.pointer = pointer
        self.cookie = cookie
        self.flags = flags
        self.refs: dict[Process, Ref] = {}
        self.strong_refs = 0
        # Counts that the driver holds itself: for buffers, and until the owner says *_DONE.
        self.local_strong = 0
        self.local_weak = 0
        # What the owner has been told.
        self.told_strong = False
        self.told_weak = False
        self.awaits_acquire_done = False
        self.awaits_increfs_done = False
        self.queued_on: Thread | Process | None = None
        # The thread and the transaction that last gave it to a process which did not have it.
        self.lender: tuple[Thread, int] | None = None
        # The oneway calls that wait behind the one in flight; None if there is none in flight.
        self.oneway_backlog: deque[Transaction] | None = None
        # For tools. The descriptor is what the first caller's token claimed.
        self.id = owner.driver.last_node_id = owner.driver.last_node_id + 1
        self.descriptor: str | None = None
        self.calls = self.finished_calls = 0
        self.seconds_in_calls = 0.0


class Ref:
    __slots__ = ("death_link", "freeze_watch", "handle", "node", "strong", "weak")

    def __init__(self, node: Node, handle: int) -> None:
        self.node = node
        self.handle = handle
        self.strong = 0
        self.weak = 0
        self.death_link: DeathLink | None = None
        self.freeze_watch: FreezeWatch | None = None


class Transaction:
    """A call, or a reply if its buffer has no target."""

    __slots__ = (
        "buffer",
        "callee",
        "caller",
        "chain",
        "code",
        "data_size",
        "deadline",
        "deferred_as",
        "deferred_by",
        "depth",
        "detached_from",
        "flags",
        "given_up",
        "id",
        "label_start",
        "lane",
        "lane_parent",
        "nested",
        "node",
        "offsets_size",
        "outcome",
        "parent",
        "sender",
        "sender_pid",
        "sender_uid",
        "sent",
        "tag",
    )

    def __init__(
        self,
        id: int,
        buffer: Buffer,
        code: int,
        flags: int,
        sender: Process,
        data_size: int,
        offsets_size: int,
        sent: float,
    ) -> None:
        self.sent = sent
        self.node = buffer.target
        self.id = id
        self.buffer = buffer
        self.code = code
        self.flags = flags
        self.sender_pid = 0
        self.sender: Account | None = sender.account
        self.sender_uid = sender.uid
        self.data_size = data_size
        self.offsets_size = offsets_size
        self.label_start: int | None = None
        # The thread that waits for the reply, while there is one, and the thread that serves it.
        self.caller: Thread | None = None
        self.callee: Thread | None = None
        # The call that the caller was serving; or the lane, if it came on one.
        self.parent: Transaction | None = None
        self.lane_parent: Lane | None = None
        # A bit for each process that waits for it.
        self.chain = 0
        # If it is neither a call nor a reply, but brings one end of this lane.
        self.lane: Lane | None = None
        self.depth = 0
        self.nested = False
        # A result that came while the caller was busy with a call nested inside this one.
        self.outcome: Transaction | Refusal | None = None
        # For a detached call and its reply: who is told the result, and under which tag.
        self.detached_from: Thread | None = None
        self.tag: int | None = None
        # For its service: when its caller will stop waiting, or 0, and whether it has.
        self.deadline = 0.0
        self.given_up = False
        # While it is deferred. Its node may be deleted meanwhile, and so cannot say by whom.
        self.deferred_by: Process | None = None
        self.deferred_as = 0


class Lane:
    """See lanes.py."""

    def __init__(self, thread: Thread, service: Process, flags: int, parts: LaneParts) -> None:
        self.id = int.from_bytes(os.urandom(8)) | 1
        self.thread = thread
        self.service = service
        self.flags = flags
        self.memory = LaneMemory(parts.page, parts.sheet)
        # By slot, the tag of the last call that was answered through the driver.
        self.answered: dict[int, int] = {}
        self._stop = parts.stop

    def is_waited_on(self) -> bool:
        slot = self.memory.slot(0)
        return bool(slot.tag and not slot.given_up and not self.flags & LANE_AWAITED)

    def shut(self, replies_too: bool = False) -> None:
        self.memory.mark_shut()
        self._stop(replies_too)

    def end(self) -> None:
        """The service is done with it, or will never have it."""
        if self.service.lanes_served.pop(self.id, None) is not None:
            self.shut(replies_too=True)
            self.thread.lanes.pop(self, None)
            self.thread.process.account.refund("lanes")

    def lose_end(self, holder: Process) -> None:
        """One end could not be delivered."""
        if holder is self.service:
            self.end()
        else:
            self.shut()


class OwnError(NamedTuple):
    """A BR_ word that stops the thread's commands until it is read."""

    code: int


# Bytes are BR_ commands, ready to be read.
ProcessWork = bytes | Transaction | Node | DeathLink | FreezeWatch
Work = ProcessWork | OwnError

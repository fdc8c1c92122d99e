"""Everything that the driver remembers, and how work reaches a thread.

- A process is one open of the driver. It owns nodes, and names others' nodes by handles.
- A thread reads its own queue first, and its process's only if it is in no call. In a process with
  extensions it must be a looper too, because there other threads wait for work of their own.
- A waiting thread is in `Driver.woken` from the moment that it may have something to read.
"""

from __future__ import annotations

from collections import OrderedDict, deque
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from binderd._driver.quota import Account, Ledger, Limits
from libbinder._base.protocol import BR_OK, KERNEL_MAX_AREA_SIZE

if TYPE_CHECKING:
    from binderd._driver.area import Area, Buffer
    from binderd._driver.overflow import Overflow
    from binderd._driver.refusal import Refusal
    from binderd._driver.tap import Tap
    from libbinder._base.fd import OwnedFd

GENEROUS_MAX_AREA_SIZE = 256 * 1024 * 1024


class Payload(NamedTuple):
    """What a transaction points at, laid out as in a buffer. The sender may still be changing it.

    `files` holds the descriptors that it names, by the sender's numbers. `refusal` is set if the
    server has found the transaction over a limit already.
    """

    memory: bytes | memoryview
    files: Mapping[int, OwnedFd]
    refusal: Refusal | None = None


class Driver:
    def __init__(
        self, *, strict: bool = False, owner_uid: int | None = None, limits: Limits | None = None
    ) -> None:
        self.ledger = Ledger(limits or Limits.default())
        self.strict = strict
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
        self.tap: Tap | None = None
        # Gives the caller's end, the service's end, and a function that shuts both.
        self.new_lane_sockets: Callable[[], tuple[OwnedFd, OwnedFd, Callable[[], None]]] | None = (
            None
        )
        # Gives writable memory, and a memfd through which it can only be read.
        self.new_sealed_memory: Callable[[int], tuple[memoryview, OwnedFd]] | None = None
        self.overflows_made = 0
        self.no_lanes_before = 0.0
        self.lanes_granted = 0


class Process:
    def __init__(
        self, driver: Driver, account: Account, pid: int, uid: int, label: bytes, extensions: bool
    ) -> None:
        self.driver = driver
        self.account = account
        self.pid = pid
        self.uid = uid
        # Its security context, with the terminating NUL.
        self.label = label
        self.extensions = extensions
        self.alive = True
        self.area: Area | None = None
        self.overflow: Overflow | None = None
        self.nodes: dict[int, Node] = {}
        self.refs: dict[int, Ref] = {}
        # A heap of the unused handles below `next_handle`.
        self.free_handles: list[int] = []
        self.next_handle = 1
        self.todo: OrderedDict[Transaction | Node | DeathLink, None] = OrderedDict()
        # Notices that were read but not acknowledged, by cookie.
        self.unacknowledged_deaths: dict[int, OrderedDict[DeathLink, None]] = {}
        # How many death links are charged to it, cleared but unconfirmed ones included.
        self.death_links = 0
        # Descriptors on their way to it, by who pays for them.
        self.files_by_payer: dict[Account, int] = {}

        self.threads: dict[Thread, None] = {}
        # Loopers that wait for the process's work, in the order in which they went idle.
        self.idle: dict[Thread, None] = {}
        self.polling: dict[Thread, None] = {}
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

        # The thread that gets the results of detached calls.
        self.mailbox: Thread | None = None
        # Calls that were taken off a thread's stack to be answered later, by tag.
        self.deferred: dict[int, Transaction] = {}

        # By its own names for them, until it drops or claims them.
        self.lanes_held: dict[int, Lane] = {}
        # Those to its objects that are not shut.
        self.lanes_served: dict[Lane, None] = {}
        self.refuses_oneway_lanes = False
        # How many askers are waiting to see all of its calls.
        self.lane_bans = 0

    def buffers(self) -> list[Buffer]:
        areas = filter(None, (self.area, self.overflow))
        return [buffer for area in areas for buffer in area.buffers.values()]

    def shut_lanes(self) -> None:
        for lane in list(self.lanes_served):
            lane.shut()

    def enqueue(self, work: Transaction | Node | DeathLink) -> None:
        self.todo[work] = None
        self.wake_one()

    def wake_one(self) -> None:
        if self.idle:
            next(reversed(self.idle)).wake()
            return
        if self.lanes_served:
            self.shut_lanes()  # Their threads may be all that the pool has left.
        if self.polling:
            for thread in list(self.polling):
                if thread.takes_process_work():
                    thread.wake()


class Thread:
    __slots__ = (
        "alive",
        "entered",
        "error_unread",
        "extended_error",
        "failure",
        "fresh",
        "has_own_work",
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

    def takes_process_work(self) -> bool:
        return not self.todo and not self.stack and (self.looper or not self.process.extensions)

    def enqueue(self, work: Work) -> None:
        self.todo.append(work)
        self.has_own_work = True
        if self.waiting:
            self.wake()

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
        # The oneway calls that wait behind the one in flight; None if there is none in flight.
        self.oneway_backlog: deque[Transaction] | None = None
        # For tools. The descriptor is what the first caller's token claimed.
        self.id = owner.driver.last_node_id = owner.driver.last_node_id + 1
        self.descriptor: str | None = None
        self.calls = self.finished_calls = 0
        self.seconds_in_calls = 0.0


class Ref:
    __slots__ = ("death_link", "handle", "node", "strong", "weak")

    def __init__(self, node: Node, handle: int) -> None:
        self.node = node
        self.handle = handle
        self.strong = 0
        self.weak = 0
        self.death_link: DeathLink | None = None


class DeathLink:
    __slots__ = ("cleared", "cookie", "notifying")

    def __init__(self, cookie: int) -> None:
        self.cookie = cookie
        # From the moment that BR_DEAD_BINDER is queued until it is acknowledged.
        self.notifying = False
        self.cleared = False


class Transaction:
    """A call, or a reply if its buffer has no target."""

    __slots__ = (
        "buffer",
        "callee",
        "caller",
        "code",
        "data_size",
        "depth",
        "detached_from",
        "flags",
        "id",
        "label_start",
        "lane",
        "nested",
        "node",
        "offsets_size",
        "outcome",
        "parent",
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
        sender_uid: int,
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
        self.sender_uid = sender_uid
        self.data_size = data_size
        self.offsets_size = offsets_size
        self.label_start: int | None = None
        # The thread that waits for the reply, while there is one, and the thread that serves it.
        self.caller: Thread | None = None
        self.callee: Thread | None = None
        # The call that the caller was serving.
        self.parent: Transaction | None = None
        self.lane: Lane | None = None
        self.depth = 0
        self.nested = False
        # A result that came while the caller was busy with a call nested inside this one.
        self.outcome: Transaction | Refusal | None = None
        # For a detached call and its reply: whose mailbox, and under which tag.
        self.detached_from: Process | None = None
        self.tag: int | None = None


class Lane:
    def __init__(
        self,
        client: Process,
        name: int,
        handle: int,
        service: Process,
        node: Node,
        call: Transaction,
        shut_socket: Callable[[], None],
    ) -> None:
        self.client = client
        self.name = name
        self.handle = handle
        self.service = service
        self.node = node
        self.call = call
        # The standing call's caller. None for a oneway lane, and once it is claimed or dropped.
        self.stand_in: Thread | None = None
        self.claimed = False
        self._shut_socket = shut_socket

    def shut(self) -> None:
        if self in self.service.lanes_served:
            del self.service.lanes_served[self]
            self._shut_socket()

    # A lane is its stand-in's port: when that is woken, the real caller has to come.
    resume = shut


class OwnError(NamedTuple):
    """A BR_ word that stops the thread's commands until it is read."""

    code: int


# Bytes are BR_ commands, ready to be read.
Work = bytes | OwnError | Transaction | Node | DeathLink

"""What the driver should do, said simply: no counters, only lists that are searched when asked.

Whether a node is strong, and what a process is charged, are worked out afresh from who holds what.
A call on a lane is on its threads' stacks like any other, so the model reads no sheets.
"""

import itertools
from dataclasses import dataclass, field

from binderd._driver.lane_memory import SLOTS
from libbinder._base import protocol as p
from tests.driver.stage import FILE_OFFSET, Flat, handle, own
from tests.driver.wires import CUT, OPEN, SHUT

AREA_BYTES = 65536
PARCEL_BYTES = 2 * AREA_BYTES
OVERFLOW_BYTES = 5 * PARCEL_BYTES // 2
# Every parcel in an overflow area has this size, so that where each lies does not matter.
LARGE = OVERFLOW_BYTES // 4

record = dataclass(eq=False, repr=False)


def many():
    return field(default_factory=list)


class Refused(Exception):
    def __init__(self, event="FAILED_REPLY"):
        self.event = event


@record
class Process:
    uid: int
    alive: bool = True
    threads: list = many()
    nodes: dict = field(default_factory=dict)
    refs: dict = field(default_factory=dict)
    buffers: list = many()
    # Calls for whichever looper is free.
    queue: list = many()
    links: list = many()
    deferred: dict = field(default_factory=dict)
    frozen: bool = False
    door: object = None
    # The lanes that lead to it, and the buffers of those that it has yet to read of.
    lanes: list = many()
    grants: list = many()
    # What it has yet to hear is given up: deferred calls' tags, and lanes.
    notices: set = field(default_factory=set)


@record
class Thread:
    process: Process
    looper: bool
    stack: list = many()
    # What it must read next, in order: (event name, value).
    inbox: list = many()
    blocked: bool = False
    # Its two-way detached calls that have not ended.
    detached: list = many()

    def serving(self):
        return self.stack[-1] if self.stack and self.stack[-1].callee is self else None

    def serving_the_driver(self):
        return self.serving() and not self.serving().lane

    def on_a_lane(self):
        """The call on top of its stack, if the driver does not have that."""
        return self.stack[-1] if self.stack and self.stack[-1].lane else None

    def waits_on_a_lane(self):
        return self.on_a_lane() and not self.serving()

    def served_for_the_driver(self):
        return sum(call.callee is self and not call.lane for call in self.stack)

    def holds_a_parcel(self):
        return any(name in ("TRANSACTION", "REPLY") for name, _ in self.inbox)


@record
class Lane:
    thread: Thread
    service: Process
    awaited: bool
    # The number of its page's descriptor.
    page: int
    state: str = OPEN
    # The processes that have read their BR_LANE.
    holders: list = many()
    # By slot, the calls whose ends the caller has not seen.
    slots: dict = field(default_factory=dict)
    unread: list = many()
    unanswered: list = many()
    # One of its ends has closed it, which the driver is not told.
    closed: bool = False
    # By slot, the tag that its page shows as given up.
    marks: dict = field(default_factory=dict)

    def shut(self):
        self.state = CUT if self.state == CUT else SHUT

    def takes_calls(self):
        return self.state == OPEN and not self.closed

    def exists(self):
        return self in self.service.lanes

    def give_up(self, tag):
        """The driver takes the caller's word that there is such a call."""
        self.marks[tag % SLOTS] = tag
        self.service.notices.add(self)

    def end(self):
        self.state = CUT
        if self.exists():
            self.service.lanes.remove(self)

    def lose_end(self, holder):
        (self.end if holder is self.service else self.shut)()


@record
class Node:
    owner: Process
    pointer: int
    # Sets of "weak" and "strong": what the owner has been told, and has yet to acknowledge.
    told: set = field(default_factory=set)
    unacknowledged: set = field(default_factory=set)
    # Its oneway calls. The first is in flight.
    oneway: list = many()


@record
class Ref:
    node: Node
    # The process's own counts, each "weak" or "strong". Buffers hold more.
    counts: list = many()


@record
class Link:
    ref: Ref
    cookie: int
    # "armed", then "read" and "acknowledged" if its node dies.
    state: str = "armed"
    cleared: bool = False
    fires: bool = False


@record
class Buffer:
    process: Process
    size: int
    # None once it has been delivered.
    payer: Process
    call: object = None
    pins: list = many()
    objects: list = many()
    files: list = many()
    stamp: int = 0
    tag: int = 0
    address: int = 0
    # If it is a BR_LANE's.
    lane: Lane = None


@record
class Call:
    sender: Process
    node: Node
    oneway: bool
    tag: int = 0
    caller: Thread = None
    callee: Thread = None
    parent: object = None
    depth: int = 0
    outcome: tuple = None
    buffer: Buffer = None
    anonymous: bool = False
    detached_from: Thread = None
    # The processes that waited for it when it was sent.
    chain: set = field(default_factory=set)
    lane: Lane = None
    deadline: float = 0.0
    given_up: bool = False


class Model:
    def __init__(self, limits, user_limits, strict):
        self.strict = strict
        self.limits, self.user_limits = limits, user_limits
        self.processes = []
        self.manager = None

    def living(self):
        return [process for process in self.processes if process.alive]

    # Who holds what

    def holds(self, process, node):
        """The counts that a process has on a node."""
        own_counts = [k for ref in process.refs.values() if ref.node is node for k in ref.counts]
        pins = [k for buffer in process.buffers for pinned, k in buffer.pins if pinned is node]
        return own_counts + pins

    def strength(self, node):
        """What its owner should come to have been told."""
        held = {kind for process in self.living() for kind in self.holds(process, node)}
        held |= node.unacknowledged | ({"strong"} if node is self.manager else set())
        return held | {"weak"} if held else held

    def used(self, process):
        paid_for = [b for each in self.living() for b in each.buffers if b.payer is process]
        return {
            "threads": len(process.threads),
            "nodes": sum(bool(n.told or self.strength(n)) for n in process.nodes.values()),
            "handles": len(process.refs),
            "death_links": len(process.links),
            "deferred_calls": len(process.deferred),
            "lanes": sum(x.thread.process is process for to in self.living() for x in to.lanes),
            "queued_bytes": sum(b.size + 512 * (b.size == LARGE) for b in paid_for),
            "descriptors": sum(len(buffer.files) for buffer in paid_for),
        }

    def used_by_user(self, uid):
        uses = [self.used(process) for process in self.processes if process.uid == uid]
        return {name: sum(use[name] for use in uses) for name in uses[0]}

    def afford(self, process, name, amount=1):
        if name in self.limits and self.used(process)[name] + amount > self.limits[name]:
            raise Refused
        if name in self.user_limits and (
            self.used_by_user(process.uid)[name] + amount > self.user_limits[name]
        ):
            raise Refused

    def node_behind(self, process, number, kind):
        ref = process.refs.get(number)
        if ref is None or (kind == "strong" and kind not in self.holds(process, ref.node)):
            raise Refused
        return ref.node

    def drop_unheld_refs(self, process):
        for number, ref in list(process.refs.items()):
            if not self.holds(process, ref.node):
                del process.refs[number]
                process.links = [k for k in process.links if k.cleared or k.ref is not ref]

    # Buffers

    def size_of(self, objects):
        """The objects, their offsets and their ways, and the stamp."""
        return (32 if self.strict else 56) * len(objects) + 8

    def fill(self, sender, receiver, contents, accepts_files, call=None):
        """A call's buffer, or a reply's."""
        objects, stamp, size = contents
        buffer = Buffer(receiver, size, sender if call else receiver, stamp=stamp)
        if size > AREA_BYTES:
            self._find_room_in_overflow(receiver, size, call)
        self.afford(buffer.payer, "queued_bytes", size)
        receiver.buffers.append(buffer)
        try:
            for flat in objects:
                buffer.objects.append(self._translate(flat, sender, buffer, accepts_files))
        except Refused:
            self.free(buffer)
            raise
        return buffer

    def _find_room_in_overflow(self, receiver, size, call):
        there = [buffer.call for buffer in receiver.buffers if buffer.size == LARGE]
        rooms = [(there, OVERFLOW_BYTES)]
        if call and call.oneway:
            rooms.append(([each for each in there if each and each.oneway], OVERFLOW_BYTES // 2))
        for calls, room in rooms:
            its_own = [each for each in calls if each and call and each.sender is call.sender]
            if len(calls) * LARGE + size > room or len(its_own) * LARGE + size > room * 7 // 8:
                raise Refused
        if self.strict or size > PARCEL_BYTES:
            raise Refused

    def _translate(self, flat, sender, buffer, accepts_files):
        receiver = buffer.process
        if flat.kind == p.BINDER_TYPE_FD:
            waiting = sum(len(b.files) for b in receiver.buffers if b.payer is buffer.payer)
            if not accepts_files or 2 * waiting >= self.limits.get("descriptors", 4096):
                raise Refused
            self.afford(buffer.payer, "descriptors")
            buffer.files.append(flat.value)
            return Flat(flat.kind, flat.value + FILE_OFFSET)
        kind = "strong" if flat.kind in (p.BINDER_TYPE_BINDER, p.BINDER_TYPE_HANDLE) else "weak"
        if flat.kind in (p.BINDER_TYPE_HANDLE, p.BINDER_TYPE_WEAK_HANDLE):
            node = self.node_behind(sender, flat.value, kind)
        else:
            node = sender.nodes.setdefault(flat.value, Node(sender, flat.value))
            if not (node.told or self.strength(node)):
                self.afford(sender, "nodes")
        if node.owner is receiver:
            buffer.pins.append((node, kind))
            return own(node.pointer, kind == "strong")
        number = next((n for n, ref in receiver.refs.items() if ref.node is node), None)
        if number is None:
            self.afford(receiver, "handles")
            number = next(n for n in itertools.count(1) if n not in receiver.refs)
            receiver.refs[number] = Ref(node)
        buffer.pins.append((node, kind))
        return handle(number, kind == "strong")

    def free(self, buffer):
        buffer.process.buffers.remove(buffer)
        self.drop_unheld_refs(buffer.process)
        if buffer.call and buffer.call.oneway:
            waiting = buffer.call.node.oneway
            waiting.remove(buffer.call)
            buffer.process.queue += waiting[:1]

    # Calls

    def refuse(self, thread, event):
        thread.inbox.append((event, "blocks"))
        thread.blocked = True

    def end_detached(self, thread, tag, failure=None):
        if failure:
            thread.inbox.append(("DETACHED_FAILURE", (tag, failure)))
        else:
            thread.inbox.append(("DETACHED_DONE", (tag, p.BR_TRANSACTION_COMPLETE)))

    def target(self, sender, number):
        node = self.node_behind(sender, number, "strong") if number else self.manager
        if node is None or not node.owner.alive:
            raise Refused("DEAD_REPLY")
        if node.owner is sender:
            raise Refused
        return node

    def call(self, thread, number, contents, oneway, tag, deadline):
        """Raises Refused."""
        sender, waits = thread.process, not oneway and not tag
        node = self.target(sender, number)
        call = Call(sender, node, oneway, tag, parent=thread.serving() if waits else None)
        call.depth = call.parent.depth + 1 if call.parent else 0
        too_deep = call.depth > self.limits.get("nesting_depth", 512)
        if too_deep or (waits and thread.stack and not thread.serving()):
            raise Refused
        call.buffer = self.fill(sender, node.owner, contents, True, call)
        if node.owner.frozen and not oneway:
            self.free(call.buffer)
            raise Refused("FROZEN_REPLY")
        call.buffer.call, call.deadline = call, deadline
        call.buffer.pins.append((node, "strong"))
        if not tag:
            thread.inbox.append(("TRANSACTION_COMPLETE", None))
        elif oneway:
            self.end_detached(thread, tag)
        else:
            call.detached_from = thread
            thread.detached.append(call)
        if waits:
            call.caller = thread
            thread.stack.append(call)
            call.chain = {sender} | {cause.caller.process for cause in self._causes(call)}
        if oneway:
            node.oneway.append(call)
        if waiter := self._waiter(call):
            waiter.inbox.append(("TRANSACTION", call.buffer))
        elif not oneway or len(node.oneway) == 1:
            node.owner.queue.append(call)
        return call

    def _causes(self, call):
        """The calls that led to this one and are still waited for, the nearest first."""
        while (call := call.parent) and not (call.lane and not call.lane.exists()):
            if call.caller:
                yield call

    def _waiter(self, call):
        for cause in self._causes(call):
            if (thread := cause.caller).process is call.node.owner:
                is_free = thread.stack[-1] is cause and not self._has_nested_call(thread)
                return thread if is_free else None
        return None

    def _has_nested_call(self, thread):
        return any(name == "TRANSACTION" for name, _ in thread.inbox)

    def _detached_sender(self, call):
        return call.detached_from if call.detached_from in call.sender.threads else None

    def answer(self, thread, call, contents, quietly):
        receiver = call.caller or self._detached_sender(call)
        try:
            if receiver is None:
                raise Refused("DEAD_REPLY")
            buffer = self.fill(thread.process, receiver.process, contents, call.buffer.stamp % 5)
        except Refused as refusal:
            if not quietly:
                self.refuse(thread, "TRANSACTION_COMPLETE")
            self.fail(call, refusal.event)
            return
        thread.inbox += [] if quietly else [("TRANSACTION_COMPLETE", None)]
        if call.tag:
            buffer.tag = call.tag
            receiver.detached.remove(call)
            receiver.inbox.append(("DETACHED_REPLY", buffer))
        else:
            call.outcome = ("REPLY", buffer)
            self.release_outcome(receiver)

    def fail(self, call, event):
        if call.lane:
            return  # Its caller hears from the lane.
        if call.caller:
            call.outcome = (event, None)
            self.release_outcome(call.caller)
        elif sender := self._detached_sender(call):
            sender.detached.remove(call)
            self.end_detached(sender, call.tag, event)
        elif call.parent:
            self.fail(call.parent, event)

    def release_outcome(self, thread):
        top = thread.stack[-1] if thread.stack else None
        if top and top.caller is thread and top.outcome and not self._has_nested_call(thread):
            thread.inbox.append(thread.stack.pop().outcome)
            top.caller = top.parent = top.outcome = None

    # Giving up, and going

    def is_awaited(self, call):
        return bool(call.caller or (self._detached_sender(call) and not call.given_up))

    def call_state(self, process, tag, thread, depth):
        """The deadline of a call that the process has, and whether it is given up."""
        if tag:
            call = process.deferred.get(tag)
        else:
            stack = thread.stack if thread in process.threads else []
            served = [call for call in stack if call.callee is thread and not call.lane]
            call = dict(enumerate(served, 1)).get(depth)
        return (call.deadline, not self.is_awaited(call)) if call else (0.0, False)

    def give_up(self, thread, lane, tag):
        """A thread speaks only for its own calls and lanes. The calls go on."""
        if lane is None:
            for call in [call for call in thread.detached if call.tag == tag]:
                self._give_up(call)
        elif lane.thread is thread and lane.exists():
            lane.give_up(tag)

    def _give_up(self, call):
        """Its service is told once, and only if it has deferred the call by then."""
        service = call.node.owner
        if not call.given_up:
            service.notices |= {tag for tag, each in service.deferred.items() if each is call}
        call.given_up = True

    def _abandon(self, call):
        if call.outcome and call.outcome[1]:
            self.free(call.outcome[1])
        call.caller = call.outcome = None
        if call.lane:
            call.parent = None  # Only its caller knew what it was made for.
        else:
            self._give_up(call)

    def _empty_inbox(self, thread, event):
        inbox, thread.inbox, thread.blocked = thread.inbox, [], False
        for _, value in inbox:
            if isinstance(value, Buffer):
                self.free(value)
                if value.lane:
                    value.lane.lose_end(thread.process)
                elif value.call:
                    self.fail(value.call, event)

    def unwind(self, thread, still_serving):
        while thread.stack:
            if thread.serving() and thread.served_for_the_driver() <= still_serving:
                break
            call = thread.stack.pop()
            if call.callee is thread:
                self.fail(call, "FAILED_REPLY")
            else:
                call.parent = None
                self._abandon(call)
                if call.lane:
                    call.given_up = call.lane.closed = True
        spared = [work for work in thread.inbox if work[0].startswith("DETACHED")]
        thread.inbox = [work for work in thread.inbox if work not in spared]
        self._empty_inbox(thread, "FAILED_REPLY")
        thread.inbox += [*spared, ("UNWOUND", None)]

    def exit(self, thread):
        process = thread.process
        process.threads.remove(thread)
        if process.door is thread:
            process.door = None
        for lane in [x for each in self.living() for x in each.lanes if x.thread is thread]:
            lane.state = CUT
            # A sheet does not say which of its calls have been answered, unless all have.
            for call in lane.slots.values() if lane.unanswered else ():
                lane.give_up(call.tag)
        for call in thread.detached:
            self._give_up(call)
        if thread.stack and (bottom := thread.stack[0]).lane and bottom.callee is thread:
            bottom.lane.closed = True
            bottom.lane.unanswered.remove(bottom)
        # The driver will not see a call on a lane end, so what that was made for fails now.
        lost = [call.parent for call in thread.stack if call.lane and call.caller is thread]
        lost.append(thread.serving())
        for call in [call for call in thread.stack if call.caller is thread]:
            # The parent of an unanswered call fails when that one ends.
            lost.append(call.outcome and call.parent)
            call.anonymous = True
            self._abandon(call)
        for call in filter(None, lost):
            self.fail(call, "DEAD_REPLY")
        self._empty_inbox(thread, "DEAD_REPLY")

    def die(self, process):
        process.alive = False
        if self.manager and self.manager.owner is process:
            self.manager = None
        for lane in list(process.lanes):
            lane.end()
        for thread in list(process.threads):
            self.exit(thread)
        for call in [*process.deferred.values(), *process.queue]:
            if not call.oneway:
                self.fail(call, "DEAD_REPLY")
        for link in [link for each in self.living() for link in each.links if not link.cleared]:
            link.fires |= link.ref.node.owner is process
        for things in process.nodes, process.refs, process.deferred, process.links, process.buffers:
            things.clear()

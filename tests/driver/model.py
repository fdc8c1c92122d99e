"""What the driver should do, said simply: no counters, only lists that are searched when asked.

Whether a node is strong, and what a process is charged, are worked out afresh from who holds what.
"""

import itertools
from dataclasses import dataclass, field

from libbinder._base import protocol as p
from tests.driver.stage import Flat, handle, own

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
    mailbox: object = None


@record
class Thread:
    process: Process
    looper: bool
    stack: list = many()
    # What it must read next, in order: (event name, value).
    inbox: list = many()
    blocked: bool = False

    def serving(self):
        return self.stack[-1] if self.stack and self.stack[-1].callee is self else None

    def holds_a_parcel(self):
        return any(isinstance(value, Buffer) for _, value in self.inbox)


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


class Model:
    def __init__(self, limits, user_limits):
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
            "queued_bytes": sum(buffer.size for buffer in paid_for),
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

    def fill(self, sender, receiver, payer, objects, stamp, accepts_files):
        buffer = Buffer(receiver, 32 * len(objects) + 8, payer, stamp=stamp)
        self.afford(payer, "queued_bytes", buffer.size)
        receiver.buffers.append(buffer)
        try:
            for flat in objects:
                buffer.objects.append(self._translate(flat, sender, buffer, accepts_files))
        except Refused:
            self.free(buffer)
            raise
        return buffer

    def _translate(self, flat, sender, buffer, accepts_files):
        receiver = buffer.process
        if flat.kind == p.BINDER_TYPE_FD:
            waiting = sum(len(b.files) for b in receiver.buffers if b.payer is buffer.payer)
            if not accepts_files or 2 * waiting >= self.limits.get("descriptors", 4096):
                raise Refused
            self.afford(buffer.payer, "descriptors")
            buffer.files.append(flat.value)
            return Flat(flat.kind, flat.value + 1000)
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

    def call(self, thread, number, objects, stamp, oneway, tag):
        """Raises Refused."""
        sender, waits = thread.process, not oneway and not tag
        node = self.node_behind(sender, number, "strong") if number else self.manager
        if node is None or not node.owner.alive:
            raise Refused("DEAD_REPLY")
        call = Call(sender, node, oneway, tag, parent=thread.serving() if waits else None)
        call.depth = call.parent.depth + 1 if call.parent else 0
        if (
            node.owner is sender
            or (tag and sender.mailbox is None)
            or (waits and thread.stack and not thread.serving())
            or call.depth > self.limits.get("nesting_depth", 512)
        ):
            raise Refused
        call.buffer = self.fill(sender, node.owner, sender, objects, stamp, True)
        call.buffer.call = call
        call.buffer.pins.append((node, "strong"))
        thread.inbox.append(("TRANSACTION_COMPLETE", None))
        if waits:
            call.caller = thread
            thread.stack.append(call)
        if oneway:
            node.oneway.append(call)
        if waiter := self._waiter(call):
            waiter.inbox.append(("TRANSACTION", call.buffer))
        elif not oneway or len(node.oneway) == 1:
            node.owner.queue.append(call)
        return call

    def _waiter(self, call):
        cause = call.parent
        while cause and not (cause.caller and cause.caller.process is call.node.owner):
            cause = cause.parent
        if cause and cause.caller.stack[-1] is cause and not self._has_nested_call(cause.caller):
            return cause.caller
        return None

    def _has_nested_call(self, thread):
        return any(name == "TRANSACTION" for name, _ in thread.inbox)

    def answer(self, thread, call, objects, stamp, quietly):
        receiver = call.caller or (call.sender.mailbox if call.tag else None)
        try:
            if receiver is None:
                raise Refused("DEAD_REPLY")
            to = receiver.process
            buffer = self.fill(thread.process, to, to, objects, stamp, call.buffer.stamp % 5)
        except Refused as refusal:
            if not quietly:
                self.refuse(thread, "TRANSACTION_COMPLETE")
            self.fail(call, refusal.event)
            return
        thread.inbox += [] if quietly else [("TRANSACTION_COMPLETE", None)]
        if call.tag:
            buffer.tag = call.tag
            receiver.inbox.append(("DETACHED_REPLY", buffer))
        else:
            call.outcome = ("REPLY", buffer)
            self.release_outcome(receiver)

    def fail(self, call, event):
        if call.caller:
            call.outcome = (event, None)
            self.release_outcome(call.caller)
        elif call.tag and call.sender.mailbox:
            call.sender.mailbox.inbox.append(("DETACHED_FAILURE", (call.tag, event)))
        elif call.parent:
            self.fail(call.parent, event)

    def release_outcome(self, thread):
        top = thread.stack[-1] if thread.stack else None
        if top and top.caller is thread and top.outcome and not self._has_nested_call(thread):
            thread.inbox.append(thread.stack.pop().outcome)
            top.caller = top.parent = top.outcome = None

    # Giving up, and going

    def _abandon(self, call):
        if call.outcome and call.outcome[1]:
            self.free(call.outcome[1])
        call.caller = call.outcome = None

    def _empty_inbox(self, thread, event):
        inbox, thread.inbox, thread.blocked = thread.inbox, [], False
        for _, value in inbox:
            if isinstance(value, Buffer):
                self.free(value)
                if value.call:
                    self.fail(value.call, event)

    def unwind(self, thread, still_serving):
        while thread.stack:
            served = sum(call.callee is thread for call in thread.stack)
            if thread.serving() and served <= still_serving:
                break
            call = thread.stack.pop()
            if call.callee is thread:
                self.fail(call, "FAILED_REPLY")
            else:
                call.parent = None
                self._abandon(call)
        self._empty_inbox(thread, "FAILED_REPLY")
        thread.inbox.append(("UNWOUND", None))

    def exit(self, thread):
        process = thread.process
        process.threads.remove(thread)
        if process.mailbox is thread:
            process.mailbox = None
        lost = [thread.serving()]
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
        for thread in list(process.threads):
            self.exit(thread)
        for call in [*process.deferred.values(), *process.queue]:
            if not call.oneway:
                self.fail(call, "DEAD_REPLY")
        for link in [link for each in self.living() for link in each.links if not link.cleared]:
            link.fires |= link.ref.node.owner is process
        for things in process.nodes, process.refs, process.deferred, process.links, process.buffers:
            things.clear()

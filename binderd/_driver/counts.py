"""Reference counts: who holds a node, and what its owner must be told.

- A node is strong while a strong ref or the driver holds it, and weak while anything does.
- The owner hears only of changes, worked out when it reads.
- The driver holds a count from BR_INCREFS or BR_ACQUIRE until the owner's *_DONE, so a release
  can never overtake the acquire. An owner that uses lanes sends no *_DONE, and counts in any order.
"""

from __future__ import annotations

from heapq import heappop, heappush

from binderd._driver import freeze_notices
from binderd._driver.deaths import forget_death_link
from binderd._driver.state import Node, Process, Ref, Thread
from libbinder._base.protocol import (
    BR_ACQUIRE,
    BR_DECREFS,
    BR_INCREFS,
    BR_RELEASE,
    COMMAND_WITH_PTR_COOKIE,
)

_SHORT_QUEUE = 256


def find_ref(process: Process, handle: int, strong: bool) -> Ref | None:
    """The ref behind a handle. A weak one cannot be used as, or promoted to, a strong one."""
    ref = process.refs.get(handle)
    return None if ref is None or (strong and not ref.strong) else ref


def node_at(owner: Process, pointer: int, cookie: int, flags: int) -> Node:
    """The owner's node for a pointer. A new one has no counts yet: hold it, or `review` it."""
    node = owner.nodes.get(pointer)
    if node is None:
        owner.account.charge("nodes")
        node = owner.nodes[pointer] = Node(owner, pointer, cookie, flags)
    return node


def ref_to(process: Process, node: Node) -> Ref:
    """The process's one ref to `node`. A new one has no counts yet: acquire it at once."""
    ref = node.refs.get(process)
    if ref is None:
        process.account.charge("handles")
        if node is process.driver.manager and 0 not in process.refs:
            handle = 0
        elif process.free_handles:
            handle = heappop(process.free_handles)
        else:
            handle = process.next_handle
            process.next_handle += 1
        ref = node.refs[process] = process.refs[handle] = Ref(node, handle)
    return ref


def acquire(ref: Ref, strong: bool) -> None:
    if not strong:
        ref.weak += 1
        return
    if not ref.strong:
        ref.node.strong_refs += 1
    ref.strong += 1


def release(process: Process, handle: int, strong: bool) -> None:
    """Drop one count. Unknown handles and counts that are 0 already are ignored."""
    ref = process.refs.get(handle)
    if ref is None or not (ref.strong if strong else ref.weak):
        return
    if strong:
        ref.strong -= 1
        if ref.strong:
            return
        ref.node.strong_refs -= 1
        review(ref.node, True)
    else:
        ref.weak -= 1
    if not ref.strong and not ref.weak:
        delete_ref(process, ref)


def delete_ref(process: Process, ref: Ref) -> None:
    node = ref.node
    del process.refs[ref.handle], node.refs[process]
    process.account.refund("handles")
    if ref.handle:
        heappush(process.free_handles, ref.handle)
    if ref.strong:
        node.strong_refs -= 1
        review(node, True)
    if ref.death_link is not None:
        forget_death_link(process, ref.death_link)
    if ref.freeze_watch is not None:
        freeze_notices.forget(process, ref.freeze_watch)
    review(node, False)


def hold(node: Node, strong: bool) -> None:
    if strong:
        node.local_strong += 1
    else:
        node.local_weak += 1


def let_go(node: Node, strong: bool) -> None:
    if strong:
        node.local_strong -= 1
    else:
        node.local_weak -= 1
    review(node, strong)


def acknowledge(process: Process, pointer: int, cookie: int, strong: bool) -> None:
    """BC_ACQUIRE_DONE or BC_INCREFS_DONE. One that answers nothing is ignored."""
    node = process.nodes.get(pointer)
    if node is None or node.cookie != cookie:
        return
    if strong and node.awaits_acquire_done:
        node.awaits_acquire_done = False
        let_go(node, True)
    elif not strong and node.awaits_increfs_done:
        node.awaits_increfs_done = False
        let_go(node, False)
    review(node, False)


def announce_export(node: Node, sender: Thread, strong: bool) -> None:
    """Tell the sending thread to take its counts, while its parcel still keeps the object alive."""
    if sender.process.id:
        node.lender = sender, sender.process.driver.last_transaction_id
    if strong and not node.told_strong:
        _dequeue(node)
    elif node.told_weak or node.queued_on is not None:
        return
    node.queued_on = sender
    sender.todo.append(node)


def review(node: Node, strong: bool) -> None:
    """If no count of this kind is left, queue word to the owner, or delete a node it never knew.

    The word may come to nothing. It is queued when the kernel's is, to keep the kernel's order.
    """
    owner = node.owner
    held = (node.strong_refs or node.local_strong) if strong else (node.refs or node.local_weak)
    if held or owner is None:
        return
    if node.told_weak:
        if node.queued_on is None:
            _queue_release(node, owner)
    elif not (node.refs or node.local_strong or node.local_weak):
        _dequeue(node)
        _delete(node)


def tell_owner(node: Node) -> bytes:
    """The commands that bring the owner up to date. The node has just left its queue."""
    node.queued_on = None
    strong = bool(node.strong_refs or node.local_strong)
    weak = strong or bool(node.refs or node.local_weak)
    commands, acknowledges = [], not (node.owner and node.owner.id)
    if weak and not node.told_weak:
        commands.append(BR_INCREFS)
        node.awaits_increfs_done = acknowledges
        node.local_weak += acknowledges
    if strong and not node.told_strong:
        commands.append(BR_ACQUIRE)
        node.awaits_acquire_done = acknowledges
        node.local_strong += acknowledges
    if node.told_strong and not strong:
        commands.append(BR_RELEASE)
    if node.told_weak and not weak:
        commands.append(BR_DECREFS)
    node.told_strong, node.told_weak = strong, weak
    if not weak:
        _delete(node)
    pack = COMMAND_WITH_PTR_COOKIE.pack
    return b"".join([pack(command, node.pointer, node.cookie) for command in commands])


def _queue_release(node: Node, owner: Process) -> None:
    """A call keeps its parcel's objects alive anyway, so word of theirs can come with its reply."""
    lender, node.lender = node.lender, None
    if lender is not None:
        thread, call_id = lender
        if thread.stack and thread.stack[-1].id == call_id:
            node.queued_on = thread
            thread.todo.append(node)
            return
    node.queued_on = owner
    owner.enqueue(node)


def _dequeue(node: Node) -> None:
    if isinstance(node.queued_on, Thread):
        # A long queue keeps the entry, which readers skip: searching it each time is quadratic.
        if len(node.queued_on.todo) <= _SHORT_QUEUE:
            node.queued_on.todo.remove(node)
    elif node.queued_on is not None:
        del node.queued_on.todo[node]
    node.queued_on = None


def _delete(node: Node) -> None:
    if node.owner is not None:
        del node.owner.nodes[node.pointer]
        node.owner.account.refund("nodes")
        node.owner = None

"""Reports each step of each call to tracers. docs/internals/protocol.md lists the events."""

from __future__ import annotations

from binascii import b2a_base64
from collections.abc import Callable
from typing import Any

from binderd._driver.refusal import Refusal
from binderd._driver.state import Node, Process, Thread, Transaction
from libbinder._base.protocol import (
    BINDER_TYPE_BINDER,
    BINDER_TYPE_FD,
    BINDER_TYPE_HANDLE,
    FLAT_OBJECT,
    TF_CLEAR_BUF,
    command_name,
)

Event = dict[str, Any]


class Tap:
    """`Driver.tap` is None unless somebody listens, which is all that tracing costs then."""

    def __init__(self, emit: Callable[[Event], None], most_bytes: int) -> None:
        self._emit = emit
        self.most_bytes = most_bytes

    def call(self, thread: Thread, node: Node, receiver: Process, call: Transaction) -> None:
        self._emit(
            {
                "event": "call",
                "id": call.id,
                **_who(thread),
                **_target(node),
                "code": call.code,
                "parent": _being_served(thread),
                **self._contents(receiver, call, call.flags),
            }
        )

    def refused(self, thread: Thread, handle: int, code: int, flags: int, size: int) -> None:
        """A call that got no buffer. Its failure follows."""
        process = thread.process
        ref = process.refs.get(handle) if handle else None
        self._emit(
            {
                "event": "call",
                "id": process.driver.last_transaction_id,
                **_who(thread),
                **_target(ref.node if ref else None if handle else process.driver.manager),
                "code": code,
                "parent": _being_served(thread),
                "flags": flags,
                "size": size,
                "data": "",
                "objects": [],
            }
        )

    def step(self, event: str, transaction_id: int, thread: Thread) -> None:
        self._emit({"event": event, "id": transaction_id, **_who(thread)})

    def reply(self, thread: Thread, call: Transaction, to: Process, reply: Transaction) -> None:
        contents = self._contents(to, reply, call.flags | reply.flags)
        self._emit({"event": "reply", "id": call.id, **_who(thread), **contents})

    def fail(self, transaction_id: int, refusal: Refusal) -> None:
        error = command_name(refusal.code)
        self._emit(
            {"event": "fail", "id": transaction_id, "error": error, "reason": refusal.reason}
        )

    def death(self, process: Process) -> None:
        self._emit({"event": "death", "pid": process.pid, "uid": process.uid})

    def _contents(self, receiver: Process, transaction: Transaction, flags: int) -> Event:
        start, size = transaction.buffer.start, transaction.data_size
        memory = transaction.buffer.area.memory
        # The caller has marked such a call as secret, and with it the reply.
        shown = 0 if flags & TF_CLEAR_BUF else min(size, self.most_bytes)
        table = start + (size + 7 & ~7)
        offsets = memory[table : table + transaction.offsets_size].cast("Q")
        return {
            "flags": transaction.flags,
            "size": size,
            "data": b2a_base64(memory[start : start + shown], newline=False).decode(),
            "objects": [
                _object(receiver, offset, memory[start + offset :])
                for offset in offsets[: shown // FLAT_OBJECT.size + 1]
                if offset < shown
            ],
        }


def _who(thread: Thread) -> Event:
    return {"pid": thread.process.pid, "uid": thread.process.uid, "tid": thread.tid}


def _being_served(thread: Thread) -> int | None:
    if thread.stack:
        return thread.stack[-1].id
    oneway = thread.oneway_call
    return oneway.id if oneway and oneway.buffer.oneway_call else None


def _target(node: Node | None) -> Event:
    if node is None:
        return {"node": None, "to_pid": None, "descriptor": None, "to_manager": False}
    return {
        "node": node.id,
        "to_pid": node.owner.pid if node.owner else None,
        "descriptor": node.descriptor,
        "to_manager": node.owner is not None and node.owner.driver.manager is node,
    }


def _object(receiver: Process, offset: int, flat: memoryview) -> Event:
    kind, _, name, _ = FLAT_OBJECT.unpack_from(flat)
    node = None
    if kind == BINDER_TYPE_BINDER:
        node = receiver.nodes.get(name)
    elif kind == BINDER_TYPE_HANDLE and name in receiver.refs:
        node = receiver.refs[name].node
    if node is None:
        return {"offset": offset, "kind": "fd" if kind == BINDER_TYPE_FD else "other"}
    return {"offset": offset, "kind": "binder", "node": node.id, "pid": _target(node)["to_pid"]}

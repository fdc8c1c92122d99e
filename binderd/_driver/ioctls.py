"""The ioctls that answer at once. Each takes its argument, and returns it if it has changed."""

from __future__ import annotations

from collections.abc import Callable
from errno import EBUSY, EINVAL, EPERM

from binderd._driver import counts, freezing, giving_up
from binderd._driver.area import Area
from binderd._driver.refusal import Refusal
from binderd._driver.state import Process, Thread
from libbinder._base import protocol
from libbinder._base.protocol import (
    BR_OK,
    EXTENDED_ERROR,
    FAILURE,
    FLAT_OBJECT,
    FROZEN_STATUS_INFO,
    INT32,
    NODE_DEBUG_INFO,
    NODE_INFO_FOR_REF,
    UINT32,
)


def ioctl(thread: Thread, request: int, argument: bytes) -> bytes:
    """Raises Refusal, whose errno is the ioctl's."""
    if request == protocol.BINDER_SET_CONTEXT_MGR:
        _become_manager(thread.process, 0, 0, 0)
        return b""
    if request == protocol.BINDERD_GET_FAILURE and thread.process.extensions:
        return bytes(FAILURE.size) if thread.failure is None else thread.failure.pack()
    run = _IOCTLS.get(request)
    if request == protocol.BINDERD_GET_CALL and thread.process.extensions:
        run = giving_up.call_state
    if run is None or len(argument) != protocol.payload_size(request):
        raise Refusal(f"unknown ioctl {request:#x}")
    return run(thread, argument) or b""


def map_area(
    process: Process, size: int, address: int, allocate: Callable[[int], memoryview]
) -> None:
    """The mmap call. `allocate` provides the memory, once its size is settled."""
    if process.area is not None:
        raise Refusal("the receive area is mapped already", EBUSY)
    if not size or size & 7 or address + size >= protocol.OVERFLOW_BASE:
        raise Refusal("a receive area cannot have that size or address")
    size = min(size, process.driver.max_area_size)
    process.account.charge("area_bytes", size)
    try:
        process.area = Area(allocate(size), address)
    except OSError:
        process.account.refund("area_bytes", size)
        raise


def _become_manager(process: Process, flags: int, pointer: int, cookie: int) -> None:
    driver = process.driver
    if driver.manager is not None:
        raise Refusal("there is a context manager already", EBUSY)
    if driver.manager_uid not in (None, process.uid):
        raise Refusal("the context manager belongs to another user", EPERM)
    if driver.owner_uid is not None and process.uid not in (0, driver.owner_uid):
        raise Refusal("only binderd's user or root may be the context manager", EPERM)
    node = counts.node_at(process, pointer, cookie, flags)
    # Held for good, so its owner is never told of counts.
    counts.hold(node, True)
    counts.hold(node, False)
    node.told_strong = node.told_weak = True
    driver.manager, driver.manager_uid = node, process.uid


def _set_context_manager(thread: Thread, argument: bytes) -> None:
    _, flags, pointer, cookie = FLAT_OBJECT.unpack(argument)
    _become_manager(thread.process, flags, pointer, cookie)


def _set_max_threads(thread: Thread, argument: bytes) -> None:
    (thread.process.max_threads,) = UINT32.unpack(argument)


def _enable_spam_detection(thread: Thread, argument: bytes) -> None:
    thread.process.wants_spam_warnings = any(argument)


def _node_debug_info(thread: Thread, argument: bytes) -> bytes:
    after = NODE_DEBUG_INFO.unpack(argument)[0]
    nodes = thread.process.nodes
    pointer = min((pointer for pointer in nodes if pointer > after), default=None)
    if pointer is None:
        return bytes(NODE_DEBUG_INFO.size)
    node = nodes[pointer]
    return NODE_DEBUG_INFO.pack(pointer, node.cookie, node.told_strong, node.told_weak)


def _node_info_for_ref(thread: Thread, argument: bytes) -> bytes:
    process = thread.process
    handle, *rest = NODE_INFO_FOR_REF.unpack(argument)
    if any(rest):
        raise Refusal("every field but the handle must be 0")
    if process.driver.manager is None or process.driver.manager.owner is not process:
        raise Refusal("only the context manager may count a node's clients", EPERM)
    ref = counts.find_ref(process, handle, strong=True)
    if ref is None:
        raise Refusal(f"handle {handle} is not held strongly", EINVAL)
    node = ref.node
    # A dead node's own holds went with its process.
    local_strong, local_weak = (node.local_strong, node.local_weak) if node.owner else (0, 0)
    return NODE_INFO_FOR_REF.pack(handle, node.strong_refs + local_strong, local_weak, 0, 0, 0)


def _frozen_info(thread: Thread, argument: bytes) -> bytes:
    pid = FROZEN_STATUS_INFO.unpack(argument)[0]
    return FROZEN_STATUS_INFO.pack(pid, *freezing.frozen_info(thread.process, pid))


def _extended_error(thread: Thread, _: bytes) -> bytes:
    error, thread.extended_error = thread.extended_error, (0, BR_OK, 0)
    return EXTENDED_ERROR.pack(*error)


_IOCTLS: dict[int, Callable[[Thread, bytes], bytes | None]] = {
    protocol.BINDER_VERSION: lambda *_: INT32.pack(protocol.PROTOCOL_VERSION),
    protocol.BINDER_SET_MAX_THREADS: _set_max_threads,
    protocol.BINDER_SET_CONTEXT_MGR_EXT: _set_context_manager,
    protocol.BINDER_ENABLE_ONEWAY_SPAM_DETECTION: _enable_spam_detection,
    protocol.BINDER_GET_NODE_DEBUG_INFO: _node_debug_info,
    protocol.BINDER_GET_NODE_INFO_FOR_REF: _node_info_for_ref,
    protocol.BINDER_GET_FROZEN_INFO: _frozen_info,
    protocol.BINDER_GET_EXTENDED_ERROR: _extended_error,
}

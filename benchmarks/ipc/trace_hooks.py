"""What tracing costs when no tracer is attached.

The difference is far below the noise of a real round trip. So the driver's rules are timed alone,
beside a copy with every tracing hook cut out, and the difference is set against a real call.
"""

from __future__ import annotations

import ast
import importlib
import sys
from collections.abc import Callable, Iterator
from importlib.machinery import SourceFileLoader
from statistics import median
from time import perf_counter
from types import CodeType
from typing import Any
from unittest import mock

from benchmarks.ipc.arena import STRICT, arena
from benchmarks.ipc.contenders import SMALL
from benchmarks.ipc.report import Ratio, Result, Table
from libbinder._base import protocol

_CALLS = 1000


class _HookRemover(ast.NodeTransformer):
    removed = 0

    def visit_If(self, node: ast.If) -> ast.AST:
        if any(
            isinstance(part, ast.Attribute) and part.attr == "tap" for part in ast.walk(node.test)
        ):
            self.removed += 1
            return ast.copy_location(ast.Pass(), node)
        return self.generic_visit(node)


def _load_driver(remover: _HookRemover | None) -> tuple[Any, Any]:
    def get_code(loader: SourceFileLoader, name: str) -> CodeType:
        tree = ast.parse(loader.get_source(name) or "")
        return compile(remover.visit(tree) if remover else tree, loader.path, "exec")

    with mock.patch.dict(sys.modules), mock.patch.object(SourceFileLoader, "get_code", get_code):
        for name in [name for name in sys.modules if name.startswith("binderd")]:
            del sys.modules[name]
        load = importlib.import_module
        return load("binderd._driver"), load("binderd._driver.ioctls")


def _staged_calls(rules: Any, ioctls: Any) -> Callable[[], float]:
    driver = rules.Driver()
    client, service = (rules.open_thread(rules.open_process(driver, pid, 0)) for pid in (1, 2))
    for thread in client, service:
        ioctls.map_area(thread.process, 4096, 0, lambda size: memoryview(bytearray(size)))
        thread.fresh = False
    ioctls.ioctl(service, protocol.BINDER_SET_CONTEXT_MGR, b"")
    rules.write(service, protocol.UINT32.pack(protocol.BC_ENTER_LOOPER))
    free = protocol.COMMAND_WITH_POINTER.pack(protocol.BC_FREE_BUFFER, 0)
    call, reply = (
        free + protocol.COMMAND_WITH_TRANSACTION.pack(command, 0, 0, 1, 0, 0, 0, 72, 0, 0, 0)
        for command in (protocol.BC_TRANSACTION, protocol.BC_REPLY)
    )
    payload = rules.Payload(bytes(72), {})

    def run() -> float:
        start = perf_counter()
        for _ in range(_CALLS):
            rules.write(client, call, payload)
            rules.read(service, 256)
            rules.write(service, reply, payload)
            rules.read(service, 256)
            answer = rules.read(client, 256)
        assert protocol.UINT32.pack(protocol.BR_REPLY) in answer
        return (perf_counter() - start) / _CALLS * 1e6

    return run


def trace_hooks(effort: int) -> Iterator[Result]:
    remover = _HookRemover()
    with_hooks, without = _staged_calls(*_load_driver(None)), _staged_calls(*_load_driver(remover))
    assert remover.removed
    pairs = [(with_hooks(), without()) for _ in range(40 * effort)]
    cost = median(first - second for first, second in pairs)
    with arena([STRICT]) as [brokered]:
        call = median(brokered.run(SMALL, 0.2 * effort)[0].times) * 1e6
    figures = {
        "rules, as shipped": median(first for first, _ in pairs),
        "rules, without hooks": median(second for _, second in pairs),
        "whole brokered call": call,
    }
    yield Table("Tracing with no tracer attached", "µs per call", figures)
    yield Ratio("Tracing hooks", "a brokered call", cost / call, 0.02)

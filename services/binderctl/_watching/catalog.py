"""The interfaces that a tool has learnt of, so that it can name a call from its token and code."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from binderctl._calling.listing import short_name
from binderctl._calling.target import from_aidl, from_class
from libbinder import (
    DEBUG_PID_TRANSACTION,
    DESCRIBE_TRANSACTION,
    DUMP_TRANSACTION,
    EXTENSION_TRANSACTION,
    INTERFACE_TRANSACTION,
    LAST_CALL_TRANSACTION,
    PING_TRANSACTION,
)
from libbinder._internal.bus import dialect
from libbinder._internal.manager import IManagerExtras, manager_interface
from libbinder._internal.support import printable
from libbinder._internal.typed import described_interfaces, description, model
from libbinder._internal.wire import (
    HASH_TRANSACTION,
    SHELL_COMMAND_TRANSACTION,
    SYSPROPS_TRANSACTION,
    VERSION_TRANSACTION,
    WATCH_TRANSACTION,
)

_STANDARD_METHODS = {
    PING_TRANSACTION: "pingBinder",
    INTERFACE_TRANSACTION: "getInterfaceDescriptor",
    DUMP_TRANSACTION: "dump",
    SHELL_COMMAND_TRANSACTION: "shellCommand",
    SYSPROPS_TRANSACTION: "syspropsChanged",
    EXTENSION_TRANSACTION: "getExtension",
    DEBUG_PID_TRANSACTION: "getDebugPid",
    DESCRIBE_TRANSACTION: "describe",
    WATCH_TRANSACTION: "watch",
    VERSION_TRANSACTION: "getInterfaceVersion",
    HASH_TRANSACTION: "getInterfaceHash",
}

Interfaces = dict[str, model.Interface]


class Catalog:
    """What a process says of an interface holds for its own calls, whatever others say of it."""

    def __init__(self, aidl_folders: Sequence[Path] = ()) -> None:
        self._folders = aidl_folders
        self._from_aidl = lru_cache(maxsize=1024)(self._load)
        self._built_in: Interfaces = {}
        for cls in manager_interface(dialect().release), IManagerExtras:
            self._built_in |= _reachable(from_class(cls))
        for classic in described_interfaces().values():
            self._built_in |= _reachable(description.rebuild(json.dumps(classic)))
        self._by_pid: dict[int | None, Interfaces] = {}
        self._from_anyone: Interfaces = {}

    def learn(self, pid: int, answer: str) -> None:
        """Take in a service's answer to DESCRIBE_TRANSACTION. Nonsense is passed over."""
        found: Interfaces = {}
        with suppress(ValueError):
            found = _reachable(description.rebuild(answer))
            others = json.loads(answer).get("others")
            for other in others if isinstance(others, list) else ():
                with suppress(ValueError):
                    found = _reachable(description.rebuild(json.dumps(other))) | found
        self._by_pid.setdefault(pid, {}).update(found)
        self._from_anyone.update(found)

    def forget(self, pid: int) -> None:
        self._by_pid.pop(pid, None)

    def interface(self, descriptor: str | None, *pids: int | None) -> model.Interface | None:
        """`pids` are those of the call's two ends, the serving one first."""
        if not descriptor:
            return None
        if found := self._built_in.get(descriptor) or self._from_aidl(descriptor):
            return found
        sources = [*(self._by_pid.get(pid, {}) for pid in pids), self._from_anyone]
        return next((each[descriptor] for each in sources if descriptor in each), None)

    def _load(self, descriptor: str) -> model.Interface | None:
        try:
            return from_aidl(descriptor, self._folders) if self._folders else None
        except LookupError:
            return None
        except (ValueError, OSError) as error:
            print(f"binderctl: {printable(str(error))}", file=sys.stderr)
            return None


def _reachable(root: model.Interface) -> Interfaces:
    """The interfaces with known methods that `root` leads to. A child stands in for its bases."""
    known = [
        each
        for each in reversed(model.declarations(root))
        if isinstance(each, model.Interface) and each.members
    ]
    bases = {base: each for each in known for base in each.bases}
    return bases | {each.name: each for each in known}


def method_of(interface: model.Interface | None, code: int) -> model.Method | None:
    methods = interface.members if interface else ()
    return next((method for method in methods if method.code == code), None)


def method_name(method: model.Method | None, code: int) -> str | None:
    return method.name if method else _STANDARD_METHODS.get(code)


def call_name(descriptor: str | None, method: str | None, code: int) -> str:
    """`ICalc.add`, or with a code in place of what is not known, `ICalc.#1` or `#1`."""
    if code > LAST_CALL_TRANSACTION:
        return f"IBinder.{method}" if method else f"#{code:#x}"
    name = method or f"#{code}"
    return f"{short_name(descriptor)}.{name}" if descriptor else name

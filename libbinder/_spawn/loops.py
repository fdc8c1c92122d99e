"""Which event loop, if any, an object's methods need."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Literal

from libbinder._typed.model.hints import COROUTINE

Loop = Literal["asyncio", "trio"]

_ASYNC_GENERATOR = 0x200
_ASYNC = COROUTINE | _ASYNC_GENERATOR


def loop_for_factory(factory: object) -> Loop | None:
    """As far as can be told before it is called: from its class, or its result's annotation."""
    while isinstance(factory, partial):
        factory = factory.func
    if not isinstance(factory, FunctionType):
        return loop_for(factory) if isinstance(factory, type) else None
    try:
        result = factory.__annotations__.get("return")
    except NameError:  # From Python 3.14 they are evaluated here.
        return None
    cls = factory.__globals__.get(result) if isinstance(result, str) else result
    return loop_for(cls, factory) if isinstance(cls, type) else None


def loop_for(cls: type, *others: FunctionType) -> Loop | None:
    functions = [*_methods(cls)]
    coroutines = [each for each in functions if each.__code__.co_flags & _ASYNC]
    if not coroutines:
        return None
    # A module may use both. Then the methods' own code decides.
    named = {name for each in (*functions, *others) for name in _names(each.__code__)}
    if "trio" in named or "asyncio" in named:
        return "trio" if "trio" in named else "asyncio"
    modules = [each.__globals__ for each in (*coroutines, *others)]
    modules.append(getattr(sys.modules.get(cls.__module__), "__dict__", {}))
    uses_trio = any(_is_of_trio(value) for module in modules for value in [*module.values()])
    return "trio" if uses_trio else "asyncio"


def _methods(cls: type) -> Iterator[FunctionType]:
    """With those that decorators wrap, and without those that are overridden."""
    members = {name: value for base in reversed(cls.__mro__) for name, value in vars(base).items()}
    for member in members.values():
        while isinstance(member, FunctionType | staticmethod | classmethod):
            if isinstance(member, FunctionType):
                yield member
            member = getattr(member, "__wrapped__", None)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_of_trio(value: object) -> bool:
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] == "trio"
    return isinstance(value, type | FunctionType) and str(value.__module__).split(".")[0] == "trio"

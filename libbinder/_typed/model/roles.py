"""The interfaces that carry a function or an iterator. docs/python/streams.md has them in AIDL.

Each is named after its types, so that both ends arrive at the same descriptor.
"""

from __future__ import annotations

from functools import cache
from typing import Literal

from libbinder._typed import model
from libbinder._typed.model import conversions, registry

PACKAGE = "libbinder"
READ, CLOSE = 1, 2


@cache
def callable_of(
    parameters: tuple[model.Type, ...], result: model.Type, is_async: bool
) -> model.Interface:
    name = f"ICall{''.join(map(word_for, parameters))}To{word_for(result)}"
    row = [model.Parameter(f"arg{n}", f"arg{n}", kind) for n, kind in enumerate(parameters)]
    call = model.Method("call", "__call__", "callback()", 1, row, result, is_async=is_async)
    return _interface(name, "Callable", call)


@cache
def stream_of(item: model.Type) -> model.Interface:
    position = model.Parameter("position", "position", model.INT64)
    reader = model.Parameter("reader", "reader", model.INT32)
    batch = model.Array(conversions.element(item))
    read = model.Method("read", "read", "stream.read()", READ, [position, reader], batch)
    close = model.Method("close", "close", "stream.close()", CLOSE, [], model.VOID, oneway=True)
    return _interface(f"IStreamOf{word_for(item)}", "Iterator", read, close)


def _interface(
    name: str, role: Literal["Callable", "Iterator"], *methods: model.Method
) -> model.Interface:
    cls = type(name, (), {"__module__": PACKAGE})
    interface = model.Interface(f"{PACKAGE}.{name}", cls)
    interface.role, interface.load_members = role, lambda: list(methods)
    for method in methods:
        method.function, method.annotations = _placeholder, {}
    for kind in interface.member_types():
        if any(isinstance(part, model.TypeParameter) for part in model.walk(kind)):
            raise TypeError(f"the types of a{'n' * (role == 'Iterator')} {role} cannot be generic")
    registry.declared[cls] = interface
    return interface


def _placeholder() -> None: ...


def word_for(kind: model.Type) -> str:
    """A type as part of a name. It goes by the bytes, and by the simple names of declarations."""
    match kind:
        case model.Converted(wire=wire):
            return word_for(wire)
        case model.Array(item, length):
            return f"{word_for(item)}Array{'' if length is None else length}"
        case model.Map(value):
            return f"{word_for(value)}Map"
        case model.Nullable(inner):
            return f"Nullable{word_for(inner)}"
        case model.Variant(options):
            return "Or".join(map(word_for, options))
        case model.Row("Box" | "Tuple" | "Entry" | "Deque" as name):
            parts = kind.parts()[:1] if name == "Deque" else kind.parts()
            return f"{name}Of{''.join(map(word_for, parts))}"
        case model.Row(name):
            return name
        case model.Declaration():
            word = kind.name.rpartition(".")[2] + "".join(map(word_for, kind.parts()))
        case _:
            word = str(kind)
    word = "".join(char for char in word if char.isascii() and char.isalnum())
    return word[:1].upper() + word[1:]

"""Special methods and properties in an interface: which are carried, and as what."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from types import FunctionType
from typing import Any, Literal

from libbinder._typed import model
from libbinder._typed.model.hints import COROUTINE
from libbinder._typed.model.scope import Resolution

Accessor = Literal["fget", "fset", "fdel"]

# Far enough out that an interface can gain ordinary methods without moving these.
FIRST_CODE = 1_000_001
EXITS = ("__exit__", "__aexit__")
SUBSCRIPTS = ("__getitem__", "__setitem__", "__delitem__")

_CARRIED = (
    *("__call__", "__len__", "__bool__", "__contains__"),
    *(*SUBSCRIPTS, "__iter__", "__reversed__", "__aiter__"),
    *("__enter__", "__aenter__", *EXITS),
)
# A proxy's own business, or Python's.
_LEFT_ALONE = (
    *("__init__", "__del__", "__getattribute__", "__repr__"),
    *("__copy__", "__deepcopy__", "__reduce__", "__annotate_func__"),
)
_PREFIXES: dict[Accessor, str] = {"fget": "", "fset": "set_", "fdel": "delete_"}
# The exception that ends a `with` block, as the parts of a failed reply.
_ERROR = model.Row(
    "Error",
    {
        "code": model.INT32,
        "message": model.STRING,
        "serviceCode": model.INT32,
        "heading": model.STRING,
        "details": model.Array(model.INT8, container=bytes),
    }.items(),
)

# All that an empty function or coroutine compiles to.
_IDLE_OPERATIONS = {
    *("RESUME", "NOP", "LOAD_CONST", "RETURN_VALUE", "RETURN_CONST"),
    *("RETURN_GENERATOR", "POP_TOP", "CALL_INTRINSIC_1", "RERAISE"),
}


def is_dunder(attribute: str, value: object) -> bool:
    is_special = attribute[:2] == attribute[-2:] == "__" and attribute not in _LEFT_ALONE
    return is_special and isinstance(value, FunctionType)


def remote_parts(value: FunctionType | property) -> list[tuple[Accessor | None, Any]]:
    """The functions in it that have no body of their own, and so are the service's to run."""
    parts: list[tuple[Accessor | None, Any]] = [(None, value)]
    if isinstance(value, property):
        parts = [(accessor, getattr(value, accessor)) for accessor in _PREFIXES]
    return [part for part in parts if isinstance(part[1], FunctionType) and _is_abstract(part[1])]


def _is_abstract(function: FunctionType) -> bool:
    only_raises = function.__code__.co_names == ("NotImplementedError",)
    return only_raises or hasattr(function, "__isabstractmethod__") or has_no_body(function)


def has_no_body(function: Callable[..., Any]) -> bool:
    """Whether it is only `...`, `pass` or a docstring, as the methods of a Protocol are."""
    from opcode import opname

    code = function.__code__
    constants = code.co_consts[bool(function.__doc__) :]
    return set(constants) <= {None} and {opname[op] for op in code.co_code[::2]} <= _IDLE_OPERATIONS


def complete(
    method: model.Method, read: Callable[[Resolution], None], others: Iterable[model.Method]
) -> None:
    """Give it its name and its signature, which `read` takes from its annotations."""
    if method.accessor:
        method.name = _PREFIXES[method.accessor] + method.name
        method.label = method.label.removesuffix("()")
        while method.name in [other.name for other in others]:
            method.name += "_"
    elif method.attribute not in _CARRIED:
        raise TypeError("Binder does not carry it; declare an ordinary method instead")
    if method.function.__name__ == "_overload_dummy":
        raise TypeError("it has overloads; declare it once, with a union")
    if method.attribute in EXITS:
        method.parameters = [model.Parameter("error", "error", model.Nullable(_ERROR))]
        method.result, method.oneway = model.Converted("boolean", model.BOOL, bool), False
        method.is_async = bool(method.function.__code__.co_flags & COROUTINE)
        method.annotations = {}
        return
    read(resolution := Resolution())
    resolution.finish()

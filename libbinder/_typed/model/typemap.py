"""From an annotation to a type of the model."""

from __future__ import annotations

import io
import sys
import typing
from collections import abc
from types import NoneType, UnionType
from typing import Annotated, Any, ForwardRef, NewType, TypeVar, get_args, get_origin

from libbinder._parcel import IBinder
from libbinder._typed import model
from libbinder._typed.model import aliases
from libbinder._typed.model.files import ParcelFileDescriptor
from libbinder._typed.model.holder import ParcelableHolder
from libbinder._typed.model.scope import Scope

_MAX_NESTING = 64

_BINARY, _TEXT = model.File(form="binary"), model.File(form="text")
_CLASSES: dict[object, model.Type] = {
    bool: model.BOOL,
    int: model.INT64,
    float: model.FLOAT64,
    str: model.STRING,
    bytes: model.Array(model.INT8, container=bytes),
    bytearray: model.Array(model.INT8, container=bytearray),
    IBinder: model.BINDER,
    ParcelFileDescriptor: model.File(),
    ParcelableHolder: model.Holder(),
    typing.BinaryIO: _BINARY,
    typing.TextIO: _TEXT,
    io.BufferedReader: _BINARY,
    io.BufferedWriter: _BINARY,
    io.BufferedRandom: _BINARY,
    io.TextIOWrapper: _TEXT,
}
_SEQUENCES = (list, abc.Sequence, abc.MutableSequence)
_MAPPINGS = (dict, abc.Mapping, abc.MutableMapping)


def value_type(annotation: object, scope: Scope) -> model.Type:
    """The type of a field or a constant."""
    return _convert(annotation, scope, 0)


def result_type(annotation: object, scope: Scope) -> model.Type:
    annotation = _unwrap(annotation, scope)
    return model.VOID if annotation is NoneType else value_type(annotation, scope)


def parameter_type(annotation: object, scope: Scope) -> tuple[model.Type, model.Direction]:
    markers: list[object] = []
    kind = _convert(annotation, scope, 0, markers)
    if len(set(markers)) > 1:
        raise TypeError("a parameter is Out or InOut, not both")
    return kind, "in" if not markers else "out" if markers[0] is aliases.OUT else "inout"


def _unwrap(annotation: Any, scope: Scope) -> Any:
    """What a string, a Final, a NewType or a `type` statement stands for."""
    for _ in range(_MAX_NESTING):
        if isinstance(annotation, str | ForwardRef):
            annotation = scope.evaluate(annotation)
        elif get_origin(annotation) is typing.Final:
            annotation = get_args(annotation)[0]
        elif isinstance(annotation, NewType):
            annotation = annotation.__supertype__
        elif type(annotation).__name__ == "TypeAliasType":
            annotation = annotation.__value__
        elif type(get_origin(annotation)).__name__ == "TypeAliasType":
            annotation = annotation.__origin__.__value__[get_args(annotation)]
        else:
            return NoneType if annotation is None else annotation
    raise TypeError("the annotation refers to itself")


def _convert(
    annotation: object, scope: Scope, depth: int, directions: list[object] | None = None
) -> model.Type:
    """`directions` collects Out and InOut, and is None where they have no meaning."""
    if depth > _MAX_NESTING:
        raise TypeError("an alias cannot refer to itself; use a dataclass or a TaggedUnion")
    hint = _unwrap(annotation, scope)
    origin, arguments = get_origin(hint) or hint, get_args(hint)

    def element(argument: object) -> model.Type:
        is_any = _unwrap(argument, scope) is Any
        return model.ANY if is_any else _convert(argument, scope, depth + 1)

    if origin is Annotated:
        kind = _convert(arguments[0], scope, depth + 1, directions)
        for marker in arguments[1:]:
            kind = _mark(kind, marker, directions)
        return kind
    if origin is typing.Union or origin is UnionType:
        return _union(arguments, scope, depth, directions)
    if isinstance(hint, TypeVar):
        if hint not in scope.variables:
            raise TypeError(f"{hint} is not a type parameter of a parcelable or a union")
        return scope.variables[hint]
    if not isinstance(origin, type):
        raise _unsupported(hint)
    if origin in _CLASSES:
        return _CLASSES[origin]
    if origin in _SEQUENCES:
        item = element(arguments[0]) if arguments else model.ANY
        return model.Array(item, is_list=item is model.ANY)
    if origin is tuple and arguments[1:] == (...,):
        item = element(arguments[0])
        return model.Array(item, is_list=item is model.ANY, container=tuple)
    if origin in _MAPPINGS:
        key, value = map(element, arguments or (Any, Any))
        if key is not model.STRING and (key, value) != (model.ANY, model.ANY):
            raise TypeError(f"the keys of {_spelling(hint)} must be str")
        return model.Map(value)
    if origin is typing.IO and arguments in ((bytes,), (str,)):
        return _BINARY if arguments[0] is bytes else _TEXT
    if origin is getattr(sys.modules.get("socket"), "socket", None):
        return model.File(form="socket")
    declaration = scope.find_declaration(origin)
    if declaration is None:
        raise _unsupported(hint)
    if isinstance(declaration, model.Record) and declaration.parameters:
        return declaration.instantiate(tuple(_convert(a, scope, depth + 1) for a in arguments))
    return declaration


def _mark(kind: model.Type, marker: object, directions: list[object] | None) -> model.Type:
    if isinstance(marker, model.Type):
        return marker
    if isinstance(marker, aliases.Length):
        return _with_lengths(kind, marker.sizes)
    if marker is aliases.AS_LIST and isinstance(kind, model.Array):
        return model.Array(kind.item, is_list=True)
    if marker is aliases.OUT or marker is aliases.INOUT:
        if directions is None:
            raise TypeError("Out and InOut apply only to a whole parameter")
        directions.append(marker)
    return kind  # Other libraries' metadata is theirs.


def _with_lengths(kind: model.Type, sizes: tuple[int, ...]) -> model.Type:
    if not sizes:
        return kind
    if isinstance(kind, model.Nullable):
        return model.Nullable(_with_lengths(kind.inner, sizes))
    if not isinstance(kind, model.Array) or kind.is_list:
        raise TypeError("Length needs a list or bytes for each of its sizes")
    return model.Array(_with_lengths(kind.item, sizes[1:]), sizes[0], container=kind.container)


def _union(
    arguments: tuple[object, ...], scope: Scope, depth: int, directions: list[object] | None
) -> model.Type:
    options: list[model.Type] = []
    has_none = False
    for argument in arguments:
        if _unwrap(argument, scope) is NoneType:
            has_none = True
            continue
        kind = _convert(argument, scope, depth + 1, directions)
        has_none |= isinstance(kind, model.Nullable)
        kind = model.without_null(kind)
        options += kind.options if isinstance(kind, model.Variant) else [kind]
    seen: set[type] = set()
    for option in options:
        classes = python_classes(option)
        if not seen.isdisjoint(classes):
            raise TypeError(
                f"two alternatives of the union are each a {classes[0].__name__}; use a TaggedUnion"
            )
        seen.update(classes)
    kind = options[0] if len(options) == 1 else model.Variant(tuple(options))
    return model.nullable(kind) if has_none else kind


def python_classes(kind: model.Type) -> tuple[type, ...]:
    """The classes by which a value picks `kind` among the alternatives of `A | B`."""
    match kind:
        case model.Array():
            return (bytes, bytearray, memoryview) if kind.is_bytes else (list, tuple)
        case model.Map():
            return (dict,)
        case model.File(form="binary"):
            return io.BufferedReader, io.BufferedWriter, io.BufferedRandom, io.FileIO
        case model.File(form="text"):
            return (io.TextIOWrapper,)
        case model.File(form="socket"):
            import socket

            return (socket.socket,)
        case model.File():
            return (ParcelFileDescriptor,)
        case model.Holder():
            return (ParcelableHolder,)
        case model.Declaration(cls=type() as cls):
            return (cls,)
    if kind in model.INTEGER_BITS:
        return (int,)
    if kind in (model.FLOAT32, model.FLOAT64):
        return (float,)
    if kind in (model.STRING, model.CHAR, model.CHAR_SEQUENCE):
        return (str,)
    return (bool,) if kind is model.BOOL else (IBinder,) if kind is model.BINDER else ()


def _unsupported(hint: Any) -> TypeError:
    origin = get_origin(hint) or hint
    if origin is tuple:
        advice = "use a dataclass, a NamedTuple or tuple[T, ...]"
    elif origin is set or origin is frozenset:
        advice = "use a list"
    elif origin is memoryview or origin is getattr(sys.modules.get("mmap"), "mmap", None):
        advice = "use bytes, which takes any buffer, or IMemory to share it"
    elif origin is abc.Callable:
        advice = "use an interface with one method"
    elif origin is Any or origin is object or origin is NoneType or not isinstance(origin, type):
        advice = "name the types that it may hold"
    else:
        advice = "make it a dataclass or an interface, or see register_parcelable"
    return TypeError(f"{_spelling(hint)} cannot be sent; {advice}")


def _spelling(hint: object) -> str:
    return hint.__qualname__ if isinstance(hint, type) else repr(hint)

"""From an annotation to a type of the model."""

from __future__ import annotations

import io
import sys
import typing
from collections import Counter, OrderedDict, abc, defaultdict, deque
from types import NoneType, UnionType
from typing import Annotated, Any, ForwardRef, NewType, TypeVar, Unpack, get_args, get_origin

from libbinder._parcel import IBinder
from libbinder._typed import model
from libbinder._typed.model import aliases, conversions, registry, roles
from libbinder._typed.model.files import ParcelFileDescriptor
from libbinder._typed.model.holder import ParcelableHolder
from libbinder._typed.model.scope import Scope, UndefinedName

Part = abc.Callable[[object], model.Type]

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
_SETS = (set, frozenset, abc.Set, abc.MutableSet)
_MAPPINGS = (dict, abc.Mapping, abc.MutableMapping)
_DICTS = (OrderedDict, defaultdict, Counter)
_STREAMS = (
    *(abc.Iterable, abc.Iterator, abc.Generator),
    *(abc.AsyncIterable, abc.AsyncIterator, abc.AsyncGenerator),
)
_EXACT_TUPLE = model.Array(conversions.element(conversions.ANY), container=tuple)
# By name, as some exist only in newer Pythons or in typing_extensions.
_QUALIFIERS = ("Final", "Required", "NotRequired", "ReadOnly")


def value_type(annotation: object, scope: Scope) -> model.Type:
    """The type of a field or a constant."""
    return _convert(annotation, scope, 0)


def result_type(annotation: object, scope: Scope) -> model.Type:
    annotation = unwrap(annotation, scope)
    return model.VOID if annotation is NoneType else value_type(annotation, scope)


def parameter_type(annotation: object, scope: Scope) -> tuple[model.Type, model.Direction]:
    if unwrap(annotation, scope) is NoneType:  # It is a slip for `T | None`.
        raise _unsupported(NoneType)
    markers: list[object] = []
    kind = _convert(annotation, scope, 0, markers)
    if len(set(markers)) > 1:
        raise TypeError("a parameter is Out or InOut, not both")
    return kind, "in" if not markers else "out" if markers[0] is aliases.OUT else "inout"


def qualifiers(annotation: Any, scope: Scope) -> set[str]:
    """Which of Required, NotRequired and the like it is wrapped in."""
    found: set[str] = set()
    while get_origin(hint := unwrap(annotation, scope, found)) is Annotated:
        annotation = get_args(hint)[0]
    return found


def unwrap(annotation: Any, scope: Scope, seen: set[str] | None = None) -> Any:
    """What a string, a qualifier, a NewType or a `type` statement stands for."""
    for _ in range(_MAX_NESTING):
        if isinstance(annotation, str | ForwardRef):
            annotation = scope.evaluate(annotation)
        elif (name := getattr(get_origin(annotation), "_name", None)) in _QUALIFIERS:
            if seen is not None:
                seen.add(str(name))
            annotation = get_args(annotation)[0]
        elif isinstance(annotation, NewType):
            annotation = annotation.__supertype__
        elif type(annotation).__name__ == "TypeAliasType":
            annotation = _aliased(annotation)
        elif type(get_origin(annotation)).__name__ == "TypeAliasType":
            annotation = _aliased(annotation.__origin__)[get_args(annotation)]
        else:
            return NoneType if annotation is None else annotation
    raise TypeError("the annotation refers to itself")


def _aliased(alias: Any) -> Any:
    if alias.__name__ == "JsonValue" and alias.__module__.startswith("pydantic"):
        return Any
    try:
        return alias.__value__
    except NameError as error:
        raise UndefinedName(str(error)) from None


def _convert(
    annotation: object, scope: Scope, depth: int, directions: list[object] | None = None
) -> model.Type:
    """`directions` collects Out and InOut, and is None where they have no meaning."""
    if depth > _MAX_NESTING:
        raise TypeError("an alias cannot refer to itself; use a dataclass or a TaggedUnion")
    hint = unwrap(annotation, scope)
    origin, arguments = get_origin(hint) or hint, get_args(hint)

    def part(argument: object) -> model.Type:
        return _convert(argument, scope, depth + 1)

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
    if origin is typing.Literal:
        return _literal(arguments, part)
    if is_self := hint is typing.Self:
        origin = scope.self_class
    if hint == Any:
        return conversions.ANY
    if hint is typing.LiteralString:
        return model.STRING
    if not isinstance(origin, type):
        raise _unsupported(hint)
    if origin in _CLASSES:
        return _CLASSES[origin]
    # What a program has registered comes first, but for the containers that AIDL has.
    is_aidls = origin in (*_SEQUENCES, *_MAPPINGS) or arguments[1:] == (...,)
    if isinstance(custom := registry.declared.get(origin), model.Custom) and not is_aidls:
        return custom
    if origin in (tuple, deque, abc.Collection, *_SEQUENCES, *_SETS, *_MAPPINGS, *_DICTS):
        return _container(hint, part)
    if origin is abc.Callable:  # type: ignore[comparison-overlap]
        return _callable(arguments, scope, part)
    if origin in _STREAMS:
        if any(unwrap(each, scope) not in (NoneType, Any, object) for each in arguments[1:]):
            raise TypeError("a stream's generator cannot be sent values, or return one")
        return roles.stream_of(part(arguments[0] if arguments else Any))
    if origin is typing.IO and arguments in ((bytes,), (str,)):
        return _BINARY if arguments[0] is bytes else _TEXT
    if origin is getattr(sys.modules.get("socket"), "socket", None):
        return model.File(form="socket")
    if found := conversions.for_class(origin, arguments):
        return found
    declaration = scope.find_declaration(origin)
    if declaration is None:
        raise _unsupported(hint)
    if isinstance(declaration, model.Record) and declaration.parameters:
        if is_self:
            arguments = origin.__parameters__  # type: ignore[attr-defined]
        return declaration.instantiate(tuple(map(part, arguments)))
    return declaration


def _container(hint: Any, part: Part) -> model.Type:
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if origin is tuple and hint in (tuple, typing.Tuple):  # noqa: UP006
        return _EXACT_TUPLE
    if any(getattr(each, "__unpacked__", get_origin(each) is Unpack) for each in arguments):
        raise TypeError(f"{_spelling(hint)} cannot be sent; nest the unpacked tuple instead")
    if origin is tuple and arguments[1:] != (...,):
        return conversions.tuple_of(list(map(part, arguments)))
    first = part(arguments[0]) if arguments else conversions.ANY
    if origin in (*_SETS, *_MAPPINGS, *_DICTS):
        first = _as_key(first, hint)
    if origin in _SETS:
        return conversions.set_of(first, frozenset if origin is frozenset else set)
    if origin is deque:
        return conversions.deque_of(first)
    if origin in (*_MAPPINGS, *_DICTS):
        value = model.INT64 if origin is Counter else part((*arguments, Any, Any)[1])
        return conversions.mapping_of(first, value, origin)
    container = tuple if origin is tuple else list
    if first is conversions.ANY:
        return model.Array(model.ANY, is_list=True, container=container)
    is_converted = isinstance(model.without_null(first), model.Converted)
    return model.Array(conversions.element(first) if is_converted else first, container=container)


def _as_key(kind: model.Type, hint: object) -> model.Type:
    is_set = isinstance(kind, model.Converted) and set in kind.classes
    if is_set or (isinstance(kind, model.Array) and kind.container is list):
        advice = "name a tuple or a frozenset in it"
        raise TypeError(f"{_spelling(hint)} would arrive with unhashable parts; {advice}")
    # The tuples in a `tuple[Any, ...]` would arrive as lists.
    return _EXACT_TUPLE if isinstance(kind, model.Array) and kind.item is model.ANY else kind


def _literal(values: tuple[object, ...], part: Part) -> model.Type:
    present = [value for value in values if value is not None]
    if not present:
        raise _unsupported(NoneType)
    if any(type(value) is int and not -(2**63) <= value < 2**63 for value in present):
        raise TypeError("a Literal's numbers must fit 64 bits")
    options = tuple(map(part, dict.fromkeys(map(type, present))))
    kind = conversions.literal(present, options[0] if len(options) == 1 else model.Variant(options))
    return kind if len(present) == len(values) else model.nullable(kind)


def _callable(arguments: tuple[Any, ...], scope: Scope, part: Part) -> model.Type:
    if not arguments or not isinstance(arguments[0], list):
        raise TypeError("a Callable must list its parameters, as in Callable[[int], None]")
    result = unwrap(arguments[1], scope)
    if is_async := get_origin(result) in (abc.Awaitable, abc.Coroutine):
        result = unwrap(get_args(result)[-1], scope)
    # `object` is how to tell a type checker that the result is not used.
    kind = model.VOID if result in (NoneType, object) else part(result)
    return roles.callable_of(tuple(map(part, arguments[0])), kind, is_async)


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
        if unwrap(argument, scope) is NoneType:
            has_none = True
            continue
        kind = _convert(argument, scope, depth + 1, directions)
        has_none |= isinstance(kind, model.Nullable)
        if kind is conversions.ANY:
            return kind
        kind = model.without_null(kind)
        options += kind.options if isinstance(kind, model.Variant) else [kind]
    seen: set[type] = set()
    for option in options:
        classes = () if is_picky(option) else python_classes(option)
        if not seen.isdisjoint(classes):
            raise TypeError(
                f"two alternatives of the union are each a {classes[0].__name__}; use a TaggedUnion"
            )
        seen.update(classes)
    kind = options[0] if len(options) == 1 else model.Variant(tuple(options))
    return model.nullable(kind) if has_none else kind


def is_picky(kind: model.Type) -> bool:
    """Whether it takes only some values of its classes, and so may share those in `A | B`."""
    if isinstance(kind, model.Converted):
        return kind.is_picky
    return isinstance(kind, model.Struct) and kind.unpack is not None


def python_classes(kind: model.Type) -> tuple[type, ...]:
    """The classes by which a value picks `kind` among the alternatives of `A | B`."""
    match kind:
        case model.Array():
            return (bytes, bytearray, memoryview) if kind.is_bytes else (list, tuple)
        case model.Converted():
            return kind.classes
        case model.Map():
            return (dict,)
        case model.Struct() if kind.unpack:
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
    if origin is getattr(sys.modules.get("mmap"), "mmap", None):
        advice = "use bytes, which takes any buffer, or IMemory to share it"
    elif origin is object or origin is NoneType or not isinstance(origin, type):
        advice = "name the types that it may hold, or use Any"
    else:
        advice = "make it a dataclass or an interface, or see register_parcelable"
    return TypeError(f"{_spelling(hint)} cannot be sent; {advice}")


def _spelling(hint: object) -> str:
    return hint.__qualname__ if isinstance(hint, type) else repr(hint)

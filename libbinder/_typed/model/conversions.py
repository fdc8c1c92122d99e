"""The table of Python's own types: what each travels as, and the two functions between them.

Each row gives a `model.Converted` over shapes that AIDL has. The codec has one writer and one
reader for them all. No module is imported before an annotation or a value has named its type.
"""

from __future__ import annotations

import os
import re
import sys
from collections import abc, defaultdict, deque
from collections.abc import Callable
from functools import cache, partial
from operator import itemgetter
from typing import Any, Final

from libbinder._typed import model
from libbinder._typed.model import Array, Converted, Row
from libbinder._typed.model.scalars import python_scalar

# Stands for the value of a key that a TypedDict lacks.
ABSENT: Final[Any] = object()


class Exact:
    """Has an untyped value keep its tuples and bytearrays, which Java's tags would not."""

    __slots__ = ("value",)

    def __init__(self, value: object) -> None:
        self.value = value


def _only(items: list[object]) -> object:
    if len(items) != 1:
        raise ValueError(f"it has {len(items)} values, not one")
    return items[0]


ANY: Final = Converted("Any", Array(model.ANY, is_list=True), lambda v: [Exact(v)], _only)


# Containers.


def element(kind: model.Type) -> model.Type:
    """`kind`, in a box if AIDL has no array of it whose items are laid out like single values."""
    wire = model.on_wire(model.without_null(kind))
    is_packed = model.INT8 in (wire, getattr(wire, "backing", None))
    is_barred = isinstance(wire, Array | model.Map | model.Holder) or wire is model.CHAR_SEQUENCE
    return _box(kind) if is_packed or is_barred else kind


def _box(kind: model.Type) -> Converted:
    return Converted("Box", Row("Box", [("value", kind)]), lambda value: (value,), itemgetter(0))


def optional(kind: model.Type) -> Converted:
    """`kind`, or ABSENT, which is not None."""
    return Converted(
        "NotRequired",
        model.Nullable(_box(kind).wire),
        lambda value: None if value is ABSENT else (value,),
        lambda box: ABSENT if box is None else box[0],
    )


def is_optional(kind: model.Type) -> bool:
    return isinstance(kind, Converted) and kind.name == "NotRequired"


def tuple_of(items: list[model.Type]) -> Converted:
    wire = Row("Tuple", [(f"item{index}", item) for index, item in enumerate(items)])
    return Converted("tuple", wire, classes=(tuple,), accepts=(tuple, list), is_picky=True)


def set_of(item: model.Type, cls: type) -> Converted:
    return Converted(cls.__name__, Array(element(item)), list, cls, (cls,), (abc.Set,))


def deque_of(item: model.Type) -> Converted:
    def to_wire(items: deque[object]) -> tuple[object, ...]:
        return list(items), -1 if items.maxlen is None else items.maxlen

    def from_wire(row: tuple[list[object], int]) -> deque[object]:
        items, most = row
        if 0 <= most < len(items):
            raise ValueError(f"it has {len(items)} items, and room for {most}")
        return deque(items, None if most < 0 else most)

    wire = Row("Deque", [("items", Array(element(item))), ("maxlen", model.INT64)])
    return Converted("deque", wire, to_wire, from_wire, (deque,))


def mapping_of(key: model.Type, value: model.Type, cls: type) -> model.Type:
    kind: model.Type
    is_dict = cls is dict or not issubclass(cls, dict)
    # AIDL has no Map of numbers. Only a plain dict of them keeps the bytes that one would have.
    is_number = getattr(value, "backing", value) in model.SCALARS
    if value is ANY and key in (ANY, model.STRING):
        kind = model.Map(model.ANY)
    elif key is model.STRING and (is_dict or not is_number):
        # AIDL cannot name the items of a Map whose values are arrays.
        needs_box = isinstance(value, Converted) and not isinstance(value.wire, Row)
        kind = model.Map(_box(value) if needs_box and value.parts() != (model.STRING,) else value)
    else:
        entries = Array(Row("Entry", [("key", key), ("value", value)]))
        kind = Converted("dict", entries, lambda d: list(d.items()), dict, (dict,), (abc.Mapping,))
    if is_dict:
        return kind
    make: Any = partial(defaultdict, None) if cls is defaultdict else cls
    return Converted(cls.__name__, kind, from_wire=make, classes=(cls,), accepts=(abc.Mapping,))


def literal(values: list[Any], wire: model.Type) -> Converted:
    name = f"Literal[{', '.join(map(repr, values))}]"
    known = {(type(value) is bool, value): value for value in values}  # True is not 1 here.

    def check(value: object) -> object:
        try:
            return known[type(value := python_scalar(value)) is bool, value]
        except (KeyError, TypeError):
            raise ValueError(f"{value!r:.60} is not one of {name[8:-1]}") from None

    classes = tuple(dict.fromkeys(map(type, values)))
    return Converted(name, wire, check, check, classes, (object,), is_picky=True)


# Classes that take no type arguments, but for ndarray.


def _text(cls: type, to_text: Any = str, from_text: Any = None) -> Converted:
    return Converted(cls.__name__, model.STRING, to_text, from_text or cls, (cls,))


def _without(subclass: str, cls: type, to_text: Any = str, from_text: Any = None) -> Converted:
    """For a class with a subclass that holds more, which would be lost."""

    def checked(value: object) -> object:
        if type(value) is not cls and any(subclass in c.__name__ for c in type(value).__mro__):
            raise TypeError(f"expected {cls.__name__}, got {type(value).__name__}")
        return to_text(value)

    return _text(cls, checked, from_text)


def _date(cls: Any) -> Converted:
    return _without("datetime", cls, cls.isoformat, cls.fromisoformat)


def _moment(cls: type) -> Converted:
    from libbinder._typed.model import times

    return _text(cls, times.moment_to_text, partial(times.moment_from_text, cls))


def _span(cls: type) -> Converted:
    from libbinder._typed.model import times

    return _text(cls, times.span_to_text, times.span_from_text)


def _zone(cls: type) -> Converted:
    from libbinder._typed.model import times

    return _text(cls, times.zone_to_text, times.zone_from_text)


def _fraction(cls: type) -> Converted:
    def from_text(text: str) -> object:
        # For a point or an exponent, its parser would work out a power of any size.
        if not re.fullmatch(r"-?[0-9]+(/[0-9]+)?", text):
            raise ValueError(f"{text!a:.60} is not like 1/3")
        return cls(text)

    return _text(cls, str, from_text)


def _complex(cls: type) -> Converted:
    wire = Row("Complex", [("real", model.FLOAT64), ("imag", model.FLOAT64)])
    return Converted(
        "complex", wire, lambda z: (z.real, z.imag), lambda row: complex(*row), (cls,),
        (complex, float, int),
    )  # fmt: skip


def _memoryview(cls: type) -> Converted:
    def to_wire(view: memoryview) -> tuple[object, ...]:
        if not view.nbytes and view.ndim > 1:
            raise ValueError("Python cannot make an empty memoryview of several dimensions")
        row = view.format.lstrip("@<"), view.shape, view if view.c_contiguous else view.tobytes()
        try:
            memoryview(bytes(view.itemsize)).cast(row[0], [])  # type: ignore[call-overload]
        except (TypeError, ValueError):
            raise TypeError(f"a memoryview of the format {view.format!r} cannot be sent") from None
        return row

    def from_wire(row: tuple[Any, ...]) -> memoryview:
        code, shape, data = row
        # Python cannot make a view with a dimension of 0 but by slicing.
        if shape == [0] and not data:
            return memoryview(bytearray(8)).cast(code)[:0]
        return memoryview(data).cast(code, shape)

    data = Array(model.INT8, container=bytearray)
    wire = Row("Buffer", [("format", model.STRING), ("shape", Array(model.INT64)), ("data", data)])
    return Converted(
        "memoryview", wire, lambda v: to_wire(memoryview(v)), from_wire, (cls,), (object,)
    )


def _ndarray(cls: type, arguments: tuple[Any, ...] = ()) -> Converted:
    from libbinder._typed.model.ndarrays import array_of

    return array_of(arguments)


def _numpy_scalar(cls: type) -> Converted:
    from libbinder._typed.model.ndarrays import scalar_of

    return scalar_of(cls)


_PATHS = "Path", "PosixPath", "PurePath", "PurePosixPath"
_NETWORKS = "IPv4Network", "IPv6Network", "IPv4Interface", "IPv6Interface"

_CLASSES: dict[str, Callable[[Any], Converted]] = {
    "builtins.complex": _complex,
    "builtins.memoryview": _memoryview,
    "datetime.date": _date,
    "datetime.datetime": _moment,
    "datetime.time": _moment,
    "datetime.timedelta": _span,
    "decimal.Decimal": _text,
    "fractions.Fraction": _fraction,
    "ipaddress.IPv4Address": partial(_without, "Interface"),
    "ipaddress.IPv6Address": partial(_without, "Interface"),
    **{f"ipaddress.{name}": _text for name in _NETWORKS},
    "numpy.ndarray": _ndarray,
    **{f"pathlib.{name}": partial(_without, "Windows") for name in _PATHS},
    "pathlib.PureWindowsPath": _text,
    "uuid.UUID": _text,
    "zoneinfo.ZoneInfo": _zone,
}
# Only an untyped value needs these to say what it is.
_UNTYPED: dict[str, Callable[[Any], model.Type]] = {
    **_CLASSES,
    "builtins.bytearray": lambda cls: Array(model.INT8, container=cls),
    "builtins.frozenset": partial(set_of, ANY),
    "builtins.int": lambda cls: _text(cls, hex, partial(int, base=16)),
    "builtins.set": partial(set_of, ANY),
    "collections.deque": lambda _: deque_of(ANY),
}


def _secret(cls: Any, wire: model.Type) -> Converted:
    return Converted(cls.__name__, wire, cls.get_secret_value, cls, (cls,))


def _singleton(name: str, value: object) -> Converted:
    return Converted(name, Row(name, []), lambda _: (), lambda _: value, (type(value),))


def _path_like(cls: type) -> Converted:
    from pathlib import Path, PurePath

    return Converted("PathLike", model.STRING, os.fspath, Path, (PurePath,), (cls,))


def _stand_in(name: str) -> Callable[[Any], model.Type]:
    """For a class that only says how pydantic checks a value of another."""
    return lambda _: _load(name)


def _either_ip(what: str, cls: type) -> model.Type:
    return model.Variant((_load(f"ipaddress.IPv4{what}"), _load(f"ipaddress.IPv6{what}")))


# What an annotation may name. An untyped value may not name those that are added here.
_ANNOTATED: dict[str, Callable[[Any], model.Type]] = {
    **_CLASSES,
    "builtins.NoneType": lambda _: _singleton("None", None),
    "os.PathLike": _path_like,
}
# Also for annotations alone. Each stands for its subclasses too.
_OF_LIBRARIES: dict[str, Callable[[Any], model.Type]] = {
    "msgspec.UnsetType": lambda _: _singleton("Unset", sys.modules["msgspec"].UNSET),
    "numpy.generic": _numpy_scalar,
    "pydantic.AnyUrl": _text,
    "pydantic._BaseMultiHostUrl": _text,
    "pydantic.AwareDatetime": _stand_in("datetime.datetime"),
    "pydantic.ByteSize": lambda _: model.INT64,
    "pydantic.EmailStr": lambda _: model.STRING,
    "pydantic.FutureDate": _stand_in("datetime.date"),
    "pydantic.FutureDatetime": _stand_in("datetime.datetime"),
    **{f"pydantic.IPvAny{n}": partial(_either_ip, n) for n in ("Address", "Interface", "Network")},
    "pydantic.NaiveDatetime": _stand_in("datetime.datetime"),
    "pydantic.PastDate": _stand_in("datetime.date"),
    "pydantic.PastDatetime": _stand_in("datetime.datetime"),
    "pydantic.SecretBytes": partial(_secret, wire=Array(model.INT8, container=bytes)),
    "pydantic.SecretStr": partial(_secret, wire=model.STRING),
}


def _key(cls: type) -> str:
    return f"{str(cls.__module__).partition('.')[0]}.{cls.__qualname__}"


def for_class(cls: type, arguments: tuple[Any, ...]) -> model.Type | None:
    inherited = filter(None, map(_OF_LIBRARIES.get, map(_key, cls.__mro__)))
    make = _ANNOTATED.get(_key(cls)) or next(inherited, None)
    if make is None:
        return None
    return _ndarray(cls, arguments) if cls.__name__ == "ndarray" else make(cls)


def untyped_name(cls: type) -> str | None:
    """What an untyped value of this class says that it is."""
    return next((key for key in map(_key, cls.__mro__) if key in _UNTYPED), None)


def untyped_kind(name: str) -> model.Type | None:
    """`name` may be a peer's, so only what the table lists is ever imported or kept."""
    return _load(name) if name in _UNTYPED else None


@cache
def _load(name: str) -> model.Type:
    module, _, cls = name.partition(".")
    return _UNTYPED[name](getattr(__import__(module), cls))
